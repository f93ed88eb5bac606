import datetime as dt

import pandas as pd
import pytest

from flows.ledger import restate_ledger
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network.calendar import DAY
from tests.flows.stock.desk import dispatch, ledger, load, plan
from tests.workspaces import START, make_workspace, one, rows
from warehouse.runs.recording import record_dispatch

HEADER = "date,site_id,quantity\n"
SITES = (
    "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost\nD,depot,0,0,,{depot},,\nA,site,3,4,500,40,0.01,20\n"
)


def daily(quantity, first=-70, last=-1, clock="", step=1):
    """Rows for A, on days counted from the start. `quantity` may be a function of the day."""
    amount = quantity if callable(quantity) else lambda _: quantity
    return "".join(f"{START + day * DAY}{clock},A,{amount(day)}\n" for day in range(first, last + 1, step))


def workspace(folder, depot="", plan=None, **files):
    files = {name: HEADER + text for name, text in ({"demand": daily(10)} | files).items()}
    return make_workspace(folder, SITES.format(depot=depot), files, plan=plan or {})


def opening(space, start=None):
    (network,) = load(space)
    start = start or network.next_start
    return opening_stock(network.as_of(start), start)


def test_a_count_overrules_what_was_delivered_and_a_correction_restates_the_days_since(tmp_path):
    space = workspace(tmp_path, stock=daily(50, -4, -4) + daily(45, -2, -2), delivered=daily(20, -2, -2))
    load(space)
    restate_ledger(space)
    assert ledger(space, "A")[1:] == [(50, 0, 0, 0, 10, 0, 40), (40, 20, 0, 0, 10, -5, 45), (45, 0, 0, 0, 10, 0, 35)]
    (tmp_path / "delivered.csv").write_text(HEADER + daily(15, -2, -2))
    load(space)
    restate_ledger(space)
    assert ledger(space, "A", "delivered, adjustment, counted")[2] == (15, 0, True)


def test_the_sites_files_stock_is_dated_by_the_first_plan_and_is_a_new_figure_once_edited(tmp_path):
    space = workspace(tmp_path)
    plan(space, {"A": 25})
    assert opening(space, START + 2 * DAY).quantity[1] == 45
    (tmp_path / "sites.csv").write_text(SITES.format(depot="").replace(",40,", ",90,"))
    assert plan(space, {}, START + 2 * DAY)[1].quantity[1] == 90
    assert ledger(space, "A", "adjustment, closing, demand_estimated") == [
        (0, 40, False),
        (0, 55, True),
        (45, 90, True),
    ]


def test_a_week_is_one_row_and_a_count_inside_it_is_followed_by_the_rest(tmp_path):
    files = {"stock": daily(200, -8, -8) + daily(100, -4, -4), "delivered": daily(30, -6, -2, step=4)}
    space = workspace(tmp_path, depot=1000, plan={"period": "week"}, **files)
    assert opening(space).quantity[1] == 100 + 30 - 30
    restate_ledger(space)
    assert ledger(space, "A", "date, delivered, sold, adjustment")[-1] == (START - 7 * DAY, 60, 70, -90)


def test_a_count_inside_a_month_of_one_figure_loses_its_share(tmp_path):
    months = "".join(f"2023-{month:02},A,310\n" for month in range(1, 13))
    space = workspace(tmp_path, plan={"period": "month"}, demand=months, stock="2023-12-21,A,150\n")
    assert opening(space).quantity[1] == pytest.approx(50)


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
    ).warnings
    assert "estimated for old: no count has confirmed it since 2024-02-03" in old
    assert "drifting at leak: recent counts found less than the ledger, by 84" in leak


def test_a_slip_in_the_year_of_a_count_does_not_draw_the_ledger_out(tmp_path):
    space = workspace(tmp_path, stock="1994-03-01,A,5\n2042-03-01,A,5\n" + daily(33, -1, -1))
    assert opening(space).quantity[1] == 33
    restate_ledger(space)
    assert one(space, "SELECT count(*) FROM stock_ledger") < 500


def test_a_reading_of_the_morning_is_rolled_on_to_the_close(tmp_path):
    for name, level, closing in (("before", 95, 147.5), ("after", 150, 142.5)):
        files = {"levels": daily(100, -2, -2) + daily(level, -1, -1, " 06:00"), "delivered": daily(60, -1, -1)}
        found = opening(workspace(tmp_path / name, **files))
        assert (found.quantity[1], found.estimated[1]) == (closing, True)


