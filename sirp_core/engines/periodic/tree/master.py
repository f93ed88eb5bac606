"""The master problem: the first stage, and an estimate of the recourse cost for each group of scenarios.

Unless the forecast must be covered anyway, it also holds the recourse for the mean demand, which by convexity costs
no more than the scenarios do on average. That gives the estimates a sound floor before there is a single cut.

A master that lists its duties holds a few scenarios themselves instead, so that its cuts can speak of each.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.duties import DutyChoice, DutyModel
from sirp_core.engines.periodic.formulation.legs import add_legs
from sirp_core.engines.periodic.formulation.matrices import Matrices, to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_cover, add_scenarios, add_visits, quantity_model
from sirp_core.engines.periodic.formulation.rows import Rows, stack
from sirp_core.engines.periodic.formulation.stocks import add_stocks
from sirp_core.engines.periodic.problem.enumeration import TooManyDutiesError, enumerate_duties
from sirp_core.engines.periodic.problem.problem import Problem, Stocks
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.tree.blocks import balances, stock_columns
from sirp_core.engines.periodic.tree.by_duties import ByDuties, add_counts
from sirp_core.engines.periodic.tree.by_legs import ByLegs, near
from sirp_core.engines.periodic.tree.cuts.lot_sizing import LotSizing, lot_sizing
from sirp_core.engines.periodic.tree.cuts.needs import Balances
from sirp_core.engines.periodic.tree.cuts.row_buffer import RowBuffer, empty_buffer
from sirp_core.model.arrays import Flags, Floats, Ints

_MOST_SITES, _MOST_DUTIES = 10, 8_000
"""For a master that lists its duties."""
_GROUPS = 10
_MOST_LIFTED = 20
"""Scenarios. With more, solving each as an LP costs more than the stronger cuts save."""
_MOST_CELLS = 500
"""Scenarios times items times periods, for a master that holds every scenario."""
_MOST_LOT_SIZING_TERMS = 400_000


class Routes(Protocol):
    """How the master states what is driven."""

    @property
    def decisions(self) -> tuple[Ints, ...]:
        """Its integer columns, in the order in which they are branched on."""

    @property
    def exact(self) -> bool:
        """It states all the fleet's rules."""

    @property
    def columns(self) -> Ints:
        """The legs or the duties."""

    @property
    def likely(self) -> Flags:
        """Those of them with which the LP begins."""

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        """Write rows that `x` breaks by `least` of a trip, missing none if `x` is whole. Returns the work."""

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        """Write cuts on the trips that sets of sites need. Each `turn` tries others. Returns the work."""

    def schedule(self, x: Floats) -> Schedule | None:
        """The plan at a whole `x` that breaks no such row; None unless `exact`."""

    def against(self, schedule: Schedule) -> Rows:
        """Cuts against any of its routes that take too long."""


@dataclass(frozen=True, eq=False)
class Master:
    problem: Problem
    matrices: Matrices
    routes: Routes
    visit: Ints
    """[site, period]: a column, like those below."""
    quantity: Ints
    """[item, period]"""
    estimates: Ints
    groups: Floats
    """[estimate, scenario]: the probabilities of the scenarios that it stands for."""
    details: tuple[Ints, ...]
    """The integer columns that are branched on once the routes are whole: lots and call-outs."""
    optional: Flags
    """Legs, duties and lanes: in the LP only while they price out."""
    initial: Flags
    lazy_rows: Rows
    scenario_lot_sizing: LotSizing | None
    """For the subproblems, where it makes their cuts stronger."""
    balances: list[Balances]
    """Each block of stocks, for the cuts on what sets of sites need."""


def relaxed_rules(problem: Problem) -> tuple[str, ...]:
    """Those that a master of legs does not state. With any, it gives a bound but seldom a proof."""
    return problem.routing.rich_rules + ("transshipment.fixed_cost",) * bool(problem.recourse.call_out)


