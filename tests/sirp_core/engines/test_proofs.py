"""No optimum depends on labels or units, and no bound passes a checked plan."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.instances import split_into_products
from sirp_core import InvalidInputError, Scenarios, evaluate, solve
from sirp_core.checker import check
from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import NumericalError
from sirp_core.engines.periodic import incumbent, strategy
from sirp_core.engines.periodic.bounds.by_site import site_bound
from sirp_core.engines.periodic.bounds.lagrangian import LagrangianBound
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.tree.tree import Tree
from sirp_core.engines.periodic.tree.worker import Worker
from sirp_core.engines.record import BOUND_DROPPED, PlanRecord
from sirp_core.model.axes import transformed
from tests.fleets import rich_network
from tests.instances import network, random_instance

SEEDS = [seed for seed in range(40) if seed not in (3, 33, 35)]
"""Those three take seconds to prove."""


def optimum(instance):
    plan = solve(instance, gap=1e-6, time_limit=600, threads=1)
    assert plan.status in ("optimal", "infeasible")
    assert not {BOUND_DROPPED, strategy.TREE_FAILED, strategy.WORKER_FAILED} & {notice.kind for notice in plan.notices}
    return pytest.approx(np.inf if plan.objective is None else plan.objective, rel=5e-6)


@cache
def small(seed):
    """With its optimum. Odd seeds have fleets and products."""
    instance = rich_network(seed, sites=3, periods=2, scenarios=2) if seed % 2 else random_instance(seed)
    return instance, optimum(instance).expected


def rescaled(instance, money, unit=1.0):
    def rescale(kind, value):
        factor = money**kind.money_power * unit**kind.quantity_power
        return value if factor == 1 else tuple(np.multiply(value, factor)) if type(value) is tuple else value * factor

    return transformed(instance, rescale)


def grown(instance, gap=1e-6):
    """The nodes and the bound of a tree that has no search beside it, after about 40 nodes at the most."""
    problem, budget = prepare(instance.inner), Budget(600)
    pricer = Pricer(problem)
    unaided = incumbent.Incumbent(PlanRecord(instance.inner, gap, budget, None), pricer)
    tree = Tree(pricer, unaided, budget)
    while tree.open_nodes and tree.counts["nodes"] < 40:
        tree.assign(1, 0.02, np.inf)[0]()
        tree.gather()
        assert tree.mean_gap <= unaided.gap + 1e-6
    assert not tree.counts["abandoned_nodes"]
    return tree.counts["nodes"], problem.money(unaided.bound)


def with_sites(instance, order):
    def take(kind, value):
        for axis, name in enumerate(kind.axes):
            if name in ("site", "node"):
                value = np.take(value, order if name == "site" else np.r_[0, order + 1], axis=axis)
        return value

    moved = transformed(instance, take)
    return replace(moved, sites=replace(moved.sites, ids=tuple(f"n{number}" for number in range(len(order)))))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS[:10])
def test_relabelling_sites_changes_no_optimum(seed):
    instance, cost = small(seed)
    assert cost == optimum(with_sites(instance, np.roll(np.arange(instance.site_count)[::-1], 1)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 20))
def test_rescaling_changes_no_optimum(seed):
    instance, cost = small(seed)
    money = 10.0 ** (seed - 12)
    assert cost * money == optimum(rescaled(instance, money, 10.0 ** (seed % 5 - 2)))


@pytest.mark.parametrize("money", [1e-6, 1e3])
def test_the_tree_prunes_and_stops_alike_in_any_currency(money):
    instance = network(4, periods=3, scenarios=2)
    nodes, bound = grown(instance, gap=0.01)
    assert nodes > 5
    assert grown(rescaled(instance, money), gap=0.01) == (nodes, pytest.approx(bound * money, rel=1e-6))


@pytest.mark.parametrize("seed", range(0, 24, 2))
def test_a_useless_far_site_changes_no_optimum(seed):
    instance, cost = small(seed)
    larger = with_sites(instance, np.r_[: instance.site_count, 0])
    for table in (larger.sites.stock, larger.scenarios.demand.swapaxes(0, 1), larger.visits.pinned):
        if table is not None:
            table[-1] = 0
    larger.travel_cost[-1, :-1] = larger.travel_cost[:-1, -1] = 10.0 ** (4 + seed // 2 % 9)
    assert cost == optimum(larger)


@pytest.mark.parametrize("seed", range(6))
def test_dividing_everything_among_products_changes_no_optimum(seed):
    instance = replace(random_instance(seed + 100), formulation="expected", lot_size=None)
    assert optimum(instance).expected == optimum(split_into_products(instance))


@pytest.mark.parametrize("dear", [1e5, 1e9, 1e12])
def test_a_price_that_must_be_paid_may_dwarf_the_rest(dear):
    base = replace(network(3, periods=2, scenarios=2), transshipment=None)
    base = replace(base, sites=replace(base.sites, stock=np.zeros(3)), fleet=replace(base.fleet, vehicles=1))
    instance = replace(base, sites=replace(base.sites, shortage_cost=dear * np.array([1.0, 30.0, 900.0])))
    plan = solve(instance, gap=1e-4)
    assert plan.status == "optimal"
    assert {sale.site for sale in plan.lost_sales} == {"s0"}
    assert evaluate(instance, plan.routes).costs.total == pytest.approx(plan.objective)


def test_when_every_road_is_ruinous_the_small_costs_still_count():
    base = network(4, periods=2, scenarios=2)
    instance = replace(base, travel_cost=base.travel_cost * 1e12, transshipment=replace(base.transshipment, rate=1e-13))
    assert evaluate(instance, []).costs.total == optimum(instance)
    assert optimum(
        replace(
            base,
            fleet=replace(base.fleet, vehicles=0),
            transshipment=replace(base.transshipment, rate=0.1, return_rate=None),
        )
    ).expected == optimum(instance)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_no_relaxation_passes_the_optimum(seed):
    instance, cost = small(seed)
    problem = prepare(instance.inner)
    assert problem.money(site_bound(problem)) <= cost * (1 + 1e-6)
    assert problem.money(max(LagrangianBound(problem, Budget(600), map, 1).bounds(0.08, 600))) <= cost * (1 + 1e-6)
    if seed % 2 and np.isfinite(cost):
        assert 0 < grown(instance)[1] <= cost * (1 + 1e-6)


@pytest.mark.slow
def test_a_large_rich_network_gets_a_bound():
    instance = rich_network(3, sites=60)
    plan = solve(instance, work_limit=0.3, time_limit=600)
    assert 0 < plan.lower_bound < plan.objective


@pytest.mark.slow
def test_a_bound_above_a_checked_plan_is_dropped_and_the_search_goes_on(monkeypatch):
    raise_bound = incumbent.Incumbent.raise_bound
    monkeypatch.setattr(incumbent.Incumbent, "raise_bound", lambda self, bound: raise_bound(self, 3 * bound))
    instance = network(5, periods=2)
    plan = solve(instance, work_limit=0.5, time_limit=600)
    assert (plan.status, plan.lower_bound) == ("feasible", None)
    assert BOUND_DROPPED() in plan.notices
    assert all(step.lower_bound is None for step in plan.progress)
    assert plan.statistics["work"] > 0.3


@pytest.mark.slow
def test_a_numerical_failure_in_the_tree_does_not_end_the_search(monkeypatch):
    def fail(*_):
        raise NumericalError

    monkeypatch.setattr(Worker, "_cut", fail)
    instance = network(5, periods=2)
    plan = solve(instance, work_limit=0.5, time_limit=600)
    assert (plan.status, check(instance, plan).violations) == ("feasible", ())
    assert strategy.TREE_FAILED() in plan.notices
    assert plan.statistics["work"] > 0.3


def test_a_fault_in_a_worker_is_not_taken_for_a_numerical_failure(monkeypatch):
    monkeypatch.setattr(Worker, "_cut", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        grown(network(3, periods=2))


def test_the_extensive_form_names_the_rules_that_it_cannot_state_at_this_size():
    instance = rich_network(3, sites=60)
    instance = replace(instance, scenarios=Scenarios(instance.scenarios.demand[:1], np.ones(1)))
    with pytest.raises(InvalidInputError, match=r"states fleet\.types.* only for a few sites"):
        solve(instance, method="extensive")
