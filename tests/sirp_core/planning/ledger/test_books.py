import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from schemas.errors import InputError
from sirp_core.planning.evening import period_to_dispatch
from sirp_core.planning.ledger import books_of, default_start, first_open, opening_stock, outstanding
from sirp_core.planning.periods import DAY
from tests.regions import varied
from tests.sirp_core.planning.ledger.desk import dispatch, ingest, ledger, load, opens_with, plan, stops_of
from tests.workspaces import START, make_workspace, one, rows

HEADER = "date,site_id,quantity\n"
SITES = (
    "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost\nD,depot,0,0,,{depot},,\nA,site,3,4,500,40,0.01,20\n"
)
THREE = SITES.format(depot="") + "B,site,6,8,500,40,0.01,20\nC,site,9,9,500,40,0.01,20\n"
TOMORROW = START + DAY
USUAL = {"sold_out": False, "from_levels": False, "spread_over": 1.0, "stuck": False}


def daily(quantity, first=-70, last=-1, clock="", step=1):
    """Rows for A, on days counted from the start. `quantity` may be a function of the day."""
    amount = quantity if callable(quantity) else lambda _: quantity
    return "".join(f"{START + day * DAY}{clock},A,{amount(day)}\n" for day in range(first, last + 1, step))


def workspace(folder, depot="", plan=None, **files):
    files = {name: HEADER + text for name, text in ({"demand": daily(10)} | files).items()}
    return make_workspace(folder, SITES.format(depot=depot), files, plan=plan or {})


def three_sites(folder, sites=THREE, **sections):
    demand = HEADER + "".join(daily(10, -14).replace("A", site) for site in "ABC")
    return make_workspace(folder, sites, {"demand": demand, "delivered": HEADER, "stock": HEADER}, **sections)


def opening(space, start=None):
    (network,) = load(space)
    start = start or network.next_start
    return opening_stock(network.as_of(start), start)


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    """A network of three sites that sell 10 a day, whose plan sends 50 to A."""
    space = three_sites(tmp_path_factory.mktemp("books"), THREE.replace("0,0,,,,", "0,0,,400,,"))
    plan(space, {"A": 50})
    return load(space)[0]


@pytest.fixture(scope="module")
def single(tmp_path_factory):
    """Gives the network of one site, which sells 10 a day, with other rows and settings of [plan]."""
    (network,) = load(workspace(tmp_path_factory.mktemp("single")))
    return lambda plan=None, **changes: varied(given(network, **changes), plan=plan or {})


def booked(date):
    return pd.DataFrame({"date": [pd.Timestamp(date)], "from_site": "D", "to_site": "A", "quantity": 4.0})


def given(network, trucks=None, **changes):
    """With other records, which for speed are not read from files: text stands for rows of date, site and quantity."""
    for name, text in changes.items():
        if isinstance(text, str):
            rows = pd.read_csv(io.StringIO(HEADER + text), dtype={"quantity": float})
            when = pd.to_datetime(rows["date"], format="ISO8601")
            minute = (60.0 * when.dt.hour + when.dt.minute).where(rows["date"].str.len() > len("2024-03-04"))
            changes[name] = rows.assign(date=when.dt.normalize(), minute=minute, product=None, **USUAL)
            changes[name] = changes[name].assign(opens=np.nan, closes=np.nan, at_most=np.nan)
    if trucks:
        stops = stops_of(trucks)[["vehicle", "site_id", "quantity"]]
        changes["deliveries"] = network.records.deliveries.iloc[[0] * len(stops)].reset_index(drop=True).assign(**stops)
    return replace(network, records=replace(network.records, **changes))


@pytest.mark.slow
def test_a_count_overrules_what_was_delivered_and_a_correction_restates_the_days_since(tmp_path):
    space = workspace(tmp_path, stock=daily(50, -4, -4) + daily(45, -2, -2), delivered=daily(20, -2, -2))
    ingest(space)
    assert ledger(space, "A")[1:] == [(50, 0, 0, 0, 10, 0, 40), (40, 20, 0, 0, 10, -5, 45), (45, 0, 0, 0, 10, 0, 35)]
    (tmp_path / "delivered.csv").write_text(HEADER + daily(15, -2, -2))
    ingest(space)
    assert ledger(space, "A", "delivered, adjustment, counted")[2] == (15, 0, True)