def master_columns(problem: Problem) -> int:
    """About how many there would be."""
    lanes = 0 if problem.cover else np.isfinite(problem.recourse.lane_cost).sum() * problem.products
    return int(problem.periods * (problem.routing.cost.size // (1 + problem.routing.symmetric) + lanes))


def listing_work(problem: Problem) -> float:
    """About what it takes to list the duties and build their master; infinite if they are sure to be too many."""
    duties = problem.periods * 2.0 ** min(problem.site_count, 20)
    return 0.1 + 2e-4 * duties if duties <= _MOST_DUTIES and problem.site_count <= _MOST_SITES else np.inf


def list_duties(problem: Problem, budget: Budget) -> DutyChoice | None:
    """For a master that chooses among them; None if they are too many."""
    routing = problem.routing
    try:
        costs = enumerate_duties(routing, budget)
    except TooManyDutiesError:
        return None
    by_stop = routing.compartments.any() or (routing.max_stops > 1).any()
    duties = (DutyModel if by_stop else DutyChoice)(problem, costs)
    return duties if duties.columns <= _MOST_DUTIES else None


def build_master(problem: Problem, budget: Budget, duties: DutyChoice | None = None) -> Master:
    """The routes are a choice among `duties`, or else legs."""
    periods, stocks = problem.periods, problem.recourse
    m = quantity_model(problem)
    add_cover(m, problem)
    add_visits(m, problem)
    if duties:
        duties.add_to(m)
        add_counts(m, problem, duties)
    else:
        add_legs(m, problem, directed=not problem.routing.symmetric)
    budget.check()
    whole = duties is not None and stocks.demand.size <= _MOST_CELLS
    groups = np.zeros((0, len(stocks.probability))) if whole else _groups(problem)
    recourse, blocks = _add_recourse(m, problem, whole, len(groups), budget)
    matrices = to_matrices(m, m.routing_cost + m.miss_cost + m.cover.cost + recourse, budget.check)

    optional, initial = np.zeros(len(matrices.cost), bool), np.ones(len(matrices.cost), bool)
    routes: Routes = ByDuties(problem, m, matrices, duties) if duties else ByLegs(problem, m, matrices)
    optional[routes.columns], initial[routes.columns] = True, routes.likely
    visit, lazy_rows, sizing = matrices.where(m.visit, -1, periods), [], None
    for block, held in blocks:
        if len(block.lanes):
            moves = matrices.where(block.move, -1, periods)
            optional[moves], initial[moves] = True, near(stocks.lane_cost, np.array(list(block.lanes))[:, 1:])
        columns = stock_columns(matrices, block)
        if held.demand.size * periods <= _MOST_LOT_SIZING_TERMS:
            sizing = lot_sizing(problem, held)
            lazy_rows.append(sizing.rows(columns, visit[problem.items.node - 1], held.probability))
    lots = m.component("lots" if hasattr(m, "lots") else "drop") if problem.lot else {}
    called = [matrices.where(block.called) for block, _ in blocks if hasattr(block, "called")]
    lifted = len(groups) and problem.cover is None and len(stocks.probability) <= _MOST_LIFTED
    return Master(
        problem=problem,
        matrices=matrices,
        routes=routes,
        visit=visit,
        quantity=matrices.where(m.quantity, -1, periods),
        estimates=matrices.where(m.estimate),
        groups=groups,
        details=(*([np.concatenate(called)] if called else []), matrices.where(lots)),
        optional=optional,
        initial=initial,
        lazy_rows=stack(lazy_rows),
        scenario_lot_sizing=sizing if lifted else None,
        balances=balances(problem, matrices, blocks),
    )


def load_listed_cuts(toy: Problem) -> None:
    """Call the kernels that only a master of listed duties uses, which an easy solve never builds."""
    budget = Budget(np.inf)
    master = build_master(toy, budget, list_duties(toy, budget))
    x, buffer = master.matrices.lower.copy(), empty_buffer(len(master.optional))
    master.routes.separate(x, 1.0, buffer)
    master.routes.separate_needs(master.balances[0], x, False, 0, buffer)


def _add_recourse(
    m: pyo.ConcreteModel, problem: Problem, whole: bool, estimates: int, budget: Budget
) -> tuple[object, list[tuple[pyo.Block, Stocks]]]:
    """Returns its cost, and each block of balances in `m` with the scenarios whose mean it holds."""
    stocks = problem.recourse
    m.estimate = pyo.Var(range(estimates), within=pyo.NonNegativeReals)
    cost, blocks = sum(m.estimate.values()), [(m.cover, problem.cover)] if problem.cover else []
    if whole:
        expected = add_scenarios(m, problem, budget.check)
        return expected, blocks + [(block, stocks.scenario(s)) for s, block in m.scenario.items()]
    if blocks:
        return cost, blocks
    m.mean = pyo.Block()
    add_stocks(m.mean, problem, stocks.averaged())
    if estimates:
        m.floor = pyo.Constraint(expr=cost >= m.mean.cost)
    return cost if estimates else m.mean.cost, [(m.mean, stocks)]


def _groups(problem: Problem) -> Floats:
    """Scenarios of like total demand share an estimate. A lone scenario is its own mean, and needs none."""
    stocks = problem.recourse
    if problem.cover is None and len(stocks.probability) == 1:
        return np.zeros((0, 1))
    order = np.argsort(stocks.demand.sum(axis=(1, 2)), kind="stable")
    groups = np.zeros((min(len(order), _GROUPS), len(order)))
    groups[np.arange(len(order)) * len(groups) // len(order), order] = stocks.probability[order]
    return groups
