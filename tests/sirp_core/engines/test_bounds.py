"""The decomposition's bound holds at any prices, and is close at good ones."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, permutations

import numpy as np
import pytest

from benchmarks import clinics
from benchmarks.instances import split_into_products
from sirp_core import Depot, Fleet, Instance, Scenarios, Sites, Transshipment, solve
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.by_site import site_bound
from sirp_core.engines.periodic.bounds.lagrangian import Decomposition, LagrangianBound
from sirp_core.engines.periodic.bounds.trip_subproblem import TripCharges, TripSubproblem
from sirp_core.engines.periodic.formulation.extensive import Extensive
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.recourse.pricing import Pricer
from tests.instances import network, random_instance


def drawn(seed):
    """One or two sites, where the bound is nearly exact, so that a mistake in it shows."""
    random = np.random.default_rng(seed)
    sites, periods = [(1, 14), (1, 5), (2, 3)][seed % 3]
    instance = random_instance(seed, sites=sites, periods=periods, scenarios=2)
    orders = None
    if seed % 4 == 0:  # half of what the last period has surely sold, so that it fits
        instance = replace(instance, lot_size=None, fleet=Fleet(1, instance.fleet.capacity, instance.fleet.fixed_cost))
        orders = np.zeros((sites, periods))
        orders[:, 1::3] = np.minimum(instance.scenarios.demand.min(axis=0)[:, :-1:3], instance.fleet.capacity) / 2
        stock = np.minimum(instance.sites.stock, instance.sites.capacity)
        instance = replace(instance, sites=replace(instance.sites, stock=stock))
    refill = random.uniform(0, 1, sites) if seed % 7 < 3 else None
    return replace(
        instance,
        formulation="expected",
        sites=replace(instance.sites, shortage_cost=random.uniform(1, 9, sites), refill_cost=refill),
        retain_cost=0.2 if seed % 2 else None,
        visits=replace(instance.visits, orders=orders, pinned=None, closed=None),
    )


def with_call_outs(seed):
    """Call-outs about as dear as a trip or a shortage, and products that run short at different times."""
    random, instance = np.random.default_rng(seed), replace(drawn(seed), lot_size=None)
    terms = Transshipment(random.choice([0.002, 0.02]), fixed_cost=random.choice([5.0, 25.0, 80.0]))
    instance = replace(instance, transshipment=terms)
    if seed % 2:
        return instance
    instance = split_into_products(instance, (0.7, 0.3))
    demand = instance.scenarios.demand * random.uniform(0.3, 1.7, instance.scenarios.demand.shape)
    return replace(instance, scenarios=replace(instance.scenarios, demand=demand))


def optimum(instance):
    """The cost of the extensive form's plan, which that must have found and proven."""
    problem = prepare(instance.inner)
    result = Extensive(problem, Budget(600)).solve(1e-7, 0, Budget(600))
    assert result.schedule is not None
    cost = problem.money(Pricer(problem).price_exactly(result.schedule).cost)
    assert cost == pytest.approx(problem.money(result.bound), rel=1e-5)
    return cost


def bounds(instance, work, each=map):
    problem = prepare(instance.inner)
    return [problem.money(bound) for bound in LagrangianBound(problem, Budget(600), each, 1).bounds(work, 600)]


def bounds_at_good_and_bad_prices(instance, steps, seed):
    problem, random = prepare(instance.inner), np.random.default_rng(seed)
    parts = Decomposition(problem, Budget(600))
    for size in np.geomspace(0.15, 0.004, steps):
        parts.step(size)
    for noise in (0.0, 0.01, 0.1, 0.5):
        for price in parts.ascent.averaged:
            price *= 1 - noise * random.random(price.shape)
        yield problem.money(parts.bound())


@pytest.mark.parametrize("seed", range(24))
def test_no_prices_give_a_bound_above_the_extensive_forms_optimum(seed):
    instance = drawn(seed)
    bounded = split_into_products(instance) if seed % 5 == 0 and not instance.lot_size else instance
    assert max(bounds_at_good_and_bad_prices(bounded, 60, seed)) <= optimum(instance) * (1 + 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(18))
def test_nor_do_any_prices_of_call_outs(seed):
    instance = with_call_outs(seed)
    assert max(bounds_at_good_and_bad_prices(instance, 150, seed)) <= optimum(instance) * (1 + 1e-6)


