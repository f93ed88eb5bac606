"""Small workspaces whose stock went wrong."""

import datetime as dt
import shutil
from pathlib import Path

import pandas as pd
import pytest

from sirp_core import solve
from sirp_core.planning.edits import MERGED, ORDER_UNMET
from sirp_core.planning.ledger import opening_stock, outstanding
from sirp_core.planning.ledger.opening import STUCK
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.periods import DAY
from tests.sirp_core.planning.ledger.desk import commit, dispatch, ingest, ledger, load, opens_with, plan
from tests.workspaces import one, rows
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
MONDAY = dt.date(2025, 3, 3)
COMMITTED = "SELECT site_id, quantity FROM deliveries WHERE committed"


@pytest.fixture
def fault(tmp_path):
    def copied(name):
        shutil.copytree(Path(__file__).parent / "faults" / name, tmp_path, dirs_exist_ok=True)
        return Workspace.open(tmp_path)

    return copied


def later(space):
    shutil.copytree(space.root / "later", space.root, dirs_exist_ok=True)


def test_a_delivery_that_did_not_fit_stays_at_the_depot(fault):
    space = fault("delivery-did-not-fit")
    plan(space, {"A": 70})
    later(space)
    assert "Deliveries of 60 units to A cannot be made" in str(dispatch(space, MONDAY)[1][0])
    assert opens_with(space, plan(space)) == {"D": 490, "A": 70}
    assert ledger(space, "A", "opening, delivered, refused, sold, closing")[-1] == (90, 10, 60, 30, 70)
    assert ledger(space, "D")[-1] == (500, 0, 0, 10, 0, 0, 490)


def test_only_what_was_delivered_counts_when_a_truck_broke_down(fault):
    space = fault("truck-broke-down")
    plan(space, {"A": 70, "B": 70, "C": 70})
    later(space)
    opening = opening_stock(*load(space), MONDAY + DAY)
    assert (opening.quantity[1:, 0].tolist(), opening.notices) == ([35, 5, 5], ())


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("only-tank-levels", [10, 10, 10]),
        ("count-of-a-month", [60, 60, 60]),
        ("counts-newest-first", [15, 10, 10]),
        ("demand-and-stock-in-one-file", [77, 77, 77]),
    ],
)
def test_opening_stock_is_the_last_count(fault, name, stock):
    (network,) = load(fault(name))
    opening = opening_stock(network, network.next_start)
    assert (opening.quantity[1:, 0].tolist(), opening.estimated.any(), opening.notices) == (stock, False, ())
    assert fit(network, network.next_start, 2).scenarios.mean == pytest.approx(20, rel=0.01)


def test_demand_from_levels_is_published_and_explains_every_reading(fault):
    space = fault("only-tank-levels")
    ingest(space)
    assert rows(space, "SELECT quantity, from_levels, count(*) FROM demand_history GROUP BY ALL") == [(20, True, 81)]
    assert rows(space, "SELECT adjustment, count(*) FROM stock_ledger GROUP BY ALL") == [(0, 84)]


def test_a_site_that_fell_silent_is_named(fault):
    (network,) = load(fault("site-fell-silent"))
    assert "C on 2025-02-18" in " ".join(map(str, fit(network, MONDAY, 2).notices))


def test_whole_units_are_transferred_whole_and_the_next_run_opens_with_them(fault):
    space = fault("part-of-a-unit-transferred")
    plan(space, {"A": 40, "B": 70, "C": 70})
    later(space)
    booked, _ = dispatch(space, MONDAY)
    assert booked["quantity"].sum() > 30
    assert not (booked["quantity"] % 1).any()
    closing = dict(rows(space, "SELECT site_id, closing FROM stock_ledger WHERE date = ?", MONDAY))
    assert opens_with(space, plan(space)) == closing
    assert ledger(space, "A", "sold, closing")[-1] == (131, 0)


def solved(space):
    """The opening stock for Monday, and the sites that a plan then visits."""
    network = outstanding(*load(space), MONDAY)
    opening = opening_stock(network, MONDAY)
    instance = build_instance(network, MONDAY, fit(network, MONDAY, 4).scenarios, opening.quantity)
    routes = solve(instance.declared, work_limit=0.05, threads=1).routes
    return opening, {stop.site for route in routes if route.period == 1 for stop in route.stops}


def test_a_report_from_one_region_says_nothing_of_the_other(fault):
    space = fault("only-one-region-reports-deliveries")
    plan(space, {"A": 80, "B": 75})
    later(space)
    assert opens_with(space, plan(space)) == {"A": 10 + 70 - 20, "B": 10 + 75 - 20}


