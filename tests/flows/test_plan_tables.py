"""The tables of a plan with trips, vehicle types, products, retains and a call-out, and two such plans compared."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pytest

from sirp_core import LostSale, Plan, Route, Stop
from sirp_ui.report.markdown import plan_markdown
from sirp_ui.results.summary import summarise
from tests.fuel_run import PLAN, ROUTES, make_fuel_workspace, publish
from tests.workspaces import START, make_workspace, one, rows
from warehouse.ingest import ingest_files
from warehouse.runs.stored import read_run


def at(hours, minutes=0):
    return dt.datetime.combine(START, dt.time()) + dt.timedelta(hours=hours, minutes=minutes)


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    space = make_fuel_workspace(tmp_path_factory.mktemp("fuel"))
    publish(space)
    return space


def test_a_route_is_a_trip_with_its_own_times_and_a_vehicle_is_paid_for_once(space):
    columns = "vehicle, trip, vehicle_type, load, capacity, cost, departure_time, return_time, waiting_minutes"
    assert rows(space, f"SELECT {columns} FROM latest_routes ORDER BY ALL") == [
        (1, 1, "tanker", 2400, 3000, 100 + 2 * 120, at(6, 30), at(10), 70),
        (2, 1, "van", 600, 600, 40 + 120, at(21), at(23, 10), 0),
        (2, 2, "van", 500, 600, 120, at(23, 30), at(25, 40), 0),
    ]


def test_a_delivery_is_a_stop_and_product_and_the_last_stop_finds_no_room(space):
    columns = (
        "trip, site_id, product, unit, quantity, arrival_minutes, arrival_time, waiting_minutes, expected_retained"
    )
    assert rows(space, f"SELECT {columns} FROM latest_deliveries ORDER BY arrival_time, product") == [
        (1, "A", "diesel", "litres", 1200, 30, at(7), 0, 0),
        (1, "A", "gas", "bottles", 20, 30, at(7), 0, 0),
        (1, "B", "diesel", "litres", 800, 80, at(7, 50), 70, 0),
        (1, "007", "gas", "bottles", 30, 60, at(22), 0, 0),
        (2, "007", "gas", "bottles", 25, 60, at(24, 30), 0, 6),
    ]


def test_each_compartment_holds_one_product(space):
    loads = rows(space, "SELECT vehicle, compartment, product, quantity FROM latest_loading_list WHERE trip = 1")
    assert loads == [(1, 1, "diesel", 1000), (1, 2, "diesel", 1000), (1, 3, "gas", 20), (2, None, "gas", 30)]


def test_only_stocked_products_have_rows(space):
    stocked = [("007", "gas"), ("A", "diesel"), ("A", "gas"), ("B", "diesel")]
    for table in ("stock_projection", "scenario_demand", "opening_stock"):
        assert rows(space, f"SELECT DISTINCT site_id, product FROM latest_{table} ORDER BY ALL") == stocked
    demand = "SELECT quantity FROM latest_scenario_demand WHERE scenario = 2 AND date = ? ORDER BY site_id, product"
    assert rows(space, demand, START) == [(35,), (500,), (10,), (500,)]
    columns = "site_id, capacity, stockout_probability, transfer_probability, expected_received"
    last = f"SELECT {columns} FROM latest_stock_projection WHERE date > ? AND site_id != 'A' ORDER BY ALL"
    assert rows(space, last, START) == [("007", 60, 0.25, 0, 0), ("B", 1000, 0, 0.25, 25)]


def test_the_rows_costs_add_up_to_the_checkers(space):
    cost = dict(rows(space, "SELECT metric, value FROM latest_run_metrics"))
    assert one(space, "SELECT sum(cost) FROM latest_routes") == pytest.approx(cost["travel_cost"] + cost["fixed_cost"])
    assert one(space, "SELECT cost FROM latest_transshipments") == pytest.approx(25 + 100 * 0.001 * 40)
    assert cost["transshipment_cost"] == pytest.approx(29 / 4)


@pytest.mark.parametrize("size", [1, 4])
def test_an_only_product_is_null_but_keeps_its_unit_and_size(tmp_path, size):
    space = make_workspace(tmp_path, products={"beer": {"size": size, "unit": "kegs"}})
    ingest_files(space)
    stop = Stop.of("7", ["beer" if size > 1 else None], [20])
    publish(space, Plan("feasible", routes=(Route(1, 1, (stop,)),)), demand=np.ones((2, 3, 2, 1)[: 3 + (size > 1)]))
    assert rows(space, "SELECT product, unit, quantity FROM latest_deliveries") == [(None, "kegs", 20)]
    assert one(space, "SELECT load FROM latest_routes") == 20 * size
    for table in ("stock_projection", "scenario_demand", "opening_stock", "loading_list"):
        assert rows(space, f"SELECT DISTINCT product FROM latest_{table}") == [(None,)]


def test_the_summary_keeps_products_apart_and_counts_sites_that_need_a_transfer(space):
    tables = read_run(space)
    lines = dict(summarise(tables))
    assert lines["Likely back"].startswith("6 bottles of gas")
    assert lines["Fill rate"].endswith("(gas: 96.1%, diesel: 100.0%)")
    assert lines["At risk"] == "2 sites with a stock-out chance of 10% or more, or less than a day's demand in stock"
    # Had B not opened so low, it would count only for its transfer.
    projection = tables["stock_projection"]
    lasting = projection.assign(dry_at=projection["dry_at"].mask(projection["site_id"] == "B"))
    lines = dict(summarise(tables | {"stock_projection": lasting}))
    assert lines["At risk"].endswith("1 as likely to need a transfer")
    assert lines["At risk"].startswith("1 site with a stock-out chance of 10% or more")


def test_the_prefect_summary_lists_the_first_trips_with_their_loads(space):
    shown = plan_markdown(read_run(space), [])
    assert "| Vehicle 2 (van), trip 2 | 23:30 | Tue 5 Mar 01:40 | 1 | 120 | 25 bottles of gas |" in shown


def test_the_reason_for_poor_service_is_the_first_warning(space):
    lost = [(1, 1, "007", 15, "gas"), (1, 2, "007", 20, "gas"), (2, 1, "007", 30, "gas"), (2, 2, "007", 35, "gas")]
    poor = replace(PLAN, routes=ROUTES[:1], lost_sales=tuple(LostSale(*sale) for sale in lost), retains=())
    for plan, expected in ((poor, ["first", "of the run", "second"]), (PLAN, ["of the run", "first", "second"])):
        run_id = publish(space, plan, ("first", "second"), what_if=True)
        assert one(space, "SELECT warnings FROM runs WHERE run_id = ?", run_id).splitlines() == expected


def test_a_what_if_is_compared_with_the_plan_in_force(space, sirp):
    in_force = one(space, "SELECT run_id FROM latest_runs")
    extra = Route(2, 1, (Stop("B", 100, {"diesel": 100}),))
    what_if = publish(space, replace(PLAN, routes=(*ROUTES, extra), transshipments=()), what_if=True)
    status, printed = sirp("compare", what_if, "-C", space.root)
    lines = [" ".join(line.split()) for line in printed.splitlines()]
    assert (status, lines[0]) == (0, f"{in_force} {what_if} change")
    assert "Transfers 7.25 0.00 -7.25 (-100.0%)" in lines
    assert "Stops: 1 added, 0 moved, 0 dropped, 0 resized, 4 unchanged." in lines
    assert lines[-1] == "added B Tue 5 Mar, Vehicle 1 (tanker): 100 litres of diesel"
    assert "0 added, 0 moved, 1 dropped" in sirp("compare", in_force, what_if, "-C", space.root)[1]
    assert sirp("compare", "no-such-run", "-C", space.root)[0] == 2
