"""Inputs that a planner gives with no setting to match, and what the plan makes of them."""

import pandas as pd
import pytest

from sirp_core.model.prices import round_trips
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.region import region_problem
from sirp_core.planning.replanning import from_now
from tests.regions import network_of, outcome_of
from tests.workspaces import START

NO_CARRIER = {"transshipment": {"enabled": False}}


def network(folder, columns, *rows, orders=(), **sections):
    sites = "\n".join([f"site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost,{columns}".rstrip(","), *rows])
    files = {"orders": "\n".join(["date,site_id,quantity,from,until", *orders])} if orders else {}
    return network_of(folder, sites, files=files, **NO_CARRIER | sections)


def problem_of(network):
    (network,) = from_now([network], START)
    return region_problem(network, START, fit(network, START, 3), network.settings.solver)


def arrivals(outcome, site="A"):
    rows = outcome.tables["deliveries"].query("site_id == @site")
    return rows.set_index("arrival_time")["quantity"].sort_index()


@pytest.mark.parametrize(
    ("depot", "site"),
    [("04:00-05:30,", ","), (",60", "05:00-05:30,"), (",5", "23:40-23:55,")],
    ids=["the depot loads only at dawn", "a loading comes before an early window", "the way back passes midnight"],
)
def test_a_vehicle_without_a_shift_is_out_when_it_is_needed(tmp_path, depot, site):
    rows = f"D,depot,0,0,,,,,{depot}", f"A,site,20,0,60,12,0.01,50,{site}"
    outcome = outcome_of(network(tmp_path, "hours,service_minutes", *rows))
    assert outcome.tables["run_regions"]["fill_rate"][0] > 0.97


def test_orders_are_met_before_the_usual_departure_and_each_by_itself(tmp_path):
    orders = [f"{START},A,20,{window}" for window in ("04:00,05:00", "09:00,12:00", "10:00,14:00")]
    rows = "D,depot,0,0,,,,", "A,site,20,0,200,50,0.5,50"
    outcome = outcome_of(network(tmp_path, "", *rows, orders=orders, fleet={"vehicles": 3}))
    assert arrivals(outcome).between_time("04:00", "05:00").sum() == 20
    assert arrivals(outcome).between_time("09:00", "14:00").sum() == 40


def test_by_the_day_no_vehicle_leaves_a_closed_depot(tmp_path):
    closed = network(tmp_path, "closed_days", "D,depot,0,0,,,,,mon", "A,site,20,0,60,8,0.01,50,")
    assert problem_of(closed).instance.available.tolist() == [[0, 2, 2]]


def test_each_depot_has_the_vehicles_on_its_row_and_supplies_its_own_town(tmp_path):
    rows = "D,depot,0,0,,,,,1", "E,depot,300,0,,,,,3", "A,site,20,0,60,8,0.01,50,", "B,site,310,0,60,8,0.01,50,"
    towns = network(tmp_path, "vehicles", *rows)
    instance = problem_of(towns).instance
    assert [(kind.home, kind.vehicles) for kind in instance.vehicle_types] == [("D", 1), ("E", 3)]
    assert round_trips(instance).tolist() == [40, 20]
    assert [terms.vehicles for terms in towns.without(["vehicles"]).fleet.vehicle_types.values()] == [2]


def test_rules_and_fleets_that_are_not_used_are_named(tmp_path):
    rows = "D,depot,0,0,,,,,", "E,depot,30,0,,,,,3", "A,site,20,0,60,8,0.01,50,"
    settings = {"drivers": {"max_driving_hours": 4}, "fleet": {"types": {"van": {"capacity": 50}}}}
    notices = problem_of(network(tmp_path, "vehicles", *rows, **settings)).notices
    assert {"no_drivers", "depot_fleet"} <= {notice.kind.code for notice in notices}


def test_a_target_that_the_clock_rules_out_is_explained(tmp_path):
    rows = "D,depot,0,0,,,,,", "A,site,200,0,60,0,0.01,50,02:00-18:00"
    outcome = outcome_of(network(tmp_path, "trading_hours", *rows, plan={"fill_rate": 0.99}))
    assert "Most of all, sites run dry before a vehicle comes" in outcome.warnings[0]


def test_an_order_that_has_no_chance_costs_no_other_order_or_reserve(tmp_path):
    shut = 'A,site,20,0,100,50,0.5,50,"mon,tue",', "C,site,0,20,100,5,0.5,50,mon,30"
    rows = "D,depot,0,0,,,,,,", *shut, "B,site,-20,0,100,5,0.5,50,,30"
    orders = f"{START},A,20,09:00,12:00", "2024-03-06,A,40,10:00,11:00"
    outcome = outcome_of(network(tmp_path, "closed_days,min_stock", *rows, orders=orders))
    assert arrivals(outcome)["2024-03-06 10:00":"2024-03-06 11:00"].sum() >= 40
    assert ["cannot be met" in warning for warning in outcome.warnings].count(True) == 1
    assert arrivals(outcome, "B")[: pd.Timestamp("2024-03-05")].sum() >= 40


def test_an_order_that_will_not_fit_is_named_by_the_clock_too(tmp_path):
    rows = "D,depot,0,0,,,,", "A,site,20,0,60,50,0.01,50"
    outcome = outcome_of(network(tmp_path, "", *rows, orders=[f"{START},A,90,09:00,12:00"]))
    assert "The order of A on 2024-03-04 is not likely to fit" in " ".join(outcome.warnings)


def test_where_time_has_no_price_a_vehicle_still_does_not_wait_for_hours(tmp_path):
    rows = "D,depot,0,0,,,,", "A,site,20,0,60,8,0.01,50"
    outcome = outcome_of(network(tmp_path, "", *rows, orders=[f"{START},A,10,09:00,17:00"]))
    assert len(arrivals(outcome)) == 1
    assert not outcome.tables["run_metrics"].query("metric == 'time_cost'")["value"].any()


@pytest.mark.parametrize("seed", range(3))
def test_narrow_orders_are_all_met_where_one_trip_must_come_back_to_a_site(tmp_path, seed):
    rows = "D,depot,0,0,,,,", *(f"{site},site,{x},0,60,40,0.01,50" for site, x in (("A", 40), ("B", -40), ("C", 45)))
    windows = "A,5,10:00,10:10", "C,5,10:30,10:40", "A,5,11:00,11:10", "B,5,10:30,10:40"
    orders = [f"{START},{window}" for window in windows]
    outcome = outcome_of(network(tmp_path, "", *rows, orders=orders, solver={"seed": seed, "work_limit": 0.1}))
    assert not [warning for warning in outcome.warnings if "cannot be met" in warning]
    assert arrivals(outcome).between_time("10:00", "10:10").sum() >= 5
