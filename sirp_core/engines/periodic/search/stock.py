"""An item's stock in every scenario, and the loans between sites that stand for transshipments."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.intrinsics import Bundles, total
from sirp_core.engines.lots import rounded_down
from sirp_core.engines.numerics import INFINITE, LOAD_TOLERANCE, NO_INDEX, TINY
from sirp_core.engines.periodic.problem.rules import serve
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import LOANS_CHANGED, STOCK_CHANGED, Solution, mark
from sirp_core.engines.periodic.search.trips import add_load, site_load, update_overload
from sirp_core.model.arrays import Flags

_PLENTY = 1e4
"""More than any site borrows."""


@kernel
def update_stock(data: SearchData, solution: Solution, i: int) -> None:
    """Recompute an item's stock and cost from its quantities and loans."""
    mark(solution, i, STOCK_CHANGED)
    # These are read before the loops, since the compiler cannot tell that writing to `closing` leaves them alone.
    holding = data.items[i].holding
    opening = data.items[i].opening
    closing = solution.closing[i]
    cost = 0.0
    charges = 0.0
    for rank in range(solution.loan_cost.shape[1]):
        cost += solution.loan_cost[i, rank]
    for t in range(len(closing)):
        quantity = solution.quantity[i, t]
        ceiling = data.terms[i, t].ceiling
        shortage_price = data.terms[i, t].shortage_price
        overflow_price = data.terms[i, t].overflow_price
        cost += data.terms[i, t].delivery_price * quantity
        for s in range(closing.shape[1]):
            held = (closing[t - 1, s] if t else opening) + (quantity - solution.lent[i, t, s])
            left, over, short = serve(held, ceiling, data.demand[i, t, s] - solution.received[i, t, s])
            closing[t, s] = left
            charges += data.probability[s] * (holding * left + overflow_price * over + shortage_price * short)
    solution.stock_cost[i] = cost + total(charges)


@kernel
def repay(data: SearchData, solution: Solution, i: int) -> None:
    """Cancel all that an item borrows."""
    mark(solution, i, LOANS_CHANGED)
    _, ranks, periods, bundles = solution.borrowed.shape
    for rank in range(ranks):
        if solution.loan_cost[i, rank]:
            lender = data.lenders[i, rank]
            for t in range(periods):
                for s in range(bundles):
                    solution.lent[lender, t, s] -= solution.borrowed[i, rank, t, s]
                    solution.borrowed[i, rank, t, s] = 0.0
                    solution.received[i, t, s] = 0.0
            solution.loan_cost[i, rank] = 0.0
            update_stock(data, solution, lender)


@kernel
def find_spare(data: SearchData, solution: Solution, i: int, lends_ahead: Flags, spare: Bundles) -> None:
    """Fill in `spare` [rank, period, scenario]: what each lender can give by then and never miss."""
    ranks, periods, bundles = spare.shape
    for rank in range(ranks):
        lender = data.lenders[i, rank]
        if lender == NO_INDEX:
            break
        bonus = _PLENTY if lends_ahead[data.items[lender].site] else 0.0
        for s in range(bundles):
            least = INFINITE
            for t in range(periods - 1, -1, -1):
                least = np.minimum(least, solution.closing[lender, t, s])
                spare[rank, t, s] = least + bonus


