"""The stock side of `reinsertion`: which levels a visit may fill a site to, and what each label's stock then costs."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random, uniform
from sirp_core.engines.intrinsics import lowest, total
from sirp_core.engines.lots import rounded_down, rounded_up
from sirp_core.engines.numerics import EPSILON, INFINITE, LOAD_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.problem.rules import serve
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import MOST_LEVELS, MOST_LIVE, Solution, Tables
from sirp_core.model.arrays import Ints, Record, Records

_FULL, _PRESENT = range(2)
"""The first two levels."""
_UNLIMITED = 1e9
"""A depot's stock that no site exhausts, and that can still be counted in lots."""


@kernel
def choose_levels(data: SearchData, solution: Solution, tables: Tables, node: Record, t: int, rng: Random) -> int:
    """Full, the present one, what lasts to each later period with a margin, and nearly full. Returns how many."""
    parameters = data.parameters
    levels = tables.levels
    parts = node.end_item - node.first_item
    full = delivered = 0.0
    for part in range(parts):
        i = node.first_item + part
        levels[_FULL, part] = data.terms[i, t].ceiling + tables.outlook[part, t].lent
        levels[_PRESENT, part] = solution.quantity[i, t] + (0.0 if t else data.items[i].opening)
        if t and data.uncertain:
            for s in range(len(data.probability)):
                levels[_PRESENT, part] += total(data.probability[s] * solution.closing[i, t - 1, s])
        full += data.items[i].size * levels[_FULL, part]
        delivered += solution.quantity[i, t]
    count = 2 if data.uncertain and delivered > 0 else 1
    for last in range(t, data.periods):
        if count == MOST_LEVELS:
            break
        margin = parameters.least_margin + (parameters.most_margin - parameters.least_margin) * uniform(rng)
        needed = level = 0.0
        for part in range(parts):
            i = node.first_item + part
            need = 0.0
            for period in range(t, last + 1):
                need += tables.outlook[part, period].need
            levels[count, part] = min(need + data.terms[i, last].deviation * margin, levels[_FULL, part])
            needed += data.items[i].size * min(need, levels[_FULL, part])
            level += data.items[i].size * levels[count, part]
        if needed >= full - LOAD_TOLERANCE:
            break
        # With more periods left than levels, a random share of them has to do.
        crowded = (data.periods - last) * uniform(rng) > MOST_LEVELS - count
        lasts_long = (full - needed) * (last - t + 1) > needed * MOST_LEVELS
        if level < full - LOAD_TOLERANCE and not (crowded and lasts_long):
            count += 1
    if data.uncertain and t and count < MOST_LEVELS:
        # Where running short is dearer than overflowing, it pays to fill the site in more scenarios than the mean one.
        draw = uniform(rng)
        for part in range(parts):
            i = node.first_item + part
            may_overflow = data.terms[i, t].overflow_price < parameters.cheap_overflow * data.terms[i, t].shortage_price
            margin = parameters.full_margin * (2 * draw - 1 if may_overflow else -draw)
            levels[count, part] = levels[_FULL, part] + margin * data.terms[i, t - 1].deviation
        count += 1
    return count


@kernel
def size_deliveries(
    data: SearchData, solution: Solution, tables: Tables, node: Record, t: int, live: int, levels: int
) -> None:
    """What it takes to bring each live label to each level: fill in `parents`, `fills` and `wanted`."""
    lot = data.lot
    for part in range(node.end_item - node.first_item):
        i = node.first_item + part
        terms = data.terms[i, t]
        size = data.items[i].size
        must_fit = terms.overflow_price >= data.prohibitive
        may_run_short = terms.shortage_price < data.prohibitive
        for index in range(live):
            own = tables.parts[t, tables.live[index], part]
            space = max(tables.levels[_FULL, part] - own.mean, 0.0)
            if must_fit and data.uncertain:
                held = tables.held[t & 1, part, tables.live[index]]
                for s in range(len(held)):
                    space = min(space, max(terms.ceiling + lowest(solution.lent[i, t, s] - held[s]), 0.0))
            space = rounded_down(space, lot)
            in_depot = rounded_down(min(max(tables.outlook[part, t].in_depot - own.shipped, 0.0), _UNLIMITED), lot)
            most = min(space if must_fit else terms.most + space, in_depot if may_run_short else INFINITE)
            parent = tables.parents[index]
            parent.space = size * space + (parent.space if part else 0.0)
            parent.in_depot = size * min(in_depot, space) + (parent.in_depot if part else 0.0)
            for level in range(levels):
                quantity = rounded_up(tables.levels[level, part] - own.mean, lot)
                if lot and tables.levels[level, part] <= tables.levels[_FULL, part]:
                    quantity = min(quantity, space)
                quantity = tables.wanted[index, level, part] = max(min(quantity, most), terms.least)
                fill = tables.fills[index, level]
                fill.load = size * quantity + (fill.load if part else 0.0)
                fill.overdraft = size * max(quantity - in_depot, 0.0) + (fill.overdraft if part else 0.0)


