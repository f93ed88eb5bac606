"""The dual simplex method, with steepest edges and a ratio test that flips bounds.

A node's LP takes a few dozen pivots from its parent's basis, and HiGHS spends as long in setting up for them. Nothing
here is trusted: `lazy_lp.py` proves each answer from the rows themselves, and asks HiGHS when it cannot.

Each row has a variable of its own, its activity, so that all constraints read `A x - activity = 0`.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.engines.periodic.tree.lp.factors import (
    MOST_UPDATES,
    TINY,
    Factors,
    Scratch,
    Sparse,
    add_line,
    dot,
    factorise,
    solve_column,
    solve_row,
)
from sirp_core.model.arrays import Floats, Ints

OPTIMAL, INFEASIBLE, CUT_OFF, UNFINISHED, FAILED = range(5)
AT_LOWER, BASIC, AT_UPPER = 1.0, 0.0, -1.0
_PRIMAL, _DUAL, _HARRIS, _PIVOT = 5e-8, 5e-8, 2e-8, 1e-8
"""Tolerances: on bounds, on reduced costs, on those in the ratio test, and on a pivot's size."""
_FAR = 1e4
"""A variable that has no bound on the side that its reduced cost asks for gets one so far from the other."""


class Variables(NamedTuple):
    """Arrays over the columns in the LP, then its rows. The method changes all but `cost`."""

    cost: Floats
    lower: Floats
    upper: Floats
    side: Floats
    """`AT_LOWER`, `BASIC` or `AT_UPPER`."""
    weight: Floats
    """Of a basic variable: the squared length of its row of the inverse; 0 if not known."""
    value: Floats
    reduced: Floats


class _Lp(NamedTuple):
    rows: Sparse
    columns: Sparse
    basic: Ints
    """[row]"""
    prices: Floats
    """[row], like the next two."""
    entering: Floats
    spare: Floats
    along: Floats
    """[variable]: the pivot row."""
    candidates: Ints


@entry_kernel
def dual_simplex(
    rows: Rows, position: Ints, variables: Variables, cutoff: float, pivots: int, probes: Floats
) -> tuple[int, Floats, float]:
    """Returns how it ended, the rows' prices (a certificate, if infeasible) and a count of its steps.

    `position` [column] is its place in `variables`, or -1 for one held at zero. `probes` has rows of such a place and
    new bounds. If there are any, each is tried from the given basis, and its fourth entry gets the objective reached.
    """
    size, count = len(rows.lower), len(variables.cost)
    by_row, by_column = _matrices(rows, position, count)
    lp, factors, scratch = _allocate(by_row, by_column, size, count)
    basics = 0
    for variable in range(count):
        if variables.side[variable] == BASIC:
            lp.basic[min(basics, size - 1)], basics = variable, basics + 1
    if basics != size or not factorise(factors, by_column, by_row, lp.basic, scratch):
        return FAILED, lp.prices, 0.0
    _weigh(lp, factors, variables)
    _recompute(lp, factors, variables)
    status, saved, made, factorisations = UNFINISHED, np.empty((len(variables), count)), 0, 1
    for number in range(len(probes)):
        made += _probe(lp, factors, variables, cutoff, pivots, probes[number], saved)
    while not len(probes) and status == UNFINISHED and made < pivots:
        before = factors.used[1]
        status = _iterate(lp, factors, variables, cutoff, np.int64(MOST_UPDATES))
        new = factors.used[1] - before
        made += new
        if status == UNFINISHED or (status == FAILED and factors.used[1]):
            status = UNFINISHED if factorise(factors, by_column, by_row, lp.basic, scratch) else FAILED
            factorisations += 1
        if status != INFEASIBLE and status != FAILED:
            _recompute(lp, factors, variables)
            status = UNFINISHED if status == OPTIMAL and new else status
    filled = factors.lower.start[factors.used[0]] + factors.upper.start[size]
    return status, lp.prices, (made + 8 * factorisations + 4) * (filled + by_row.start[size] / 3 + 6 * size + count)


@entry_kernel
def _allocate(by_row: Sparse, by_column: Sparse, size: int, count: int) -> tuple[_Lp, Factors, Scratch]:
    """In a few blocks, since each shape of array takes Numba a while to compile."""
    room = 6 * np.int64(by_row.start[size]) + 100 * size
    real, whole = np.zeros((6, count)), np.zeros((8, count + 2 * size + 2), np.int64)
    starts, across, values = np.zeros((2, size + 1), np.uint64), np.empty((5, room), np.uint32), np.empty((2, room))
    lower, upper = Sparse(starts[0], across[0], values[0]), Sparse(starts[1], across[1], values[1])
    updates = np.empty((MOST_UPDATES, size))
    return (
        _Lp(by_row, by_column, whole[0, :size], real[0, :size], real[1, :size], real[2, :size], real[3], whole[1]),
        Factors(lower, upper, across[2], real[4], across[3], updates, across[4], whole[2]),
        Scratch(whole[3, :count], whole[4], whole[5], whole[6, :size], whole[7], real[5]),
    )


