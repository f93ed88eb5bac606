"""Quantities that fit without any transfer: the point from which a search for better ones can always start."""

import numpy as np

from sirp_core.engines.periodic.problem.balance import serve
from sirp_core.engines.periodic.problem.problem import whole_lots
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.problem.segments import overload
from sirp_core.model.arrays import Floats


def product_room(schedule: Schedule) -> Floats:
    """[trip, product]: the most of it that a trip can carry, once its compartments are allotted to these loads."""
    routing, loads = schedule.duties.problem.routing, schedule.trip_loads
    kinds = schedule.duties.trip_type
    left = loads - routing.types["capacity"][kinds, None]
    for trip in np.flatnonzero(routing.compartments[kinds].any(axis=1)):
        overload(routing.types["capacity"][kinds[trip]], routing.compartments[kinds[trip]], loads[trip], left[trip])
    return loads - left


def fitted(schedule: Schedule) -> Schedule:
    """Cut down to what the vehicles carry, the depot has, and the sites hold in every scenario; orders come first.

    A stop that is then too small is left out. Wherever sales may be lost, the result has a feasible recourse.
    """
    duties, problem = schedule.duties, schedule.duties.problem
    stocks, stops = problem.binding, duties.stops[duties.node, duties.period]
    ordered = Schedule.sharing(duties, problem.least, 1 / stops).drops
    extra = np.maximum(schedule.drops - ordered, 0.0)

    def share(room: Floats, wanted: Floats) -> Floats:
        return np.clip(room / np.maximum(wanted, 1e-12), 0.0, 1.0)

    taken, capacity = Schedule(duties, ordered).trip_loads, problem.routing.types["capacity"][duties.trip_type]
    extra *= share(product_room(schedule) - taken, Schedule(duties, extra).trip_loads)[duties.trip]
    extra *= share(capacity - taken.sum(axis=1), Schedule(duties, extra).trip_loads.sum(axis=1))[duties.trip, None]

    drops, wanted, full = ordered.copy(), Schedule(duties, extra).quantity, stocks.full
    stock, depot = np.tile(stocks.opening, (len(full), 1)), stocks.depot_total
    big_enough = np.ones(len(drops), bool)
    for t in range(problem.periods):
        now, room = duties.period == t, problem.most[:, t]
        if np.isinf(stocks.retain_cost):
            room = np.minimum(room, (full[:, :, t] - stock).min(axis=0))
        scale = share(room - problem.least[:, t], wanted[:, t])
        for product, members in enumerate(problem.items.of_product):
            later_orders = problem.least[members, t:].sum(axis=0).cumsum()
            scale[members] *= share((depot[product, t:] - later_orders).min(), scale[members] @ wanted[members, t])
        drops[now] = whole_lots(ordered[now] + extra[now] * scale[duties.item[now]], problem.lot)
        loads = Schedule(duties, drops).loads[now].sum(axis=1)
        big_enough[now] = loads >= problem.routing.least_load[duties.node[now], t] - 1e-9
        drops[~big_enough] = 0.0
        quantity = Schedule(duties, drops).quantity[:, t]
        depot = depot - np.bincount(problem.items.product, quantity, problem.products)[:, None]
        stock, _, _ = serve(stock + quantity, full[:, :, t], stocks.demand[:, :, t])
    return Schedule(duties, drops).keeping(big_enough)
