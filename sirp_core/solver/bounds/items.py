"""The sites' side of the decomposition: each item's cheapest visits and quantities, at the prices of stops and stock.

It is a shortest path over the periods. Its state is all that has been delivered so far, on a grid, which is what keeps
the quantities the same in every scenario.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.solver.bounds import intervals as row
from sirp_core.solver.bounds.intervals import FOOT, RECEIVED_FOOT, TERMS, TOP, Curve, Grid, work_back
from sirp_core.solver.bounds.trips import NONE
from sirp_core.solver.compiling import entry_kernel, kernel

UNVISITED = -1.0
LONGEST = 12
"""Periods in an interval. A longer one is cut as if by a free visit that brings nothing."""


class Stores(NamedTuple):
    demand: Floats
    """[item, scenario, period], like the next two."""
    full: Floats
    most_closing: Floats
    probability: Floats
    opening: Floats
    """[item], like the next two."""
    returning: Floats
    """The price of sending a unit to the depot."""
    extent: Floats
    """Deliveries beyond it overflow in every scenario."""
    holding: Floats
    """[item, period], like the next three."""
    buying: Floats
    """The price of a unit that is lost, or comes from the depot."""
    least: Floats
    most: Floats
    retaining: Floats
    """[period]"""
    lenders: Ints
    """[item, a few]: those with the cheapest lanes to it."""
    lanes: Floats
    """[item, one more]: their prices, and that of the next cheapest."""


class StockPrices(NamedTuple):
    """Each [item, scenario, period]. The same type holds the bound's rate of change in each."""

    lent: Floats
    """What the item earns for a unit that it sends to another site, which pays that and the lane."""
    bought: Floats
    sent: Floats
    surcharge: Floats
    """On a top-up. Its mean over the scenarios is 0, since a real top-up is the same in all of them."""


class Tariff(NamedTuple):
    """What a delivery costs an item: the least of a few lines, the first of which is for top-ups and starts at 0."""

    fixed: Floats
    """[item, period, line], like the next."""
    by_unit: Floats
    smallest: Floats
    """[item, period]: the least that counts as a visit."""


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
def make_consistent(stores: Stores, tariff: Tariff, prices: StockPrices) -> None:
    """Move the prices to where no store can gain without limit, by buying and selling in one step."""
    items, scenarios, periods = stores.demand.shape
    for item in range(items):
        for t in range(periods):
            mean = 0.0
            for s in range(scenarios):
                prices.surcharge[item, s, t] = max(prices.surcharge[item, s, t], -tariff.by_unit[item, t, 0])
                mean += stores.probability[s] * prices.surcharge[item, s, t]
            price = tariff.by_unit[item, t, 0] + 1e-12
            for s in range(scenarios):
                prices.surcharge[item, s, t] = (price + prices.surcharge[item, s, t]) * price / (price + mean) - price
        for s in range(scenarios):
            lent, bought, sent = prices.lent[item, s], prices.bought[item, s], prices.sent[item, s]
            for t in range(periods - 1, 1, -1):
                # Where the spread widens, both periods give way: mending only the later one would stall the ascent.
                wider = max(bought[t] + sent[t] - bought[t - 1] - sent[t - 1], 0.0) / 4
                bought[t], sent[t] = bought[t] - wider, sent[t] - wider
                bought[t - 1], sent[t - 1] = bought[t - 1] + wider, sent[t - 1] + wider
            spread = NONE
            for t in range(periods):
                top_up = max(tariff.by_unit[item, t, 0] + prices.surcharge[item, s, t], 0.0)
                lent[t] = min(max(lent[t], -stores.returning[item]), top_up)
                sending = min(-lent[t], stores.retaining[t])
                if t:
                    change = (min(max(bought[t] + sent[t], 0.0), spread) - bought[t] - sent[t]) / 2
                    bought[t] = min(max(bought[t] + change, -sending), top_up)
                    sent[t] = min(max(sent[t] + change, -bought[t]), spread - bought[t], sending)
                else:
                    bought[t], sent[t] = top_up, sending
                spread = bought[t] + sent[t]


