"""Need cuts, which are rounded capacity cuts over several periods: how often legs must enter a set of sites.

A set's *need* over a run of periods is its demand less the constant part of its opening stock. Its *cover* is the rest
of that stock, and what it gains. Mixed-integer rounding of `cover + capacity * entries >= need` gives the cut.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import EPSILON, INFINITE, NO_INDEX
from sirp_core.engines.periodic.tree.cuts.capacity import LegColumns, add_entries, legs_between, site_load
from sirp_core.engines.periodic.tree.cuts.pool import RowBuffer, add_term, end_row, has_room
from sirp_core.model.arrays import Flags, Floats, Ints

ACTUAL, FULLEST = range(2)
"""The two forms of an opening stock."""
_LONGEST_RUN = 6
_LEAST_VIOLATION = 0.01
"""As a share of a vehicle's capacity."""
_NOISE = 1e-6
_FIRST_STRIDE, _LAST_STRIDE = 7, 3
"""They give each run of periods other seeds."""
_NEED, _COVER = -2, -1
"""A set's *figures* are its entries by period, its deliveries by period, and then these two."""
_CURRENT, _BEST = range(2)


class Balances(NamedTuple):
    """One scenario's stocks in the master. Columns are `NO_INDEX` for what is always zero."""

    ceiling: Floats
    """[item, period, option]: with the sum of its columns, at least the stock with which the period opens."""
    ceiling_columns: Ints
    """[item, period, option, any]. The first option is that stock itself; the others say how full the site can be."""
    gained: Ints
    """[item, period]: columns."""
    move: Ints
    """[lane between sites, period]: columns."""
    origin: Ints
    """[lane]: an item."""
    destination: Ints
    demand: Floats
    """[item, period]"""
    full: Floats


class Openings(NamedTuple):
    """At an LP's solution, [form, item, period]: the tightest of the ceilings."""

    option: Ints
    constant: Floats
    variable: Floats
    """The sum of its columns."""
    nearer: Ints
    """[item, period]: the form that is likely to give the deeper cut."""


class _Sets(NamedTuple):
    """The state of a greedy search among sets of sites."""

    alone: Floats
    """[site, figure]"""
    legs: Floats
    """[site, site, period]"""
    marginal: Floats
    """[site, figure]: what it adds to the current set."""
    inside: Flags
    """[current or best, site]"""
    figures: Floats
    """[current or best, figure]"""


@entry_kernel
def openings(stocks: Balances, x: Floats) -> Openings:
    items, periods, options = stocks.ceiling.shape
    chosen = np.zeros((2, items, periods), np.int64)
    constant = np.zeros((2, items, periods))
    variable = np.zeros((2, items, periods))
    nearer = np.zeros((items, periods), np.int64)
    for item in range(items):
        for t in range(periods):
            for option in range(options):
                total = 0.0
                for column in stocks.ceiling_columns[item, t, option]:
                    if column == NO_INDEX:
                        break
                    total += x[column]
                form = min(option, FULLEST)
                ceiling = stocks.ceiling[item, t, option]
                if option == form or ceiling + total < constant[form, item, t] + variable[form, item, t] - _NOISE:
                    chosen[form, item, t] = option
                    constant[form, item, t] = ceiling
                    variable[form, item, t] = total
            if variable[ACTUAL, item, t] - variable[FULLEST, item, t] > constant[FULLEST, item, t] / 2:
                nearer[item, t] = FULLEST
    return Openings(chosen, constant, variable, nearer)


@kernel
def add_opening(buffer: RowBuffer, stocks: Balances, item: int, t: int, option: int, size: float) -> None:
    for column in stocks.ceiling_columns[item, t, option]:
        add_term(buffer, column, size)


@kernel
def gain(stocks: Balances, x: Floats, item: int, t: int) -> float:
    return 0.0 if stocks.gained[item, t] == NO_INDEX else x[stocks.gained[item, t]]


@kernel
def round_need(need: float, step: float) -> tuple[float, float]:
    """What is left of the need for the last of its steps, and that times their number: the cut's slope and side."""
    steps = max(np.ceil(need / step - _NOISE), 1.0)
    remainder = min(need - step * (steps - 1), step)
    return remainder, remainder * steps


@entry_kernel
def separate_leg_needs(
    layout: LegColumns, stocks: Balances, x: Floats, seeds: int, turn: int, buffer: RowBuffer
) -> None:
    """For each run of periods, shrink the set of all sites greedily, and grow sets from `seeds` single ones.

    Each `turn` takes other seeds.
    """
    periods, nodes = layout.passes.shape
    opening = openings(stocks, x)
    sets = _Sets(
        alone=np.zeros((nodes, 2 * periods + 2)),
        legs=np.zeros((nodes, nodes, periods)),
        marginal=np.zeros((nodes, 2 * periods + 2)),
        inside=np.zeros((2, nodes), np.bool_),
        figures=np.zeros((2, 2 * periods + 2)),
    )
    for t in range(periods):
        for a in range(1, nodes):
            sets.alone[a, t] = x[layout.passes[t, a]]
            sets.alone[a, periods + t] = site_load(layout, x, t, a)
            for b in range(1, a):
                sets.legs[a, b, t] = sets.legs[b, a, t] = legs_between(layout, x, t, a, b)
    least = _LEAST_VIOLATION * layout.capacity
    for first in range(periods):
        for last in range(first + 1, min(first + _LONGEST_RUN, periods)):
            if _fill_needs(layout, stocks, opening, x, first, last + 1, sets.alone) <= layout.capacity:
                continue
            best = least
            for number in range(seeds + 1):
                seed = 1 + (turn * seeds + number + _FIRST_STRIDE * first + _LAST_STRIDE * last) % (nodes - 1)
                best = _search(sets, layout.capacity, first, last + 1, seed if number else NO_INDEX, best)
            if best > least and has_room(buffer):
                _write(layout, stocks, opening, first, last + 1, sets, buffer)


