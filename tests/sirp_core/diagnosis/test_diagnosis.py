import csv
from dataclasses import replace

import numpy as np
import pytest

from schemas.notices import texts
from sirp_core import (
    Depot,
    Fleet,
    Instance,
    LostSale,
    Plan,
    Product,
    Retain,
    Route,
    Scenarios,
    Sites,
    Stop,
    Transfer,
    Transshipment,
    VehicleType,
    VisitRules,
    read_instance,
)
from sirp_core.checker import check
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.diagnosis.reach import Cause
from sirp_core.diagnosis.shortages import service_warnings, shortage_reasons
from sirp_core.model.routes import deliveries_of, loads_of
from sirp_core.model.timetable import timetable
from sirp_core.planning.order_cuts import drivable_orders, feasible_orders

HOUR = 60 * (1 - np.eye(3))
NO_ROAD = np.array([[0, 60, np.inf], [60, 0, np.inf], [60, 60, 0]])
VAN = VehicleType("van", 1, 100.0)


def warnings(instance):
    return texts(instance_warnings(instance))


def explain_service(*judgement):
    return texts(service_warnings(*judgement))


def two_shops(van=None, capacity=80.0, demand=50.0, shortage_cost=5.0, **changes):
    """Both are empty, an hour from the depot and from each other, for one period."""
    sites = Sites(("a", "b"), np.zeros(2), np.full(2, capacity), np.zeros(2), np.full(2, shortage_cost))
    fleet, scenarios = Fleet(types=(replace(VAN, **van or {}),)), Scenarios(np.full((1, 2, 1), demand), np.ones(1))
    return replace(Instance(Depot("D"), sites, fleet, HOUR, scenarios, travel_minutes=HOUR), **changes)


def windows(a, b):
    return VisitRules(windows=np.array([[[a]], [[b]]], dtype=float))


def judged(instance, *stops):
    routes = (Route(1, 1, tuple(Stop(*stop) for stop in stops)),)
    short = instance.scenarios.demand.ravel() - deliveries_of(instance.inner, routes).ravel()
    lost = tuple(LostSale(1, 1, site, amount) for site, amount in zip("ab", short, strict=True) if amount > 0)
    evaluation = check(instance, Plan("feasible", routes=routes, lost_sales=lost))
    assert evaluation.violations == ()
    return instance, routes, evaluation


OBSTACLES = [
    (two_shops(travel_cost=NO_ROAD), "no road", "no road"),
    (two_shops(visits=VisitRules(admits=np.array([[True], [False]]))), "no vehicle may enter", "vehicle_types"),
    (two_shops({"shift": (480, 900)}, visits=windows((0, 900), (0, 500))), "no window can be met", "opening hours"),
    (two_shops({"shift": (0, 130)}, visits=VisitRules(service_minutes=np.array([5, 20]))), "out of reach", "shift"),
]


@pytest.mark.parametrize(("instance", "reason", "words"), OBSTACLES)
def test_a_site_that_no_vehicle_can_serve(instance, reason, words):
    assert shortage_reasons(*judged(instance, ("a", 50))) == {("b", 1): reason}
    (warning,) = warnings(instance)
    assert warning.startswith("site 'b': ")
    assert words in warning
    strict = replace(instance, sites=replace(instance.sites, shortage_cost=np.full(2, np.inf)))
    assert str(infeasibility_cause(strict)).startswith("site 'b' is short of 50 in period 1")


@pytest.mark.parametrize(
    ("instance", "stops", "reason"),
    [
        (two_shops(), [("a", 50)], "cheaper than the detour"),
        (two_shops(), [("a", 50), ("b", 20)], "cheaper than more stock"),
        (two_shops({"capacity": 50}), [("a", 50)], "fleet full"),
        (two_shops({"compartments": (30, 20)}), [("a", 50)], "fleet full"),
        (two_shops({"capacity": 50, "max_trips": 2}), [("a", 50)], "cheaper than the detour"),
        (two_shops({"capacity": 50, "max_trips": 2, "shift": (0, 239)}), [("a", 50)], "shifts are full"),
        (two_shops({"capacity": 70, "vehicles": 2}), [("a", 50), ("b", 20)], "vehicle full"),
        (two_shops({"max_route_minutes": 179}), [("a", 50)], "shifts are full"),
        (two_shops({"max_route_minutes": 180}), [("a", 50)], "cheaper than the detour"),
        (two_shops(visits=windows((480, 490), (480, 539))), [("a", 50)], "no window can be met"),
        (two_shops(visits=windows((480, 490), (480, 540))), [("a", 50)], "cheaper than the detour"),
        (two_shops(visits=windows((480, 490), (430, 440))), [("a", 50)], "cheaper than the detour"),
        (two_shops(lot_size=90.0), [], "lot too large"),
        (two_shops(visits=VisitRules(min_delivery=90.0)), [], "min_delivery too large"),
        (two_shops(depot=Depot("D", 50.0)), [("a", 50)], "depot empty"),
        (two_shops(capacity=30.0), [("b", 30)], "site full"),
    ],
)
def test_why_a_site_runs_short(instance, stops, reason):
    assert shortage_reasons(*judged(instance, *stops))["b", 1] == reason


