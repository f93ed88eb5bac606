"""Planning one site over the whole horizon, by a dynamic programme that trades detours against stock costs.

A label is one way of serving the site up to a period: its cost, and its stock in every scenario. Each period a label
either skips the visit or is topped up to one of a few levels, by the tour that does so most cheaply.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.problem import PROHIBITIVE, Problem
from sirp_core.solver.search.state import SLACK, Stocks, Tours, uniform
from sirp_core.solver.search.stock import borrow, find_spare, repay, whole_lots
from sirp_core.solver.search.tours import NOWHERE, cheapest_place, insert

_OFFERS = 4
_LEVELS = 12
_LIVE = 16
_LABELS = _LIVE * (_OFFERS + 2) + _LEVELS

# A label's fields. TOP_UP is how much more its last visit could have left, at TOP_UP_PRICE a unit;
# MOVED is how much of that its own visit asks of the one before.
_COST, _MEAN, _SHIPPED, _QUANTITY, _MOVED, _TOP_UP, _TOP_UP_PRICE, _PARENT, _OFFER = range(9)
# An offer is a place in a tour.
_DETOUR, _ROOM, _VEHICLE, _POSITION = range(4)


class Tables(NamedTuple):
    """Scratch space."""

    labels: Floats
    held: Floats
    """[period parity, label, scenario]"""
    owed: Floats
    live: Ints
    offers: Floats
    levels: Floats
    need: Floats
    """[period, scenario]: demand, and what the site lends."""
    by_period: Floats
    """Rows: mean need, mean loans, the depot's room."""
    spare: Floats
    work: Floats
    day_bias: Floats
    """[period]: added to every detour, to push sites off a day together."""
    opening_share: Floats
    """[period]: how much of a new tour's cost its first site is charged."""
    toll_share: Floats
    generous: Flags


def empty_tables(problem: Problem) -> Tables:
    nodes, periods, scenarios = problem.demand.shape
    ranks = problem.lenders.shape[1]
    return Tables(
        labels=np.zeros((periods + 1, _LABELS, 9)),
        held=np.zeros((2, _LABELS, scenarios)),
        owed=np.zeros((2, _LABELS, scenarios)),
        live=np.zeros(_LABELS, np.int64),
        offers=np.zeros((periods, _OFFERS + 1, 4)),
        levels=np.zeros(_LEVELS),
        need=np.zeros((periods, scenarios)),
        by_period=np.zeros((3, periods)),
        spare=np.zeros((ranks, periods, scenarios)),
        work=np.zeros((ranks + 2, scenarios)),
        day_bias=np.zeros(periods),
        opening_share=np.ones(periods),
        toll_share=np.zeros(periods),
        generous=np.zeros(nodes, bool),
    )


@kernel
def reinsert(
    problem: Problem,
    tours: Tours,
    stocks: Stocks,
    tables: Tables,
    i: int,
    penalty: float,
    toll: float,
    rng: NDArray[np.uint64],
) -> int:
    """Give a site that is in no tour its best visits and quantities. Returns the number of labels made.

    Each unit of overload costs `penalty`. Each unit delivered costs `toll`, which leaves room for sites still to come.
    """
    periods, labels = len(tours.vehicle), tables.labels
    repay(problem, stocks, i)
    find_spare(problem, stocks, i, tables.generous, tables.spare)
    _prepare(problem, tours, stocks, tables, i)

    live, made = 1, 0
    for t in range(periods):
        offers = _collect_offers(problem, tours, tables, i, t, penalty, rng)
        levels = _choose_levels(problem, stocks, tables, i, t, rng) if offers else 0
        count = _branch(problem, tables, i, t, live, offers, levels, penalty, toll)
        _advance(problem, tables, i, t, count)
        live = _prune(problem, tables, i, t, count)
        made += count

    label = tables.live[0]
    for other in tables.live[:live]:
        if labels[periods, other, _COST] < labels[periods, label, _COST]:
            label = other
    moved = 0.0
    for t in range(periods - 1, -1, -1):
        chosen = labels[t + 1, label]
        stocks.quantity[i, t] = 0.0
        if chosen[_OFFER] >= 0:
            offer = tables.offers[t, int(chosen[_OFFER])]
            stocks.quantity[i, t], moved = chosen[_QUANTITY] + moved - chosen[_MOVED], chosen[_MOVED]
            insert(problem, tours, t, int(offer[_VEHICLE]), int(offer[_POSITION]), i, stocks.quantity[i, t])
        label = int(chosen[_PARENT])
    borrow(problem, stocks, i, tables.spare, tables.work)
    return made


