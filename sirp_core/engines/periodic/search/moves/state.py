"""A solution under search, and its undoing."""

import mmap
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.search.moves.bundles import Bundles, zeros
from sirp_core.engines.periodic.search.moves.data import Goods, Roads
from sirp_core.model.arrays import Flags, Floats, Ints, Records

SLACK = 1e-8
Random = NDArray[np.uint64]

_TRIP = np.dtype(
    [
        ("stops", np.int64),
        ("travel", float),
        ("load", float),
        ("overload", float),
        ("changed", bool),  # differs from the saved copy
        ("timed", bool),  # on a vehicle's first slot: its `timings` are up to date
    ],
    align=True,
)
_STOP = np.dtype([("slot", np.int64), ("window", np.int64), ("share", float)])
STOCK_CHANGED, LOANS_CHANGED = 1, 2


class Trips(NamedTuple):
    order: NDArray[np.int32]
    """[period, slot, position]: nodes, with the depot at both ends."""
    trip: Records
    """[period, slot]"""
    loads: Floats
    """[period, slot, product]"""
    stop: Records
    """[period, node]: its slot, or -1; the window in which it is served; its share of the site's quantities."""
    timings: Floats
    """[period, each node and then each slot, (from the duty's start, to its end), field of `Timing`]"""
    scratch: Floats
    """[2, product]"""
    far: Flags
    """[slot]: scratch, for `trips.look_around`."""


class Stocks(NamedTuple):
    quantity: Floats
    """[item, period]. A site taken out of the trips keeps its quantities, and lends from them, until it is put back."""
    cost: Floats
    closing: Bundles
    """[item, period, scenario], like the next two."""
    lent: Bundles
    received: Bundles
    borrowed: Bundles
    """[item, lender's rank, period, scenario]"""
    loan_cost: Floats
    """[item, lender's rank]; 0 when nothing is borrowed."""
    changed: Ints
    """A count, then the items that differ from the saved copy."""
    marks: Ints
    """[item]: 0, `STOCK_CHANGED`, or `LOANS_CHANGED` for both."""


def empty_trips(roads: Roads, products: int) -> Trips:
    (periods, slots), nodes = roads.usable.shape, len(roads.nodes)
    stop = np.zeros((periods, nodes), _STOP)
    stop["slot"] = -1
    return Trips(
        _sparse_zeros(periods, slots, nodes + 2),
        np.zeros((periods, slots), _TRIP),
        np.zeros((periods, slots, products)),
        stop,
        np.zeros((periods, (nodes + slots) * bool(len(roads.minutes)), 2, 4)),
        np.zeros((2, products)),
        np.zeros(slots, bool),
    )


def _sparse_zeros(*shape: int) -> NDArray[np.int32]:
    """Only the pages that are written take memory. NumPy would ask for huge ones, of which none stays unwritten."""
    return np.ndarray(shape, np.int32, mmap.mmap(-1, 4 * int(np.prod(shape)) + 1, access=mmap.ACCESS_COPY))


def empty_stocks(goods: Goods) -> Stocks:
    items, periods, scenarios = shape = goods.demand.shape
    return Stocks(
        np.zeros((items, periods)),
        np.zeros(items),
        zeros(*shape),
        zeros(*shape),
        zeros(*shape),
        zeros(*goods.lenders.shape, periods, scenarios),
        np.zeros(goods.lenders.shape),
        np.zeros(items + 1, np.int64),
        np.zeros(items, np.int64),
    )


@kernel
def uniform(rng: Random) -> float:
    """A number in [0, 1), by xorshift: each anneal has its own stream, whichever thread runs it."""
    x = rng[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    rng[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@kernel
def below(rng: Random, bound: int) -> int:
    return int(uniform(rng) * bound)


@kernel
def rounded_down(quantity: float, grain: float) -> float:
    return int(quantity / grain + 1e-7) * grain if grain else quantity


@kernel
def mark(stocks: Stocks, item: int, level: int) -> None:
    if not stocks.marks[item]:
        stocks.changed[0] += 1
        stocks.changed[stocks.changed[0]] = item
    stocks.marks[item] = max(stocks.marks[item], level)


@kernel
def copy_trips(source: Trips, target: Trips, live: Records, slots: Records) -> None:
    """Those that have changed in `live`, which is the `trip` of either."""
    for t in range(live.shape[0]):
        touched = False
        for k in range(live.shape[1]):
            if live[t, k].changed:
                touched = True
                for position in range(1, target.trip[t, k].stops + 1):
                    target.stop[t, target.order[t, k, position]].slot = -1
        for k in range(live.shape[1] if touched else 0):
            if live[t, k].changed:
                live[t, k].changed = False
                for position in range(1, source.trip[t, k].stops + 2):
                    node = target.order[t, k, position] = source.order[t, k, position]
                    target.stop[t, node] = source.stop[t, node]
                for product in range(source.loads.shape[2]):
                    target.loads[t, k, product] = source.loads[t, k, product]
                target.trip[t, k] = source.trip[t, k]
                target.trip[t, slots[k].first].timed = False


@kernel
def copy_stocks(source: Stocks, target: Stocks, changed: Ints, marks: Ints) -> None:
    _, ranks, periods, scenarios = source.borrowed.shape
    for index in range(1, changed[0] + 1):
        i = changed[index]
        target.cost[i] = source.cost[i]
        for t in range(periods):
            target.quantity[i, t] = source.quantity[i, t]
            for s in range(scenarios):
                target.closing[i, t, s], target.lent[i, t, s] = source.closing[i, t, s], source.lent[i, t, s]
        if marks[i] == LOANS_CHANGED and ranks:
            for t in range(periods):
                for s in range(scenarios):
                    target.received[i, t, s] = source.received[i, t, s]
            for m in range(ranks):
                if source.loan_cost[i, m] or target.loan_cost[i, m]:
                    target.loan_cost[i, m] = source.loan_cost[i, m]
                    for t in range(periods):
                        for s in range(scenarios):
                            target.borrowed[i, m, t, s] = source.borrowed[i, m, t, s]
        marks[i] = 0
    changed[0] = 0


@kernel
def driving(slots: Records, trips: Trips, depot_total: Floats) -> tuple[float, float]:
    """What the trips cost, and by how much they overload the vehicles and overdraw the depot."""
    cost, overload, (periods, count) = 0.0, 0.0, trips.trip.shape
    for t in range(periods):
        paid = -1
        for k in range(count):
            if trips.trip[t, k].stops:
                cost += slots[k].cost_factor * trips.trip[t, k].travel + slots[k].fixed_cost * (slots[k].first != paid)
                overload += max(trips.trip[t, k].overload - SLACK, 0.0)
                paid = slots[k].first
    for product in range(len(depot_total)):
        shipped, overdraft = 0.0, 0.0
        for t in range(periods):
            for k in range(count):
                shipped += trips.loads[t, k, product]
            overdraft = max(overdraft, shipped - depot_total[product, t] - SLACK)
        overload += overdraft
    return cost, overload