def test_levels_give_demand_only_where_none_is_recorded_and_none_from_after_the_start(tmp_path):
    space = workspace(
        tmp_path, demand=daily(10, last=-4), levels=daily(lambda day: 20 - 7 * day, -20, -2) + daily(1, 1, 1)
    )
    (network,) = load(space)
    assert network.next_start == START + 2 * DAY
    assert network.as_of(START).demand(START - 4 * DAY, 4)[0] == pytest.approx([10, 7, 7, float("nan")], nan_ok=True)


def test_levels_add_whole_weeks_to_weekly_rows(tmp_path):
    files = {"demand": daily(70, last=-14, step=7), "levels": daily(lambda day: 50 - 9 * day, -20, 1)}
    (network,) = load(workspace(tmp_path, plan={"period": "week"}, **files))
    assert (network.next_start, network.demand(START - 14 * DAY, 2).tolist()) == (START, [[[70], [63]]])


def test_the_daily_loop_runs_on_levels_alone(tmp_path):
    space = workspace(tmp_path, demand="", levels=daily(lambda day: 5 - 10 * day, -30))
    level = 15
    # The second delivery never comes, and on the third day the tank is refilled with no record.
    for day, (planned, came) in enumerate([(20, 20), (60, 0), (0, 90)]):
        assert plan(space, {"A": planned} if planned else {})[1].quantity[1] == level
        level += came - 10
        with (tmp_path / "levels.csv").open("a") as file:
            file.write(daily(level, day, day))
        assert dispatch(space, START + day * DAY).empty
    assert ledger(space, "A", "sold, adjustment")[-3:] == [(10, 0), (10, -60), (10, 90)]


def test_a_transfer_booked_after_the_reading_is_not_taken_for_demand(tmp_path):
    space = workspace(tmp_path, demand="", levels=daily(lambda day: 50 - 10 * day, -9) + daily(54, 0, 0))
    load(space)
    booked = {"region": "default", "from_site": "D", "to_site": "A", "quantity": 4.0, "cost": 1.0}
    record_dispatch(space, START - DAY, pd.DataFrame([booked]))
    assert load(space)[0].demand(START - DAY, 2).tolist() == [[[10], [10]]]


def test_products_have_a_ledger_each_and_share_a_call_out(tmp_path):
    def sales(dates, quantity):
        return "".join(f"{date:%F},{site},{name},{quantity}\n" for date in dates for site, name in ("Ax", "Ay", "Bx"))

    header, listed = "date,site_id,product,quantity\n", "site_id,product,stock\nA,x,2\nA,y,3\nB,x,50\nD,y,100\n"
    files = {"demand": header + sales(pd.date_range(end=START - DAY, periods=28), 1), "site_products": listed}
    sites = SITES.format(depot="") + "B,site,30,40,500,40,0.01,20\n"
    space = make_workspace(tmp_path, sites, files, transshipment={"fixed_cost": 30}, plan={"horizon": 1})
    plan(space, {"A": [1, 2]})
    (tmp_path / "demand.csv").write_text(files["demand"] + sales([START], 9))
    booked = dispatch(space, START)
    assert booked[["from_site", "product"]].to_numpy().tolist() == [["D", "x"], ["D", "y"]]
    assert booked["cost"].sum() == pytest.approx(30 + 2.5 * booked["quantity"].sum())
    x, y = booked["quantity"]
    closing = rows(space, "SELECT site_id, product, closing FROM stock_ledger WHERE date = ? ORDER BY ALL", START)
    assert closing == [("A", "x", x - 6), ("A", "y", y - 4), ("B", "x", 41), ("D", "y", 98 - y)]


def test_a_date_that_has_deliveries_in_one_region_is_complete_in_all(tmp_path):
    sites = "site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost\n"
    sites += "D,depot,n,0,0,,,,\nA,site,n,1,1,90,40,0,9\nE,depot,s,0,0,,,,\nB,site,s,1,1,90,40,0,9\n"
    space = make_workspace(tmp_path, sites, {"delivered": HEADER + daily(5, -1, -1)})
    assert [network.records.delivered_dates for network in load(space)] == [(dt.date(2024, 3, 3),)] * 2
    restate_ledger(space)
    assert rows(space, "SELECT region, site_id, delivered FROM stock_ledger ORDER BY 1") == [
        ("n", "A", 5),
        ("s", "B", 0),
    ]