@kernel
def _prepare(problem: Problem, tours: Tours, stocks: Stocks, tables: Tables, i: int) -> None:
    periods, scenarios = tables.need.shape
    shipped = 0.0
    for t in range(periods):
        mean, lent = 0.0, 0.0
        for s in range(scenarios):
            tables.need[t, s] = problem.demand[i, t, s] + stocks.lent[i, t, s]
            mean += problem.probability[s] * tables.need[t, s]
            lent += problem.probability[s] * stocks.lent[i, t, s]
        for k in range(problem.vehicles[t]):
            shipped += tours.load[t, k]
        tables.by_period[0, t], tables.by_period[1, t], tables.by_period[2, t] = (
            mean,
            lent,
            problem.available[t] - shipped,
        )
    for t in range(periods - 2, -1, -1):
        tables.by_period[2, t] = min(tables.by_period[2, t], tables.by_period[2, t + 1])
    for field in range(9):
        tables.labels[0, 0, field] = 0.0
    tables.labels[0, 0, _MEAN], tables.live[0] = problem.opening[i], 0
    for s in range(scenarios):
        tables.held[0, 0, s], tables.owed[0, 0, s] = problem.opening[i], 0.0


@kernel
def _collect_offers(
    problem: Problem, tours: Tours, tables: Tables, i: int, t: int, penalty: float, rng: NDArray[np.uint64]
) -> int:
    """The period's cheapest tours, each dearer one having more room."""
    if problem.most[i, t] < problem.least[i, t]:
        return 0
    offers, count, tried_empty = tables.offers[t], 0, False
    enough = min(problem.most[i, t], problem.ceiling[i, t] + tables.by_period[1, t])
    for k in range(problem.vehicles[t]):
        if tried_empty and not tours.stops[t, k]:
            continue
        detour, position = cheapest_place(problem, tours, t, k, i, rng)
        if not position:
            continue
        if not tours.stops[t, k]:
            tried_empty = True
            detour *= tables.opening_share[t]
        detour += tables.day_bias[t]
        room = whole_lots(problem, max(problem.capacity - tours.load[t, k], 0.0))
        beaten = False
        for other in range(count):
            beaten |= offers[other, _DETOUR] + penalty * max(min(room, enough) - offers[other, _ROOM], 0.0) <= detour
        if beaten:
            continue
        kept = 0
        for other in range(count):
            if detour + penalty * max(min(offers[other, _ROOM], enough) - room, 0.0) > offers[other, _DETOUR]:
                for field in range(4):
                    offers[kept, field] = offers[other, field]
                kept += 1
        slot = min(kept, _OFFERS - 1)
        offers[slot, _DETOUR], offers[slot, _ROOM], offers[slot, _VEHICLE], offers[slot, _POSITION] = (
            detour,
            room,
            k,
            position,
        )
        count = slot + 1
    return count


@kernel
def _choose_levels(problem: Problem, stocks: Stocks, tables: Tables, i: int, t: int, rng: NDArray[np.uint64]) -> int:
    """Mean stocks to deliver up to: full, the present one, and what lasts to each later period with a margin."""
    periods, scenarios = tables.need.shape
    levels, full = tables.levels, problem.ceiling[i, t] + tables.by_period[1, t]
    levels[0], count, lasts = full, 1, 0.0
    if scenarios > 1 and stocks.quantity[i, t] > 0:
        levels[1], count = stocks.quantity[i, t] + (0.0 if t else problem.opening[i]), 2
        for s in range(scenarios if t else 0):
            levels[1] += problem.probability[s] * stocks.closing[i, t - 1, s]
    for last in range(t, periods):
        lasts += tables.by_period[0, last]
        if lasts >= full or count == _LEVELS:
            break
        # With more periods left than levels, a random share of them has to do.
        if (periods - last) * uniform(rng) > _LEVELS - count and (full - lasts) * (last - t + 1) > lasts * _LEVELS:
            continue
        levels[count] = lasts + problem.spread[i, last] * (2.5 * uniform(rng) - 0.5)
        count += levels[count] < full
    if scenarios > 1 and t and count < _LEVELS:
        levels[count] = full - 2 * uniform(rng) * problem.spread[i, t - 1]
        count += 1
    return count