def test_a_small_transfer_bears_a_whole_call_out():
    sites = Sites(("a",), np.array([95.0]), np.array([1000.0]), np.zeros(1), np.array([20.0]))
    road, demand = np.array([[0.0, 500], [500, 0]]), Scenarios(np.full((1, 1, 2), 50.0), np.ones(1))
    instance = Instance(Depot("D"), sites, Fleet(1, 5.0), road, demand, Transshipment(0.002, fixed_cost=40.0))
    assert optimum(instance) == pytest.approx(45)
    assert 42 < next(bounds_at_good_and_bad_prices(instance, 300, 0)) <= 45


@pytest.mark.parametrize("seed", range(12))
def test_no_trip_collects_more_than_it_costs(seed):
    random = np.random.default_rng(seed)
    problem = prepare(replace(random_instance(seed, sites=5, periods=1, rules=False), formulation="expected").inner)
    trucks, (kind,) = TripSubproblem(problem, Budget(600)), problem.routing.types
    slopes = random.uniform(0, 10.0 ** (seed % 3), (1, *trucks.breakpoints.shape))
    charges = TripCharges(np.full((1, 1), kind["fixed_cost"]), np.zeros((1, 1)))
    (offered,) = trucks.solve(slopes, charges, True, map).slopes
    for stops in (np.array(order) for count in range(1, 6) for order in permutations(range(5), count)):
        cost = kind["fixed_cost"] + sum(problem.routing.cost[leg] for leg in pairwise([0, *(stops + 1), 0]))
        loads = random.dirichlet(np.full(len(stops), 0.7), 20) * kind["capacity"] / trucks.level
        collected = (offered[stops] * np.minimum(loads[:, :, None], trucks.breakpoints[stops])).sum(axis=(1, 2))
        assert collected.max() <= cost * (1 + 1e-9)


@pytest.mark.slow
def test_a_middle_sized_network_is_bounded_closely():
    instance = network(35, periods=4, scenarios=5)
    cost = solve(instance, work_limit=0.5, time_limit=600, threads=1).objective
    assert 0.75 * cost < bounds(instance, 0.8)[-1] < cost


def test_two_threads_give_the_same_bound():
    instance = network(12, periods=3, scenarios=3)
    with ThreadPoolExecutor(2) as pool:
        assert bounds(instance, 0.08, pool.map) == bounds(instance, 0.08) != []


@pytest.mark.slow
def test_branching_counts_a_part_load_as_a_whole_trip():
    sites = Sites(("a", "b"), np.zeros(2), np.full(2, 60.0), np.zeros(2), np.full(2, 100.0))
    road = 10 * np.array([[0.0, 1, 1], [1, 0, 0], [1, 0, 0]])
    instance = Instance(Depot("D"), sites, Fleet(2, 100.0, 80.0), road, Scenarios(np.full((1, 2, 1), 60.0), np.ones(1)))
    root, *_, last = bounds(instance, 1.0)
    assert root <= 120 < 160 < last <= 200


@pytest.mark.slow
def test_vehicles_that_run_out_of_time_and_not_of_room_are_counted():
    plain = network(12, periods=1, scenarios=1)
    sites = replace(plain.sites, stock=np.zeros(12), shortage_cost=np.full(12, 100.0))
    roomy = replace(plain, sites=sites, transshipment=None, fleet=Fleet(8, 300.0, 200.0, service_minutes=60.0))
    hurried = replace(roomy, fleet=replace(roomy.fleet, max_route_minutes=330.0))
    low, high = (bounds(instance, 0.2)[0] for instance in (roomy, hurried))
    assert 1.5 * low < high <= solve(hurried, work_limit=0.2, time_limit=600, threads=1).objective


@pytest.mark.slow
def test_many_products_that_sell_rarely_get_a_useful_bound_in_a_few_steps():
    """Long steps made it diverge, to below 0. The best plan that is known costs about 36,500."""
    problem = prepare(clinics.generated(spare=0.1).inner)
    (bound,) = LagrangianBound(problem, Budget(np.inf), map, 1).bounds(1.5, np.inf)
    assert problem.money(bound) > 1.5 * problem.money(site_bound(problem))
