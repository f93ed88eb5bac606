"""The limits on the quantities of given routes: as the rows of an LP, and as one pass that cuts quantities to fit."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import EPSILON, NO_INDEX, TINY
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_cover, quantity_model
from sirp_core.engines.periodic.formulation.stocks import add_stocks
from sirp_core.engines.periodic.problem.problem import Problem, can_send
from sirp_core.engines.periodic.problem.rules import overload, serve
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.rows import NO_ROWS, Rows, grouped_rows, stack
from sirp_core.engines.tables import are_near
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.model.tolerances import whole_lots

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
    """[drop], as are `item` and `period`."""
    item: Ints
    period: Ints


class QuantityModel:
    """Compiled once, and then completed for any routes."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._problem = problem
        stocks = problem.recourse
        m = quantity_model(problem)
        add_cover(m, problem)
        objective = m.cover.cost
        self.states_recourse = problem.cover is None and len(stocks.probability) == 1 and not stocks.call_out
        """A lone scenario needs no cuts."""
        if self.states_recourse:
            m.scenario = pyo.Block()
            add_stocks(m.scenario, problem, stocks, are_near(stocks.lane_cost, _NEAR_LANES))
            objective = objective + m.scenario.cost
        self._matrices = to_matrices(m, objective, budget.check)
        self._quantity = self._matrices.where(m.quantity, -1, problem.periods)
        self._tank_rows, self._tank_cell = _must_fit(problem, self._quantity)

    def of(self, schedule: Schedule) -> QuantityLP:
        problem = self._problem
        routing = problem.routing
        matrices = self._matrices
        duties = schedule.duties
        stocked = duties.item != NO_INDEX
        stop, product = np.nonzero(stocked)
        item = duties.item[stocked]
        period = duties.period[stop]
        size = problem.items.size[item]
        visited = duties.stops[problem.items.node] > 0

        # A site's only stop leaves its whole quantity. Each of several has a column of its own.
        whole = self._quantity[item, period]
        split = np.flatnonzero(duties.stops[duties.node, duties.period][stop] > 1)
        columns = whole.copy()
        columns[split] = len(matrices.cost) + np.arange(len(split))
        totals, part_of = np.unique(whole[split], return_inverse=True)
        signs = np.r_[np.ones(len(split)), -np.ones(len(totals))]
        rows = [grouped_rows(np.r_[part_of, : len(totals)], np.r_[columns[split], totals], signs, 0.0, 0.0)]
        lower = np.r_[matrices.lower, np.zeros(len(split))]
        upper = np.r_[matrices.upper, matrices.upper[whole[split]]]
        upper[self._quantity[~visited]] = 0.0

        rows.append(grouped_rows(duties.trip[stop], columns, size, upper=routing.types["capacity"][duties.trip_type]))
        if routing.compartments.any():
            holds, hold = np.unique(duties.trip[stop] * problem.products + product, return_inverse=True)
            rows.append(grouped_rows(hold, columns, size, upper=_product_room(schedule).ravel()[holds]))
        least = routing.least_load[duties.node, duties.period]
        alone = stocked.sum(axis=1) == 1
        smallest = whole_lots(np.where(alone, least, 0.0)[stop] / size, problem.lot, up=True)
        lower[columns] = np.maximum(lower[columns], smallest)
        if (shared := (least > 0) & ~alone).any():
            rows.append(grouped_rows(stop, columns, size, lower=least).take(np.flatnonzero(shared)))
        can_bind = (visited.ravel()[self._tank_cell] | (self._tank_cell == NO_INDEX)).all(axis=1)
        rows.append(self._tank_rows.take(np.flatnonzero(can_bind)))
        cost = np.r_[matrices.cost, np.zeros(len(split))]
        offset = matrices.offset + duties.cost
        return QuantityLP(cost, offset, lower, upper, stack([matrices.rows, *rows]), stocked, columns, item, period)


