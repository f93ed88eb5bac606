"""An item's stock in every scenario, and the ledger of what sites lend each other."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.problem.balance import serve
from sirp_core.engines.periodic.search.moves.bundles import Bundles, total
from sirp_core.engines.periodic.search.moves.data import Goods, Roads
from sirp_core.engines.periodic.search.moves.state import (
    LOANS_CHANGED,
    SLACK,
    STOCK_CHANGED,
    Stocks,
    Trips,
    mark,
    rounded_down,
)
from sirp_core.engines.periodic.search.moves.trips import add_load, site_load, weigh
from sirp_core.model.arrays import Flags

_PLENTY = 1e4


@kernel
def settle(goods: Goods, stocks: Stocks, i: int) -> None:
    """Recompute an item's stock and cost from its quantities and loans."""
    mark(stocks, i, STOCK_CHANGED)
    cost, charges, holding, opening = 0.0, 0.0, goods.items[i].holding, goods.items[i].opening
    for m in range(stocks.loan_cost.shape[1]):
        cost += stocks.loan_cost[i, m]
    closing, lent, received, demand = stocks.closing[i], stocks.lent[i], stocks.received[i], goods.demand[i]
    for t in range(len(closing)):
        quantity, ceiling = stocks.quantity[i, t], goods.terms[i, t].ceiling
        far_price, overflow_price = goods.terms[i, t].far_price, goods.terms[i, t].overflow_price
        cost += goods.terms[i, t].delivery_price * quantity
        for s in range(closing.shape[1]):
            held = (closing[t - 1, s] if t else opening) + (quantity - lent[t, s])
            left, over, short = serve(held, ceiling, demand[t, s] - received[t, s])
            closing[t, s] = left
            charges += goods.probability[s] * (holding * left + overflow_price * over + far_price * short)
    stocks.cost[i] = cost + total(charges)


@kernel
def repay(goods: Goods, stocks: Stocks, i: int) -> None:
    """Cancel all that an item borrows."""
    mark(stocks, i, LOANS_CHANGED)
    _, ranks, periods, scenarios = stocks.borrowed.shape
    for m in range(ranks):
        if stocks.loan_cost[i, m]:
            j = goods.lenders[i, m]
            for t in range(periods):
                lent, borrowed, received = stocks.lent[j, t], stocks.borrowed[i, m, t], stocks.received[i, t]
                for s in range(scenarios):
                    lent[s] -= borrowed[s]
                    borrowed[s], received[s] = 0.0, 0.0
            stocks.loan_cost[i, m] = 0.0
            settle(goods, stocks, j)


@kernel
def find_spare(goods: Goods, stocks: Stocks, i: int, lends_ahead: Flags, spare: Bundles) -> None:
    """[rank, period, scenario]: what each lender can give by then and never miss.

    A site that `lends_ahead` gives any amount: it is about to be planned again, and will then order for both.
    """
    ranks, periods, scenarios = spare.shape
    for m in range(ranks):
        j = goods.lenders[i, m]
        if j < 0:
            break
        bonus = _PLENTY if lends_ahead[goods.items[j].site] else 0.0
        for s in range(scenarios):
            least = 1e30
            for t in range(periods - 1, -1, -1):
                least = np.minimum(least, stocks.closing[j, t, s])
                spare[m, t, s] = least + bonus