@pytest.mark.slow
def test_the_sites_files_stock_is_dated_by_the_first_plan_and_is_a_new_figure_once_edited(tmp_path):
    space = workspace(tmp_path)
    plan(space, {"A": 25})
    assert opening(space, START + 2 * DAY).quantity[1, 0] == 45
    (tmp_path / "sites.csv").write_text(SITES.format(depot="").replace(",40,", ",90,"))
    assert opens_with(space, plan(space, start=START + 2 * DAY))["A"] == 90
    assert ledger(space, "A", "adjustment, closing, demand_estimated") == [
        (0, 40, False),
        (0, 55, True),
        (45, 90, True),
    ]


@pytest.mark.slow
def test_a_week_is_one_row_and_a_count_inside_it_is_followed_by_the_rest(tmp_path):
    files = {"stock": daily(200, -8, -8) + daily(100, -4, -4), "delivered": daily(30, -6, -2, step=4)}
    space = workspace(tmp_path, depot=1000, plan={"period": "week"}, **files)
    assert opening(space).quantity[1, 0] == 100 + 30 - 30
    ingest(space)
    assert ledger(space, "A", "date, delivered, sold, adjustment")[-1] == (START - 7 * DAY, 60, 70, -90)


def test_a_count_inside_a_month_of_one_figure_loses_its_share(single):
    months = "".join(f"2023-{month:02}-01,A,310\n" for month in range(1, 13))
    network = single(plan={"period": "month"}, demand=months, stock="2023-12-21,A,150\n")
    assert opening_stock(network, network.next_start).quantity[1, 0] == pytest.approx(50)


@pytest.mark.slow
def test_long_unconfirmed_stock_warns_and_so_does_drift_until_counts_agree_again(tmp_path):
    counts = {
        "recent": daily(100, -15, -15),
        "old": daily(100, -30, -30),
        "leak": daily(lambda day: 50 - 3 * day),
        "noise": daily(lambda day: 100 + 4 * (day % 2)),
        "mended": daily(lambda day: 100 + 200 * (day < -3)),
    }
    sites = SITES.format(depot="").partition("A,")[0] + "".join(f"{name},site,3,4,500,40,0,9\n" for name in counts)
    steady = HEADER + "".join(daily(10).replace("A", name) for name in counts)
    stock = HEADER + "".join(text.replace("A", name) for name, text in counts.items())
    old, leak = opening(
        make_workspace(tmp_path, sites, {"demand": steady, "delivered": steady, "stock": stock})
    ).notices
    assert "estimated for old: no count has confirmed it since 2024-02-03" in str(old)
    assert "drifting at leak: recent counts found less than the ledger, by 84" in str(leak)


@pytest.mark.slow
def test_a_slip_in_the_year_of_a_count_does_not_draw_the_ledger_out(tmp_path):
    space = workspace(tmp_path, stock="1994-03-01,A,5\n2042-03-01,A,5\n" + daily(33, -1, -1))
    assert opening(space).quantity[1, 0] == 33
    ingest(space)
    assert one(space, "SELECT count(*) FROM stock_ledger") < 500


@pytest.mark.parametrize(("level", "closing"), [(95, 147.5), (150, 142.5)])
def test_a_reading_of_the_morning_is_rolled_on_to_the_close(single, level, closing):
    network = single(levels=daily(100, -2, -2) + daily(level, -1, -1, " 06:00"), delivered=daily(60, -1, -1))
    found = opening_stock(network, START)
    assert (found.quantity[1, 0], found.estimated[1, 0]) == (closing, True)


def test_levels_give_demand_only_where_none_is_recorded_and_none_from_after_the_start(single):
    network = single(demand=daily(10, last=-4), levels=daily(lambda day: 20 - 7 * day, -20, -2) + daily(1, 1, 1))
    assert network.next_start == START + 2 * DAY
    demand = network.as_of(START).demand(START - 4 * DAY, 4)
    assert demand[0, :, 0] == pytest.approx([10, 7, 7, float("nan")], nan_ok=True)


def test_levels_add_whole_weeks_to_weekly_rows(single):
    files = {"demand": daily(70, last=-14, step=7), "levels": daily(lambda day: 50 - 9 * day, -20, 1)}
    network = single(plan={"period": "week"}, **files)
    assert (network.next_start, network.demand(START - 14 * DAY, 2)[..., 0].tolist()) == (START, [[70, 63]])


@pytest.mark.slow
def test_the_daily_loop_runs_on_levels_alone(tmp_path):
    space = workspace(tmp_path, demand="", levels=daily(lambda day: 5 - 10 * day, -30))
    level = 15
    # The second delivery never comes, and on the third day the tank is refilled with no record.
    for day, (planned, came) in enumerate([(20, 20), (60, 0), (0, 90)]):
        assert opens_with(space, plan(space, {"A": planned} if planned else {}))["A"] == level
        level += came - 10
        with (tmp_path / "levels.csv").open("a") as file:
            file.write(daily(level, day, day))
        assert dispatch(space, START + day * DAY)[0].empty
    assert ledger(space, "A", "sold, adjustment")[-3:] == [(10, 0), (10, -60), (10, 90)]


