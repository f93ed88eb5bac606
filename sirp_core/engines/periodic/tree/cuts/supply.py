"""Cuts on the listed trips that a set of *cells* needs, a cell being an item in a period.

What the cells open with and gain, and what the trips can bring them of use, covers their demand. Rounding that to whole
trips gives the cut.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.tree.cuts.loads import Trips
from sirp_core.engines.periodic.tree.cuts.needs import Balances, Openings, last_step, openings, write_opening
from sirp_core.engines.periodic.tree.cuts.row_buffer import RowBuffer, finish, has_room, write
from sirp_core.model.arrays import Flags, Floats, Ints

_PLAIN, _FULL, _LENDING = range(3)
"""Ways to begin a cut."""


class _Point(NamedTuple):
    """What the LP's answer does, in units of a vehicle's room."""

    opening: Openings
    """In each item's own units."""
    gained: Floats
    """[item, period], like the next."""
    quantity: Floats
    moves: Ints
    """[move that is made, (lane, period)]"""
    moved: Floats
    trips: Ints
    """Those that are driven."""
    driven: Floats
    first: Ints
    """[driven trip, and one more]: where its items begin in `items`."""
    items: Ints


class _Cut(NamedTuple):
    """A choice of cells, and what `_violation` makes of it."""

    inside: Flags
    """[item, period]"""
    lends: Flags
    """[item]: what it sends to cells inside is not counted as their gain, so all that it is brought may be of use."""
    full: Flags
    """[item]: it is taken to begin each run of cells as full as it can be."""
    useful: Floats
    """[item, period]: the most of a delivery that counts."""
    loads: Floats
    """[driven trip]"""
    by_period: Floats
    """[period, (what is delivered, what the trips count for)]"""
    rounding: Floats
    """The need, and the step by which it is rounded."""


@entry_kernel
def separate_needs(trips: Trips, stocks: Balances, x: Floats, tries: int, turn: int, buffer: RowBuffer) -> None:
    """For each run of periods, take the best of `tries` sets of sites, and improve it a cell at a time.

    Each `turn` tries other sets.
    """
    items, periods = stocks.demand.shape
    point, sets = _point(trips, stocks, x), 2 * trips.site[items - 1] - 1
    cut = _Cut(
        np.zeros((items, periods), np.bool_),
        np.zeros(items, np.bool_),
        np.zeros(items, np.bool_),
        np.zeros((items, periods)),
        np.zeros(len(point.trips)),
        np.zeros((periods, 2)),
        np.zeros(2),
    )
    found, count = np.zeros(periods * periods), 0
    for first in range(periods):
        for last in range(first, periods):
            best, best_sites, best_way = -1e30, 0, 0
            for number in range(min(tries, sets)):
                sites = 1 + (turn * tries + number) * 7919 % sets
                for way in range(3 if len(point.moved) else 2):
                    _choose(trips, point, cut, sites, first, last, way)
                    violation = _violation(trips, stocks, point, cut) if first or way != _FULL else -1e30
                    if violation > best:
                        best, best_sites, best_way = violation, sites, way
            _choose(trips, point, cut, best_sites, first, last, best_way)
            violation = _improve(trips, stocks, point, cut, first, last)
            new = violation > 0.01
            for earlier in found[:count]:
                new &= abs(earlier - violation) > 1e-9
            if new and has_room(buffer):
                found[count], count = violation, count + 1
                _write(trips, stocks, point, cut, buffer)


