"""The tree, each family of its cuts, and the flows, held against the extensive form on random instances."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest

from sirp_core import Fleet, evaluate, solve
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import Status, new_highs, run_lp
from sirp_core.engines.periodic.formulation.extensive import Extensive
from sirp_core.engines.periodic.incumbent import Incumbent
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.schedule import to_routes
from sirp_core.engines.periodic.recourse.flows import FlowRecourse
from sirp_core.engines.periodic.recourse.pricing import Pricer
from sirp_core.engines.periodic.tree import worker
from sirp_core.engines.periodic.tree.benders import Subproblem
from sirp_core.engines.periodic.tree.cuts.pool import RowBuffer
from sirp_core.engines.periodic.tree.master import build_master, list_duties
from sirp_core.engines.periodic.tree.tree import Tree
from sirp_core.engines.record import PlanRecord
from sirp_core.engines.rows import stack, table_rows
from tests.instances import network, random_instance

SEEDS = [seed for seed in range(80) if seed not in (45, 55)]
"""The extensive form takes seconds on those two."""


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
    problem = prepare(instance_of(seed).inner)
    return problem, Extensive(problem, Budget(600)).solve(1e-8, 0, Budget(600))


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_both_methods_find_the_same_optimum(seed):
    instance, (problem, reference) = instance_of(seed), extensive(seed)
    plan = solve(instance, gap=1e-6, time_limit=600)
    if reference.schedule is None:
        assert plan.status == "infeasible"
        return
    assert infeasibility_cause(instance.inner) is None
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(problem.money(reference.bound), rel=3e-6, abs=1e-6)
    assert evaluate(instance.inner, to_routes(instance.inner, reference.schedule)).violations == ()


@pytest.mark.parametrize("listed", [False, True])
def test_every_model_charges_each_stop(listed):
    """The stops' costs are put into the prepared problem, as a rule would put them."""
    plain, budget = prepare(network(3, periods=2, scenarios=2).inner), Budget(600)
    problem = replace(plain, routing=replace(plain.routing, stop_cost=plain.routing.stop_cost + 3.0))
    result = Extensive(problem, budget).solve(1e-8, 0, budget)
    assert result.schedule.duties.stops.any()
    assert Pricer(problem).price_exactly(result.schedule).cost == pytest.approx(result.bound, rel=1e-6)
    master = build_master(problem, budget, list_duties(problem, budget) if listed else None)
    assert (master.matrices.cost[master.visit] == 3.0).all()


@cache
def unaided_tree(seed, listed):
    """With no search to give it a plan, the tree makes many more cuts. Also returns the plans that it met."""
    (problem, _), budget, cuts, plans = extensive(seed), Budget(600), defaultdict(list), []
    pricer = Pricer(problem)
    incumbent = Incumbent(PlanRecord(instance_of(seed).inner, 1e-6, budget, None), pricer)
    tree = Tree(pricer, incumbent, budget, list_duties(problem, budget) if listed else None)
    keep, rows, price = worker.Worker._keep, RowBuffer.take_rows, pricer.price_exactly

    def record(family, found):
        cuts[family].append(found)
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(worker.Worker, "_keep", lambda self, found, family: record(family, keep(self, found, family)))
        patch.setattr(RowBuffer, "take_rows", lambda self: record("cuts_on_sets", rows(self)))
        patch.setattr(pricer, "price_exactly", lambda schedule: plans.append(schedule) or price(schedule))
        while tree.open_nodes:
            tree.assign(1, 0.05, np.inf)[0]()
            tree.gather()
    assert tree.is_conclusive
    return tree.master, incumbent, cuts | {"lot_sizing": [tree.master.lot_sizing_rows]}, plans


def driving(master, schedule, listed):
    """The master's bounds, with the routes fixed at the schedule's."""
    lower, upper, routes = master.matrices.lower.copy(), master.matrices.upper.copy(), master.routes
    driven = np.zeros(len(lower))
    for t, _, (trip,) in schedule.duties.listed:
        if listed:
            trips = routes.layout
            driven[trips.column[(trips.period == t) & (trips.sites == sum(1 << site - 1 for site in trip))]] += 1
        else:
            np.add.at(driven, routes.layout.leg[t, (0, *trip), (*trip, 0)], 1)
    lower[routes.columns] = upper[routes.columns] = driven[routes.columns]
    return lower, upper


FAMILIES = ["cuts_on_sets", "lot_sizing", "need_cuts"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "listed"),
    [*product(FAMILIES, [False, True]), *product(["duration_cuts", "optimality_cuts", "feasibility_cuts"], [False])],
)
def test_no_cut_removes_the_extensive_optimum(family, listed):
    tried = 0
    for seed in SEEDS:
        reference = extensive(seed)[1]
        master, incumbent, cuts, _ = unaided_tree(seed, listed)
        assert incumbent.cost == pytest.approx(reference.bound, rel=3e-6, abs=1e-6), seed
        if reference.schedule is None:
            continue
        rows, matrices = stack(cuts.get(family, [])), master.matrices
        lower, upper = driving(master, reference.schedule, listed)
        lower[master.quantity] = reference.schedule.quantity - 1e-6
        upper[master.quantity] = reference.schedule.quantity + 1e-6
        highs = new_highs(matrices.cost, lower, upper, stack([matrices.rows, rows]))
        assert run_lp(highs, Budget(600)) == Status.kOptimal, seed
        assert highs.getObjectiveValue() + matrices.offset <= reference.bound * (1 + 1e-6) + 1e-4, seed
        tried += rows.size > 0
    assert tried >= 3


@pytest.mark.slow
@pytest.mark.parametrize("listed", [False, True])
def test_no_quantities_and_no_recourse_break_a_cut_on_needs(listed):
    """Whole routes are fixed, optimal or not, and an LP does its worst against each cut."""
    tried = 0
    for seed in SEEDS:
        master, _, cuts, plans = unaided_tree(seed, listed)
        rows, items, columns = stack(cuts.get("need_cuts", [])), master.problem.items, len(master.optional)
        for plan in plans[:5]:
            loads = [
                table_rows(master.quantity[:, t], (items.size * np.isin(items.node, trip))[None], upper=capacity)
                for t, _, (trip,) in plan.duties.listed
                for capacity in master.problem.routing.types["capacity"]
            ]
            highs = new_highs(np.zeros(columns), *driving(master, plan, listed), stack([master.matrices.rows, *loads]))
            for cut in (rows.take(np.array([row])) for row in range(0, rows.size, 1 + rows.size // 20)):
                highs.changeColsCost(columns, np.arange(columns), np.bincount(cut.column, cut.value, columns))
                if run_lp(highs, Budget(600)) == Status.kOptimal:
                    assert highs.getObjectiveValue() >= cut.lower[0] - 1e-6, seed
                    tried += 1
    assert tried >= 50


@pytest.mark.parametrize("seed", range(40))
def test_flows_give_the_optimum_and_a_subgradient_of_the_pyomo_recourse(seed):
    instance = random_instance(seed, sites=12, periods=4, scenarios=2)
    if seed % 2 and instance.formulation == "expected":
        instance = replace(instance, retain_cost=seed % 3 / 4)
    problem = prepare(instance.inner)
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