def test_a_transfer_booked_after_the_reading_is_in_the_next_mornings_stock_and_is_not_taken_for_demand(single):
    levels = daily(lambda day: 50 - 10 * day, -9)
    known = {"demand": daily(10, last=-10), "dispatches": booked(START - DAY)}
    assert opening_stock(single(levels=levels, **known), START).quantity[1, 0] == 64
    assert single(levels=levels + daily(54, 0, 0), **known).demand(START - DAY, 2)[..., 0].tolist() == [[10, 10]]


@pytest.mark.slow
def test_products_have_a_ledger_each_and_share_a_call_out(tmp_path):
    def sales(dates, quantity):
        return "".join(f"{date:%F},{site},{name},{quantity}\n" for date in dates for site, name in ("Ax", "Ay", "Bx"))

    header, listed = "date,site_id,product,quantity\n", "site_id,product,stock\nA,x,2\nA,y,3\nB,x,50\nD,y,100\n"
    files = {"demand": header + sales(pd.date_range(end=START - DAY, periods=28), 1), "site_products": listed}
    sites = SITES.format(depot="") + "B,site,30,40,500,40,0.01,20\n"
    space = make_workspace(tmp_path, sites, files, transshipment={"fixed_cost": 30}, plan={"horizon": 1})
    plan(space, {"A": [1, 2]})
    (tmp_path / "demand.csv").write_text(files["demand"] + sales([START], 9))
    booked, _ = dispatch(space, START)
    assert booked[["from_site", "product"]].to_numpy().tolist() == [["D", "x"], ["D", "y"]]
    assert booked["cost"].sum() == pytest.approx(30 + 2.5 * booked["quantity"].sum())
    x, y = booked["quantity"]
    closing = rows(space, "SELECT site_id, product, closing FROM stock_ledger WHERE date = ? ORDER BY ALL", START)
    assert closing == [("A", "x", x - 6), ("A", "y", y - 4), ("B", "x", 41), ("D", "y", 98 - y)]


@pytest.mark.parametrize(
    ("trucks", "report", "stock"),
    [
        ([{"A": 50, "B": 40}, {"C": 70}], "A,45", [75, 30, 100]),
        ([{"A": 50, "B": 40}, {"C": 70}], "C,0", [80, 70, 30]),
        ([{"A": 50}], "C,5", [80, 30, 35]),
        ([{"A": 30}, {"A": 40}], "A,30", [100, 30, 30]),
        ([{"A": 30}, {"A": 40}], "A,68", [98, 30, 30]),
    ],
)
def test_a_report_speaks_only_for_the_trucks_that_it_names(planned, trucks, report, stock):
    network = given(planned, trucks, delivered=f"{START},{report}")
    assert opening_stock(network, TOMORROW).quantity[1:, 0].tolist() == stock


def test_a_truck_that_has_not_reported_is_named(planned):
    network = given(planned, [{"A": 50}, {"C": 70}], delivered=f"{START},A,50")
    assert [notice.values["sites"] for notice in opening_stock(network, TOMORROW).notices] == [["C"]]


@pytest.mark.parametrize(("report", "stock"), [(None, 80), (f"{TOMORROW} 00:50,A,45", 75), (f"{TOMORROW},A,45", 75)])
def test_a_night_shifts_delivery_counts_once_on_the_date_that_it_arrives(planned, report, stock):
    stops = planned.records.deliveries.assign(arrival_time=pd.Timestamp(f"{TOMORROW} 01:00"))
    network = given(planned, deliveries=stops, delivered=report or planned.records.delivered)
    assert opening_stock(network, TOMORROW).quantity[1, 0] == stock
    assert books_of(network, TOMORROW + DAY).ledger.closing[-2:, 1, 0].tolist() == [30, stock - 10]


def test_what_has_been_delivered_is_not_ordered_or_pinned_again(single):
    visits = pd.DataFrame({"date": pd.to_datetime([START, TOMORROW]), "site_id": "A", "rule": "pinned"})
    records = outstanding(single(delivered=daily(50, 0, 0), orders=daily(60, 0, 1), visits=visits), START).records
    assert records.orders["quantity"].tolist() == [10, 60]
    assert records.visits["date"].dt.date.tolist() == [TOMORROW]


