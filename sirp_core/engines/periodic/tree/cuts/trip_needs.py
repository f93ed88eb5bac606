"""Need cuts on the listed trips that a set of *cells* takes, a cell being an item in a period.

What the cells open with and gain, and what the trips can bring them of use, covers their demand. Mixed-integer rounding
to whole trips gives the cut, and a local search finds the cells.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import EPSILON, INFINITE, LP_TOLERANCE
from sirp_core.engines.periodic.tree.cuts.capacity import TripColumns
from sirp_core.engines.periodic.tree.cuts.needs import (
    ACTUAL,
    FULLEST,
    Balances,
    Openings,
    add_opening,
    gain,
    openings,
    round_need,
)
from sirp_core.engines.periodic.tree.cuts.pool import RowBuffer, add_term, end_row, has_room
from sirp_core.model.arrays import Flags, Floats, Ints

_PLAIN, _ALL_FULL, _ALL_LENDING = range(3)
"""Ways to begin a search."""
_LENDS, _FORM, _WHOLE_RUN, _FIRST_CELL = range(4)
"""What a step of it changes for an item. The last is followed by one for each later period."""
_LEAST_VIOLATION, _LEAST_NEED = 0.01, 1e-4
_SMALLEST_STEP = 1e-3
"""By which a need is rounded, as a share of it."""
_STRIDE = 7919
"""A prime, which takes the tries through all the sets in a mixed order."""


class _Solution(NamedTuple):
    """What the LP's solution does, in units of a vehicle's room."""

    opening: Openings
    """In each item's own units."""
    gained: Floats
    """[item, period]"""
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
    form: Ints
    """[item]: of the stock with which it opens each run of cells."""
    useful: Floats
    """[item, period]: the most of a delivery that counts."""
    loads: Floats
    """[driven trip]"""
    delivered: Floats
    """[period]"""
    by_trips: Floats
    """[period]: what the trips count for."""
    rounding: Floats
    """The need, and the step by which it is rounded."""


@entry_kernel
def separate_trip_needs(
    trips: TripColumns, stocks: Balances, x: Floats, tries: int, turn: int, buffer: RowBuffer
) -> None:
    """For each run of periods, take the best of `tries` sets of sites, and improve it a cell at a time.

    Each `turn` tries other sets.
    """
    items, periods = stocks.demand.shape
    solution = _solution(trips, stocks, x)
    sets = 2 * trips.site[items - 1] - 1
    cut = _Cut(
        inside=np.zeros((items, periods), np.bool_),
        lends=np.zeros(items, np.bool_),
        form=np.zeros(items, np.int64),
        useful=np.zeros((items, periods)),
        loads=np.zeros(len(solution.trips)),
        delivered=np.zeros(periods),
        by_trips=np.zeros(periods),
        rounding=np.zeros(2),
    )
    violations = np.zeros(periods * periods)
    count = 0
    for first in range(periods):
        for last in range(first, periods):
            best = -INFINITE
            best_sites = best_way = 0
            for number in range(min(tries, sets)):
                sites = 1 + (turn * tries + number) * _STRIDE % sets
                for way in range(_ALL_LENDING + 1):
                    if (way == _ALL_FULL and first == 0) or (way == _ALL_LENDING and not len(solution.moved)):
                        continue  # it would be the plain way again
                    _begin(trips, solution, cut, sites, first, last, way)
                    violation = _violation(trips, stocks, solution, cut)
                    if violation > best:
                        best = violation
                        best_sites = sites
                        best_way = way
            _begin(trips, solution, cut, best_sites, first, last, best_way)
            violation = _improve(trips, stocks, solution, cut, first, last)
            new = violation > _LEAST_VIOLATION
            for earlier in violations[:count]:  # searches often end at the same cut
                new &= abs(earlier - violation) > EPSILON
            if new and has_room(buffer):
                violations[count] = violation
                count += 1
                _write(trips, stocks, solution, cut, buffer)


