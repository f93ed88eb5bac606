"""A plan can be driven, and wastes nothing."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.replays import network_in
from schemas.errors import NoPlanError
from schemas.settings.sections import Solver
from sirp_core import Depot, Fleet, Instance, Plan, Product, Route, Scenarios, Sites, Stop, VehicleType
from sirp_core.checker import check
from sirp_core.planning.needs import with_reserve_orders
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import horizon_needed
from sirp_core.planning.periods import DAY
from sirp_core.planning.policy import InForce, PlanOptions, Solving, make_plan
from sirp_core.planning.region import NOT_BACK, long_duties
from tests.regions import metric, network_of, outcome_of, steady_instance, varied
from tests.workspaces import SITES, START

FAULTS = Path(__file__).parent / "faults"
NO_CARRIER = {"transshipment": {"enabled": False}}
FAR = {"x": [0, 400, 400, 0], "y": [0, 0, 400, 400]}
EARLY_AND_LATE = {"x": [0, 160, -160, 1], "y": 0, "hours": [None, "22:00-23:00", "04:00-05:00", None]}
DEAR = {"shortage_cost": [np.nan, 500, 500, 500]}


def tables_of(fault):
    return outcome_of(network_in(FAULTS / fault, {})).tables


def closing_stock(tables, site):
    return tables["stock_projection"].query("site_id == @site")["expected_stock"].to_numpy()


def service_starts(tables):
    stops = tables["deliveries"].set_index("site_id")
    return stops["arrival_time"] + pd.to_timedelta(stops["waiting_minutes"].round(), "min")


def assert_no_vehicle_in_two_places(tables):
    for _, routes in tables["routes"].sort_values("departure_time").groupby("vehicle"):
        assert (routes["departure_time"].to_numpy()[1:] >= routes["return_time"].to_numpy()[:-1]).all()


@pytest.mark.slow
def test_a_week_that_is_committed_whole_does_not_end_empty():
    tables = tables_of("week-committed-ends-empty")
    assert closing_stock(tables, "C")[6] >= 20
    assert tables["deliveries"].query("committed")["date"].max() <= pd.Timestamp("2025-03-09")


@pytest.mark.slow
def test_a_night_shift_keeps_off_a_closed_day_and_serves_the_morning_after_it():
    days = tables_of("night-shift-into-a-closed-day")["deliveries"]["arrival_time"].dt.day_name()
    assert list(days) == ["Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Monday"]


@pytest.mark.parametrize("rule", ["closed", "forbidden", "weekday"])
@pytest.mark.parametrize("fleet", [{"shift": "23:00-09:00"}, {"departure": "23:00"}])
def test_a_site_without_hours_is_not_reached_on_its_closed_day(plain, rule, fleet):
    tuesday = pd.Timestamp(START + DAY)
    sites = {"x": [0, 80, 81, 82], "closed_days": [None, "tue" if rule == "weekday" else None, None, None]}
    visits = pd.DataFrame({"date": [tuesday], "site_id": "007", "rule": rule})
    tables = outcome_of(varied(plain, sites, {"visits": visits}, DEAR, fleet=fleet, **NO_CARRIER)).tables
    days = service_starts(tables).dt.floor("D")
    assert tuesday in set(days[["7"]])
    assert tuesday not in set(days[["007"]])


def test_closed_days_make_no_windows_where_all_are_back_by_midnight(plain):
    instance = steady_instance(varied(plain, {"closed_days": [None, "tue", None, None]}))
    assert instance.visits.windows is None
    assert instance.open[0].tolist() == [True, False, True]


@pytest.mark.slow
def test_one_truck_with_a_limit_is_not_in_two_places():
    tables = tables_of("one-truck-in-two-places-with-a-limit")
    assert len(tables["routes"]) == 1


@pytest.mark.parametrize("vehicles", [1, 2])
def test_a_site_that_opens_late_and_one_that_opens_early_are_both_served(plain, vehicles):
    fleet = {"vehicles": vehicles, "max_route_minutes": 600}
    outcome = outcome_of(varied(plain, EARLY_AND_LATE, figures=DEAR, fleet=fleet, **NO_CARRIER))
    assert_no_vehicle_in_two_places(outcome.tables)
    assert {"007", "7"} <= set(outcome.tables["deliveries"]["site_id"])
    assert metric(outcome, "lower_bound") <= metric(outcome, "expected_cost")


def test_many_small_deliveries_to_large_tanks_are_held_to_a_day(tmp_path):
    sites = "\n".join([*SITES.splitlines()[:2], *(f"s{k},site,{k},1,2000,0,0.05,20" for k in range(30))])
    network = network_of(tmp_path, sites, fleet={"vehicles": 1, "capacity": 1000, "service_minutes": 60})
    assert steady_instance(network).vehicle_types[0].max_route_minutes == 1440


def test_a_route_of_two_days_keeps_its_vehicle_for_both(plain):
    sites = {"x": [0, 700, -700, 0], "y": [0, 0, 0, 700]}
    fleet = {"vehicles": 1, "max_route_minutes": 2200}
    network = varied(plain, sites, figures=DEAR, fleet=fleet, plan={"horizon": 4}, **NO_CARRIER)
    outcome = outcome_of(network)
    assert_no_vehicle_in_two_places(outcome.tables)
    assert len(outcome.tables["routes"]) >= 1
    assert "Fewer vehicles drive on 2024-03-05" in " ".join(outcome.warnings)
    assert outcome.tables["run_regions"]["solver_status"][0] == "feasible"

    edited = [Route(1, 1, (Stop("007", 9),)), Route(2, 1, (Stop("7", 9),))]
    assert NOT_BACK(vehicle=1, period=2) in long_duties(network, steady_instance(network), edited)


def test_a_vehicle_that_is_still_out_from_the_plan_before_does_not_leave(plain):
    yesterday = pd.Timestamp(START - DAY)
    stop = {"date": yesterday, "vehicle": 1, "trip": 1, "stop_number": 1, "site_id": "007", "product": None}
    stop |= {"quantity": 0.0, "committed": True, "start_date": yesterday, "waiting_minutes": 0.0}
    stop |= {"region": plain.region, "already_delivered": 0.0}
    last_night = {"deliveries": pd.DataFrame([stop | {"arrival_time": yesterday + pd.Timedelta(hours=22)}])}
    network = varied(plain, EARLY_AND_LATE, last_night, DEAR, fleet={"max_route_minutes": 600}, **NO_CARRIER)
    routes = outcome_of(network).tables["routes"]
    assert routes["departure_time"].min() < yesterday + pd.Timedelta(hours=26)
    assert routes.query("vehicle == 1")["departure_time"].min() >= yesterday + pd.Timedelta(hours=26)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_under_any_hours_and_limits_a_plan_can_be_driven(plain, seed):
    random = np.random.default_rng(seed)

    def by_node(*choices):
        return [None, *(choices[k] for k in random.integers(len(choices), size=3))]

    sites = {
        "x": [0, *random.uniform(-250, 250, 3)],
        "hours": by_node(None, None, "06:00-08:00", "22:00-02:00", "21:00-23:30", "mon-thu 3-6, 15:00-18:00"),
        "closed_days": by_node(None, "tue", "wed", "thu"),
    }
    limits = [
        {},
        {"shift": "20:00-10:00"},
        {"max_route_minutes": 800},
        {"max_route_minutes": 2500},
        {"departure": "19:00"},
    ]
    fleet = limits[seed % len(limits)] | {
        "vehicles": int(random.integers(1, 3)),
        "max_trips": int(random.integers(1, 3)),
    }
    figures = DEAR | {"capacity": [np.nan, 30, 30, 40], "min_stock": [0, 0, random.choice([0, 12]), 0]}
    tables = outcome_of(varied(plain, sites, None, figures, fleet=fleet, plan={"horizon": 5}, **NO_CARRIER)).tables
    assert_no_vehicle_in_two_places(tables)
    closed = dict(zip(plain.node_ids, sites["closed_days"], strict=True))
    assert all(f"{time:%a}".lower() != closed[site] for site, time in service_starts(tables).items())


@pytest.mark.slow
def test_a_site_is_sent_nothing_of_what_it_never_sells():
    outcome = outcome_of(network_in(FAULTS / "stock-that-never-sells", {"evaluation.scenarios": 0}))
    series = outcome.tables["stock_projection"].groupby(["site_id", "product"]).sum(numeric_only=True)
    unsold = series.query("expected_demand == 0")
    assert (len(unsold), unsold["delivery"].sum(), unsold["capacity"].min()) == (6, 0, 3 * 40)
    assert "lot_size" not in " ".join(outcome.warnings)


def test_a_site_that_sells_nothing_still_gets_its_order_and_its_reserve(plain):
    demand = plain.records.demand
    demand = demand.assign(quantity=demand["quantity"].where(demand["site_id"] == "<b>*x*", 0.0))
    orders = pd.DataFrame({"date": [pd.Timestamp(START)], "site_id": "007", "quantity": 12.0})
    figures = {"min_stock": [0, 0, 15, 0], "holding_cost": [0, 0, 0, 0]}
    stops = outcome_of(varied(plain, None, {"demand": demand, "orders": orders}, figures)).tables["deliveries"]
    assert stops.groupby("site_id")["quantity"].sum()[["007", "7"]].tolist() == [12, 15 - 6]


@pytest.mark.slow
def test_a_reserve_that_is_short_is_built_up():
    assert closing_stock(tables_of("reserve-is-not-rebuilt"), "A").min() >= 120


@pytest.mark.parametrize(
    ("sites", "sections", "rebuilt_from"),
    [
        ({}, {}, 0),
        ({"closed_days": [None, "mon", None, None]}, {}, 1),
        ({}, {"fleet": {"vehicles": 1, "capacity": 55}}, 1),
    ],
)
def test_a_reserve_is_built_up_as_soon_as_can_be_and_then_kept(plain, sites, sections, rebuilt_from):
    figures = {"min_stock": [0, 40, 0, 0], "stock": [np.nan, 4, 30, 30]}
    tables = outcome_of(varied(plain, sites, None, figures, plan={"horizon": 6}, **sections, **NO_CARRIER)).tables
    assert closing_stock(tables, "007")[rebuilt_from:].min() >= 39
    assert tables["stock_projection"].query("site_id != '007'")["expected_lost"].sum() < 2


def test_a_reserve_takes_nothing_that_the_other_sites_sell(plain):
    figures = {"min_stock": [0, 40, 0, 0], "stock": [np.nan, 4, 0, 0]}
    network = varied(plain, figures=figures, fleet={"vehicles": 1, "capacity": 30}, **NO_CARRIER)
    assert metric(outcome_of(network), "fill_rate") > 0.93


def test_a_reserve_takes_no_time_that_the_other_sites_need(plain):
    demand = plain.records.demand
    demand = demand.assign(quantity=demand["quantity"].where(demand["site_id"] != "007", 1.0))
    figures = DEAR | {"min_stock": [0, 40, 0, 0], "stock": [np.nan, 4, 0, 0]}
    fleet = {"vehicles": 1, "capacity": 200, "shift": "08:00-16:00"}
    network = varied(plain, {"x": [0, 150, -90, -91]}, {"demand": demand}, figures, fleet=fleet, **NO_CARRIER)
    assert outcome_of(network).tables["stock_projection"].query("site_id != '007'")["expected_lost"].sum() < 2


@pytest.mark.slow
def test_reserves_of_several_products_are_rebuilt_from_compartments():
    random = np.random.default_rng(3)
    at = random.uniform(-60, 60, (7, 2))
    capacity = np.tile([3000.0, 1800.0, 300.0], (6, 1))
    least = capacity * random.choice([0, 0.2, 0.5], capacity.shape)
    stock = capacity * random.choice([0, 0.1, 0.3, 0.6], capacity.shape)
    instance = Instance(
        Depot("D"),
        Sites(tuple("ABCEFG"), stock, capacity, np.full((6, 3), 0.001), np.full((6, 3), 3.0), least),
        Fleet(types=(VehicleType("tanker", 2, 6000.0, compartments=(3000.0, 2000.0, 1000.0)),)),
        np.linalg.norm(at[:, None] - at, axis=2),
        Scenarios(random.poisson([300, 120, 5], (2, 6, 7, 3)).astype(float), np.full(2, 0.5)),
        retain_cost=0.1,
        products=(Product("petrol"), Product("diesel"), Product("oil")),
    )
    planned = make_plan(instance, PlanOptions(Solver(time_limit=600, work_limit=0.15, threads=1)), InForce(), Solving())
    assert (check(planned.instance, planned.plan).closing_stock[:, :, -1].mean(axis=0) >= 0.9 * least).all()


def test_no_visit_is_forced_for_a_trifle_of_a_reserve(line):
    far = {"positions": [300], "demand": [[[0.5, 0.5, 0.5]]], "capacity": 200, "min_stock": [120]}
    assert with_reserve_orders(line(stock=118, **far)) is None
    assert with_reserve_orders(line(stock=100, **far)).orders.ravel().tolist() == [21.5, 0, 0]


def test_a_tight_fleet_rebuilds_reserves_one_after_another(line):
    demand = np.full((1, 6, 3), 5.0)
    instance = line(range(1, 7), [9, 8, 7, 6, 5, 4], demand, min_stock=[40] * 6, fleet=Fleet(1, 76.0))
    orders = with_reserve_orders(instance).orders[..., 0]
    assert orders[:, 0].tolist() == [0, 0, 0, 0, 0, 51]
    assert ((orders > 0).sum(axis=0) <= 2).all()


def test_a_new_site_is_supplied_like_its_peers(plain):
    demand = plain.records.demand.query("site_id != '007'")
    outcome = outcome_of(varied(plain, records={"demand": demand}, **NO_CARRIER))
    assert outcome.tables["deliveries"].query("site_id == '007'")["quantity"].sum() >= 20


@pytest.mark.parametrize(
    ("sites", "sections", "needed"),
    [
        ({}, {}, 1),
        ({"closed_days": [None, "wed", None, None]}, {}, 1),
        ({"closed_days": [None, "mon, tue", None, None]}, {}, 1),
        ({"closed_days": [None, "tue", None, None]}, {}, 2),
        ({"hours": [None, "mon, fri 8-17", None, None]}, {}, 4),
        ({}, {"fleet": {"days_off": ["tuesday", "wednesday"]}}, 3),
        ({"closed_days": [None, "mon", None, None]}, {"plan": {"horizon": 7, "commit": 7}}, 8),
    ],
)
def test_a_stated_horizon_grows_only_until_every_site_has_its_next_chance(plain, sites, sections, needed):
    assert horizon_needed(varied(plain, sites, **{"plan": {"horizon": 1}} | sections), START) == needed


def test_vehicles_that_leave_in_the_evening_serve_the_next_morning(plain):
    sites = {"hours": [None, "06:00-08:00", "06:00-08:00", "06:00-21:00"], "closed_days": [None, "wed", None, None]}
    tables = outcome_of(varied(plain, sites, None, DEAR, fleet={"departure": "19:00"}, **NO_CARRIER)).tables
    starts = service_starts(tables)
    assert set(starts[["007", "7"]].dt.hour) <= {6, 7, 8}
    assert "Wednesday" not in set(starts[["007"]].dt.day_name())
    assert_no_vehicle_in_two_places(tables)


def test_orders_and_then_the_length_of_a_day_give_way(plain):
    orders = pd.DataFrame({"date": pd.Timestamp(START), "site_id": ["007", "<b>*x*"], "quantity": [20.0, 25.0]})
    tried = []

    class Unlucky(Solving):
        def plan(self, instance, *terms):
            tried.append((instance.vehicle_types[0].max_route_minutes, np.count_nonzero(instance.orders)))
            return super().plan(instance, *terms) if tried[-1] == (None, 0) else Plan("unknown")

    outcome = outcome_of(varied(plain, FAR, {"orders": orders}, fleet={"vehicles": 1}), solving=Unlucky())
    assert tried == [(1440, 2), (1440, 1), (1440, 0), (None, 2), (None, 0)]
    assert "order of <b>*x* for 25 on 2024-03-04 cannot be met, and it gets nothing: no plan" in " ".join(
        outcome.warnings
    )


def test_without_a_plan_the_last_cause_is_given(plain):
    network = varied(plain, figures={"shortage_cost": [np.nan] * 4}, fleet={"vehicles": 0}, **NO_CARRIER)
    with pytest.raises(NoPlanError, match=r"No plan is feasible.*'007'.*2024-03-04"):
        outcome_of(network)


def test_an_order_that_would_come_back_is_named(plain):
    orders = pd.DataFrame({"date": pd.Timestamp(START), "site_id": ["007", "7"], "quantity": [80.0, 20.0]})
    warnings = outcome_of(varied(plain, records={"orders": orders}, **NO_CARRIER)).warnings
    (warning,) = [line for line in warnings if "likely to fit" in line]
    assert "order of 007 on 2024-03-04 is not likely to fit: of the 80 that are brought, about" in warning


@pytest.mark.slow
def test_weekly_readings_do_not_hide_how_much_a_day_varies():
    network = network_in(FAULTS / "levels-read-once-a-week", {})
    assert fit(network, network.next_start, 4).scenarios.demand.std(axis=0).mean() == pytest.approx(8, rel=0.35)