@pytest.mark.parametrize(
    ("count", "delivered", "closing"),
    [
        (" 06:00,A,100", "", 90),  # The shop had not opened.
        (" 18:00,A,70", "", 70),
        (" 18:00,A,70", " 22:00,A,30", 100),
        (" 12:00,A,70", " 09:00,A,30", 65),
        (" 12:00,A,95", " 11:45,A,30", 120),  # It was still being unloaded.
    ],
)
def test_a_days_events_are_taken_in_their_order(planned, count, delivered, closing):
    counts = f"{daily(100, -2, -2)}{START - 2 * DAY},D,400\n{START - DAY}{count}"
    network = given(planned, stock=counts, delivered=f"{START - DAY}{delivered or ',A,0'}")
    assert opening_stock(network, START).quantity[1, 0] == closing


@pytest.mark.parametrize(("count", "closing"), [("05:00,D,390", 340), ("12:00,D,345", 345), ("18:00,D,390", 390)])
def test_a_depots_count_precedes_or_follows_the_days_loads(planned, count, closing):
    assert opening_stock(given(planned, stock=f"{START} {count}"), TOMORROW).quantity[0, 0] == closing


@pytest.mark.parametrize(("clock", "stock"), [("03:00", 55), ("12:00", 5)])
def test_a_night_delivery_that_a_count_does_not_show_is_awaited_only_for_a_while(planned, clock, stock):
    stops = planned.records.deliveries.assign(arrival_time=pd.Timestamp(f"{TOMORROW} 01:00"))
    network = given(planned, deliveries=stops, stock=f"{TOMORROW} {clock},A,5")
    assert opening_stock(network, TOMORROW).quantity[1, 0] == stock


def test_a_count_of_today_with_no_time_is_the_mornings(planned):
    network = given(planned, stock=daily(100, -1, -1) + daily(7, 0, 0))
    today = given(network, today=START)
    assert (default_start([today]), opening_stock(today, START).quantity[1, 0]) == (START, 7)
    assert (default_start([network]), opening_stock(network, TOMORROW).quantity[1, 0]) == (TOMORROW, 7)


def test_while_the_sales_are_late_a_committed_day_is_over_once_the_next_has_begun(planned):
    commitments = planned.records.commitments
    next_plan = commitments.assign(date=pd.Timestamp(TOMORROW), start_date=pd.Timestamp(TOMORROW))
    made_in_time = planned.records.runs.assign(finished_at=pd.Timestamp(f"{START} 05:00"))
    for signs, first in (
        ({}, START),
        ({"commitments": pd.concat([commitments, next_plan], ignore_index=True)}, TOMORROW),
        ({"commitments": pd.concat([commitments, next_plan], ignore_index=True), "today": START}, START),
        ({"delivered": f"{TOMORROW} 02:00,B,5"}, TOMORROW),
        ({"runs": made_in_time, "today": TOMORROW}, TOMORROW),
        ({"runs": made_in_time, "today": START}, START),
    ):
        network = given(planned, **signs)
        assert (first_open([network]), default_start([network])) == (first, first)


def test_readings_do_not_end_today_but_its_sales_do(single):
    gauged = single(demand=daily(10, last=-10), levels=daily(lambda day: 50 - 10 * day, -9, 0), today=START)
    assert first_open([gauged]) == START
    assert first_open([single(demand=daily(10, last=0), today=START)]) == TOMORROW


@pytest.mark.slow
def test_a_change_of_terms_leaves_the_day_that_is_being_driven_unless_it_is_planned_again(tmp_path):
    space = three_sites(tmp_path)
    plan(space, {"A": 90})
    (tmp_path / "sites.csv").write_text(THREE.replace("3,4,500", "3,4,100"))
    ingest(space)
    assert opening(space, TOMORROW).quantity[1, 0] == 120
    plan(space, {"A": 90})
    assert opening(space, TOMORROW).quantity[1, 0] == 90


def test_a_night_drop_has_the_room_that_there_was_when_its_truck_left(planned):
    records = planned.records
    stops = records.deliveries.assign(arrival_time=pd.Timestamp(f"{TOMORROW} 01:00"))
    changed = records.site_products.assign(capacity=60.0)
    assert opening_stock(given(planned, deliveries=stops, site_products=changed), TOMORROW).quantity[1, 0] == 80


def test_a_period_is_dispatched_again_only_until_it_has_closed(planned):
    yesterday = START - DAY
    assert period_to_dispatch([planned], None) == yesterday
    assert period_to_dispatch([given(planned, dispatches=booked(yesterday), today=yesterday)], None) == yesterday
    with pytest.raises(InputError, match="a plan has opened from them"):
        period_to_dispatch([given(planned, dispatches=booked(yesterday))], None)
    with pytest.raises(InputError, match="the next period is over too"):
        period_to_dispatch([planned], yesterday - DAY)