@kernel
def borrow(goods: Goods, stocks: Stocks, i: int, spare: Bundles) -> None:
    """Cover an item's shortages from `spare`, nearest lender first, and leave in `spare` what is still there."""
    ranks, periods, scenarios = spare.shape
    for s in range(scenarios if ranks else 0):
        held = goods.items[i].opening
        for t in range(periods):
            terms = goods.terms[i, t]
            held, _, short = serve(
                held + stocks.quantity[i, t] - stocks.lent[i, t, s], terms.ceiling, goods.demand[i, t, s]
            )
            for m in range(ranks):
                j = goods.lenders[i, m]
                if total(short) <= SLACK or j < 0 or goods.loan_price[i, m] >= terms.far_price:
                    break
                loan = np.maximum(np.minimum(short, spare[m, t, s]), 0.0)
                if total(loan) > 0:
                    short, stocks.borrowed[i, m, t, s] = short - loan, loan
                    stocks.lent[j, t, s] += loan
                    stocks.received[i, t, s] += loan
                    stocks.loan_cost[i, m] += total(goods.probability[s] * loan) * goods.loan_price[i, m] + 1e-12
                    for later in range(t, periods):
                        spare[m, later, s] -= loan
    for m in range(ranks):
        if stocks.loan_cost[i, m]:
            settle(goods, stocks, goods.lenders[i, m])
    settle(goods, stocks, i)


@kernel
def relieve(
    roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, t: int, k: int, penalty: float, offset: int
) -> None:
    """Lighten an overloaded trip by moving quantity to its sites' previous or next visits, or by leaving it out."""
    periods, trip = len(trips.stop), trips.trip[t, k]
    for step in range(2 * trip.stops):
        site, direction = trips.order[t, k, 1 + (offset + step) % trip.stops], 1 if step < trip.stops else -1
        other = t + direction
        while 0 <= other < periods and trips.stop[other, site].slot < 0:
            other += direction
        if (
            other < 0
            or not _is_whole(roads, trips, t, site)
            or (other < periods and not _is_whole(roads, trips, other, site))
        ):
            continue
        for i in range(roads.nodes[site].first_item, roads.nodes[site].end_item):
            if trip.overload <= SLACK:
                return
            load = min(trip.overload, site_load(roads, stocks.quantity, t, site) - goods.visits[site, t].least)
            amount = stocks.quantity[i, t] - goods.terms[i, t].least
            if other < periods:
                slot = trips.stop[other, site].slot
                load = min(load, roads.slots[slot].capacity - trips.trip[other, slot].load)
                amount = min(amount, goods.terms[i, other].most - stocks.quantity[i, other])
            amount = min(amount, load / goods.items[i].size)
            if amount > SLACK:
                amount = rounded_down(min(amount, _free(goods, stocks, i, t, other)), goods.lot)
            if amount > SLACK:
                before = stocks.cost[i]
                lighter = _shift(roads, goods, trips, stocks, i, t, other, amount)
                if stocks.cost[i] - before >= penalty * lighter:
                    _shift(roads, goods, trips, stocks, i, t, other, -amount)


@kernel
def _is_whole(roads: Roads, trips: Trips, t: int, node: int) -> bool:
    """It is its site's only stop."""
    return roads.nodes[node].site == node and trips.stop[t, node].share > 1 - SLACK


@kernel
def _free(goods: Goods, stocks: Stocks, i: int, t: int, other: int) -> float:
    """What can wait for a later period, or come in an earlier one, on average."""
    last, free = other - 1 if other > t else other, 0.0
    for s in range(len(goods.probability)):
        held = stocks.closing[i, last, s]
        room = goods.terms[i, last].ceiling - held - goods.demand[i, last, s]
        free += goods.probability[s] * (held if other > t else room)
    return total(free)


@kernel
def _shift(
    roads: Roads, goods: Goods, trips: Trips, stocks: Stocks, i: int, t: int, other: int, amount: float
) -> float:
    """Returns by how much that lessens the overloads."""
    lighter = 0.0
    for period, change in ((t, -amount), (other, amount)):
        if period < len(trips.stop):
            k = trips.stop[period, goods.items[i].site].slot
            stocks.quantity[i, period] += change
            lighter += trips.trip[period, k].overload
            add_load(roads, trips, period, k, i, change)
            weigh(roads, trips, period, k)
            lighter -= trips.trip[period, k].overload
    settle(goods, stocks, i)
    return lighter
