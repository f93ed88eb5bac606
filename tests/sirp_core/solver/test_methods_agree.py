"""The tree, each family of its cuts, and the flows, held against the extensive form on random instances."""

from collections import defaultdict
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from sirp_core import Fleet, evaluate, solve
from sirp_core.checks.diagnosis import infeasibility
from sirp_core.solver.budget import Budget
from sirp_core.solver.incumbent import Incumbent, Record
from sirp_core.solver.model.extensive import Extensive
from sirp_core.solver.model.highs import Status, new_highs, run_lp
from sirp_core.solver.model.rows import stack
from sirp_core.solver.problem.preparing import prepare
from sirp_core.solver.problem.schedule import to_routes
from sirp_core.solver.recourse.flows import FlowRecourse
from sirp_core.solver.recourse.pricing import Pricer
from sirp_core.solver.tree import worker
from sirp_core.solver.tree.cuts.row_buffer import RowBuffer
from sirp_core.solver.tree.master import build_master
from sirp_core.solver.tree.subproblem import Subproblem
from sirp_core.solver.tree.tree import Tree
from tests.instances import random_instance

SEEDS = range(80)


def instance_of(seed):
    """The last ten have a longest duration that the fleet keeps in total, so that only single routes break it."""
    if seed < 70:
        return random_instance(seed)
    base = random_instance(seed, sites=4, periods=2, rules=False)
    return replace(
        base,
        sites=replace(base.sites, stock=base.sites.stock / 4, shortage_cost=np.full(4, 25.0)),
        fleet=Fleet(3, 2 * base.fleet.capacity, 0.0, None, 3 * base.travel_cost.mean(), 10.0),
        travel_minutes=base.travel_cost,
        transshipment=None,
        formulation="expected",
    )


@cache
def extensive(seed):
    problem = prepare(instance_of(seed))
    return problem, Extensive(problem, Budget(600)).solve(1e-8, 0, Budget(600))


@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_same_optimum(seed):
    instance, (problem, reference) = instance_of(seed), extensive(seed)
    plan = solve(instance, gap=1e-6, time_limit=600)
    if reference.schedule is None:
        assert plan.status == "infeasible"
        return
    assert infeasibility(instance) is None
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(problem.money(reference.bound), rel=3e-6, abs=1e-6)
    assert evaluate(instance, to_routes(instance, reference.schedule)).violations == ()


@cache
def cuts_of_an_unaided_tree(seed):
    """With no search to give it a plan, the tree makes many more cuts."""
    (problem, _), budget, cuts = extensive(seed), Budget(600), defaultdict(list)
    pricer = Pricer(problem)
    incumbent = Incumbent(Record(instance_of(seed), 1e-6, budget, None), pricer)
    tree = Tree(pricer, incumbent, budget)
    keep, rows = worker.Worker._keep, RowBuffer.rows

    def record(family, found):
        cuts[family].append(found)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker.Worker, "_keep", lambda self, found, family: record(family, keep(self, found, family)))
        patch.setattr(RowBuffer, "rows", lambda self: record("route_cuts", rows(self)))
        while tree.open_nodes:
            tree.assign(1, 0.05, np.inf)[0]()
            tree.gather()
    assert tree.is_conclusive
    return tree.master, incumbent, cuts | {"lot_sizing": [tree.master.lazy_rows]}


@pytest.mark.parametrize("family", ["route_cuts", "lot_sizing", "duration_cuts", "optimality_cuts", "feasibility_cuts"])
def test_no_cut_removes_the_extensive_optimum(family):
    tried = 0
    for seed in SEEDS:
        reference = extensive(seed)[1]
        if reference.schedule is None:
            continue
        master, incumbent, cuts = cuts_of_an_unaided_tree(seed)
        assert incumbent.cost == pytest.approx(reference.bound, rel=3e-6, abs=1e-6), seed
        rows, matrices = stack(cuts.get(family, [])), master.matrices
        lower, upper = matrices.lower.copy(), matrices.upper.copy()
        legs = np.zeros(len(lower))
        for t, _, (trip,) in reference.schedule.duties.listed:
            np.add.at(legs, master.layout.leg[t, (0, *trip), (*trip, 0)], 1)
        columns = master.routing[-1]
        lower[columns] = upper[columns] = legs[columns]
        lower[master.quantity] = reference.schedule.quantity - 1e-6
        upper[master.quantity] = reference.schedule.quantity + 1e-6
        highs = new_highs(matrices.cost, lower, upper, stack([matrices.rows, rows]))
        assert run_lp(highs, Budget(600)) == Status.kOptimal, seed
        assert highs.getObjectiveValue() + matrices.offset <= reference.bound * (1 + 1e-6) + 1e-4, seed
        tried += rows.size > 0
    assert tried >= 3


@pytest.mark.parametrize("seed", range(40))
def test_flows_give_the_optimum_and_a_subgradient_of_the_pyomo_recourse(seed):
    instance = random_instance(seed, sites=12, periods=4, scenarios=2)
    if seed % 2 and instance.formulation == "expected":
        instance = replace(instance, retain_cost=seed % 3 / 4)
    problem = prepare(instance)
    budget, random, flows = Budget(600), np.random.default_rng(seed), FlowRecourse(problem)
    lp = Subproblem(build_master(problem, budget), budget)
    shape = problem.most.shape
    here, there = np.minimum(problem.recourse.mean * random.uniform(0, 1.6, (2, *shape)), problem.most)
    outcome, elsewhere = flows.solve(here), flows.solve(there)
    for s in range(2):
        answer = lp.solve(s, here, np.ones(shape))
        assert answer.feasible == (outcome.worst_breach[s] < 1e-7)
        if answer.feasible:
            assert outcome.cost[s, 0] == pytest.approx(answer.value, rel=1e-7, abs=1e-6)
        predicted = outcome.cost[s, 0] + (outcome.slope[s] * (there - here)).sum()
        assert predicted <= elsewhere.cost[s, 0] + 1e-6 * (1 + abs(predicted))
