"""Each item's cheapest visits and quantities at the prices of stops and stock: a shortest path over the periods.

Its state is all that has been delivered so far, on a grid, which is what keeps the quantities the same in every
scenario. An *interval* runs from one visit up to the next.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import INFINITE
from sirp_core.engines.periodic.bounds import intervals as term
from sirp_core.engines.periodic.bounds.intervals import Grid, Policy, backward_pass, take_row
from sirp_core.engines.periodic.bounds.item_terms import (
    AIDED,
    CALLING,
    LOST,
    UNAIDED,
    CallPrices,
    ItemData,
    StockPrices,
    Tariff,
    fill_terms,
)
from sirp_core.model.arrays import Floats, Ints

LONGEST_INTERVAL = 12
"""Periods. A longer one is cut as if by a free visit that brings nothing."""
_UNVISITED = -1.0


class Choices(NamedTuple):
    cost: Floats
    """[item]"""
    delivered: Floats
    """[item, period]"""
    topped_up: Floats
    borrowed: Floats
    """[item, scenario, period]"""
    lender: Ints
    """The place in a flattened table of that shape."""
    by_stock: StockPrices
    """The subgradients."""
    by_calls: CallPrices


class _Paths(NamedTuple):
    """The cheapest ways to each state, as [period, point of the grid]."""

    before: Floats
    """The cost up to the period's start."""
    last_visit: Ints
    after: Floats
    """The cost up to and with a visit in the period."""
    point_before: Ints
    brought: Floats


class _Intervals(NamedTuple):
    """What it takes to price one item's intervals. A *length* is an interval's periods, less one."""

    terms: Floats
    """[scenario, mode, term, period]"""
    origin: Floats
    """[scenario, period]: the stock at point 0."""
    lender: Ints
    costs: Floats
    """[length, point]: expected, of those that end with the period in hand."""
    by_mode: Floats
    """[length, mode, point]: the same in one scenario."""
    mode: NDArray[np.int8]
    """[last period, scenario, length, point]: the cheapest."""


@entry_kernel
def plan_items(
    data: ItemData,
    tariff: Tariff,
    prices: StockPrices,
    calls: CallPrices,
    members: Ints,
    cheapest: Ints,
    steps: int,
    proven: bool,
    choices: Choices,
) -> None:
    """Fill in the `choices` of `members`. `cheapest` [scenario, period] lends for least.

    The grid has so many `steps`. Only if `proven` are the costs lowered by what lies between its points.
    """
    _, scenarios, periods = data.demand.shape
    longest = min(LONGEST_INTERVAL, periods)
    modes = UNAIDED + 1 if len(calls.charges) else 1
    points = steps + 1
    pieces = term.PIECES_A_PERIOD * longest + term.FIRST_PIECES
    policy = Policy(np.zeros(pieces), np.zeros(pieces), np.zeros((periods, 3)), np.zeros((periods, 2)))
    grid = Grid(np.zeros((longest, points)), np.zeros((longest, points)), np.zeros((longest, 2)))
    paths = _Paths(
        before=np.zeros((periods + 1, points)),
        last_visit=np.zeros((periods + 1, points), np.int64),
        after=np.zeros((periods, points)),
        point_before=np.zeros((periods, points), np.int64),
        brought=np.zeros((periods, points)),
    )
    intervals = _Intervals(
        terms=np.zeros((scenarios, modes, term.TERMS, periods + 1)),
        origin=np.zeros((scenarios, periods)),
        lender=np.zeros((scenarios, periods), np.int64),
        costs=np.zeros((longest, points)),
        by_mode=np.zeros((longest, modes, points)),
        mode=np.zeros((1 if proven else periods, scenarios if modes > 1 else 0, longest, points), np.int8),
    )
    terms, origin, lender, costs, _, _ = intervals
    before, last_visit, after, point_before, brought = paths
    for item in members:
        fill_terms(data, tariff, prices, calls, cheapest, item, terms, origin, lender)
        step = data.extent[item] / steps
        before[:] = after[:] = INFINITE
        brought[:] = _UNVISITED
        before[0, 0] = after[0, 0] = 0.0
        earliest = 0
        for t in range(periods):
            smallest = tariff.smallest[item, t]
            needed = data.least[item, t] >= smallest
            if needed:
                after[t] = INFINITE
            if data.most[item, t] >= smallest:
                overflow = 0.0
                for s in range(scenarios):
                    overflow += data.probability[s] * terms[s, CALLING, term.SENT, t]
                limits = max(data.least[item, t], smallest), data.most[item, t]
                for line in range(1, tariff.fixed.shape[2]):
                    _visit(paths, t, tariff.fixed[item, t, line], tariff.by_unit[item, t, line], overflow, limits, step)
            earliest = t if needed else max(earliest, t + 1 - longest)
            _price_intervals(intervals, data.probability, earliest, t + 1, policy, grid, step, proven)
            for start in range(earliest, t + 1):
                _extend(costs[t - start], start, after[start], before[t + 1], last_visit[t + 1])
            if t + 1 - earliest == longest and t + 1 < periods:
                _extend(costs[longest - 1], earliest, after[earliest], after[t + 1], point_before[t + 1])

        point = before[periods].argmin()
        choices.cost[item] = before[periods, point]
        end = periods
        visited = True
        while end and choices.cost[item] < INFINITE / 2 and not proven:
            start = last_visit[end, point] if visited else end - longest
            visited = brought[start, point] != _UNVISITED
            earlier = point_before[start, point] if visited else point
            choices.delivered[item, start] = max(brought[start, point], 0.0)
            overflowed = max(brought[start, point] - step * (point - earlier), 0.0)
            for s in range(scenarios):
                mode = intervals.mode[end - 1, s, end - 1 - start, point] if modes > 1 else CALLING
                backward_pass(terms[s, mode], start, end, policy, grid, origin[s], step, 0.0)
                stock = origin[s, start] + step * point + overflowed
                _simulate(data, intervals, mode, policy, item, s, start, end, stock, choices)
            point = earlier
            end = start


