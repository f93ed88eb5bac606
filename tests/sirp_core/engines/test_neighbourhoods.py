"""The search of a large network, here made to cut up small ones."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import rich
from benchmarks.instances import split_into_products
from sirp_core import Depot, VisitRules, evaluate, solve
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.engine import PeriodicEngine
from sirp_core.engines.periodic.neighbourhoods import neighbourhoods
from sirp_core.engines.periodic.parameters import NeighbourhoodParameters, Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.record import PlanRecord
from sirp_core.model.routes import deliveries_of
from tests.instances import network

BRIEFLY = {"time_limit": 600, "work_limit": 0.02, "threads": 1, "bound_share": 0}
SITES = 100
KINDS = ["plain", "products", "scarce depot", "calendar", "split stops", "hours and types"]


def of_kind(kind):
    plain = replace(network(SITES, periods=4, scenarios=3), retain_cost=1.0)
    plain = replace(plain, fleet=replace(plain.fleet, vehicles=24, capacity=plain.scenarios.mean.sum() / 40))
    flags = np.random.default_rng(0).random((3, SITES, 4)) < 0.1
    calendar = VisitRules(closed=flags[0], pinned=flags[1] & ~flags[0], announced=flags[2], change_cost=3.0)
    supply = 0.6 * plain.scenarios.mean.sum(axis=0)
    small = replace(plain.fleet, vehicles=SITES, capacity=plain.sites.capacity.mean() / 2)
    return {
        "plain": lambda: plain,
        "products": lambda: split_into_products(plain, (0.6, 0.4)),
        "scarce depot": lambda: replace(plain, depot=Depot("D", supply[0], 0.01, supply)),
        "calendar": lambda: replace(plain, visits=calendar),
        "split stops": lambda: replace(plain, fleet=small, visits=VisitRules(max_stops=np.full(SITES, 2))),
        "hours and types": lambda: rich.generated(SITES, 1),
    }[kind]().inner


@pytest.mark.parametrize("kind", KINDS)
def test_the_parts_share_out_the_plan_the_fleet_and_the_depot(kind):
    instance = of_kind(kind)
    routes = solve(instance, **BRIEFLY).routes
    parts = neighbourhoods(instance, routes, 3, np.random.default_rng(0))
    assert sorted((route for part in parts for route in part.routes), key=routes.index) == list(routes)
    assert {site for part in parts for site in part.instance.sites.ids} == set(instance.sites.ids)
    assert (sum(part.instance.available for part in parts) == instance.available).all()
    received = sum(part.instance.opening_stock[0] + part.instance.supply.cumsum(axis=0) for part in parts)
    assert (received <= instance.opening_stock[0] + instance.supply.cumsum(axis=0) + 1e-6).all()


def test_a_site_that_several_parts_visit_keeps_its_deliveries():
    instance = of_kind("plain")
    routes = solve(instance, **BRIEFLY).routes
    parts = neighbourhoods(instance, routes, 4, np.random.default_rng(0))
    on_border = sum(np.isin(instance.sites.ids, part.instance.sites.ids).astype(int) for part in parts) > 1
    anew = [route for part in parts for route in solve(part.instance, **BRIEFLY).routes]
    assert on_border.any()
    assert deliveries_of(instance, anew)[on_border] == pytest.approx(deliveries_of(instance, routes)[on_border])


def by_neighbourhoods(instance, threads):
    budget = Budget(600, work_limit=0.8)
    record = PlanRecord(instance, 0.0, budget)
    parameters = Parameters(neighbourhoods=NeighbourhoodParameters(least_sites=SITES, sites=SITES // 2))
    PeriodicEngine(threads=threads, bound_share=0, parameters=parameters).solve(instance, budget, None, record)
    return record.plan()


@pytest.mark.parametrize("kind", KINDS)
def test_it_improves_on_the_first_plan_and_keeps_every_rule(kind):
    instance = of_kind(kind)
    plan = by_neighbourhoods(instance, threads=2)
    assert plan.objective < plan.progress[0].upper_bound
    assert plan.statistics["refused_plans"] == 0
    assert evaluate(instance, plan).costs.total == pytest.approx(plan.objective)


def test_it_repeats_on_two_threads():
    instance = of_kind("plain")
    assert by_neighbourhoods(instance, 2).routes == by_neighbourhoods(instance, 2).routes


def test_its_size_alone_does_not_make_a_network_start_again_in_other_units():
    instance = network(300, periods=7, scenarios=1)
    problem = prepare(instance.inner)
    two_direct_trips_each = 2 * 2 * instance.travel_cost[0].sum()
    assert problem.scaled(two_direct_trips_each) > 1e5
    assert problem.better_money_unit(two_direct_trips_each) is None
    assert problem.better_money_unit(100 * two_direct_trips_each)
