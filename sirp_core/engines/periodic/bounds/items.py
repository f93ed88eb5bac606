"""The sites' side of the decomposition: each item's cheapest visits and quantities, at the prices of stops and stock.

It is a shortest path over the periods. Its state is all that has been delivered so far, on a grid, which is what keeps
the quantities the same in every scenario.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.bounds import intervals as row
from sirp_core.engines.periodic.bounds.intervals import (
    FOOT,
    RECEIVED_FOOT,
    TERMS,
    TOP,
    Curve,
    Grid,
    take_row,
    work_back,
)
from sirp_core.engines.periodic.bounds.terms import (
    AIDED,
    CALLING,
    LOST,
    UNAIDED,
    CallPrices,
    StockPrices,
    Stores,
    Tariff,
    fill_terms,
)
from sirp_core.engines.periodic.bounds.trips import NONE
from sirp_core.model.arrays import Floats, Ints

UNVISITED = -1.0
LONGEST = 12
"""Periods in an interval. A longer one is cut as if by a free visit that brings nothing."""


class Choices(NamedTuple):
    cost: Floats
    """[item]"""
    delivered: Floats
    """[item, period], like the next."""
    topped_up: Floats
    borrowed: Floats
    """[item, scenario, period], like the next."""
    lender: Ints
    """The place in a flattened table of that shape."""


@entry_kernel
def plan_items(
    stores: Stores,
    tariff: Tariff,
    prices: StockPrices,
    calls: CallPrices,
    members: Ints,
    cheapest: Ints,
    points: int,
    proven: bool,
    choices: Choices,
    rates: StockPrices,
    call_rates: CallPrices,
) -> None:
    """Fill in the `choices` of `members`, and add to the rates. `cheapest` [scenario, period] lends for least.

    The grid has `points` steps. Only if `proven` are the costs lowered by what lies between them.
    """
    _, scenarios, periods = stores.demand.shape
    longest, modes = min(LONGEST, periods), UNAIDED + 1 if len(calls.charges) else 1
    terms, origin = np.zeros((scenarios, modes, TERMS, periods + 1)), np.zeros((scenarios, periods))
    lender = np.zeros((scenarios, periods), np.int64)
    room = 4 * longest + 6
    curve = Curve(np.zeros(room), np.zeros(room), np.zeros((periods, 3)), np.zeros((periods, 2)))
    grid = Grid(np.zeros((longest, points + 1)), np.zeros((longest, points + 1)), np.zeros((longest, 2)))
    # The cheapest way to the start of each period, and on through its visit; each with where it came from.
    before, after = np.zeros((periods + 1, points + 1)), np.zeros((periods, points + 1))
    start_of, point_before = np.zeros((periods + 1, points + 1), np.int64), np.zeros((periods, points + 1), np.int64)
    brought, costs = np.zeros((periods, points + 1)), np.zeros((longest, points + 1))
    values = np.zeros((longest, modes, points + 1))
    mode_of = np.zeros((1 if proven else periods, scenarios * (modes > 1), longest, points + 1), np.int8)
    for item in members:
        fill_terms(stores, tariff, prices, calls, cheapest, item, terms, origin, lender)
        step = stores.extent[item] / points
        before[:], after[:], brought[:] = NONE, NONE, UNVISITED
        before[0, 0] = after[0, 0] = 0.0
        earliest = 0
        for t in range(periods):
            smallest = tariff.smallest[item, t]
            needed = stores.least[item, t] >= smallest
            if needed:
                after[t] = NONE
            if stores.most[item, t] >= smallest:
                overflow = 0.0
                for s in range(scenarios):
                    overflow += stores.probability[s] * terms[s, CALLING, row.SENT, t]
                least, most = max(stores.least[item, t], smallest), stores.most[item, t]
                for line in range(1, tariff.fixed.shape[2]):
                    fixed, by_unit = tariff.fixed[item, t, line], tariff.by_unit[item, t, line]
                    _visit(
                        before[t], fixed, by_unit, overflow, least, most, step, after[t], point_before[t], brought[t]
                    )
            earliest = t if needed else max(earliest, t + 1 - longest)
            _interval_costs(
                stores,
                terms,
                earliest,
                t + 1,
                curve,
                grid,
                origin,
                step,
                proven,
                values,
                costs,
                mode_of[t % len(mode_of)],
            )
            for start in range(earliest, t + 1):
                _run_on(costs[t - start], start, after[start], before[t + 1], start_of[t + 1])
            if t + 1 - earliest == longest and t + 1 < periods:
                _run_on(costs[longest - 1], earliest, after[earliest], after[t + 1], point_before[t + 1])

        point, end, visited = before[periods].argmin(), periods, True
        choices.cost[item], choices.delivered[item], choices.topped_up[item] = before[periods, point], 0.0, 0.0
        while end and choices.cost[item] < NONE / 2 and not proven:
            start = start_of[end, point] if visited else end - longest
            visited = brought[start, point] != UNVISITED
            earlier = point_before[start, point] if visited else point
            choices.delivered[item, start] = max(brought[start, point], 0.0)
            overflowed = max(brought[start, point] - step * (point - earlier), 0.0)
            for s in range(scenarios):
                mode = mode_of[end - 1, s, end - 1 - start, point] if modes > 1 else CALLING
                work_back(terms[s, mode], start, end, curve, grid, origin[s], step, 0.0)
                stock = origin[s, start] + step * point + overflowed
                _live(stores, lender[s], terms[s], mode, curve, item, s, start, end, stock, choices, rates, call_rates)
            point, end = earlier, start


@kernel
def _interval_costs(
    stores: Stores,
    terms: Floats,
    earliest: int,
    end: int,
    curve: Curve,
    grid: Grid,
    origin: Floats,
    step: float,
    proven: bool,
    values: Floats,
    costs: Floats,
    mode_of: NDArray[np.int8],
) -> None:
    """The expected `costs` [periods in the interval, point] of those that stop before `end`.

    Each scenario takes its cheapest mode, which is noted in `mode_of` [scenario, periods in the interval, point].
    `values` is scratch.
    """
    (scenarios, modes, _, _), rows = terms.shape, end - earliest
    if modes == 1:
        for s in range(scenarios):
            work_back(terms[s, CALLING], earliest, end, curve, grid, origin[s], step, stores.probability[s])
        for length in range(rows):
            take_row(grid, length, proven, costs[length])
        return
    costs[:] = 0.0
    for s in range(scenarios):
        for mode in range(modes):
            work_back(terms[s, mode], earliest, end, curve, grid, origin[s], step, 1.0)
            for length in range(rows):
                take_row(grid, length, proven, values[length, mode])
        for length in range(rows):
            calling, aided, unaided = values[length, CALLING], values[length, AIDED], values[length, UNAIDED]
            for point in range(len(calling)):
                least = min(calling[point], aided[point], unaided[point])
                costs[length, point] += stores.probability[s] * least
                mode = UNAIDED if unaided[point] == least else AIDED if aided[point] == least else CALLING
                mode_of[s, length, point] = mode


@kernel
def _visit(
    before: Floats,
    fixed: float,
    by_unit: float,
    overflow: float,
    least: float,
    most: float,
    step: float,
    after: Floats,
    point_before: Ints,
    brought: Floats,
) -> None:
    """Deliver at one line's price. What would pass the last point is sent on at the price `overflow`."""
    top, fewest, best, best_point = len(before) - 1, int(least / step), NONE, 0
    for point in range(fewest, top + 1):
        if before[point - fewest] - by_unit * step * (point - fewest) < best:
            best, best_point = before[point - fewest] - by_unit * step * (point - fewest), point - fewest
        if best + fixed + by_unit * step * point < after[point]:
            after[point], point_before[point] = best + fixed + by_unit * step * point, best_point
            brought[point] = step * (point - best_point)
    for point in range(top + 1):
        fits = step * (top - point)
        quantity = max(fits, most + step if by_unit + overflow < 0 else least - step)
        value = before[point] + fixed + by_unit * quantity + overflow * (quantity - fits)
        if value < after[top]:
            after[top], point_before[top], brought[top] = value, point, quantity


