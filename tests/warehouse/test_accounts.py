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
