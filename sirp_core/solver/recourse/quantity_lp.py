"""The rows that the quantities of given routes must keep, as the master of `quantities`."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.budget import Budget
from sirp_core.solver.model.matrices import to_matrices
from sirp_core.solver.model.quantities import add_cover, quantity_model
from sirp_core.solver.model.rows import Rows, grouped_rows, stack, table_rows
from sirp_core.solver.model.stocks import add_stocks
from sirp_core.solver.problem.problem import Problem, can_send, whole_lots
from sirp_core.solver.problem.schedule import Schedule
from sirp_core.solver.recourse.fitting import product_room

_NEAR_LANES = 12
_LONGEST_INTERVAL = 14


@dataclass(frozen=True, eq=False)
class QuantityLP:
    """A *drop* is one product at one stop."""

    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    rows: Rows
    stocked: Flags
    """[stop, product]: which are drops."""
    columns: Ints
    """[drop], like the next two."""
    item: Ints
    period: Ints


class QuantityModel:
    """Compiled once, and then completed for any routes."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem, stocks = problem, problem.recourse
        m = quantity_model(problem)
        add_cover(m, problem)
        objective = m.cover.cost
        self.states_recourse = problem.cover is None and len(stocks.probability) == 1 and not stocks.call_out
        """A lone scenario needs no cuts."""
        if self.states_recourse:
            m.scenario = pyo.Block()
            add_stocks(m.scenario, problem, stocks, _near_lanes(stocks.lane_cost))
            objective = objective + m.scenario.cost
        self._matrices = to_matrices(m, objective, budget.check)
        self._quantity = self._matrices.where(m.quantity, -1, problem.periods)
        self._tank_rows, self._tank_cell = self._must_fit()

    def of(self, schedule: Schedule) -> QuantityLP:
        problem, matrices, duties = self._problem, self._matrices, schedule.duties
        routing, stocked = problem.routing, duties.item >= 0
        stop, product = np.nonzero(stocked)
        item, period, trip = duties.item[stocked], duties.period[stop], duties.trip[stop]
        visited, size = duties.stops[problem.items.node] > 0, problem.items.size[item]

        # A site's only stop leaves its whole quantity. Each of several has a column of its own.
        whole = self._quantity[item, period]
        split = np.flatnonzero(duties.stops[duties.node, duties.period][stop] > 1)
        columns = whole.copy()
        columns[split] = len(matrices.cost) + np.arange(len(split))
        totals, part_of = np.unique(whole[split], return_inverse=True)
        signs = np.r_[np.ones(len(split)), -np.ones(len(totals))]
        rows = [grouped_rows(np.r_[part_of, : len(totals)], np.r_[columns[split], totals], signs, 0.0, 0.0)]
        lower, upper = np.r_[matrices.lower, np.zeros(len(split))], np.r_[matrices.upper, matrices.upper[whole[split]]]
        upper[self._quantity[~visited]] = 0.0

        rows.append(grouped_rows(trip, columns, size, upper=routing.types["capacity"][duties.trip_type]))
        if routing.compartments.any():
            holds, hold = np.unique(trip * problem.products + product, return_inverse=True)
            rows.append(grouped_rows(hold, columns, size, upper=product_room(schedule).ravel()[holds]))
        least, alone = routing.least_load[duties.node, duties.period], stocked.sum(axis=1) == 1
        smallest = whole_lots((least * alone)[stop] / size, problem.lot, up=True)
        lower[columns] = np.maximum(lower[columns], smallest)
        if (shared := (least > 0) & ~alone).any():
            rows.append(grouped_rows(stop, columns, size, lower=least).take(np.flatnonzero(shared)))
        rows.append(self._tank_rows.take(np.flatnonzero(visited.ravel()[self._tank_cell].all(axis=1))))
        cost = np.r_[matrices.cost, np.zeros(len(split))]
        offset = matrices.offset + duties.cost
        return QuantityLP(cost, offset, lower, upper, stack([matrices.rows, *rows]), stocked, columns, item, period)

    def _must_fit(self) -> tuple[Rows, Ints]:
        """A site that can pass nothing on takes, between two visits, at most its room and the least that it sells.

        Cuts would find these rows too, but slowly. Also returns the two cells of the quantities that need each.
        """
        problem, stocks = self._problem, self._problem.recourse
        closed_in = ~can_send(problem.items, stocks) & np.isinf(stocks.retain_cost) & (not self.states_recourse)
        members = np.flatnonzero(closed_in & (problem.cover is None))
        full, demand = stocks.full[:, members], stocks.demand[:, members]
        sold, rows, cells = demand.cumsum(axis=2) - demand, [], [np.zeros((0, 2), np.int64)]
        for last in range(problem.periods if len(members) else 0):
            for first in {0, *range(max(last - _LONGEST_INTERVAL, 0), last)}:
                room = (full[:, :, last] + sold[:, :, last] - sold[:, :, first]).min(axis=0)
                room = np.maximum(room - stocks.opening[members] * (first == 0), 0.0)
                columns = self._quantity[members, first : last + 1]
                rows.append(table_rows(columns, np.ones(columns.shape), upper=room))
                cells.append(members[:, None] * problem.periods + (first or last, last))
        return stack(rows), np.concatenate(cells)


def _near_lanes(cost: Floats) -> Flags:
    """Each node's cheapest lanes in and out, and all of the depot's."""
    near = (cost.argsort(axis=0).argsort(axis=0) < _NEAR_LANES) | (cost.argsort(axis=1).argsort(axis=1) < _NEAR_LANES)
    near[0], near[:, 0] = True, True
    return near & np.isfinite(cost)