@kernel
def _run_on(costs: Floats, start: int, after: Floats, before: Floats, start_of: Ints) -> None:
    """Extend the paths that made a visit in `start` by an interval with those `costs`."""
    for point in range(len(after)):
        if after[point] + costs[point] < before[point]:
            before[point], start_of[point] = after[point] + costs[point], start


@kernel
def _live(
    stores: Stores,
    lender: Ints,
    by_mode: Floats,
    mode: int,
    curve: Curve,
    item: int,
    s: int,
    start: int,
    end: int,
    stock: float,
    choices: Choices,
    rates: StockPrices,
    call_rates: CallPrices,
) -> None:
    """Follow the bands through an interval, and note what is bought and sent at each price."""
    terms, taken, given, carried, transferred = by_mode[mode], 0.0, 0.0, 0.0, 0.0
    for t in range(start, end):
        bands = curve.visit_bands if t == start else curve.bands
        short, over = max(bands[t, FOOT] - stock, 0.0), max(stock - bands[t, TOP], 0.0)
        if t == start and t:
            carried = short
            rates.bought[item, s, t] += short
            rates.sent[item, s, t] += over
        if t > start or terms[row.BOUGHT, t] >= terms[row.TOP_UP, t]:
            choices.topped_up[item, t] += stores.probability[s] * short
            rates.surcharge[item, s, t] += short
        if t > start or terms[row.SENT, t] >= terms[row.SENDING, t]:
            rates.lent[item, s, t] -= over
        stock += short - over - terms[row.DEMAND, t]
        received = max(curve.bands[t, RECEIVED_FOOT] - stock, 0.0)
        transferred += received * (lender[t] != LOST)
        if lender[t] >= 0 and mode == CALLING:
            choices.borrowed[item, s, t] = received
            choices.lender[item, s, t] = (lender[t] * len(stores.probability) + s) * len(lender) + t
        stock, taken, given = stock + received, taken + short + received, given + over
    goes_on = end < stores.demand.shape[2]
    if goes_on:
        rates.bought[item, s, end] -= taken
        rates.sent[item, s, end] -= given
    if len(by_mode) > 1:
        call_rates.charges[item, s, 0] += mode == CALLING
        call_rates.charges[item, s, 1] += transferred * (mode == CALLING)
        call_rates.premium[item, s, start] += carried * (mode == UNAIDED)
        call_rates.aid[item, s, start] += mode == AIDED
        if goes_on:
            call_rates.premium[item, s, end] -= taken * (mode == UNAIDED)
            call_rates.aid[item, s, end] -= mode != UNAIDED
