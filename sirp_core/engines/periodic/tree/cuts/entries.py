"""Rounded capacity cuts over several periods: how often routes must enter a set of sites to meet its need."""

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.tree.cuts.needs import Balances, Openings, last_step, openings, write_opening
from sirp_core.engines.periodic.tree.cuts.row_buffer import Layout, RowBuffer, finish, has_room, write, write_entries
from sirp_core.model.arrays import Flags, Floats

_LONGEST = 6
"""Periods in a run."""
_NEED, _COVER = -2, -1


@entry_kernel
def separate_entries(layout: Layout, stocks: Balances, x: Floats, seeds: int, turn: int, buffer: RowBuffer) -> None:
    """For each run of periods, shrink the set of all sites greedily, and grow sets from `seeds` single ones.

    Each `turn` takes other seeds.
    """
    (periods, nodes), opening = layout.passes.shape, openings(stocks, x)
    link, alone = np.zeros((nodes, nodes, periods)), np.zeros((nodes, 2 * periods + 2))
    # A row of `alone` has a site's entries and its deliveries by period, then its need and its cover.
    for t in range(periods):
        for a in range(1, nodes):
            alone[a, t] = x[layout.passes[t, a]]
            for item in range(layout.first_item[a], layout.first_item[a + 1]):
                alone[a, periods + t] += layout.size[item] * x[layout.quantity[t, item]]
            for b in range(1, a):
                back = x[layout.leg[t, b, a]] if layout.directed else 0.0
                link[a, b, t] = link[b, a, t] = x[layout.leg[t, a, b]] + back
    added, total, sets = np.zeros(alone.shape), np.zeros((2, 2 * periods + 2)), np.zeros((2, nodes), np.bool_)
    for first in range(periods):
        for last in range(first + 1, min(first + _LONGEST, periods)):
            if _needs(layout, stocks, opening, x, first, last + 1, alone) <= layout.capacity:
                continue
            best = 0.01 * layout.capacity
            for number in range(seeds + 1):
                seed = 1 + (turn * seeds + number + 7 * first + 3 * last) % (nodes - 1) if number else 0
                best = _walk(layout, link, alone, first, last + 1, seed, best, added, total, sets)
            if best > 0.01 * layout.capacity and has_room(buffer):
                _write(layout, stocks, opening, first, last + 1, sets[1], total[1], buffer)


@kernel
def _needs(
    layout: Layout, stocks: Balances, opening: Openings, x: Floats, first: int, end: int, alone: Floats
) -> float:
    whole = 0.0
    for site in range(1, len(alone)):
        need, cover = 0.0, 0.0
        for item in range(layout.first_item[site], layout.first_item[site + 1]):
            full = int(opening.nearly_full[item, first])
            need -= layout.size[item] * opening.held[full, item, first]
            cover += layout.size[item] * opening.stock[full, item, first]
            for t in range(first, end):
                need += layout.size[item] * stocks.demand[item, t]
                cover += layout.size[item] * x[stocks.gained[item, t]] if stocks.gained[item, t] >= 0 else 0.0
        alone[site, _NEED], alone[site, _COVER], whole = need, cover, whole + max(need, 0.0)
    return whole


@kernel
def _walk(
    layout: Layout,
    link: Floats,
    alone: Floats,
    first: int,
    end: int,
    seed: int,
    best: float,
    added: Floats,
    total: Floats,
    sets: Flags,
) -> float:
    """Returns the greatest violation. Row 0 of `sets` and `total` is the set in hand, and row 1 the best so far."""
    nodes, periods = len(alone), link.shape[2]
    for figure in range(alone.shape[1]):
        total[0, figure] = 0.0
        for a in range(nodes):
            added[a, figure], sets[0, a] = alone[a, figure], False
    for step in range(nodes - 1 if seed else 2 * nodes - 3):
        shrinking = step >= nodes - 1
        sign, site, least = -1.0 if shrinking else 1.0, seed if seed else step + 1, 1e30
        for a in range(1, nodes if shrinking or (seed and step) else 0):
            if sets[0, a] != shrinking:
                continue
            need, slack = total[0, _NEED] + sign * added[a, _NEED], added[a, _COVER] - added[a, _NEED]
            for t in range(first, end):
                slack += 2 * layout.capacity * added[a, t]
            if sign * slack < least:
                site, least = a, sign * slack
            if need <= layout.capacity:
                continue
            rest, violation = last_step(need, layout.capacity)
            violation -= total[0, _COVER] + sign * added[a, _COVER]
            for t in range(first, end):
                delivered = total[0, periods + t] + sign * added[a, periods + t]
                violation -= min(rest * (total[0, t] + sign * added[a, t]), delivered)
            if violation > best:
                best = violation
                for b in range(nodes):
                    sets[1, b] = sets[0, b] != (a == b)
                for figure in range(alone.shape[1]):
                    total[1, figure] = total[0, figure] + sign * added[a, figure]
        sets[0, site] = not shrinking
        for figure in range(alone.shape[1]):
            total[0, figure] += sign * added[site, figure]
        for a in range(1, nodes):
            for t in range(first, end):
                added[a, t] -= sign * link[site, a, t]
    return best


@kernel
def _write(
    layout: Layout,
    stocks: Balances,
    opening: Openings,
    first: int,
    end: int,
    inside: Flags,
    total: Floats,
    buffer: RowBuffer,
) -> None:
    rest, lower = last_step(total[_NEED], layout.capacity)
    for t in range(first, end):
        by_entries = rest * total[t] <= total[len(layout.passes) + t] + 1e-9
        if by_entries:
            write_entries(buffer, layout, t, inside, rest)
        for site in range(1, len(inside)):
            for item in range(layout.first_item[site], layout.first_item[site + 1] if inside[site] else 0):
                if t == first:
                    option = opening.option[int(opening.nearly_full[item, t]), item, t]
                    write_opening(buffer, stocks, item, t, option, layout.size[item])
                for column in (stocks.gained[item, t], -1 if by_entries else layout.quantity[t, item]):
                    if column >= 0:
                        write(buffer, column, layout.size[item])
    finish(buffer, lower)
