"""The master problem: the first stage, and an estimate of the recourse cost for each group of scenarios.

Under `expected` it also holds the recourse for the mean demand, which by convexity costs no more than the scenarios do
on average. That gives the estimates a sound floor before there is a single cut.
"""

import os
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.control import Budget
from sirp_core.instance import Instance
from sirp_core.model.first_stage import add_forecast_cover, add_routes, is_symmetric, quantity_model
from sirp_core.model.matrices import Matrices, to_matrices
from sirp_core.model.rows import Rows, stack
from sirp_core.model.second_stage import add_scenario
from sirp_core.schedule import Schedule, trace_tours
from sirp_core.tree.cuts.lot_sizing import LotSizing, lot_sizing
from sirp_core.tree.cuts.writing import Layout

_GROUPS = int(os.environ.get("GROUPS_", 10))
_BLOCKS = int(os.environ.get("BLOCKS", 1))
_NEAR = 3
_MOST_LOT_SIZING_TERMS = 30_000_000


@dataclass(frozen=True, eq=False)
class Master:
    instance: Instance
    matrices: Matrices
    layout: Layout
    pairs: Ints
    visit: Ints
    """[site, period]: a column, like those below."""
    quantity: Ints
    estimates: Ints
    groups: Floats
    """[estimate, scenario]: the probabilities of the scenarios that it stands for."""
    priorities: tuple[Ints, ...]
    """The integer columns, in the order in which they are branched on."""
    optional: Flags
    """Legs and lanes: in the LP only while they price out."""
    initial: Flags
    lazy_rows: Rows
    scenario_lot_sizing: LotSizing | None
    """For the subproblems, where it makes their cuts stronger."""

    def schedule(self, x: Floats) -> Schedule:
        """The plan at a whole `x` without subtours."""
        legs = np.round(x[self.layout.leg[:, self.pairs[:, 0], self.pairs[:, 1]].T])
        quantity, lot = np.maximum(x[self.quantity], 0.0) * np.round(x[self.visit]), self.instance.lot_size
        return Schedule(
            trace_tours(self.pairs, legs, self.layout.directed), lot * np.round(quantity / lot) if lot else quantity
        )


def master_columns(instance: Instance) -> int:
    """About how many there would be."""
    lanes = np.isfinite(instance.lane_cost).sum() if instance.formulation == "expected" else 0
    return int(instance.periods * (instance.travel_cost.size // (1 + is_symmetric(instance)) + lanes))


def build_master(instance: Instance, budget: Budget) -> Master:
    n, periods, scenarios = instance.site_count, instance.periods, instance.scenarios
    expected, directed = instance.formulation == "expected", not is_symmetric(instance)
    m = quantity_model(instance)
    add_forecast_cover(m, instance)
    add_routes(m, instance, directed)
    budget.check()
    order = np.argsort(scenarios.demand.sum(axis=(1, 2)), kind="stable")
    count = 0 if expected and len(scenarios) <= _BLOCKS else min(len(scenarios), _GROUPS)
    groups = np.zeros((count, len(scenarios)))
    if count:
        groups[np.arange(len(order)) * count // len(order), order] = scenarios.probability[order]
    m.estimate = pyo.Var(range(count), within=pyo.NonNegativeReals)
    recourse = sum(m.estimate.values())
    stated = [] if not expected else [scenarios.probability] if count else np.diag(scenarios.probability)
    m.scenario = pyo.Block(range(len(stated)))
    for block, weights in zip(m.scenario.values(), stated, strict=True):
        w = weights / weights.sum()
        add_scenario(
            block,
            instance,
            np.tensordot(w, scenarios.demand, 1),
            np.tensordot(w, instance.ceiling(scenarios.demand), 1),
        )
    stated_cost = sum(weights.sum() * block.cost for block, weights in zip(m.scenario.values(), stated, strict=True))
    if expected and count:
        m.floor = pyo.Constraint(expr=recourse >= stated_cost)
    matrices = to_matrices(m, m.routing_cost + m.holding_cost + (recourse if count else stated_cost), budget.check)

    pairs, legs = np.array(list(m.pairs)), matrices.where(m.leg, -1, periods)
    leg = np.zeros((periods, n + 1, n + 1), np.int64)
    leg[:, pairs[:, 1], pairs[:, 0]] = legs.T
    leg[:, pairs[:, 0], pairs[:, 1]] = legs.T
    visit, quantity, trips = (
        matrices.where(m.visit, n, periods),
        matrices.where(m.quantity, n, periods),
        matrices.where(m.trips),
    )
    by_node = (np.vstack([trips, table]).T.copy() for table in (visit, quantity))
    layout = Layout(leg, *by_node, directed, max(instance.fleet.capacity, 1e-9))  # type: ignore[call-arg]

    optional, initial = np.zeros(len(matrices.cost), bool), np.ones(len(matrices.cost), bool)
    optional[legs], initial[legs] = True, _near(instance.travel_cost)[tuple(pairs.T)][:, None]
    unaided = not np.isfinite(instance.lane_cost).any() and np.isinf(instance.sites.shortage_cost).all()
    for_scenarios, lazy = None, []
    if expected:
        fits = scenarios.demand.size * periods**2 * 3 <= _MOST_LOT_SIZING_TERMS
        rows = lot_sizing(instance, scenarios.demand, unaided) if fits else None
        for block, weights in zip(m.scenario.values(), stated, strict=True):
            if rows:
                lazy.append(rows.rows(stock_columns(matrices, block, m.quantity), visit, weights / weights.sum()))
            if len(block.lanes):
                moves = matrices.where(block.move, -1, periods)
                optional[moves], initial[moves] = (
                    True,
                    _near(instance.lane_cost)[tuple(np.array(list(block.lanes)).T)][:, None],
                )
        for_scenarios = rows if count else None
    else:
        absent = np.full((n, periods), -1)
        columns = np.stack([matrices.where(m.closing, n, periods), absent, absent, quantity], axis=1)
        lazy.append(lot_sizing(instance, scenarios.mean[None], unaided=True).rows(columns, visit, np.ones(1)))
    priorities = (trips, visit.ravel(), legs.ravel(), *([matrices.where(m.lots)] if instance.lot_size else []))
    estimates = matrices.where(m.estimate) if count else np.zeros(0, np.int64)
    return Master(
        instance,
        matrices,
        layout,
        pairs,
        visit,
        quantity,
        estimates,
        groups,
        priorities,
        optional,
        initial,
        stack(lazy),
        for_scenarios,
    )


def stock_columns(matrices: Matrices, block: pyo.Block, quantity: pyo.Var) -> Ints:
    """[site, kind, period], in the order of `lot_sizing`'s kinds."""
    sites = len(block.model().sites)
    return np.stack([matrices.where(v, sites, -1) for v in (block.closing, block.gained, block.kept, quantity)], axis=1)


def _near(cost: Floats) -> Flags:
    rank = cost.argsort(axis=1, kind="stable").argsort(axis=1)
    near = (rank <= _NEAR) | (rank.T <= _NEAR)
    near[0], near[:, 0] = True, True
    return near