@entry_kernel
def _point(trips: Trips, stocks: Balances, x: Floats) -> _Point:
    items, periods = stocks.demand.shape
    gained, quantity = np.zeros((items, periods)), np.zeros((items, periods))
    moves, moved, made = np.zeros((stocks.move.size, 2), np.int64), np.zeros(stocks.move.size), 0
    for t in range(periods):
        for item in range(items):
            size = trips.size[item]
            quantity[item, t] = size * x[trips.quantity[item, t]]
            gained[item, t] = size * x[stocks.gained[item, t]] if stocks.gained[item, t] >= 0 else 0.0
        for lane in range(len(stocks.origin)):
            amount = x[stocks.move[lane, t]]
            if amount > 1e-9:
                moves[made, 0], moves[made, 1], moved[made] = lane, t, trips.size[stocks.origin[lane]] * amount
                made += 1
    listed, count = len(trips.column), 0
    used, driven, first = np.zeros(listed, np.int64), np.zeros(listed), np.zeros(listed + 1, np.int64)
    served = np.zeros(listed * items, np.int64)
    for trip in range(listed):
        if x[trips.column[trip]] > 1e-9:
            used[count], driven[count], first[count + 1] = trip, x[trips.column[trip]], first[count]
            count += 1
            for item in range(items):
                if trips.sites[trip] & trips.site[item]:
                    served[first[count]] = item
                    first[count] += 1
    return _Point(openings(stocks, x), gained, quantity, moves, moved[:made], used[:count], driven, first, served)


@kernel
def _choose(trips: Trips, point: _Point, cut: _Cut, sites: int, first: int, last: int, way: int) -> None:
    for item in range(len(cut.lends)):
        cut.lends[item], cut.full[item] = way == _LENDING, way == _FULL or point.opening.nearly_full[item, first]
        for t in range(cut.inside.shape[1]):
            cut.inside[item, t] = first <= t <= last and (sites & trips.site[item]) > 0


@kernel
def _improve(trips: Trips, stocks: Balances, point: _Point, cut: _Cut, first: int, last: int) -> float:
    """Make any one change that adds to the violation, until none does."""
    items, periods = cut.inside.shape
    changes = items * (periods + 3)
    best, change, failures = _violation(trips, stocks, point, cut), 0, 0
    while failures < changes:
        item, kind = change % items, change // items % (periods + 3)
        _toggle(cut, item, kind, first, last)
        violation = _violation(trips, stocks, point, cut)
        if violation > best + 1e-7:
            best, failures = violation, 0
        else:
            _toggle(cut, item, kind, first, last)
        change, failures = change + 1, failures + 1
    return _violation(trips, stocks, point, cut)


@kernel
def _toggle(cut: _Cut, item: int, kind: int, first: int, last: int) -> None:
    """Whether the item lends, whether it begins full, its whole run of cells, or one of them."""
    if kind == 0:
        cut.lends[item] = not cut.lends[item]
    elif kind == 1:
        cut.full[item] = not cut.full[item]
    else:
        for t in range(first if kind == 2 else kind - 3, last + 1 if kind == 2 else kind - 2):
            cut.inside[item, t] = not cut.inside[item, t]


@kernel
def _violation(trips: Trips, stocks: Balances, point: _Point, cut: _Cut) -> float:
    """Of `stock and gains + loads . trips >= need`, at its best rounding."""
    need, cover = _balance(trips, stocks, point, cut)
    if need < 1e-4:
        return -1e30
    heaviest = 1e-3 * need
    for k in range(len(point.trips)):
        load, t = 0.0, trips.period[point.trips[k]]
        for position in range(point.first[k], point.first[k + 1]):
            load += cut.useful[point.items[position], t]
        cut.loads[k] = min(load, trips.capacity[point.trips[k]], need)
        heaviest = max(heaviest, cut.loads[k])
    best, best_step = -1e30, need
    for number in range(len(trips.capacities) + 2):
        step = need if number == 0 else heaviest if number == 1 else trips.capacities[number - 2]
        if number == 0 or (step < need and (number == 1 or step < heaviest)):
            missing = _missing(trips, point, cut, need, step)
            if missing > best:
                best, best_step = missing, step
    cut.rounding[0], cut.rounding[1] = need, best_step
    if best > cover:
        _missing(trips, point, cut, need, best_step)
    return best - cover


