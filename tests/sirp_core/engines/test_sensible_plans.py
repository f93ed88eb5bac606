"""Middle-sized networks across regimes, each held against a milk run that is worked out here."""

from dataclasses import replace

import numpy as np
import pytest

from sirp_core import Depot, Fleet, Instance, Route, Scenarios, Sites, Stop, Transshipment, evaluate, solve
from sirp_core.checker import check
from sirp_core.model.routes import along, deliveries_of
from tests.fleets import rich_network
from tests.instances import network

SITES, PERIODS, SCENARIOS = 14, 5, 12


def drawn(seed):
    random = np.random.default_rng(seed)
    room, spread, shortage, slack = (
        random.choice(options) for options in ([1.2, 2, 5], [0.1, 0.3, 0.5], [3, 20, 200], [1.1, 2.5])
    )
    usual, places = random.uniform(10, 60, SITES), random.uniform(0, 80, (SITES + 1, 2))
    vehicles = int(random.choice([1, 3]))
    return Instance(
        Depot("D"),
        Sites(
            tuple(f"s{i}" for i in range(SITES)),
            usual * room * random.random(SITES),
            usual * room,
            np.full(SITES, 0.02),
            np.full(SITES, shortage),
        ),
        Fleet(vehicles, usual.sum() * slack / vehicles, random.choice([0, 60])),
        np.linalg.norm(places[:, None] - places, axis=2),
        Scenarios(
            usual[:, None] * random.gamma(spread**-2, spread**2, (SCENARIOS, SITES, PERIODS)),
            np.full(SCENARIOS, 1 / SCENARIOS),
        ),
        [None, Transshipment(0.1, max_travel_cost=15), Transshipment(0.1)][seed % 3],
        coordinates=places,
        retain_cost=0.3 if seed % 4 == 3 else None,
    )


def milk_run(instance, every):
    """Fixed sectors, each driven nearest site first, leaving what fits in every scenario."""
    offset, sites = instance.coordinates[1:] - instance.coordinates[0], instance.sites
    sectors = np.array_split(np.argsort(np.arctan2(*offset.T)), instance.fleet.vehicles)
    stock, routes = np.tile(sites.stock, (SCENARIOS, 1)), []
    for t in range(PERIODS):
        for vehicle, sector in enumerate(sectors if t % every == 0 else [], start=1):
            fits = (sites.capacity - stock.max(axis=0)).clip(min=0)
            fits *= min(1, instance.fleet.capacity / fits[sector].sum())
            order, left = [-1], set(sector)
            while left:
                order.append(min(left, key=lambda site: instance.travel_cost[order[-1] + 1, site + 1]))
                left.remove(order[-1])
            routes.append(Route(t + 1, vehicle, tuple(Stop(sites.ids[site], fits[site]) for site in order[1:])))
            stock[:, sector] += fits[sector]
        stock = (stock - instance.scenarios.demand[:, :, t]).clip(min=0)
    return evaluate(instance, routes).costs.total


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_no_plan_is_dearer_than_a_milk_run(seed):
    instance = drawn(seed)
    plan = solve(instance, work_limit=0.15, time_limit=600, threads=1)
    assert check(instance, plan).violations == ()
    assert plan.statistics["refused_plans"] == 0
    assert plan.objective <= min(milk_run(instance, every) for every in (1, 2, 3))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_every_mix_of_rules_gets_a_plan_that_drives(seed):
    instance = rich_network(seed, sites=14)
    plan = solve(instance, work_limit=0.1, time_limit=600, threads=1)
    assert check(instance, plan).violations == ()
    assert plan.statistics["refused_plans"] == 0
    idle = evaluate(instance, [])
    assert plan.routes
    assert plan.objective < idle.costs.total


@pytest.mark.parametrize("price", [0.0, 0.2])
def test_nothing_is_loaded_that_comes_back_in_every_scenario(price):
    instance = replace(drawn(0), retain_cost=price)
    plan = solve(instance, work_limit=0.2, time_limit=600)
    retained = check(instance, plan).retained
    assert retained.any()
    assert retained.min(axis=0).max() < 1e-5
    assert all(stop.quantity > 0 for route in plan.routes for stop in route.stops)


def test_a_site_that_needs_three_loads_gets_three_stops():
    base = network(6, periods=2, scenarios=1)
    capacity, demand = base.sites.capacity.copy(), base.scenarios.demand.copy()
    capacity[0], demand[:, 0] = 400, 290
    sites = replace(base.sites, stock=0 * capacity, capacity=capacity)
    visits = replace(base.visits, max_stops=np.array([3, 1, 1, 1, 1, 1]))
    instance = replace(base, sites=sites, fleet=Fleet(5, 100.0), visits=visits, transshipment=None)
    instance = replace(instance, scenarios=Scenarios(demand, np.ones(1)))
    plan = solve(instance, work_limit=0.05, time_limit=600)
    assert deliveries_of(instance, plan.routes)[0, :, 0] == pytest.approx([290, 290], abs=10)
    assert plan.fill_rate == pytest.approx(1)


def test_where_kilometres_are_free_the_driver_still_gets_the_short_way():
    corners = np.array([(0, 0), (10, 0), (0, 20), (20, 0), (20, 20), (0, 10), (10, 20), (20, 10)], dtype=float)
    base = network(7, periods=1)
    instance = replace(
        base,
        sites=replace(base.sites, stock=np.zeros(7)),
        fleet=Fleet(1, 1000.0, 100.0),
        travel_cost=np.zeros((8, 8)),
        travel_minutes=None,
        coordinates=corners,
        transshipment=None,
    )
    (route,) = solve(instance).routes
    assert along(instance, route, np.linalg.norm(corners[:, None] - corners, axis=2)) == pytest.approx(80)


def test_an_announced_visit_is_kept_while_that_is_cheaper_than_the_change():
    base = network(4, periods=2, scenarios=2)
    base = replace(base, sites=replace(base.sites, stock=base.sites.capacity * 0.9))
    announced = np.eye(4, 2, dtype=bool) & [True, False]
    cheap, dear = (replace(base, visits=replace(base.visits, announced=announced, change_cost=c)) for c in (1.0, 500.0))
    assert (solve(cheap).routes, solve(cheap).costs.changes) == ((), 1.0)
    assert [(route.period, route.stops[0].site) for route in solve(dear).routes] == [(1, "s0")]
