"""An item's stock in every scenario, and the ledger of what sites lend each other."""

from sirp_core.arrays import Flags, Floats
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.moves.data import Goods, Roads
from sirp_core.solver.search.moves.state import LOANS_CHANGED, SLACK, STOCK_CHANGED, Stocks, Trips, mark, rounded_down
from sirp_core.solver.search.moves.trips import add_load, site_load, weigh

_PLENTY = 1e4


@kernel
def settle(goods: Goods, stocks: Stocks, i: int) -> None:
    """Recompute an item's stock and cost from its quantities and loans."""
    mark(stocks, i, STOCK_CHANGED)
    cost, holding = 0.0, goods.items[i].holding
    for m in range(stocks.loan_cost.shape[1]):
        cost += stocks.loan_cost[i, m]
    closing, lent, received, demand = stocks.closing[i], stocks.lent[i], stocks.received[i], goods.demand[i]
    for t in range(len(closing)):
        quantity, ceiling = stocks.quantity[i, t], goods.terms[i, t].ceiling
        far_price, overflow_price = goods.terms[i, t].far_price, goods.terms[i, t].overflow_price
        cost += goods.terms[i, t].delivery_price * quantity
        now, before = closing[t], closing[max(t - 1, 0)]
        if t == 0:
            for s in range(len(now)):
                now[s] = goods.items[i].opening
        else:
            for s in range(len(now)):
                now[s] = before[s]
        for s in range(len(now)):
            held = now[s] + quantity - lent[t, s]
            left = min(held, ceiling) + received[t, s] - demand[t, s]
            now[s] = max(left, 0.0)
            charge = overflow_price * max(held - ceiling, 0.0) + far_price * max(-left, 0.0) + holding * now[s]
            cost += goods.probability[s] * charge
    stocks.cost[i] = cost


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
def find_spare(goods: Goods, stocks: Stocks, i: int, lends_ahead: Flags, spare: Floats) -> None:
    """[rank, period, scenario]: what each lender can give by then and never miss.

    A site that `lends_ahead` gives any amount: it is about to be planned again, and will then order for both.
    """
    ranks, periods, scenarios = spare.shape
    for m in range(ranks):
        j = goods.lenders[i, m]
        if j < 0:
            break
        bonus = _PLENTY if lends_ahead[goods.items[j].site] else 0.0
        for t in range(periods - 1, -1, -1):
            now, later, closing = spare[m, t], spare[m, min(t + 1, periods - 1)], stocks.closing[j, t]
            for s in range(scenarios):
                now[s] = closing[s] + bonus
            if t < periods - 1:
                for s in range(scenarios):
                    now[s] = min(now[s], later[s])


@kernel
def borrow(goods: Goods, stocks: Stocks, i: int, spare: Floats, work: Floats) -> None:
    """Cover an item's shortages from `spare`, nearest lender first. `work` is [rank + 1, scenario] of scratch."""
    ranks, periods, scenarios = spare.shape
    held = work[ranks]
    for m in range(ranks + 1):
        for s in range(scenarios):
            work[m, s] = goods.items[i].opening if m == ranks else 0.0
    for t in range(periods if ranks else 0):
        quantity, ceiling, short = stocks.quantity[i, t], goods.terms[i, t].ceiling, 0.0
        lent, demand, received = stocks.lent[i, t], goods.demand[i, t], stocks.received[i, t]
        for s in range(scenarios):
            held[s] = min(held[s] + quantity - lent[s], ceiling) - demand[s]
            short += max(-held[s], 0.0)
        for m in range(ranks):
            j = goods.lenders[i, m]
            if short <= SLACK or j < 0 or goods.loan_price[i, m] >= goods.terms[i, t].far_price:
                break
            taken, offered, borrowed, given = work[m], spare[m, t], stocks.borrowed[i, m, t], stocks.lent[j, t]
            mean, total = 0.0, 0.0
            for s in range(scenarios):
                borrowed[s] = max(min(-held[s], offered[s] - taken[s]), 0.0)
                mean += goods.probability[s] * borrowed[s]
                total += borrowed[s]
            if total > 0:
                for s in range(scenarios):
                    taken[s] += borrowed[s]
                    held[s] += borrowed[s]
                for s in range(scenarios):
                    given[s] += borrowed[s]
                    received[s] += borrowed[s]
                stocks.loan_cost[i, m] += mean * goods.loan_price[i, m] + 1e-12
                short -= total
        for s in range(scenarios):
            held[s] = max(held[s], 0.0)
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
    return free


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