@entry_kernel
def plan_items(
    stores: Stores,
    tariff: Tariff,
    prices: StockPrices,
    members: Ints,
    cheapest: Ints,
    points: int,
    proven: bool,
    choices: Choices,
    rates: StockPrices,
) -> None:
    """Fill in the `choices` of `members`, and add to `rates`. `cheapest` [scenario, period] lends for least.

    The grid has `points` steps. Only if `proven` are the costs lowered by what lies between them.
    """
    _, scenarios, periods = stores.demand.shape
    longest = min(LONGEST, periods)
    terms, origin = np.zeros((scenarios, TERMS, periods + 1)), np.zeros((scenarios, periods))
    lender = np.zeros((scenarios, periods), np.int64)
    room = 4 * longest + 6
    curve = Curve(np.zeros(room), np.zeros(room), np.zeros((periods, 3)), np.zeros((periods, 2)))
    grid = Grid(np.zeros((longest, points + 1)), np.zeros((longest, points + 1)), np.zeros((longest, 2)))
    # The cheapest way to the start of each period, and on through its visit; each with where it came from.
    before, after = np.zeros((periods + 1, points + 1)), np.zeros((periods, points + 1))
    start_of, point_before = np.zeros((periods + 1, points + 1), np.int64), np.zeros((periods, points + 1), np.int64)
    brought = np.zeros((periods, points + 1))
    for item in members:
        _fill_terms(stores, tariff, prices, cheapest, item, terms, origin, lender)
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
                    overflow += stores.probability[s] * terms[s, row.SENT, t]
                least, most = max(stores.least[item, t], smallest), stores.most[item, t]
                for line in range(1, tariff.fixed.shape[2]):
                    fixed, by_unit = tariff.fixed[item, t, line], tariff.by_unit[item, t, line]
                    _visit(
                        before[t], fixed, by_unit, overflow, least, most, step, after[t], point_before[t], brought[t]
                    )
            earliest = t if needed else max(earliest, t + 1 - longest)
            grid.bends[:], grid.dents[:], grid.lines[:] = 0.0, 0.0, 0.0
            for s in range(scenarios):
                work_back(terms[s], earliest, t + 1, curve, grid, origin[s], step, stores.probability[s])
            for start in range(earliest, t + 1):
                _run_on(grid, t - start, proven, start, after[start], before[t + 1], start_of[t + 1])
            if t + 1 - earliest == longest and t + 1 < periods:
                _run_on(grid, longest - 1, proven, earliest, after[earliest], after[t + 1], point_before[t + 1])

        point, end, visited = before[periods].argmin(), periods, True
        choices.cost[item], choices.delivered[item], choices.topped_up[item] = before[periods, point], 0.0, 0.0
        while end and choices.cost[item] < NONE / 2 and not proven:
            start = start_of[end, point] if visited else end - longest
            visited = brought[start, point] != UNVISITED
            earlier = point_before[start, point] if visited else point
            choices.delivered[item, start] = max(brought[start, point], 0.0)
            overflowed = max(brought[start, point] - step * (point - earlier), 0.0)
            for s in range(scenarios):
                work_back(terms[s], start, end, curve, grid, origin[s], step, 0.0)
                stock = origin[s, start] + step * point + overflowed
                _live(stores, lender[s], terms[s], curve, item, s, start, end, stock, choices, rates)
            point, end = earlier, start


@kernel
def _fill_terms(
    stores: Stores,
    tariff: Tariff,
    prices: StockPrices,
    cheapest: Ints,
    item: int,
    terms: Floats,
    origin: Floats,
    lender: Ints,
) -> None:
    periods, few = origin.shape[1], stores.lenders.shape[1]
    for s in range(len(terms)):
        own, stock = terms[s], stores.opening[item]
        for t in range(periods):
            origin[s, t] = stock
            stock -= stores.demand[item, s, t]
            own[row.DEMAND, t], own[row.HOLDING, t] = stores.demand[item, s, t], stores.holding[item, t]
            own[row.FULL, t], own[row.MOST_CLOSING, t] = stores.full[item, s, t], stores.most_closing[item, s, t]
            own[row.TOP_UP, t] = max(tariff.by_unit[item, t, 0] + prices.surcharge[item, s, t], 0.0)
            own[row.SENDING, t] = -prices.lent[item, s, t]
            own[row.BOUGHT, t] = prices.bought[item, s, t]
            own[row.SENT, t] = prices.sent[item, s, t]
            price, lender[s, t] = stores.buying[item, t], -1
            lowest = prices.lent[cheapest[s, t], s, t]
            for k in range(few + 1):
                if stores.lanes[item, k] + lowest >= price:
                    break
                other = stores.lenders[item, k] if k < few else cheapest[s, t]
                if stores.lanes[item, k] + prices.lent[other, s, t] < price:
                    price, lender[s, t] = stores.lanes[item, k] + prices.lent[other, s, t], other
            own[row.BUYING, t] = price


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
def _run_on(grid: Grid, length: int, proven: bool, start: int, after: Floats, before: Floats, start_of: Ints) -> None:
    """Extend the paths that made a visit in `start` by the interval of that row of the grid."""
    value, rise = grid.lines[length, 0], grid.lines[length, 1]
    for point in range(len(after)):
        total = after[point] + value - proven * grid.dents[length, point]
        if total < before[point]:
            before[point], start_of[point] = total, start
        rise += grid.bends[length, point]
        value += rise


@kernel
def _live(
    stores: Stores,
    lender: Ints,
    terms: Floats,
    curve: Curve,
    item: int,
    s: int,
    start: int,
    end: int,
    stock: float,
    choices: Choices,
    rates: StockPrices,
) -> None:
    """Follow the bands through an interval, and note what is bought and sent at each price."""
    taken = given = 0.0
    for t in range(start, end):
        bands = curve.visit_bands if t == start else curve.bands
        short, over = max(bands[t, FOOT] - stock, 0.0), max(stock - bands[t, TOP], 0.0)
        if t == start and t:
            rates.bought[item, s, t] += short
            rates.sent[item, s, t] += over
        if t > start or terms[row.BOUGHT, t] >= terms[row.TOP_UP, t]:
            choices.topped_up[item, t] += stores.probability[s] * short
            rates.surcharge[item, s, t] += short
        if t > start or terms[row.SENT, t] >= terms[row.SENDING, t]:
            rates.lent[item, s, t] -= over
        stock += short - over - terms[row.DEMAND, t]
        received = max(curve.bands[t, RECEIVED_FOOT] - stock, 0.0)
        if lender[t] >= 0:
            choices.borrowed[item, s, t] = received
            choices.lender[item, s, t] = (lender[t] * len(stores.probability) + s) * len(lender) + t
        stock, taken, given = stock + received, taken + short + received, given + over
    if end < stores.demand.shape[2]:
        rates.bought[item, s, end] -= taken
        rates.sent[item, s, end] -= given