@entry_kernel
def _matrices(rows: Rows, position: Ints, count: int) -> tuple[Sparse, Sparse]:
    """By row and by column."""
    size, room, used = len(rows.lower), len(rows.value) + len(rows.lower) + 1, 0
    starts, across, values = np.zeros((2, count + 2), np.uint64), np.empty((2, room), np.uint32), np.empty((2, room))
    by_row, by_column = Sparse(starts[0], across[0], values[0]), Sparse(starts[1], across[1], values[1])
    for row in range(size):
        for entry in range(np.uint64(rows.start[row]), np.uint64(rows.start[row + 1])):
            variable = position[np.uint64(rows.column[entry])]
            by_row.across[used], by_row.value[used] = variable, rows.value[entry]
            used += variable >= 0
        by_row.across[used], by_row.value[used], used = count - size + row, -1.0, used + 1
        by_row.start[row + 1] = used
    one = np.uint64(1)
    for entry in range(used):
        by_column.start[by_row.across[entry] + 2] += one
    for variable in range(count):
        by_column.start[variable + 2] += by_column.start[variable + 1]
    for row in range(size):
        for entry in range(by_row.start[row], by_row.start[row + 1]):
            slot = by_column.start[by_row.across[entry] + 1]
            by_column.across[slot], by_column.value[slot] = row, by_row.value[entry]
            by_column.start[by_row.across[entry] + 1] = slot + one
    return by_row, by_column


@kernel
def _weigh(lp: _Lp, factors: Factors, variables: Variables) -> None:
    for row in range(len(lp.basic)):
        if not variables.weight[lp.basic[row]]:
            variables.weight[lp.basic[row]] = _inverse_row(factors, row, lp.prices)


@kernel
def _inverse_row(factors: Factors, row: int, prices: Floats) -> float:
    """Returns its squared length."""
    for other in range(len(prices)):
        prices[other] = other == row
    solve_row(factors, prices)
    length = 0.0
    for other in range(len(prices)):
        length += prices[other] * prices[other]
    return length


@kernel
def _recompute(lp: _Lp, factors: Factors, variables: Variables) -> None:
    """Prices and values afresh, with every variable outside the basis on the side that its reduced cost asks for."""
    cost, lower, upper, side, _, value, reduced = variables
    for row in range(len(lp.basic)):
        lp.prices[row], lp.spare[row] = cost[lp.basic[row]], 0.0
    solve_row(factors, lp.prices)
    for variable in range(len(cost)):
        reduced[variable] = 0.0
        if side[variable] != BASIC:
            price = reduced[variable] = cost[variable] - dot(lp.columns, variable, lp.prices)
            if abs(price) > _DUAL:
                side[variable] = AT_LOWER if price > 0 else AT_UPPER
            elif upper[variable] - lower[variable] > _FAR - 1:
                side[variable] = AT_LOWER if abs(lower[variable]) <= abs(upper[variable]) else AT_UPPER
            if side[variable] == AT_LOWER and lower[variable] < -1e30:
                lower[variable] = upper[variable] - _FAR
            if side[variable] == AT_UPPER and upper[variable] > 1e30:
                upper[variable] = lower[variable] + _FAR
            value[variable] = lower[variable] if side[variable] == AT_LOWER else upper[variable]
            if value[variable]:
                add_line(lp.columns, variable, -value[variable], lp.spare)
    solve_column(factors, lp.spare)
    for row in range(len(lp.basic)):
        value[lp.basic[row]] = lp.spare[row]


@kernel
def _probe(
    lp: _Lp, factors: Factors, variables: Variables, cutoff: float, pivots: int, probe: Floats, saved: Floats
) -> int:
    """Leaves all as it was. Returns the number of pivots."""
    for part in range(1, len(variables)):
        for variable in range(len(variables.cost)):
            saved[part, variable] = variables[part][variable]
    for row in range(len(lp.basic)):
        saved[0, row] = lp.basic[row]
    variables.lower[int(probe[0])], variables.upper[int(probe[0])] = probe[1], probe[2]
    status = _iterate(lp, factors, variables, cutoff, min(pivots, MOST_UPDATES))
    probe[3] = 1e30 if status == INFEASIBLE else _objective(variables)
    made, factors.used[1] = factors.used[1], 0
    for part in range(1, len(variables)):
        for variable in range(len(variables.cost)):
            variables[part][variable] = saved[part, variable]
    for row in range(len(lp.basic)):
        lp.basic[row] = saved[0, row]
    return made