@entry_kernel
def _solution(trips: TripColumns, stocks: Balances, x: Floats) -> _Solution:
    items, periods = stocks.demand.shape
    gained = np.zeros((items, periods))
    quantity = np.zeros((items, periods))
    moves = np.zeros((stocks.move.size, 2), np.int64)
    moved = np.zeros(stocks.move.size)
    made = 0
    for t in range(periods):
        for item in range(items):
            quantity[item, t] = trips.size[item] * x[trips.quantity[item, t]]
            gained[item, t] = trips.size[item] * gain(stocks, x, item, t)
        for lane in range(len(stocks.origin)):
            if x[stocks.move[lane, t]] > EPSILON:
                moves[made, 0] = lane
                moves[made, 1] = t
                moved[made] = trips.size[stocks.origin[lane]] * x[stocks.move[lane, t]]
                made += 1
    listed = len(trips.column)
    used = np.zeros(listed, np.int64)
    driven = np.zeros(listed)
    first = np.zeros(listed + 1, np.int64)
    served = np.zeros(listed * items, np.int64)
    count = 0
    for trip in range(listed):
        if x[trips.column[trip]] > EPSILON:
            used[count] = trip
            driven[count] = x[trips.column[trip]]
            count += 1
            first[count] = first[count - 1]
            for item in range(items):
                if trips.sites[trip] & trips.site[item]:
                    served[first[count]] = item
                    first[count] += 1
    return _Solution(openings(stocks, x), gained, quantity, moves, moved[:made], used[:count], driven, first, served)


@kernel
def _begin(trips: TripColumns, solution: _Solution, cut: _Cut, sites: int, first: int, last: int, way: int) -> None:
    for item in range(len(cut.lends)):
        cut.lends[item] = way == _ALL_LENDING
        cut.form[item] = FULLEST if way == _ALL_FULL else solution.opening.nearer[item, first]
        for t in range(cut.inside.shape[1]):
            cut.inside[item, t] = first <= t <= last and (sites & trips.site[item]) > 0


@kernel
def _improve(trips: TripColumns, stocks: Balances, solution: _Solution, cut: _Cut, first: int, last: int) -> float:
    """Make any one change that adds to the violation, until none does."""
    items, periods = cut.inside.shape
    changes = _FIRST_CELL + periods
    best = _violation(trips, stocks, solution, cut)
    step = failures = 0
    while failures < items * changes:
        item = step % items
        change = step // items % changes
        _toggle(cut, item, change, first, last)
        violation = _violation(trips, stocks, solution, cut)
        if violation > best + LP_TOLERANCE:
            best = violation
            failures = 0
        else:
            _toggle(cut, item, change, first, last)
        step += 1
        failures += 1
    return _violation(trips, stocks, solution, cut)


@kernel
def _toggle(cut: _Cut, item: int, change: int, first: int, last: int) -> None:
    if change == _LENDS:
        cut.lends[item] = not cut.lends[item]
    elif change == _FORM:
        cut.form[item] = FULLEST if cut.form[item] == ACTUAL else ACTUAL
    elif change == _WHOLE_RUN:
        for t in range(first, last + 1):
            cut.inside[item, t] = not cut.inside[item, t]
    else:
        cut.inside[item, change - _FIRST_CELL] = not cut.inside[item, change - _FIRST_CELL]


@kernel
def _violation(trips: TripColumns, stocks: Balances, solution: _Solution, cut: _Cut) -> float:
    """Of `cover + loads . trips >= need`, rounded by the best of the need, the heaviest load and the capacities."""
    need, cover = _need_and_cover(trips, stocks, solution, cut)
    if need < _LEAST_NEED:
        return -INFINITE
    heaviest = _SMALLEST_STEP * need
    for k in range(len(solution.trips)):
        t = trips.period[solution.trips[k]]
        load = 0.0
        for position in range(solution.first[k], solution.first[k + 1]):
            load += cut.useful[solution.items[position], t]
        cut.loads[k] = min(load, trips.capacity[solution.trips[k]], need)
        heaviest = max(heaviest, cut.loads[k])
    best = _unmet(trips, solution, cut, need, need)
    best_step = need
    for number in range(len(trips.capacities) + 1):
        step = heaviest if number == 0 else trips.capacities[number - 1]
        if step < (need if number == 0 else heaviest):
            unmet = _unmet(trips, solution, cut, need, step)
            if unmet > best:
                best = unmet
                best_step = step
    cut.rounding[0] = need
    cut.rounding[1] = best_step
    return best - cover