def _must_fit(problem: Problem, quantity: Ints) -> tuple[Rows, Ints]:
    """Sites that can pass nothing out of their group take, in any interval, at most their room and what they sell.

    Cuts would find these rows too, but slowly. Also returns, for each, the two cells of `quantity` without a visit to
    both of which it is idle; NO_INDEX for a group of several.
    """
    stocks = problem.recourse
    if problem.cover or np.isfinite(stocks.retain_cost):
        return NO_ROWS, np.zeros((0, 2), np.int64)
    alone = np.flatnonzero(~can_send(problem.items, stocks))
    pooled, pool = _closed_groups(problem)
    members = np.r_[alone, pooled]
    group = np.r_[: len(alone), len(alone) + pool]
    full = np.hstack([stocks.full[:, alone], (stocks.most_closing + stocks.demand)[:, pooled]])
    groups = len(np.unique(group))
    sums = csr_array((np.ones(len(group)), (group, np.arange(len(group)))), shape=(groups, len(group)))
    sold = stocks.demand[:, members].cumsum(axis=2) - stocks.demand[:, members]
    rows = []
    cells = [np.zeros((0, 2), np.int64)]
    for last in range(problem.periods if len(members) else 0):
        for first in {0, *range(max(last - _LONGEST_INTERVAL, 0), last + 1)}:
            room = full[:, :, last] + sold[:, :, last] - sold[:, :, first] - (0.0 if first else stocks.opening[members])
            columns = quantity[members, first : last + 1]
            most = np.maximum((sums @ room.T).min(axis=1), 0.0)
            row = group.repeat(columns.shape[1])
            rows.append(grouped_rows(row, columns.ravel(), np.ones(columns.size), upper=most))
            cells.append(alone[:, None] * problem.periods + (first or last, last))
            cells.append(np.full((groups - len(alone), 2), NO_INDEX))
    return stack(rows), np.concatenate(cells)


def _closed_groups(problem: Problem) -> tuple[Ints, Ints]:
    """The items that lanes join to others but not to the depot, and the group of each, from 0."""
    label = np.full(len(problem.items), NO_INDEX)
    for product, members in enumerate(problem.items.of_product):
        lanes = np.isfinite(problem.recourse.lanes_between(problem.items.nodes_with(product)))
        if lanes[1:, 1:].any() and not lanes[1:, DEPOT].all():
            part = connected_components(csr_array(lanes[1:, 1:]), directed=False)[1]
            closed = (np.bincount(part) > 1) & (np.bincount(part, lanes[1:, DEPOT]) == 0)
            label[members] = np.where(closed[part], part + product * len(label), NO_INDEX)
    pooled = np.flatnonzero(label != NO_INDEX)
    return pooled, np.unique(label[pooled], return_inverse=True)[1]


def _product_room(schedule: Schedule) -> Floats:
    """[trip, product]: the most of it that a trip can carry, once its compartments are allotted to these loads."""
    routing = schedule.duties.problem.routing
    loads = schedule.trip_loads
    kinds = schedule.duties.trip_type
    left = loads - routing.types["capacity"][kinds, None]
    for trip in np.flatnonzero(routing.compartments[kinds].any(axis=1)):
        overload(routing.types["capacity"][kinds[trip]], routing.compartments[kinds[trip]], loads[trip], left[trip])
    return loads - left


def fitted(schedule: Schedule) -> Schedule:
    """Cut down to what the vehicles carry, the depot has, and the sites hold in every scenario; orders come first.

    A stop that is then too small is left out. Wherever sales may be lost, the result has a feasible recourse.
    """
    duties = schedule.duties
    problem = duties.problem
    stocks = problem.binding
    ordered = Schedule.sharing(duties, problem.least, 1 / duties.stops[duties.node, duties.period]).drops
    extra = np.maximum(schedule.drops - ordered, 0.0)

    def share(room: Floats, wanted: Floats) -> Floats:
        return np.clip(room / np.maximum(wanted, TINY), 0.0, 1.0)

    taken = Schedule(duties, ordered).trip_loads
    capacity = problem.routing.types["capacity"][duties.trip_type]
    extra *= share(_product_room(schedule) - taken, Schedule(duties, extra).trip_loads)[duties.trip]
    extra *= share(capacity - taken.sum(axis=1), Schedule(duties, extra).trip_loads.sum(axis=1))[duties.trip, None]

    drops = ordered.copy()
    wanted = Schedule(duties, extra).quantity
    full = stocks.full
    stock = np.tile(stocks.opening, (len(full), 1))
    depot = stocks.depot_total
    big_enough = np.ones(len(drops), bool)
    for t in range(problem.periods):
        now = duties.period == t
        room = problem.most[:, t]
        if np.isinf(stocks.retain_cost):
            room = np.minimum(room, (full[:, :, t] - stock).min(axis=0))
        scale = share(room - problem.least[:, t], wanted[:, t])
        for product, members in enumerate(problem.items.of_product):
            later_orders = problem.least[members, t:].sum(axis=0).cumsum()
            scale[members] *= share((depot[product, t:] - later_orders).min(), scale[members] @ wanted[members, t])
        drops[now] = whole_lots(ordered[now] + extra[now] * scale[duties.item[now]], problem.lot)
        loads = Schedule(duties, drops).loads[now].sum(axis=1)
        big_enough[now] = loads >= problem.routing.least_load[duties.node[now], t] - EPSILON
        drops[~big_enough] = 0.0
        quantity = Schedule(duties, drops).quantity[:, t]
        depot = depot - np.bincount(problem.items.product, quantity, problem.products)[:, None]
        stock, _, _ = serve(stock + quantity, full[:, :, t], stocks.demand[:, :, t])
    return Schedule(duties, drops).keeping(big_enough)