@kernel
def _fill_needs(
    layout: LegColumns, stocks: Balances, opening: Openings, x: Floats, first: int, end: int, alone: Floats
) -> float:
    """Returns the greatest need of any set."""
    greatest = 0.0
    for site in range(1, len(alone)):
        need = cover = 0.0
        for item in range(layout.first_item[site], layout.first_item[site + 1]):
            form = opening.nearer[item, first]
            need -= layout.size[item] * opening.constant[form, item, first]
            cover += layout.size[item] * opening.variable[form, item, first]
            for t in range(first, end):
                need += layout.size[item] * stocks.demand[item, t]
                cover += layout.size[item] * gain(stocks, x, item, t)
        alone[site, _NEED] = need
        alone[site, _COVER] = cover
        greatest += max(need, 0.0)
    return greatest


@kernel
def _search(sets: _Sets, capacity: float, first: int, end: int, seed: int, best: float) -> float:
    """Grow a set from `seed`, or without one shrink that of all sites. Returns the greatest violation, or `best`.

    Each step moves the site that leaves the least slack, and every set that is one move away is judged.
    """
    nodes, _, periods = sets.legs.shape
    marginal = sets.marginal
    figures = sets.figures[_CURRENT]
    growing = seed != NO_INDEX
    sign = 1.0 if growing else -1.0
    figures[:] = 0.0
    for a in range(nodes):
        sets.inside[_CURRENT, a] = False
        for figure in range(len(figures)):
            marginal[a, figure] = sets.alone[a, figure]
    for a in range(1, nodes):
        if a == seed or not growing:
            _move(sets, a, 1.0, first, end)
    for _ in range(nodes - 2):
        chosen = NO_INDEX
        least_slack = INFINITE
        for a in range(1, nodes):
            if sets.inside[_CURRENT, a] == growing:
                continue
            slack = marginal[a, _COVER] - marginal[a, _NEED]
            for t in range(first, end):
                slack += 2 * capacity * marginal[a, t]
            if sign * slack < least_slack:
                chosen = a
                least_slack = sign * slack
            need = figures[_NEED] + sign * marginal[a, _NEED]
            if need <= capacity:
                continue
            remainder, violation = round_need(need, capacity)
            violation -= figures[_COVER] + sign * marginal[a, _COVER]
            for t in range(first, end):
                delivered = figures[periods + t] + sign * marginal[a, periods + t]
                violation -= min(remainder * (figures[t] + sign * marginal[a, t]), delivered)
            if violation > best:
                best = violation
                for b in range(nodes):
                    sets.inside[_BEST, b] = sets.inside[_CURRENT, b] != (a == b)
                for figure in range(len(figures)):
                    sets.figures[_BEST, figure] = figures[figure] + sign * marginal[a, figure]
        _move(sets, chosen, sign, first, end)
    return best


@kernel
def _move(sets: _Sets, site: int, sign: float, first: int, end: int) -> None:
    """Into the current set, or with a negative `sign` out of it."""
    sets.inside[_CURRENT, site] = sign > 0
    for figure in range(sets.figures.shape[1]):
        sets.figures[_CURRENT, figure] += sign * sets.marginal[site, figure]
    for a in range(1, len(sets.marginal)):
        for t in range(first, end):
            sets.marginal[a, t] -= sign * sets.legs[site, a, t]


@kernel
def _write(
    layout: LegColumns, stocks: Balances, opening: Openings, first: int, end: int, sets: _Sets, buffer: RowBuffer
) -> None:
    """The best set's cut. A period counts by its entries, or by its deliveries where those are less."""
    inside = sets.inside[_BEST]
    figures = sets.figures[_BEST]
    remainder, lower = round_need(figures[_NEED], layout.capacity)
    for t in range(first, end):
        by_entries = remainder * figures[t] <= figures[len(layout.passes) + t] + EPSILON
        if by_entries:
            add_entries(buffer, layout, t, inside, remainder)
        for site in range(1, len(inside)):
            if not inside[site]:
                continue
            for item in range(layout.first_item[site], layout.first_item[site + 1]):
                size = layout.size[item]
                if t == first:
                    add_opening(buffer, stocks, item, t, opening.option[opening.nearer[item, t], item, t], size)
                add_term(buffer, stocks.gained[item, t], size)
                if not by_entries:
                    add_term(buffer, layout.quantity[t, item], size)
    end_row(buffer, lower)