def test_planning_today_again_counts_what_was_delivered(fault):
    space = fault("rerun-at-noon-after-a-delivery")
    plan(space, {"A": 90, "B": 90, "C": 90})
    later(space)
    opening, visited = solved(space)
    assert (opening.quantity[1:, 0].tolist(), visited) == ([100, 10, 10], {"B", "C"})
    # The morning's report is none of the afternoon's truck, even if that calls at A too.
    plan(space, {"A": 5, "B": 80, "C": 70})
    assert opens_with(space, plan(space, start=MONDAY + DAY)) == {"A": 80, "B": 70, "C": 60}


def test_a_capacity_that_is_lowered_does_not_cut_yesterdays_delivery(fault):
    space = fault("capacity-lowered-today")
    plan(space, {"A": 90})
    later(space)
    ingest(space)
    sites = space.root / "sites.csv"
    sites.write_text(sites.read_text().replace(",100,", ",80,"))
    assert opens_with(space, plan(space)) == {"A": 80}
    assert ledger(space, "A", "delivered, closing")[-1] == (90, 80)


def test_two_edits_of_one_export_both_stand(fault):
    space = fault("two-edits-of-one-export")
    exported = plan(space, {"A": 70, "B": 70, "C": 70})
    commit(space, exported, {"A": 33, "B": 70, "C": 70})
    _, (notice,) = commit(space, exported, {"A": 70, "B": 44, "C": 70})
    assert dict(rows(space, COMMITTED)) == {"A": 33, "B": 44, "C": 70}
    assert (notice.kind, notice.values["sites"]) == (MERGED, ["A"])


def test_an_edit_is_checked_against_a_new_order(fault):
    space = fault("edit-misses-a-new-order")
    exported = plan(space, {"A": 70, "B": 70})
    later(space)
    _, (notice,) = commit(space, exported, {"A": 30, "B": 70})
    assert (notice.kind, notice.subject.site, notice.values) == (ORDER_UNMET, "A", {"ordered": 85, "gets": 30})


def test_a_plan_of_a_past_date_is_a_what_if(fault):
    space = fault("plan-of-a-past-date")
    plan(space, {"A": 70, "B": 70})
    later(space)
    second = plan(space, {"C": 70})
    before = rows(space, "FROM stock_ledger ORDER BY ALL")
    past = plan(space, {"A": 5}, start=dt.date(2025, 2, 17))
    assert one(space, "SELECT what_if FROM runs WHERE run_id = ?", past)
    commit(space, second)
    assert rows(space, "FROM stock_ledger ORDER BY ALL") == before


def test_a_tank_that_was_filled_in_the_night_is_not_filled_again(fault):
    opening, visited = solved(fault("filled-in-the-night"))
    assert (opening.quantity[1, 0], opening.delivered[1, 0], visited) == (26_000, 25_000, set())


@pytest.mark.parametrize("total", [None, "2025-03-03,A,20000"])
def test_two_drops_in_one_day_are_not_taken_for_sales(fault, total):
    space = fault("two-drops-in-one-day")
    if total:
        (space.root / "delivered.csv").write_text(f"date,site_id,quantity\n{total}\n")
    ingest(space)
    assert rows(space, "SELECT quantity, count(*) FROM demand_history GROUP BY 1") == [(6000, 5)]
    assert ledger(space, "A", "delivered, sold, adjustment, closing")[-1] == (20_000, 6000, 0, 16_250)


@pytest.mark.parametrize("dead_from", ["2025-12-31", "2025-02-21"], ids=["at a level", "at empty"])
def test_a_stuck_gauge_is_named_and_its_tank_goes_on_falling(fault, dead_from):
    space = fault("gauge-stuck")
    levels = pd.read_csv(space.root / "levels.csv")
    levels.loc[(levels["site_id"] == "A") & (levels["date"] >= dead_from), "quantity"] = 0
    levels.to_csv(space.root / "levels.csv", index=False)
    (network,) = load(space)
    opening = opening_stock(network, network.next_start)
    assert opening.quantity[1:, 0].tolist() == [200, 200, 200]
    assert [(notice.kind, notice.values["sites"]) for notice in opening.notices] == [(STUCK, ["A"])]
    assert fit(network, MONDAY, 2).scenarios.mean == pytest.approx(100, rel=0.01)


def test_a_site_whose_book_stock_is_negative_opens_empty_and_is_served(fault):
    opening, visited = solved(fault("negative-book-stock"))
    assert (opening.quantity[1:, 0].tolist(), "A" in visited) == ([0, 50, 50], True)