@kernel
def _need_and_cover(trips: TripColumns, stocks: Balances, solution: _Solution, cut: _Cut) -> tuple[float, float]:
    """It also fills in what is `useful` and `delivered`, going backwards through each item's runs of cells."""
    items, periods = cut.inside.shape
    opening = solution.opening
    need = cover = 0.0
    for t in range(periods):
        cut.delivered[t] = 0.0
    for item in range(items):
        size = trips.size[item]
        demand_ahead = 0.0
        end = periods
        for t in range(periods - 1, -1, -1):
            if not cut.inside[item, t]:
                cut.useful[item, t] = demand_ahead = 0.0
                end = t
                continue
            demand_ahead += stocks.demand[item, t]
            cover += solution.gained[item, t]
            cut.delivered[t] += solution.quantity[item, t]
            most = trips.most[item, t]
            room = stocks.full[item, t] - (0.0 if t else opening.constant[ACTUAL, item, 0])
            cut.useful[item, t] = size * (most if cut.lends[item] else min(most, demand_ahead, room))
            if t and cut.inside[item, t - 1]:
                continue
            run_need = size * (demand_ahead - opening.constant[cut.form[item], item, t])
            need += run_need
            cover += size * opening.variable[cut.form[item], item, t]
            for later in range(t, end):
                most = cut.useful[item, later]
                cut.useful[item, later] = max(most if cut.lends[item] else min(most, run_need), 0.0)
    for k in range(len(solution.moved)):
        if _is_inner(stocks, cut, solution.moves[k, 0], solution.moves[k, 1]):
            cover -= solution.moved[k]
    return need, cover


@kernel
def _is_inner(stocks: Balances, cut: _Cut, lane: int, t: int) -> bool:
    origin = stocks.origin[lane]
    return cut.lends[origin] & cut.inside[origin, t] & cut.inside[stocks.destination[lane], t]


@kernel
def _unmet(trips: TripColumns, solution: _Solution, cut: _Cut, need: float, step: float) -> float:
    """What the trips leave of the rounded need. A period counts by its deliveries where those are less."""
    remainder, unmet = round_need(need, step)
    for t in range(len(cut.by_trips)):
        cut.by_trips[t] = 0.0
    for k in range(len(solution.trips)):
        cut.by_trips[trips.period[solution.trips[k]]] += solution.driven[k] * _round_load(cut.loads[k], step, remainder)
    for t in range(len(cut.by_trips)):
        unmet -= min(cut.delivered[t], cut.by_trips[t])
    return unmet


@kernel
def _round_load(load: float, step: float, remainder: float) -> float:
    if load <= step:
        return min(load, remainder)
    steps = np.floor(load / step)
    return remainder * steps + min(load - steps * step, remainder)


@kernel
def _write(trips: TripColumns, stocks: Balances, solution: _Solution, cut: _Cut, buffer: RowBuffer) -> None:
    items, periods = cut.inside.shape
    need = cut.rounding[0]
    step = cut.rounding[1]
    _unmet(trips, solution, cut, need, step)  # for `by_trips` at this step
    remainder, lower = round_need(need, step)
    for t in range(periods):
        by_trips = cut.by_trips[t] <= cut.delivered[t] + EPSILON
        for item in range(items):
            if cut.inside[item, t]:
                size = trips.size[item]
                if not (t and cut.inside[item, t - 1]):
                    add_opening(buffer, stocks, item, t, solution.opening.option[cut.form[item], item, t], size)
                add_term(buffer, stocks.gained[item, t], size)
                if not by_trips:
                    add_term(buffer, trips.quantity[item, t], size)
        for lane in range(len(stocks.origin)):
            if _is_inner(stocks, cut, lane, t):
                add_term(buffer, stocks.move[lane, t], -trips.size[stocks.origin[lane]])
        for trip in range(len(trips.column)):
            if by_trips and trips.period[trip] == t:
                load = 0.0
                for item in range(items):
                    if trips.sites[trip] & trips.site[item]:
                        load += cut.useful[item, t]
                load = min(load, trips.capacity[trip], need)
                add_term(buffer, trips.column[trip], _round_load(load, step, remainder))
    end_row(buffer, lower)