@kernel
def share_out(
    data: SearchData, tables: Tables, first: int, t: int, index: int, levels: int, load: float, parts: Records
) -> None:
    """Divide a load among the `parts` of a child of the live label `index`, as the levels on either side of it do."""
    under = over = NO_INDEX
    low = 0.0
    high = INFINITE
    for part in range(len(parts)):
        low += data.items[first + part].size * data.terms[first + part, t].least
    for level in range(levels):
        fill = tables.fills[index, level].load
        if low < fill <= load + LOAD_TOLERANCE:
            under = level
            low = fill
        elif load + LOAD_TOLERANCE < fill < high:
            over = level
            high = fill
    rounded_off = 0.0
    for part in range(len(parts)):
        item = data.items[first + part]
        quantity = data.terms[first + part, t].least if under == NO_INDEX else tables.wanted[index, under, part]
        if over == NO_INDEX:
            quantity += item.mix * (load - low) / item.size
        else:
            quantity += (tables.wanted[index, over, part] - quantity) * (load - low) / (high - low)
        quantity = max(quantity + rounded_off / item.size, 0.0)
        parts[part].quantity = rounded_down(quantity, data.lot)
        rounded_off = (quantity - parts[part].quantity) * item.size


@kernel
def serve_demand(data: SearchData, solution: Solution, tables: Tables, i: int, part: int, t: int, count: int) -> None:
    """Serve the period's demand for item `i` from each label's stock, and charge what that costs."""
    ceiling = data.terms[i, t].ceiling
    shortage_price = data.terms[i, t].shortage_price
    overflow_price = data.terms[i, t].overflow_price
    lent = solution.lent[i, t]
    demand = data.demand[i, t]
    held = tables.held[t & 1, part]
    owed = tables.owed[t & 1, part]
    next_held = tables.held[(t + 1) & 1, part]
    next_owed = tables.owed[(t + 1) & 1, part]
    ranks = _rank_lenders(data, tables, i, part, t)
    for number in range(count):
        label = tables.labels[t + 1, number]
        own = tables.parts[t + 1, number, part]
        parent = np.uint32(label.parent)
        quantity = own.quantity
        stock = 0.0
        charges = 0.0
        for s in range(len(demand)):
            left, over, short = serve(held[parent, s] + quantity - lent[s], ceiling, demand[s])
            debt = owed[parent, s]
            charge = overflow_price * over + shortage_price * short
            for rank in range(ranks):
                charge -= tables.savings[rank] * np.minimum(short, np.maximum(tables.within[rank, s] - debt, 0.0))
            next_held[number, s] = left
            next_owed[number, s] = debt + short
            stock += data.probability[s] * left
            charges += data.probability[s] * charge
        mean = total(stock)
        label.cost += data.items[i].holding * mean + total(charges)
        label.mean = data.items[i].size * mean + (label.mean if part else 0.0)
        own.mean = mean
        own.shipped = tables.parts[t, parent, part].shipped + quantity


@kernel
def _rank_lenders(data: SearchData, tables: Tables, i: int, part: int, t: int) -> int:
    """Fill in `within` and `savings`. Returns how many lenders are cheaper than the `shortage_price`."""
    _, ranks, periods, bundles = tables.spare.shape
    for rank in range(ranks):
        lender = data.lenders[i, rank]
        saving = data.terms[i, t].shortage_price - data.loan_price[i, rank]
        if lender == NO_INDEX or saving <= 0:
            return rank
        tables.savings[rank] = saving + data.items[lender].holding * (periods - t)
        if rank:
            tables.savings[rank - 1] -= tables.savings[rank]
        for s in range(bundles):
            tables.within[rank, s] = tables.spare[part, rank, t, s] + (tables.within[rank - 1, s] if rank else 0.0)
    return ranks


@kernel
def prune_dominated(labels: Records, order: Ints, count: int, carry: float, resolution: float) -> int:
    """List the live labels in `order`, and return how many.

    A label is dominated if one with more stock is cheaper even after paying `carry` for the difference. Of labels whose
    stocks are within `resolution` of each other, the cheapest lives.
    """
    for label in range(count):
        position = label
        while position and labels[order[position - 1]].mean < labels[label].mean:
            order[position] = order[position - 1]
            position -= 1
        order[position] = label
    live = 0
    best = last_mean = INFINITE
    for label in order[:count]:
        mean = labels[label].mean
        cost = labels[label].cost + carry * mean
        if cost < best - EPSILON:
            if mean < last_mean - resolution and live < MOST_LIVE:
                live += 1
                last_mean = mean
            elif labels[label].cost >= labels[order[live - 1]].cost:
                continue
            order[live - 1] = label
            best = cost
    return live
