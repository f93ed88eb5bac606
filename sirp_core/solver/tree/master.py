"""The master problem: the first stage, and an estimate of the recourse cost for each group of scenarios.

Unless the forecast must be covered anyway, it also holds the recourse for the mean demand, which by convexity costs
no more than the scenarios do on average. That gives the estimates a sound floor before there is a single cut.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.budget import Budget
from sirp_core.solver.model.legs import add_legs, traced_schedule
from sirp_core.solver.model.matrices import Matrices, to_matrices
from sirp_core.solver.model.quantities import add_cover, add_visits, quantity_model
from sirp_core.solver.model.rows import NO_ROWS, Rows
from sirp_core.solver.model.stocks import add_stocks
from sirp_core.solver.problem.problem import Problem
from sirp_core.solver.problem.schedule import Schedule
from sirp_core.solver.tree.cuts.lot_sizing import LotSizing, lot_sizing
from sirp_core.solver.tree.cuts.row_buffer import Layout

_GROUPS = 10
_MOST_LIFTED = 20
"""Scenarios. With more, solving each as an LP costs more than the stronger cuts save."""
_NEAR = 3
_MOST_LOT_SIZING_TERMS = 400_000


@dataclass(frozen=True, eq=False)
class Master:
    problem: Problem
    matrices: Matrices
    layout: Layout
    pairs: Ints
    visit: Ints
    """[site, period]: a column, like those below."""
    quantity: Ints
    """[item, period]"""
    estimates: Ints
    groups: Floats
    """[estimate, scenario]: the probabilities of the scenarios that it stands for."""
    routing: tuple[Ints, ...]
    """The integer columns of the routes, in the order in which they are branched on."""
    lots: Ints
    optional: Flags
    """Legs and lanes: in the LP only while they price out."""
    initial: Flags
    lazy_rows: Rows
    scenario_lot_sizing: LotSizing | None
    """For the subproblems, where it makes their cuts stronger."""

    def schedule(self, x: Floats) -> Schedule | None:
        """The plan at a whole `x` without subtours; None if the legs only relax the fleet's rules."""
        if self.problem.routing.rich_rules:
            return None
        legs = x[self.layout.leg[:, self.pairs[:, 0], self.pairs[:, 1]].T]
        return traced_schedule(self.problem, self.pairs, legs, self.layout.directed, x[self.quantity])


def relaxed_rules(problem: Problem) -> tuple[str, ...]:
    """Those that the tree does not state. With any, it gives a bound but seldom a proof."""
    return problem.routing.rich_rules + ("transshipment.fixed_cost",) * bool(problem.recourse.call_out)


def master_columns(problem: Problem) -> int:
    """About how many there would be."""
    lanes = 0 if problem.cover else np.isfinite(problem.recourse.lane_cost).sum() * problem.products
    return int(problem.periods * (problem.routing.cost.size // (1 + problem.routing.symmetric) + lanes))


def build_master(problem: Problem, budget: Budget) -> Master:
    n, periods, items, routing = problem.site_count, problem.periods, problem.items, problem.routing
    directed, groups = not routing.symmetric, _groups(problem)
    m = quantity_model(problem)
    add_cover(m, problem)
    add_visits(m, problem)
    add_legs(m, problem, directed)
    budget.check()
    m.estimate = pyo.Var(range(len(groups)), within=pyo.NonNegativeReals)
    recourse, binding = sum(m.estimate.values()), m.cover
    if problem.cover is None:
        binding = m.mean = pyo.Block()
        add_stocks(m.mean, problem, problem.recourse.averaged())
        if len(groups):
            m.floor = pyo.Constraint(expr=recourse >= m.mean.cost)
        else:
            recourse = m.mean.cost
    matrices = to_matrices(m, m.routing_cost + m.miss_cost + m.cover.cost + recourse, budget.check)

    pairs, legs, trips = np.array(list(m.pairs)), matrices.where(m.leg, -1, periods), matrices.where(m.trips)
    visit, quantity = matrices.where(m.visit, n, periods), matrices.where(m.quantity, -1, periods)
    leg = np.zeros((periods, n + 1, n + 1), np.int64)
    leg[:, pairs[:, 1], pairs[:, 0]] = legs.T
    leg[:, pairs[:, 0], pairs[:, 1]] = legs.T
    passes, capacity = np.vstack([trips, visit]).T.copy(), max(float(routing.types["capacity"].max()), 1e-9)

    optional, initial = np.zeros(len(matrices.cost), bool), np.ones(len(matrices.cost), bool)
    optional[legs], initial[legs] = True, _near(routing.cost, pairs)
    if len(binding.lanes):
        moves = matrices.where(binding.move, -1, periods)
        optional[moves], initial[moves] = True, _near(problem.recourse.lane_cost, np.array(list(binding.lanes))[:, 1:])

    stocks = problem.binding
    sizing = lot_sizing(problem, stocks) if stocks.demand.size * periods <= _MOST_LOT_SIZING_TERMS else None
    columns = stock_columns(matrices, binding), visit[items.node - 1]
    if routing.rich_rules:
        trips = np.r_[matrices.where(m.used), trips]
    # With one vehicle, whether it drives at all decides most. With more, a short trip answers such a branch cheaply.
    calls = (trips, visit.ravel()) if routing.most_trips.max() <= 1 else (np.r_[trips, visit.ravel()],)
    return Master(
        problem=problem,
        matrices=matrices,
        layout=Layout(leg, passes, quantity.T.copy(), items.first, items.size, directed, capacity),
        pairs=pairs,
        visit=visit,
        quantity=quantity,
        estimates=matrices.where(m.estimate),
        groups=groups,
        routing=(*calls, legs.ravel()),
        lots=matrices.where(m.lots) if problem.lot else np.zeros(0, np.int64),
        optional=optional,
        initial=initial,
        lazy_rows=sizing.rows(*columns, stocks.probability) if sizing else NO_ROWS,
        scenario_lot_sizing=sizing if stocks is problem.recourse and len(stocks.probability) <= _MOST_LIFTED else None,
    )


def _groups(problem: Problem) -> Floats:
    """Scenarios of like total demand share an estimate. A lone scenario is its own mean, and needs none."""
    stocks = problem.recourse
    if problem.cover is None and len(stocks.probability) == 1:
        return np.zeros((0, 1))
    order = np.argsort(stocks.demand.sum(axis=(1, 2)), kind="stable")
    groups = np.zeros((min(len(order), _GROUPS), len(order)))
    groups[np.arange(len(order)) * len(groups) // len(order), order] = stocks.probability[order]
    return groups


def stock_columns(matrices: Matrices, block: pyo.Block) -> Ints:
    """[item, kind, period], in the order of `lot_sizing`'s kinds. Unaided stock gains nothing."""
    closing = matrices.where(block.closing, len(block.model().goods), -1)
    gained = matrices.where(block.gained, *closing.shape) if hasattr(block, "gained") else np.full(closing.shape, -1)
    return np.stack([closing, gained], axis=1)


def _near(cost: Floats, pairs: Ints) -> Flags:
    """[pair, 1]: it has the depot at one end, or is among the cheapest at either."""
    rank = cost.argsort(axis=1, kind="stable").argsort(axis=1)
    near = (rank <= _NEAR) | (rank.T <= _NEAR)
    near[0], near[:, 0] = True, True
    return near[pairs[:, :1], pairs[:, 1:]]
