"""No demand is invented or dropped, and files that are right as they stand are not refused."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from schemas.settings.file import parse_settings
from warehouse.accounts import ACCOUNTS, account_notices
from warehouse.database import MIGRATIONS
from warehouse.ingest import try_storing
from warehouse.ingest.loads import Held, read_new
from warehouse.ingest.storing import store
from warehouse.reading import ReadingError
from warehouse.sql import scratch_connection, select
from warehouse.stocking import stocked_rows
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
SITES = "site_id,kind,x,y\nD,depot,0,0\nA,site,10,0\nB,site,10,10\nC,site,0,12\n"
DAYS = pd.date_range(end="2025-03-02", periods=42)
HEADER = "date,site_id,quantity"


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def totals(sites="ABC", days=DAYS, seed=0, more=()):
    chance = np.random.default_rng(seed)
    return [(f"{day:%F}", site, chance.integers(10, 60), *more) for day in days for site in sites]


def receipts(days=DAYS, sites="ABC", seed=0):
    """About 12 a day at each site, from 08:00 to 18:00."""
    chance = np.random.default_rng(seed)
    return [
        (f"{day:%F} {minute // 60:02}:{minute % 60:02}", chance.choice(list(sites)), chance.integers(1, 5))
        for day in days
        for minute in np.sort(chance.integers(480, 1080, 12 * len(sites)))
    ]


def volume(rows):
    return sum(row[2] for row in rows)


@pytest.fixture(scope="module")
def empty():
    with scratch_connection() as connection:
        connection.execute(";".join(MIGRATIONS))
        yield connection


@pytest.fixture
def load(empty, tmp_path):
    """Write files of sales and load them, in memory. Gives the demand, which must be what the account calls loaded."""

    def load(sites=SITES, **given):
        files = {name: given.pop(name) for name in list(given) if not isinstance(given[name], dict)}
        for name, text in {"sites": sites, **files}.items():
            (tmp_path / f"{name}.csv").write_text(text if isinstance(text, str) else table(HEADER, text), "utf-8")
        defaults = {"capacity": 900, "stock_share": 0, "holding_cost": 0, "shortage_cost": 1}
        data = {"demand": "sales*.csv"} | given.pop("data", {})
        settings = parse_settings({"fleet": {"vehicles": 1, "capacity": 9}, "sites": defaults, "data": data} | given)
        loads, refusals = read_new(Workspace(tmp_path, settings), (), Held.of(empty))
        if refusals := refusals or store(empty, loads, settings):
            empty.rollback()
            empty.begin()
            raise ReadingError.of_all(refusals)
        demand, account = select(empty, stocked_rows("demand")), select(empty, ACCOUNTS).query("input == 'demand'")
        load.fates = account.groupby("fate")["quantity"].sum().to_dict()
        load.told = " ".join(map(str, account_notices(empty)))
        assert not demand.duplicated(["date", "site_id", "product"]).any()
        return demand

    empty.begin()
    yield load
    empty.rollback()


def test_the_account_adds_up_to_what_the_files_hold(load):
    odd = [("2025-03-01", "Z", 70), ("2025-02-30", "A", 9), ("2025-03-02", "A", -500), ("2025-03-02", "D", 4)]
    fixes = [("2025-02-10", "B", 1)]
    demand = load(sales1=totals() + odd, sales2=fixes)
    assert sum(load.fates.values()) == volume(totals() + odd + fixes)
    assert load.fates["loaded"] == demand["quantity"].sum()
    assert load.fates.keys() == {"loaded", "unknown_site", "unreadable", "return", "at_depot", "replaced"}
    assert "unknown site, 1.6%: Z" in load.told


@pytest.mark.parametrize(
    ("once", "again"),
    [
        (totals(), totals()),
        (totals(), totals()[-3:]),
        (totals(), totals()[::3]),
        (totals(), totals() * 2),
        (receipts(), receipts()[-200:]),
        ([(day[:10], site, 1) for day, site, _ in receipts()],) * 2,
    ],
    ids=["whole", "a day", "a site", "three times", "receipts", "single units"],
)
def test_rows_that_are_pasted_again_count_once(load, once, again):
    assert load(sales=once + again)["quantity"].sum() == volume(once) == load.fates["loaded"]
    assert load.fates["duplicate"] == volume(again)


def test_one_date_pasted_under_its_header_counts_once(load):
    assert load(sales=2 * table(HEADER, [("2025-03-02", site, 20) for site in "ABC"]))["quantity"].sum() == 60


def test_the_total_of_the_tills_is_not_another_till(load):
    one, two = totals(seed=1, more=[1]), totals(seed=2, more=[2])
    both = [(*first[:2], first[2] + second[2], "razem") for first, second in zip(one, two, strict=True)]
    assert load(sales=table(HEADER + ",kasa", one + two + both))["quantity"].sum() == volume(both)


def test_an_export_that_begins_in_the_afternoon_does_not_cut_a_whole_date_short(load):
    rows = receipts()
    load(
        sales1=[row for row in rows if row[0] < "2025-03-02"], sales2=[row for row in rows if row[0] > "2025-02-23 14"]
    )
    assert load.fates["loaded"] == volume(rows) == load()["quantity"].sum()


def test_a_doubled_export_that_was_sorted_counts_once_or_is_asked_about(load):
    assert load(sales=sorted(totals() * 2))["quantity"].sum() == volume(totals())
    with pytest.raises(ReadingError, match=r"one export twice.*duplicates"):
        load(sales=sorted(receipts() * 2))


@pytest.mark.parametrize("size", [lambda sold: sold, lambda sold: 1], ids=["varied", "single units"])
@pytest.mark.parametrize(
    "order", [list, sorted, lambda rows: list(np.random.default_rng(0).permutation(np.array(rows, object)))]
)
def test_sales_that_only_look_alike_add_up(load, size, order):
    rows = [(day[:10], site, size(sold)) for day, site, sold in receipts()]
    assert load(sales=order(rows))["quantity"].sum() == volume(rows)


def test_files_for_each_till_add_up_and_a_new_version_of_one_replaces_only_that(load):
    def till(number, seed):
        return table(HEADER + ",Kasse", totals(seed=seed, more=[number]))

    load(sales1=till(1, 1), sales2=till(2, 2))
    assert load(sales1=till(1, 3))["quantity"].sum() == volume(totals(seed=3) + totals(seed=2))


@pytest.mark.parametrize(("overlap", "seeds"), [("add", [1, 2]), ("replace", [2])])
def test_files_that_contradict_each_other_throughout_are_asked_about(load, overlap, seeds):
    with pytest.raises(ReadingError, match=r"sales1\.csv and sales2\.csv.*overlap"):
        load(sales1=totals(seed=1), sales2=totals(seed=2))
    assert load(reading={"overlap": overlap})["quantity"].sum() == sum(volume(totals(seed=seed)) for seed in seeds)


def test_a_restated_export_replaces_the_earlier_one(load):
    restated = totals()[:-9] + totals(seed=1)[-9:]
    assert load(sales1=totals(), sales2=restated)["quantity"].sum() == volume(restated) == load.fates["loaded"]
    assert load.fates["repeated"] >= volume(restated[:-9])


def test_exports_that_are_cut_in_the_morning_join_up(load):
    rows = receipts()
    morning, rest = [row for row in rows if row[0] < "2025-03-02 11"], [row for row in rows if row[0] > "2025-03-02 11"]
    assert load(sales1=morning)["date"].max() == DAYS[-2]
    assert "Sun 2 Mar stops earlier than usual" in load.told
    assert load.fates["unfinished_date"] == volume(row for row in morning if row[0] > "2025-03-02")
    assert load(sales2=rest)["quantity"].sum() == volume(rows)


@pytest.mark.parametrize("seed", range(3))
def test_a_short_sunday_is_over(load, seed):
    rows = [row for row in receipts(seed=seed) if pd.Timestamp(row[0]).day_of_week < 6 or row[0][11:] < "12"]
    assert load(sales=rows)["quantity"].sum() == volume(rows)


def test_a_small_total_for_today_is_not_the_whole_day(load):
    days = pd.date_range(end=dt.datetime.now(dt.UTC).date(), periods=22)
    assert (
        load(sales=totals(days=days[:-1]) + [(f"{days[-1]:%F}", site, 3) for site in "ABC"])["date"].max() == days[-2]
    )


def test_a_site_that_is_absent_from_a_days_receipts_sold_nothing_unless_its_file_is_late(load):
    def listed(rows):
        return table(HEADER + ",Beleg", [(day[:10], *rest, number) for number, (day, *rest) in enumerate(rows)])

    demand = load(
        sales1=listed(receipts(DAYS[:-1], "AB")),
        sales2=listed(receipts(DAYS[-1:], "A")),
        sales3=listed(receipts(DAYS[:-2], "C")),
    )
    last = demand.sort_values("date").groupby("site_id").last()
    assert (last["date"].tolist(), last["quantity"]["B"]) == ([DAYS[-1], DAYS[-1], DAYS[-3]], 0)


def test_totals_with_many_absent_days_are_asked_about_and_a_few_are_unknown(load):
    with pytest.raises(ReadingError, match=r"no row for C .*missing"):
        load(sales=totals("AB") + totals("C", DAYS[::4]))
    with pytest.raises(ReadingError, match=r"no row for C .*missing"):
        load(sales=totals("AB") + totals("C", DAYS.difference(DAYS[1::3])))
    gappy = totals("A") + totals("B", DAYS[DAYS.day_of_week < 5]) + totals("C", DAYS[:8].union(DAYS[-8:]))
    assert len(load(sales=gappy)) == len(gappy)


def test_an_export_of_the_whole_company_loads_and_says_how_much_is_not_ours(load):
    assert load(sales=totals("ABCVWXYZ"))["quantity"].sum() == load.fates["loaded"] < load.fates["unknown_site"]
    assert "was left out (unknown site" in load.told
    load(reading={"leave_out": "*"})
    assert (load.told, load.fates.keys()) == ("", {"loaded", "not_wanted"})


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (totals(["A", "B", "Carlow"]), "'Carlow'.*'C' has no history"),
        (totals("ABC", DAYS[:30]) + totals(["A", "B", "Carlow"], DAYS[30:]), "'C' has no history after 2025-02-18"),
    ],
)
def test_a_site_under_another_name_stops_the_load_until_it_is_named(load, rows, message):
    with pytest.raises(ReadingError, match=f'{message}.*site_names] Carlow = "C".*leave_out = ."Carlow".'):
        load(sales=rows)
    assert load(reading={"leave_out": "Car*"})["quantity"].sum() < volume(rows)
    assert load(reading={"site_names": {"Carlow": "C"}})["quantity"].sum() == volume(rows)


def test_unknown_ids_in_a_file_that_is_gone_do_not_hold_up_a_new_site(load, tmp_path):
    load(sales1=totals("ABCZ", DAYS[:-1]))
    (tmp_path / "sales1.csv").unlink()
    assert len(load(sites=SITES + "N,site,1,1\n", sales2=totals(days=DAYS[-1:]))) == 126


def test_a_new_site_is_not_taken_for_one_that_closed_long_ago(load):
    assert set(load(sales=totals("ABZ", DAYS - pd.Timedelta(days=90)) + totals("AB"))["site_id"]) == {"A", "B"}


@pytest.mark.parametrize("wide", [False, True])
def test_a_product_may_have_other_names(load, wide):
    sales = table(HEADER + ",product", totals(more=["diesel"]) + totals(more=["Super 95"]))
    if wide:
        sales = table("date,site_id,diesel,Super 95", [(*row, row[2]) for row in totals()])
    products = {"diesel": {}, "petrol": {}}
    with pytest.raises(ReadingError, match='product_names] "Super 95" = "petrol"'):
        load(sales=sales, products=products)
    demand = load(products=products, reading={"product_names": {"super 95": "petrol"}})
    assert demand.groupby("product")["quantity"].sum().to_dict() == dict.fromkeys(products, volume(totals()))


def test_one_sites_own_name_for_a_product_is_told_from_goods_that_all_sell(load):
    rows = totals(more=["diesel"]) + totals("AB", more=["petrol"]) + totals(more=["coffee"])
    products = {"diesel": {}, "petrol": {}}
    assert len(load(sales=table(HEADER + ",product", rows), products=products)) == 5 * len(DAYS)
    with pytest.raises(ReadingError, match=r"\('E10'\), while 'petrol' has no history at 'C'"):
        load(sales=table(HEADER + ",product", rows + totals("C", more=["E10"])), products=products)


@pytest.mark.parametrize("kind", ["stock", "delivered"])
def test_a_product_that_only_the_counts_or_deliveries_call_otherwise_is_named(load, kind):
    def rows(*products):
        return table(HEADER + ",product", [row for name in products for row in totals(days=DAYS[-3:], more=[name])])

    terms = {"data": {kind: "other.csv"}, "products": {"diesel": {}, "petrol": {}}}
    load(sales=rows("diesel", "petrol", "coffee"), other=rows("diesel", "coffee"), **terms)
    with pytest.raises(ReadingError, match='product_names] G = "petrol"'):
        load(other=rows("diesel", "G"), **terms)


def test_orders_that_a_later_file_replaces_are_in_the_account(load, empty):
    load(
        sales=totals(),
        orders1=[("2025-03-04", "A", 7), ("2025-03-04", "B", 2)],
        orders2=[("2025-03-04", "A", 9)],
        data={"orders": "orders*.csv"},
    )
    account = select(empty, ACCOUNTS).query("input == 'orders'")
    assert account.groupby("fate")["quantity"].sum().to_dict() == {"loaded": 11, "replaced": 7}


def test_a_slip_in_one_row_of_the_tanks_is_named(load):
    tanks = "site_id,product\nA,diesel\nB,diesel\nC,deisel\n"
    with pytest.raises(ReadingError, match='product_names] deisel = "diesel"'):
        load(
            sales=table(HEADER + ",product", totals(more=["diesel"])), tanks=tanks, data={"site_products": "tanks.csv"}
        )
    assert len(load(data={"site_products": "tanks.csv"}, reading={"product_names": {"deisel": "diesel"}})) == 126


def test_much_volume_of_what_the_sites_are_said_not_to_stock_stops_the_load(load):
    sales = table(HEADER + ",product", totals(more=["diesel"]) + totals(more=["petrol"]))
    tanks = "site_id,product\nA,diesel\nA,petrol\nB,diesel\nC,diesel\n"
    with pytest.raises(ReadingError, match="petrol at B, petrol at C"):
        load(sales=sales, tanks=tanks, data={"site_products": "tanks.csv"})


def test_a_trial_finds_what_only_the_files_together_show(tmp_path):
    (tmp_path / "sites.csv").write_text(SITES)
    (tmp_path / "sales.csv").write_text(table(HEADER, totals("ABZ")))
    defaults = {"capacity": 9, "stock_share": 0, "holding_cost": 0, "shortage_cost": 1}
    settings = parse_settings(
        {"fleet": {"vehicles": 1, "capacity": 9}, "sites": defaults, "data": {"demand": "sales.csv"}}
    )
    (refusal,) = try_storing(read_new(Workspace(tmp_path, settings), (), Held())[0], settings)
    assert str(refusal.remedies[0]) == '[reading.site_names] Z = "C"'


def tanks(capacity):
    return table("site_id,kind,x,y,capacity", [(*line.split(","), capacity) for line in SITES.splitlines()[1:]])


def series(quantity, days=DAYS, sites="ABC"):
    """`quantity` is a function of the day's number and the site's."""
    return [(f"{day:%F}", site, quantity(n, k)) for n, day in enumerate(days) for k, site in enumerate(sites)]


@pytest.mark.parametrize("total", [lambda n, _: 5000 + 20 * n, lambda n, _: 20 * (1 + n % 7)], ids=["ever", "weekly"])
def test_running_totals_are_asked_about_and_their_rises_span_files(load, total):
    rows = series(total, DAYS[:12] if total(0, 0) > 20 else DAYS[:21])
    files = {f"sales{n}": rows[9 * n : 9 * n + 9] for n in range(len(rows) // 9)}
    with pytest.raises(ReadingError, match="running totals"):
        load(**files)
    assert load(reading={"running_totals": True})["quantity"].tolist() == [20] * (len(rows) - 3)


def test_totals_in_a_file_that_is_overwritten_each_day_become_demand(load):
    rows = series(lambda n, _: 500 + 20 * n)
    load(sales=rows[:3])
    load(sales=rows[3:6])
    assert load(sales=rows[6:9], reading={"running_totals": True})["quantity"].tolist() == [20] * 6


def test_each_pump_has_its_own_total_and_a_gap_is_no_days_demand(load):
    rows = [(f"{day:%F}", "A", pump * (900 + 5 * n), pump) for n, day in enumerate(DAYS) if n != 9 for pump in (1, 2)]
    demand = load(sales=table(HEADER + ",Zapfsäule", rows), reading={"running_totals": True})
    assert demand["quantity"].tolist() == [15] * (len(DAYS) - 3)


@pytest.mark.parametrize(
    ("sites", "quantity", "message"),
    [
        (tanks(1000), lambda n, k: 950 - 100 * (n % 7), "data.levels"),
        (SITES, lambda n, k: 950 - 100 * ((n + k) % 6), "data.levels"),
        (tanks(30), lambda n, k: 4000 + 100 * (n % 2), "far above the capacity at A, B"),
        (tanks(100), lambda n, k: 20 + n % 2 if k else 9000 + 20 * n, r"far above the capacity at A \("),
    ],
    ids=["levels", "levels of unknown tanks", "litres in cubic metres", "one meter"],
)
def test_demand_that_is_something_else_stops_the_load(load, sites, quantity, message):
    with pytest.raises(ReadingError, match=f"sales.csv.*{message}.*trust_demand = true"):
        load(sites, sales=series(quantity))
    assert len(load(sites, reading={"trust_demand": True})) == 126


@pytest.mark.parametrize(
    ("sites", "rows"),
    [
        (tanks(300), series(lambda n, k: 70 - 8 * (n % 7))),
        (SITES, series(lambda n, k: 70 - 8 * (n % 7))),
        (tanks(300), series(lambda n, k: 10 + n % 7)),
        (tanks(30), totals()),
        (tanks(100), series(lambda n, k: 600 + n % 3, pd.date_range("2023-01", periods=20, freq="MS"))),
    ],
    ids=["falls all week", "falls, with no capacity", "climbs all week", "small shelves", "monthly rows"],
)
def test_odd_sales_load_as_they_are(load, sites, rows):
    assert load(sites, sales=rows)["quantity"].sum() == volume(rows)


def test_a_reading_in_percent_keeps_the_capacity_that_it_was_first_read_with(load, empty):
    def levels(*percent):
        return table(
            "date,site_id,Level (%)", [(f"{day:%F}", "A", each) for day, each in zip(DAYS, percent, strict=False)]
        )

    terms = {"data": {"levels": "dips.csv"}}
    load(tanks(1000), dips=levels(50, 40), **terms)
    load(tanks(2000) + "N,site,5,5,100\n", **terms)
    load(tanks(2000), dips=levels(50, 30, 20), **terms)
    assert select(empty, stocked_rows("levels") + " ORDER BY date")["quantity"].tolist() == [500, 600, 400]


@pytest.mark.parametrize("kept", [False, True], ids=["renamed", "copied"])
def test_a_tills_file_under_another_name_is_no_other_till(load, tmp_path, kept):
    load(sales1=totals(days=DAYS[:-1], seed=1), sales2=totals(seed=2), reading={"overlap": "add"})
    if not kept:
        (tmp_path / "sales1.csv").unlink()
    demand = load(sales3=totals(seed=1), reading={"overlap": "add"})
    assert demand["quantity"].sum() == volume(totals(seed=1) + totals(seed=2)) == load.fates["loaded"]


@pytest.mark.parametrize(
    "files",
    [
        {"sales_a": totals(), "sales_b": totals("A", seed=1)},
        {"sales_kasse1": totals(), "sales_kasse2": totals("A", DAYS[-2:], seed=1)},
    ],
    ids=["at one site", "new, and named so"],
)
def test_a_second_till_with_few_rows_is_not_taken_for_a_correction(load, files):
    with pytest.raises(ReadingError, match="overlap"):
        load(**files)


@pytest.mark.parametrize(
    "petrol",
    [
        totals(more=["Bleifrei"]),
        totals(more=["PETROL 95"]) + series(lambda n, k: "0,petrol"),
        totals(days=DAYS[:-1], more=["G"]) + totals(days=DAYS[-1:], more=["petrol"]),
        totals(more=["G"]) + totals(more=["H"]) + totals(days=DAYS[::3], more=["petrol"]),
        [row for name in "EFG" for row in totals(more=[name])] + totals(more=["petrol"]),
    ],
    ids=["absent", "zeros", "renamed yesterday", "now and then", "most of the volume"],
)
def test_much_volume_that_matches_no_product_stops_the_load(load, petrol):
    with pytest.raises(ReadingError, match=r"match no product.*product_names.*leave_out"):
        load(sales=table(HEADER + ",product", totals(more=["diesel"]) + petrol), products={"diesel": {}, "petrol": {}})


@pytest.mark.parametrize("header", ["Row", "exported_at"])
def test_a_column_about_the_export_does_not_hide_that_it_was_pasted_twice(load, header):
    rows = [(*row, number if header == "Row" else number // 126) for number, row in enumerate(totals() * 2)]
    assert load(sales=table(f"{HEADER},{header}", rows))["quantity"].sum() == volume(totals())


def test_overlapping_exports_that_were_joined_and_sorted_are_asked_about(load):
    rows = [(*row, number) for number, row in enumerate(receipts())]
    with pytest.raises(ReadingError, match="duplicates"):
        load(sales=table(HEADER + ",receipt", sorted(rows + rows[-200:])))
    assert load(reading={"duplicates": "drop"})["quantity"].sum() == volume(rows)


@pytest.mark.parametrize(
    ("litres", "gallons"),
    [((HEADER + ",uom", "L"), (HEADER + ",Einh.", "gal")), (("date,site,qty (l),x", 1), ("date,site,qty_gal,x", 1))],
    ids=["columns", "headers"],
)
def test_files_in_different_units_are_asked_about(load, litres, gallons):
    early, late = totals(days=DAYS[:20], more=litres[1:]), totals(days=DAYS[20:], more=gallons[1:])
    with pytest.raises(ReadingError, match=r"sales1.csv and sales2.csv.*different units"):
        load(sales1=table(litres[0], early), sales2=table(gallons[0], late))
    demand = load(reading={"units": {"gallons": 4}})
    assert demand["quantity"].sum() == volume(early) + 4 * volume(late) == load.fates["loaded"]


def test_stock_movements_are_not_taken_for_returns(load):
    rows = [(day, site, -sold) for day, site, sold in totals()] + [("2025-02-03", "A", 400)]
    with pytest.raises(ReadingError, match='negative = "sales"'):
        load(sales=rows)
    assert load(reading={"negative": "sales"})["quantity"].sum() == volume(totals()) == load.fates["loaded"]


def test_a_site_in_small_letters_is_that_site(load):
    rows = totals(days=DAYS[:-3]) + totals("aBC", DAYS[-3:])
    assert load(sales=rows)["quantity"].sum() == volume(rows)


def test_a_site_that_sells_nothing_is_not_taken_for_one_of_the_companys_others(load):
    assert len(load(sales=totals("ABXY") + series(lambda n, k: 0, sites="C"))) == 126


@pytest.mark.parametrize(
    ("sites", "days"),
    [(tanks(2000).replace("0,12,2000", "0,12,300"), DAYS), (tanks(20000), DAYS[-1:])],
    ids=["mixed", "few"],
)
def test_levels_that_may_be_percent_are_asked_about(load, sites, days):
    with pytest.raises(ReadingError, match="may be percent"):
        load(sites, dips=series(lambda n, k: 90 - 10 * (n % 7), days), data={"levels": "dips.csv"})


def test_degrees_across_a_continent_are_no_km(load):
    with pytest.raises(ReadingError, match="like degrees"):
        load("site_id,kind,x,y\nD,depot,-87.63,41.88\nA,site,-95.37,29.76\nB,site,-104.99,39.74\n", sales=totals("AB"))


def test_a_column_of_money_beside_those_of_the_products_is_no_unmatched_volume(load):
    sales = table("date,site_id,diesel,petrol,Umsatz", [(*row, row[2], 90 * row[2]) for row in totals()])
    assert load(sales=sales, products={"diesel": {}, "petrol": {}})["quantity"].sum() == 2 * volume(totals())