@kernel
def _balance(trips: Trips, stocks: Balances, point: _Point, cut: _Cut) -> tuple[float, float]:
    """What the cells need, and how much of it their stock and gains cover."""
    items, periods = cut.inside.shape
    need, cover = 0.0, 0.0
    for t in range(periods):
        cut.by_period[t, 0] = 0.0
    for item in range(items):
        size, ahead, end = trips.size[item], 0.0, periods
        for t in range(periods - 1, -1, -1):
            if not cut.inside[item, t]:
                cut.useful[item, t], ahead, end = 0.0, 0.0, t
                continue
            ahead += stocks.demand[item, t]
            cover += point.gained[item, t]
            cut.by_period[t, 0] += point.quantity[item, t]
            most, room = trips.most[item, t], stocks.full[item, t] - (0.0 if t else point.opening.held[0, item, 0])
            cut.useful[item, t] = size * (most if cut.lends[item] else min(most, ahead, room))
            if t and cut.inside[item, t - 1]:
                continue
            ahead -= point.opening.held[int(cut.full[item]), item, t]
            need, cover = need + size * ahead, cover + size * point.opening.stock[int(cut.full[item]), item, t]
            for later in range(t, end):
                most = cut.useful[item, later]
                cut.useful[item, later] = max(most if cut.lends[item] else min(most, size * ahead), 0.0)
    for k in range(len(point.moved)):
        if _is_inner(stocks, cut, point.moves[k, 0], point.moves[k, 1]):
            cover -= point.moved[k]
    return need, cover


@kernel
def _is_inner(stocks: Balances, cut: _Cut, lane: int, t: int) -> bool:
    origin = stocks.origin[lane]
    return cut.lends[origin] & cut.inside[origin, t] & cut.inside[stocks.destination[lane], t]


@kernel
def _missing(trips: Trips, point: _Point, cut: _Cut, need: float, step: float) -> float:
    """What the trips leave of the rounded need. A period counts by its deliveries where those are less."""
    rest, missing = last_step(need, step)
    for t in range(len(cut.by_period)):
        cut.by_period[t, 1] = 0.0
    for k in range(len(point.trips)):
        cut.by_period[trips.period[point.trips[k]], 1] += point.driven[k] * _rounded(cut.loads[k], step, rest)
    for t in range(len(cut.by_period)):
        missing -= min(cut.by_period[t, 0], cut.by_period[t, 1])
    return missing


@kernel
def _rounded(load: float, step: float, rest: float) -> float:
    """Mixed-integer rounding."""
    if load <= step:
        return min(load, rest)
    steps = np.floor(load / step)
    return rest * steps + min(load - steps * step, rest)


@kernel
def _write(trips: Trips, stocks: Balances, point: _Point, cut: _Cut, buffer: RowBuffer) -> None:
    items, periods = cut.inside.shape
    need, step = cut.rounding[0], cut.rounding[1]
    rest, lower = last_step(need, step)
    for t in range(periods):
        by_trips = cut.by_period[t, 1] <= cut.by_period[t, 0] + 1e-9
        for item in range(items):
            if cut.inside[item, t]:
                size = trips.size[item]
                if not (t and cut.inside[item, t - 1]):
                    write_opening(buffer, stocks, item, t, point.opening.option[int(cut.full[item]), item, t], size)
                for column in (stocks.gained[item, t], -1 if by_trips else trips.quantity[item, t]):
                    if column >= 0:
                        write(buffer, column, size)
        for lane in range(len(stocks.origin)):
            if _is_inner(stocks, cut, lane, t):
                write(buffer, stocks.move[lane, t], -trips.size[stocks.origin[lane]])
        for trip in range(len(trips.column) if by_trips else 0):
            if trips.period[trip] == t:
                load = 0.0
                for item in range(items):
                    load += cut.useful[item, t] if trips.sites[trip] & trips.site[item] else 0.0
                write(buffer, trips.column[trip], _rounded(min(load, trips.capacity[trip], need), step, rest))
    finish(buffer, lower)
