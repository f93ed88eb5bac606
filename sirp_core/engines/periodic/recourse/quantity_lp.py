"""The rows that the quantities of given routes must keep, as the master of `quantities`."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_cover, quantity_model
from sirp_core.engines.periodic.formulation.rows import Rows, grouped_rows, stack
from sirp_core.engines.periodic.formulation.stocks import add_stocks
from sirp_core.engines.periodic.problem.problem import Problem, can_send, whole_lots
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.recourse.fitting import product_room
from sirp_core.model.arrays import Flags, Floats, Ints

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
        self._tank_rows, self._tank_cell = _must_fit(problem, self._quantity)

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
        rows.append(self._tank_rows.take(np.flatnonzero(np.r_[visited.ravel(), True][self._tank_cell].all(axis=1))))
        cost = np.r_[matrices.cost, np.zeros(len(split))]
        offset = matrices.offset + duties.cost
        return QuantityLP(cost, offset, lower, upper, stack([matrices.rows, *rows]), stocked, columns, item, period)


def _must_fit(problem: Problem, quantity: Ints) -> tuple[Rows, Ints]:
    """Sites that can pass nothing out of their group take, in any interval, at most their room and what they sell.

    Cuts would find these rows too, but slowly. Also returns, for each, the two cells of `quantity` without a visit to
    both of which it is idle; -1 for a group of several.
    """
    stocks, items = problem.recourse, problem.items
    if problem.cover or np.isfinite(stocks.retain_cost):
        return stack([]), np.zeros((0, 2), np.int64)
    alone = np.flatnonzero(~can_send(items, stocks))
    pooled, pool = _closed_groups(problem)
    members, group = np.r_[alone, pooled], np.r_[: len(alone), len(alone) + pool]
    full = np.hstack([stocks.full[:, alone], (stocks.most_closing + stocks.demand)[:, pooled]])
    sums = csr_array(
        (np.ones(len(group)), (group, np.arange(len(group)))), shape=(group.max(initial=-1) + 1, len(group))
    )
    demand, rows, cells = stocks.demand[:, members], [], [np.zeros((0, 2), np.int64)]
    sold = demand.cumsum(axis=2) - demand
    for last in range(problem.periods if len(members) else 0):
        for first in {0, *range(max(last - _LONGEST_INTERVAL, 0), last + 1)}:
            room = full[:, :, last] + sold[:, :, last] - sold[:, :, first] - stocks.opening[members] * (first == 0)
            columns = quantity[members, first : last + 1]
            most = np.maximum((sums @ room.T).min(axis=1), 0.0)
            rows.append(
                grouped_rows(group.repeat(columns.shape[1]), columns.ravel(), np.ones(columns.size), upper=most)
            )
            cells += [
                alone[:, None] * problem.periods + (first or last, last),
                np.full((len(most) - len(alone), 2), -1),
            ]
    return stack(rows), np.concatenate(cells)


def _closed_groups(problem: Problem) -> tuple[Ints, Ints]:
    """The items that lanes join to others but not to the depot, and the group of each, from 0."""
    label = np.full(len(problem.items), -1)
    for product, members in enumerate(problem.items.of_product):
        lanes = np.isfinite(problem.recourse.lanes_between(problem.items.nodes_with(product)))
        if lanes[1:, 1:].any() and not lanes[1:, 0].all():
            part = connected_components(csr_array(lanes[1:, 1:]), directed=False)[1]
            closed = (np.bincount(part) > 1) & (np.bincount(part, lanes[1:, 0]) == 0)
            label[members] = np.where(closed[part], part + product * len(label), -1)
    pooled = np.flatnonzero(label >= 0)
    return pooled, np.unique(label[pooled], return_inverse=True)[1]


def _near_lanes(cost: Floats) -> Flags:
    """Each node's cheapest lanes in and out, and all of the depot's."""
    near = (cost.argsort(axis=0).argsort(axis=0) < _NEAR_LANES) | (cost.argsort(axis=1).argsort(axis=1) < _NEAR_LANES)
    near[0], near[:, 0] = True, True
    return near & np.isfinite(cost)