@pytest.mark.parametrize(
    ("instance", "words"),
    [
        (two_shops(lot_size=90.0), "lot_size, 90, is more than any site can hold"),
        (two_shops(capacity=200.0, lot_size=150.0), "lot_size, 150, is more than any vehicle can carry (100)"),
        (two_shops(visits=VisitRules(min_delivery=90.0)), "min_delivery, 90, is more than any site can hold"),
        (two_shops({"vehicles": 4}, capacity=200.0, demand=150.0), "raise max_stops"),
        (two_shops(visits=VisitRules(orders=np.array([[0], [90.0]]))), "site 'b': an order is more than"),
    ],
)
def test_warnings(instance, words):
    (warning,) = warnings(instance)
    assert words in warning


def test_several_stops_need_no_warning():
    assert not warnings(two_shops({"vehicles": 4}, 200.0, 150.0, visits=VisitRules(max_stops=np.full(2, 2))))


def test_a_size_that_no_vehicle_can_carry_is_named(rich):
    large = replace(rich, products=(Product("oil", 95.0), Product("gas")))
    assert "product 'oil': its size, 95, is more than any vehicle can carry (90)" in warnings(large)


def test_a_poor_plan_says_why_and_what_to_look_at():
    assert explain_service(*judged(two_shops(), ("a", 50), ("b", 41))) == ()
    assert explain_service(*judged(two_shops(lot_size=90.0))) == (
        "the plan drives nothing and serves only 0% of demand: at sites 'a', 'b', "
        "one lot is more than the site or a vehicle can hold; see lot_size",
    )
    first, second = explain_service(*judged(two_shops({"capacity": 30}, travel_cost=NO_ROAD), ("a", 30)))
    assert first.startswith("the plan serves only 30% of demand: at site 'b' (71% of the shortfall), there is no road")
    assert "every vehicle is full" in second


def test_a_plan_with_no_routes_that_serves_everyone_says_why():
    assert "opening stock covers" in explain_service(*judged(two_shops(demand=0.0)))[0]
    instance = two_shops(transshipment=Transshipment(0.001))
    plan = Plan("feasible", transshipments=(Transfer(1, 1, "D", "a", 50), Transfer(1, 1, "D", "b", 50)))
    assert "transshipment.rate" in explain_service(instance, (), check(instance, plan))[0]


def test_causes_are_facts_that_whoever_shows_them_can_date():
    (poor,) = service_warnings(*judged(two_shops(travel_cost=NO_ROAD), ("a", 50)))
    assert (poor.values["cause"], poor.values["sites"]) == (Cause.NO_ROAD, ("b",))
    cause = infeasibility_cause(two_shops(shortage_cost=np.inf, travel_cost=NO_ROAD))
    assert (cause.subject.site, cause.subject.period, cause.values["short"]) == ("b", 1, 50)
    assert cause.text(lambda period: "March").startswith("site 'b' is short of 50 in March: ")


def test_shortages_are_told_by_product(rich):
    routes = (Route(1, 2, (Stop("a", 40, {"oil": 25, "gas": 15}),)),)
    evaluation = check(rich, Plan("feasible", routes=routes, lost_sales=(LostSale(2, 2, "b", 10, "gas"),) * 2))
    assert shortage_reasons(rich, routes, evaluation, "oil") == {}
    assert shortage_reasons(rich, routes, evaluation, "gas") == {("b", 2): "site closed"}


def ordering(a, b, **changes):
    instance = two_shops(**changes)
    return replace(instance, visits=replace(instance.visits, orders=np.array([[a], [b]], dtype=float))).inner


@pytest.mark.parametrize(
    ("instance", "possible", "words"),
    [
        (ordering(10, 20, travel_cost=NO_ROAD), 0, "can get nothing: there is no road"),
        (ordering(10, 90), 80, "can get at most 80: the site has no room"),
        (ordering(0, 75, lot_size=30.0), 60, "no room"),
        (ordering(10, 120, van={"vehicles": 2}, retain_cost=1.0), 100, "max_stops of 1"),
        (ordering(40, 70), 60, "with the other orders, every vehicle is full"),
        (ordering(10, 20, depot=Depot("D", 25.0)), 15, "the depot has no more"),
        (ordering(30, 40, depot=Depot("D", 45.0), visits=VisitRules(min_delivery=20.0)), 0, "the depot has no more"),
    ],
)
def test_an_order_that_cannot_be_met_is_cut_and_named(instance, possible, words):
    rest, (unmet,) = feasible_orders(instance)
    assert (unmet.site, unmet.period, unmet.possible) == ("b", 1, possible)
    assert words in str(unmet.notice)
    assert infeasibility_cause(instance) == unmet.notice
    assert rest.orders.ravel().tolist() == [instance.orders[0, 0, 0], possible]
    assert infeasibility_cause(rest) is None
    assert feasible_orders(rest) == (rest, ())