@kernel
def _objective(variables: Variables) -> float:
    total = 0.0
    for variable in range(len(variables.cost)):
        total += variables.cost[variable] * variables.value[variable]
    return total


@kernel
def _iterate(lp: _Lp, factors: Factors, variables: Variables, cutoff: float, updates: int | np.int64) -> int:
    """Pivot until the factors have so many `updates`."""
    _, lower, upper, side, weight, value, reduced = variables
    basic, prices, column, spare, along = lp.basic, lp.prices, lp.entering, lp.spare, lp.along
    while _objective(variables) < cutoff:
        row, steepest = -1, 0.0
        for other in range(len(basic)):
            variable = np.uint64(basic[other])
            excess = max(lower[variable] - value[variable], value[variable] - upper[variable], _PRIMAL) - _PRIMAL
            if excess * excess > steepest * weight[variable]:
                row, steepest = other, excess * excess / weight[variable]
        if row < 0:
            return OPTIMAL
        if factors.used[1] >= updates:
            return UNFINISHED
        leaving, length = basic[row], _inverse_row(factors, row, prices)
        sign, target = (1.0, upper[leaving]) if value[leaving] > upper[leaving] else (-1.0, lower[leaving])
        for each in range(len(along)):
            along[each] = 0.0
        for other in range(len(basic)):
            column[other] = spare[other] = 0.0
            if abs(prices[other]) > TINY:
                add_line(lp.rows, other, sign * prices[other], along)
        entering, flips = _ratio_test(lp, variables, abs(value[leaving] - target))
        if entering < 0:
            for other in range(len(basic)):
                prices[other] *= sign
            return INFEASIBLE
        add_line(lp.columns, entering, 1.0, column)
        solve_column(factors, column)
        pivot = column[row]
        if abs(sign * pivot - along[entering]) > 1e-6 * abs(pivot):
            return FAILED

        for variable in lp.candidates[:flips]:
            before, side[variable] = value[variable], -side[variable]
            value[variable] = lower[variable] if side[variable] == AT_LOWER else upper[variable]
            add_line(lp.columns, variable, before - value[variable], spare)
        if flips:
            solve_column(factors, spare)
        step, rise = (value[leaving] + spare[row] - target) / pivot, max(reduced[entering] / along[entering], 0.0)
        for each in range(len(along)):
            reduced[each] -= rise * along[each]
        solve_column(factors, prices)
        update = factors.updates[factors.used[1]]
        for other in range(len(basic)):
            variable, ratio, update[other] = np.uint64(basic[other]), column[other] / pivot, column[other]
            value[variable] += spare[other] - step * column[other]
            weight[variable] = max(weight[variable] + ratio * (ratio * length - 2 * prices[other]), 1e-4)
        value[entering] += step
        value[leaving], side[leaving], reduced[leaving] = target, -sign, -sign * rise
        basic[row], side[entering], reduced[entering] = entering, BASIC, 0.0
        weight[entering], update[row] = max(length / (pivot * pivot), 1e-4), pivot - 1
        factors.update_row[factors.used[1]] = row
        factors.used[1] += 1
    return CUT_OFF


@kernel
def _ratio_test(lp: _Lp, variables: Variables, excess: float) -> tuple[int, int]:
    """The variable to enter, or -1; and how many at the head of `candidates` go to their other bounds first.

    Those whose ratios tie within the tolerance go together, or the one with the largest pivot enters.
    """
    _, lower, upper, side, _, _, reduced = variables
    along, candidates, count, flips = lp.along, lp.candidates, 0, 0
    for variable in range(len(along)):
        candidates[count] = variable
        count += (along[variable] * side[variable] > _PIVOT) & (lower[variable] < upper[variable])
    while flips < count:
        reach, entering, largest, tied = 1e300, -1, 0.0, flips
        for variable in candidates[flips:count]:
            reach = min(reach, (max(reduced[variable] * side[variable], 0.0) + _HARRIS) / abs(along[variable]))
        for number in range(flips, count):
            variable = candidates[number]
            size = abs(along[variable])
            if reduced[variable] * side[variable] <= reach * size * (1 + 1e-14):
                candidates[number], candidates[tied], tied = candidates[tied], variable, tied + 1
                excess -= size * (upper[variable] - lower[variable])
                if size > largest:
                    entering, largest = variable, size
        if excess <= _PRIMAL or entering < 0:
            return entering, flips
        flips = tied
    return -1, flips
