"""The master problem: the first stage, and an estimate of the recourse cost for each group of scenarios.

Under `expected` it also holds the recourse for the mean demand, which by convexity costs no more than the scenarios do
on average. That gives the estimates a sound floor before there is a single cut.
"""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.instance import Instance
from sirp_core.solver.budget import Budget
from sirp_core.solver.model.first_stage import add_forecast_cover, add_routes, is_symmetric, quantity_model
from sirp_core.solver.model.matrices import Matrices, to_matrices
from sirp_core.solver.model.rows import NO_ROWS, Rows
from sirp_core.solver.model.second_stage import add_scenario
from sirp_core.solver.schedule import Schedule, trace_tours
from sirp_core.solver.tree.cuts.lot_sizing import LotSizing, lot_sizing
from sirp_core.solver.tree.cuts.writing import Layout

_GROUPS = 10
_MOST_LIFTED = 20
"""Scenarios. With more, solving each as an LP costs more than the stronger cuts save."""
_NEAR = 3
_MOST_LOT_SIZING_TERMS = 400_000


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
    routing: tuple[Ints, ...]
    """The integer columns of the routes, in the order in which they are branched on."""
    lots: Ints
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
    groups = _groups(instance)
    m = quantity_model(instance)
    add_forecast_cover(m, instance)
    add_routes(m, instance, directed)
    budget.check()
    m.estimate = pyo.Var(range(len(groups)), within=pyo.NonNegativeReals)
    recourse = sum(m.estimate.values())
    if expected:
        m.mean = pyo.Block()
        ceiling = np.tensordot(scenarios.probability, instance.ceiling(scenarios.demand), 1)
        add_scenario(m.mean, instance, scenarios.mean, ceiling)
        if len(groups):
            m.floor = pyo.Constraint(expr=recourse >= m.mean.cost)
        else:
            recourse = m.mean.cost
    matrices = to_matrices(m, m.routing_cost + m.holding_cost + recourse, budget.check)

    pairs, legs, trips = np.array(list(m.pairs)), matrices.where(m.leg, -1, periods), matrices.where(m.trips)
    visit, quantity = matrices.where(m.visit, n, periods), matrices.where(m.quantity, n, periods)
    leg = np.zeros((periods, n + 1, n + 1), np.int64)
    leg[:, pairs[:, 1], pairs[:, 0]] = legs.T
    leg[:, pairs[:, 0], pairs[:, 1]] = legs.T
    passes, loads = (np.vstack([trips, table]).T.copy() for table in (visit, quantity))

    optional, initial = np.zeros(len(matrices.cost), bool), np.ones(len(matrices.cost), bool)
    optional[legs], initial[legs] = True, _near(instance.travel_cost, pairs)
    if expected and len(m.mean.lanes):
        moves = matrices.where(m.mean.move, -1, periods)
        optional[moves], initial[moves] = True, _near(instance.lane_cost, np.array(list(m.mean.lanes)))

    demand, weights = (scenarios.demand, scenarios.probability) if expected else (scenarios.mean[None], np.ones(1))
    sizing = lot_sizing(instance, demand) if demand.size * periods <= _MOST_LOT_SIZING_TERMS else None
    lazy_rows = sizing.rows(stock_columns(matrices, m.mean if expected else m), visit, weights) if sizing else NO_ROWS
    # With one vehicle, whether it drives at all decides most. With more, a short trip answers such a branch cheaply.
    calls = (trips, visit.ravel()) if instance.vehicles.max() <= 1 else (np.r_[trips, visit.ravel()],)
    return Master(
        instance=instance,
        matrices=matrices,
        layout=Layout(leg, passes, loads, directed, max(instance.fleet.capacity, 1e-9)),
        pairs=pairs,
        visit=visit,
        quantity=quantity,
        estimates=matrices.where(m.estimate),
        groups=groups,
        routing=(*calls, legs.ravel()),
        lots=matrices.where(m.lots) if instance.lot_size else np.zeros(0, np.int64),
        optional=optional,
        initial=initial,
        lazy_rows=lazy_rows,
        scenario_lot_sizing=sizing if expected and len(scenarios) <= _MOST_LIFTED else None,
    )


def _groups(instance: Instance) -> Floats:
    """Scenarios of like total demand share an estimate. A lone scenario is its own mean, and needs none."""
    scenarios = instance.scenarios
    if instance.formulation == "expected" and len(scenarios) == 1:
        return np.zeros((0, 1))
    order, count = np.argsort(scenarios.demand.sum(axis=(1, 2)), kind="stable"), min(len(scenarios), _GROUPS)
    groups = np.zeros((count, len(order)))
    groups[np.arange(len(order)) * count // len(order), order] = scenarios.probability[order]
    return groups


def stock_columns(matrices: Matrices, block: pyo.Block) -> Ints:
    """[site, kind, period], in the order of `lot_sizing`'s kinds. The forecast's stock gains nothing."""
    closing = matrices.where(block.closing, len(block.model().sites), -1)
    gained = matrices.where(block.gained, *closing.shape) if hasattr(block, "gained") else np.full(closing.shape, -1)
    return np.stack([closing, gained], axis=1)


def _near(cost: Floats, pairs: Ints) -> Flags:
    """[pair, 1]: it has the depot at one end, or is among the cheapest at either."""
    rank = cost.argsort(axis=1, kind="stable").argsort(axis=1)
    near = (rank <= _NEAR) | (rank.T <= _NEAR)
    near[0], near[:, 0] = True, True
    return near[pairs[:, :1], pairs[:, 1:]]