@kernel
def borrow(data: SearchData, solution: Solution, i: int, spare: Bundles) -> None:
    """Cover an item's shortages from `spare`, nearest lender first, and leave in `spare` what is still there."""
    ranks, periods, bundles = spare.shape
    for s in range(bundles if ranks else 0):
        held = data.items[i].opening
        for t in range(periods):
            terms = data.terms[i, t]
            held = held + solution.quantity[i, t] - solution.lent[i, t, s]
            held, _, short = serve(held, terms.ceiling, data.demand[i, t, s])
            for rank in range(ranks):
                lender = data.lenders[i, rank]
                price = data.loan_price[i, rank]
                if total(short) <= LOAD_TOLERANCE or lender == NO_INDEX or price >= terms.shortage_price:
                    break
                loan = np.maximum(np.minimum(short, spare[rank, t, s]), 0.0)
                if total(loan) > 0:
                    short = short - loan
                    solution.borrowed[i, rank, t, s] = loan
                    solution.lent[lender, t, s] += loan
                    solution.received[i, t, s] += loan
                    # Even a free loan costs something, since that is how it is known to exist.
                    solution.loan_cost[i, rank] += total(data.probability[s] * loan) * price + TINY
                    for later in range(t, periods):
                        spare[rank, later, s] -= loan
    for rank in range(ranks):
        if solution.loan_cost[i, rank]:
            update_stock(data, solution, data.lenders[i, rank])
    update_stock(data, solution, i)


@kernel
def lighten(data: SearchData, solution: Solution, t: int, k: int, penalty: float, offset: int) -> None:
    """Move quantity from an overloaded trip to its sites' next visits, then to their previous ones.

    After a site's last visit, `other` is beyond the horizon, and the quantity is left out.
    """
    trip = solution.trip[t, k]
    for step in range(2 * trip.stops):
        site = solution.order[t, k, 1 + (offset + step) % trip.stops]
        direction = 1 if step < trip.stops else -1
        other = t + direction
        while 0 <= other < data.periods and solution.stop[other, site].slot == NO_INDEX:
            other += direction
        if other < 0 or _is_split(data, solution, t, site):
            continue
        if other < data.periods and _is_split(data, solution, other, site):
            continue
        for i in range(data.nodes[site].first_item, data.nodes[site].end_item):
            if trip.overload <= LOAD_TOLERANCE:
                return
            load = min(trip.overload, site_load(data, solution, t, site) - data.visits[site, t].least)
            amount = solution.quantity[i, t] - data.terms[i, t].least
            if other < data.periods:
                slot = solution.stop[other, site].slot
                load = min(load, data.slots[slot].capacity - solution.trip[other, slot].load)
                amount = min(amount, data.terms[i, other].most - solution.quantity[i, other])
            amount = min(amount, load / data.items[i].size)
            if amount > LOAD_TOLERANCE:
                amount = rounded_down(min(amount, _movable(data, solution, i, t, other)), data.lot)
            if amount > LOAD_TOLERANCE:
                before = solution.stock_cost[i]
                relief = _move_quantity(data, solution, i, t, other, amount)
                if solution.stock_cost[i] - before >= penalty * relief:
                    _move_quantity(data, solution, i, t, other, -amount)


@kernel
def _is_split(data: SearchData, solution: Solution, t: int, node: int) -> bool:
    """It is one of several stops at its site."""
    return data.nodes[node].site != node or solution.stop[t, node].share <= 1 - LOAD_TOLERANCE


@kernel
def _movable(data: SearchData, solution: Solution, i: int, t: int, other: int) -> float:
    """What can wait for a later period, or come in an earlier one, on average."""
    last = other - 1 if other > t else other
    movable = 0.0
    for s in range(len(data.probability)):
        held = solution.closing[i, last, s]
        room = data.terms[i, last].ceiling - held - data.demand[i, last, s]
        movable += data.probability[s] * (held if other > t else room)
    return total(movable)


@kernel
def _move_quantity(data: SearchData, solution: Solution, i: int, t: int, other: int, amount: float) -> float:
    """Returns by how much that lessens the overloads."""
    relief = 0.0
    for period, change in ((t, -amount), (other, amount)):
        if period < data.periods:
            k = solution.stop[period, data.items[i].site].slot
            solution.quantity[i, period] += change
            relief += solution.trip[period, k].overload
            add_load(data, solution, period, k, i, change)
            update_overload(data, solution, period, k)
            relief -= solution.trip[period, k].overload
    update_stock(data, solution, i)
    return relief