@kernel
def _branch(
    problem: Problem, tables: Tables, i: int, t: int, live: int, offers: int, levels: int, penalty: float, toll: float
) -> int:
    """Make the period's labels, charged for the visit but not yet for the stock."""
    old, new, count = tables.labels[t], tables.labels[t + 1], 0
    least, most, lot = problem.least[i, t], problem.most[i, t], problem.lot
    full, price, depot = (
        tables.levels[0],
        problem.delivery_price[t] + toll * tables.toll_share[t],
        tables.by_period[2, t],
    )
    for parent in tables.live[:live]:
        for field in range(9):
            new[count, field] = old[parent, field]
        new[count, _PARENT], new[count, _OFFER], new[count, _QUANTITY] = parent, -1, 0.0
        new[count, _COST] += 2 * PROHIBITIVE * problem.pinned[i, t]
        count += 1

    # First each level from its best parent; then each offer's room, used to the last unit, from every parent.
    for choice in range(levels + offers * live):
        filling = choice >= levels
        offer, index = divmod(choice - levels, live) if filling else (0, 0)
        best, child = NOWHERE, new[count]
        for parent in tables.live[index : index + 1 if filling else live]:
            mean, in_depot = old[parent, _MEAN], max(depot - old[parent, _SHIPPED], 0.0)
            if filling:
                quantity = whole_lots(problem, min(tables.offers[t, offer, _ROOM], in_depot, most))
                if quantity < least or mean + quantity >= full or quantity <= 0.1 * tables.by_period[0, t]:
                    continue
            else:
                quantity = tables.levels[choice] - mean
                if lot:
                    quantity = min(np.ceil(quantity / lot - 1e-7), np.floor((full - mean) / lot + 1e-7)) * lot
                if quantity <= SLACK and not problem.pinned[i, t]:
                    continue
                quantity = max(quantity, least)
                if quantity > most + old[parent, _TOP_UP] + SLACK:
                    continue
            for option in range(offer, offer + 1 if filling else offers):
                room = min(tables.offers[t, option, _ROOM], most)
                moved = min(max(quantity - room, 0.0), old[parent, _TOP_UP], quantity - least)
                if old[parent, _TOP_UP_PRICE] - price > penalty:
                    moved = max(min(quantity - most, moved), 0.0)
                over = max(quantity - moved - room, 0.0) + max(quantity - in_depot, 0.0)
                cost = old[parent, _COST] + tables.offers[t, option, _DETOUR] + penalty * over
                cost += price * (quantity - moved) + old[parent, _TOP_UP_PRICE] * moved
                if cost < best and quantity - moved <= most + SLACK:
                    best = child[_COST] = cost
                    child[_PARENT], child[_OFFER], child[_QUANTITY], child[_MOVED] = parent, option, quantity, moved
                    child[_SHIPPED], child[_TOP_UP_PRICE] = old[parent, _SHIPPED] + quantity, price
                    child[_TOP_UP] = whole_lots(problem, max(min(room - quantity, full - mean - quantity), 0.0))
        count += best < NOWHERE
    return count


@kernel
def _advance(problem: Problem, tables: Tables, i: int, t: int, count: int) -> None:
    """Serve the period's demand from each label's stock, and charge what that costs."""
    ranks, _, scenarios = tables.spare.shape
    need, demand, probability, short = tables.need[t], problem.demand[i, t], problem.probability, tables.work[ranks + 1]
    ceiling, holding = problem.ceiling[i, t], problem.holding[i]
    far_price, overflow_price = problem.far_price[i, t], problem.overflow_price[i, t]
    depth = tables.work
    for m in range(ranks):
        for s in range(scenarios):
            depth[m, s] = tables.spare[m, t, s] + (depth[m - 1, s] if m else 0.0)
    for label in range(count):
        fields = tables.labels[t + 1, label]
        parent, quantity = int(fields[_PARENT]), fields[_QUANTITY]
        before, after = tables.held[t % 2, parent], tables.held[1 - t % 2, label]
        mean, missing, spilt = 0.0, 0.0, 0.0
        for s in range(scenarios):
            left = before[s] + quantity - need[s]
            over = max(left + demand[s] - ceiling, 0.0)
            after[s], short[s] = max(left - over, 0.0), max(over - left, 0.0)
            mean += probability[s] * max(left - over, 0.0)
            missing += probability[s] * max(over - left, 0.0)
            spilt += probability[s] * over
        cost = holding * mean + overflow_price * spilt + far_price * missing
        if ranks:
            owed = tables.owed[t % 2, parent]
            covered = 0.0
            for m in range(ranks):
                saving = far_price - problem.loan_price[i, m]
                if missing - covered <= SLACK or not problem.lenders[i, m] or saving <= 0:
                    break
                within = 0.0
                for s in range(scenarios):
                    within += probability[s] * min(short[s], max(depth[m, s] - owed[s], 0.0))
                cost -= (saving + problem.holding[problem.lenders[i, m]] * (len(tables.need) - t)) * (within - covered)
                covered = within
            now_owed = tables.owed[1 - t % 2, label]
            for s in range(scenarios):
                now_owed[s] = owed[s] + short[s]
        fields[_COST] += cost
        fields[_MEAN] = mean
        fields[_TOP_UP_PRICE] += holding


@kernel
def _prune(problem: Problem, tables: Tables, i: int, t: int, count: int) -> int:
    """Keep a label only if none with more stock is cheaper even after paying to carry the difference."""
    labels, order = tables.labels[t + 1], tables.live
    for label in range(count):
        position = label
        while position and labels[order[position - 1], _MEAN] < labels[label, _MEAN]:
            order[position] = order[position - 1]
            position -= 1
        order[position] = label
    left = len(tables.need) - 1 - t
    carry = max(problem.holding[i], -problem.delivery_price[-1]) * left
    grain = SLACK + 0.15 * problem.spread[i, t]
    live, best, edge = 0, NOWHERE, NOWHERE
    for label in order[:count]:
        mean = labels[label, _MEAN]
        worth = labels[label, _COST] + carry * mean
        if worth < best - 1e-9:
            if mean < edge - grain and live < _LIVE:
                live, edge = live + 1, mean
            elif labels[label, _COST] >= labels[order[live - 1], _COST]:
                continue
            order[live - 1], best = label, worth
    return live