@pytest.mark.parametrize(
    ("instance", "dropped"),
    [
        (ordering(20, 10, visits=windows((480, 490), (480, 539))), ["b"]),
        (ordering(20, 10, visits=windows((480, 490), (430, 440))), []),
        (ordering(20, 10, van={"vehicles": 2}, visits=windows((480, 490), (480, 490))), []),
        (ordering(60, 70, van={"max_trips": 2, "shift": (0, 239)}), ["a"]),
        (ordering(60, 70, van={"max_trips": 2, "shift": (0, 240)}), []),
        (ordering(60, 70, van={"max_trips": 2}, visits=windows((60, 70), (300, 310))), []),
        (ordering(40, 160, van={"vehicles": 3}, capacity=200.0, visits=VisitRules(max_stops=np.full(2, 2))), []),
    ],
)
def test_orders_that_cannot_be_driven_together(instance, dropped):
    assert feasible_orders(instance)[1] == ()
    rest, unmet = drivable_orders(instance)
    assert [order.site for order in unmet] == dropped
    assert (rest.orders.ravel() == 0).tolist() == [site in dropped for site in "ab"]


def built_around_a_plan(seed):
    """Random trips, and an instance whose every limit they only just keep."""
    random, ids, products = np.random.default_rng(seed), ("a", "b", "c"), (Product("p", 2.0), Product("q", 0.5))
    routes = tuple(
        Route(t, vehicle, tuple(Stop.of(i, "pq", random.integers(0, 4, 2) * 5) for i in tour), trip)
        for t in (1, 2)
        for vehicle in (1, 2)
        for trip in range(1, random.integers(2, 4))
        if (tour := random.permutation(ids)[: random.integers(0, 3)].tolist())
    )
    minutes, zeros = random.integers(1, 60, (4, 4)) * (1 - np.eye(4)), np.zeros((3, 2))
    kinds = tuple(VehicleType(name, 1, 1.0, max_trips=2, reload_minutes=7, shift=(30, np.inf)) for name in "xy")
    loose = Instance(
        Depot("D"),
        Sites(ids, zeros, zeros, zeros, zeros + np.inf),
        Fleet(service_minutes=5, types=kinds),
        minutes,
        Scenarios(np.zeros((1, 3, 2, 2)), np.ones(1)),
        travel_minutes=minutes,
        products=products,
        lot_size=5.0,
    )
    cost, opening = np.full((4, 4), np.inf), np.full((3, 2, 4, 2), np.nan)
    stops, admits = np.zeros((3, 2), int), np.zeros((3, 2), bool)
    loads, backs = np.ones(2), np.full(2, 30.0)
    for route, times in zip(routes, timetable(loose, routes), strict=True):
        nodes, k, t = [loose.node_of[stop.site] for stop in route.stops], route.vehicle - 1, route.period - 1
        cost[[0, *nodes], [*nodes, 0]] = 1
        loads[k], backs[k] = max(loads[k], loads_of(loose, route).sum()), max(backs[k], times.back)
        for node, start in zip(nodes, times.starts, strict=True):
            opening[node - 1, t, stops[node - 1, t]], admits[node - 1, k] = start, True
            stops[node - 1, t] += 1
    delivered = deliveries_of(loose, routes)
    back = np.floor(delivered * random.random(delivered.shape)) * (seed % 2)
    drawn = (delivered.sum(axis=0) - np.r_[zeros[:1], back.sum(axis=0)[:1]]).cumsum(axis=0).max(axis=0)
    tight = (
        replace(kind, capacity=load, shift=(30, end), max_route_minutes=end - 30)
        for kind, load, end in zip(kinds, loads, backs, strict=True)
    )
    instance = replace(
        loose,
        depot=Depot("D", drawn),
        sites=replace(loose.sites, capacity=(delivered - back).max(axis=1)),
        fleet=replace(loose.fleet, types=tuple(tight)),
        travel_cost=cost,
        scenarios=Scenarios((delivered - back)[None], np.ones(1)),
        retain_cost=1.0 if seed % 2 else None,
        visits=VisitRules(
            pinned=stops > 0, windows=opening, admits=admits, max_stops=stops.max(axis=1).clip(1), orders=delivered
        ),
    )
    retains = tuple(Retain(1, t + 1, ids[i], back[i, t, p], "pq"[p]) for i, t, p in np.argwhere(back).tolist())
    return instance, Plan("feasible", routes=routes, retains=retains)


def test_no_cause_is_found_where_a_plan_only_just_exists():
    for seed in range(120):
        instance, plan = built_around_a_plan(seed)
        assert check(instance, plan).violations == ()
        assert infeasibility_cause(instance) is None
        hungrier = Scenarios(instance.scenarios.demand + 1, np.ones(1))
        assert infeasibility_cause(replace(instance, scenarios=hungrier))


@pytest.mark.slow
def test_no_cause_is_found_in_the_shared_cases(shared):
    with (shared / "richer" / "optimal.csv").open() as file:
        solved = [row["instance"] for row in csv.DictReader(file) if row["optimal"][0].isdigit()]
    for path in [*(shared / "richer" / f"{name}.json" for name in solved), *shared.glob("benchmarks/routing/*.json")]:
        assert infeasibility_cause(read_instance(path)) is None, path