@kernel
def _price_intervals(
    intervals: _Intervals,
    probability: Floats,
    earliest: int,
    end: int,
    policy: Policy,
    grid: Grid,
    step: float,
    proven: bool,
) -> None:
    """Fill in the `costs` of those that begin in `earliest` or later. Each scenario takes its cheapest mode."""
    terms, origin, _, costs, by_mode, chosen = intervals
    scenarios, modes, _, _ = terms.shape
    if modes == 1:
        for s in range(scenarios):
            backward_pass(terms[s, CALLING], earliest, end, policy, grid, origin[s], step, probability[s])
        for length in range(end - earliest):
            take_row(grid, length, proven, costs[length])
        return
    costs[:] = 0.0
    last = 0 if proven else end - 1
    for s in range(scenarios):
        for mode in range(modes):
            backward_pass(terms[s, mode], earliest, end, policy, grid, origin[s], step, 1.0)
            for length in range(end - earliest):
                take_row(grid, length, proven, by_mode[length, mode])
        for length in range(end - earliest):
            for point in range(costs.shape[1]):
                aided = by_mode[length, AIDED, point]
                unaided = by_mode[length, UNAIDED, point]
                least = min(by_mode[length, CALLING, point], aided, unaided)
                costs[length, point] += probability[s] * least
                chosen[last, s, length, point] = UNAIDED if unaided == least else AIDED if aided == least else CALLING


@kernel
def _visit(
    paths: _Paths, t: int, fixed: float, by_unit: float, overflow: float, limits: tuple[float, float], step: float
) -> None:
    """Deliver at one line's price. What would pass the last point is sent on at the price `overflow`."""
    least, most = limits
    before = paths.before[t]
    after = paths.after[t]
    top = len(before) - 1
    fewest = int(least / step)
    best = INFINITE
    best_point = 0
    for point in range(fewest, top + 1):
        cost = before[point - fewest] - by_unit * step * (point - fewest)
        if cost < best:
            best = cost
            best_point = point - fewest
        cost = best + fixed + by_unit * step * point
        if cost < after[point]:
            after[point] = cost
            paths.point_before[t, point] = best_point
            paths.brought[t, point] = step * (point - best_point)
    for point in range(top + 1):
        fits = step * (top - point)
        quantity = max(fits, most + step if by_unit + overflow < 0 else least - step)
        cost = before[point] + fixed + by_unit * quantity + overflow * (quantity - fits)
        if cost < after[top]:
            after[top] = cost
            paths.point_before[t, top] = point
            paths.brought[t, top] = quantity


@kernel
def _extend(costs: Floats, start: int, after: Floats, before: Floats, last_visit: Ints) -> None:
    """The paths that made a visit in `start`, by an interval with those `costs`."""
    for point in range(len(after)):
        if after[point] + costs[point] < before[point]:
            before[point] = after[point] + costs[point]
            last_visit[point] = start


@kernel
def _simulate(
    data: ItemData,
    intervals: _Intervals,
    mode: int,
    policy: Policy,
    item: int,
    s: int,
    start: int,
    end: int,
    stock: float,
    choices: Choices,
) -> None:
    """Follow the policy through an interval. What is bought and sent at each price is the subgradient in it."""
    _, scenarios, periods = data.demand.shape
    terms = intervals.terms[s, mode]
    by_stock = choices.by_stock
    taken = given = taken_over = transferred = 0.0
    for t in range(start, end):
        levels = policy.visit_levels if t == start else policy.levels
        short = max(levels[t, term.BUY_UP_TO] - stock, 0.0)
        over = max(stock - levels[t, term.SEND_DOWN_TO], 0.0)
        if t == start and t:
            taken_over = short
            by_stock.bought[item, s, t] += short
            by_stock.sent[item, s, t] += over
        if t > start or terms[term.BOUGHT, t] >= terms[term.TOP_UP, t]:
            choices.topped_up[item, t] += data.probability[s] * short
            by_stock.surcharge[item, s, t] += short
        if t > start or terms[term.SENT, t] >= terms[term.SENDING, t]:
            by_stock.lent[item, s, t] -= over
        stock += short - over - terms[term.DEMAND, t]
        received = max(policy.levels[t, term.RECEIVE_UP_TO] - stock, 0.0)
        lender = intervals.lender[s, t]
        if lender != LOST:
            transferred += received
        if lender >= 0 and mode == CALLING:
            choices.borrowed[item, s, t] = received
            choices.lender[item, s, t] = (lender * scenarios + s) * periods + t
        stock += received
        taken += short + received
        given += over
    if end < periods:
        by_stock.bought[item, s, end] -= taken
        by_stock.sent[item, s, end] -= given
    premium, aid, charges = choices.by_calls
    if not len(charges):
        return
    if mode == CALLING:
        charges[item, s, 0] += 1
        charges[item, s, 1] += transferred
    elif mode == AIDED:
        aid[item, s, start] += 1
    else:
        premium[item, s, start] += taken_over
    if end < periods and mode == UNAIDED:
        premium[item, s, end] -= taken
    elif end < periods:
        aid[item, s, end] -= 1
