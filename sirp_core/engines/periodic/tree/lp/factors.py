"""A basis as sparse triangular factors, and the pivots since then as dense columns, which vectorise."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel
from sirp_core.model.arrays import Floats, Ints

MOST_UPDATES = 64
TINY = 1e-13
_STABLE = 0.1
"""A pivot is at least this share of the largest entry that its column offers."""


class Sparse(NamedTuple):
    """Lines of a matrix. Unsigned indices spare each access the test for a negative one."""

    start: NDArray[np.uint64]
    across: NDArray[np.uint32]
    value: Floats


class Factors(NamedTuple):
    lower: Sparse
    upper: Sparse
    """By column, in the order of elimination, and without the pivots."""
    pivot_row: NDArray[np.uint32]
    reciprocal: Floats
    lower_row: NDArray[np.uint32]
    """The pivot rows of the columns of `lower`, which keeps only those that have entries."""
    updates: Floats
    """[update, row]: the entering column, less 1 in its pivot row."""
    update_row: NDArray[np.uint32]
    used: Ints
    """The columns of `lower`, and the updates."""


class Scratch(NamedTuple):
    in_column: Ints
    """[variable]: its entries in rows without a pivot; -1 unless it is basic and has none itself."""
    in_row: Ints
    """Likewise."""
    singles: Ints
    """A stack of variables, and of rows as -1 - row, that had one entry left."""
    waiting: Ints
    touched: Ints
    dense: Floats


@kernel
def factorise(factors: Factors, columns: Sparse, rows: Sparse, basic: Ints, scratch: Scratch) -> bool:
    """Also orders `basic` by pivot row. False if the basis is singular or its factors outgrow their room.

    Nearly all pivots are alone in their row or column, and cause no fill. The rest go by the fewest entries.
    """
    in_column, in_row, singles, waiting, touched, dense = scratch
    lower, upper, size, top = factors.lower, factors.upper, len(basic), 0
    for variable in range(len(in_column)):
        in_column[variable] = -1
    for row in range(size):
        in_row[row], dense[row] = 0, 0.0
    for position in range(size):
        variable = waiting[position] = basic[position]
        in_column[variable] = columns.start[variable + 1] - columns.start[variable]
        for entry in range(columns.start[variable], columns.start[variable + 1]):
            in_row[columns.across[entry]] += 1
    for row in range(size):
        singles[top] = -1 - row
        top += in_row[row] == 1
    for variable in waiting:
        singles[top] = variable
        top += in_column[variable] == 1

    left, filling, eliminated, in_lower, in_upper = size, -1, 0, 0, 0
    for step in range(size):
        variable, pivot = -1, -1
        while top and variable < 0 and filling < 0:
            top -= 1
            single = singles[top]
            if single >= 0:
                variable = single if in_column[single] == 1 else -1
            elif in_row[-1 - single] == 1:
                pivot = -1 - single
                for entry in range(rows.start[pivot], rows.start[pivot + 1]):
                    if in_column[rows.across[entry]] >= 0:
                        variable = np.int64(rows.across[entry])  # type: ignore[assignment]
        if variable < 0:
            filling, position, fewest = eliminated if filling < 0 else filling, 0, size + 1
            while position < left and fewest > 1:
                other = waiting[position]
                if in_column[other] < 0:
                    waiting[position], left = waiting[left - 1], left - 1
                    continue
                if in_column[other] < fewest:
                    variable, fewest = other, in_column[other]
                position += 1

        count, in_column[variable] = 0, -1
        for entry in range(columns.start[variable], columns.start[variable + 1]):
            row = touched[count] = columns.across[entry]
            dense[row], count = columns.value[entry], count + 1
            if in_row[row] > 0:
                in_row[row] -= 1
                singles[top] = -1 - row
                top += in_row[row] == 1
        for column in range(eliminated if filling < 0 else filling, eliminated):
            share = dense[factors.lower_row[column]]
            if abs(share) > TINY:
                for entry in range(lower.start[column], lower.start[column + 1]):
                    row = touched[count] = lower.across[entry]
                    count += dense[row] == 0.0
                    rest = dense[row] - share * lower.value[entry]
                    dense[row] = rest if rest else 1e-300
        if pivot < 0:
            largest, fewest = 1e-10, size + 1
            for row in touched[:count]:
                largest = max(largest, abs(dense[row]) if in_row[row] >= 0 else 0.0)
            for row in touched[:count]:
                if 0 <= in_row[row] < fewest and abs(dense[row]) >= _STABLE * largest:
                    pivot, fewest = row, in_row[row]
        if pivot < 0 or max(in_lower, in_upper) + count > len(lower.value):
            return False

        reciprocal, dense[pivot], in_row[pivot] = 1 / dense[pivot], 0.0, -1
        basic[pivot], factors.pivot_row[step], factors.reciprocal[step] = variable, pivot, reciprocal
        for row in touched[:count]:
            value, dense[row] = dense[row], 0.0
            if abs(value) > TINY and in_row[row] < 0:
                upper.across[in_upper], upper.value[in_upper], in_upper = row, value, in_upper + 1
            elif abs(value) > TINY:
                lower.across[in_lower], lower.value[in_lower], in_lower = row, value * reciprocal, in_lower + 1
        upper.start[step + 1], lower.start[eliminated + 1], factors.lower_row[eliminated] = in_upper, in_lower, pivot
        eliminated += lower.start[eliminated + 1] > lower.start[eliminated]
        for entry in range(rows.start[pivot], rows.start[pivot + 1]):
            other = np.int64(rows.across[entry])
            if in_column[other] > 0:
                in_column[other] -= 1
                singles[top] = other
                top += in_column[other] == 1
    factors.used[0], factors.used[1] = eliminated, 0
    return True


@kernel
def solve_column(factors: Factors, vector: Floats) -> None:
    """In place, by the basis."""
    lower, upper = factors.lower, factors.upper
    for column in range(factors.used[0]):
        value = vector[factors.lower_row[column]]
        if abs(value) > TINY:
            for entry in range(lower.start[column], lower.start[column + 1]):
                vector[lower.across[entry]] -= value * lower.value[entry]
    for step in range(len(vector) - 1, -1, -1):
        row = factors.pivot_row[step]
        value = vector[row] = vector[row] * factors.reciprocal[step]
        if abs(value) > TINY:
            for entry in range(upper.start[step], upper.start[step + 1]):
                vector[upper.across[entry]] -= value * upper.value[entry]
    for number in range(factors.used[1]):
        row, update = factors.update_row[number], factors.updates[number]
        if abs(vector[row]) > TINY:
            value = vector[row] / (update[row] + 1)
            for other in range(len(vector)):
                vector[other] -= value * update[other]


@kernel
def solve_row(factors: Factors, vector: Floats) -> None:
    """In place, by the transposed basis."""
    lower, upper = factors.lower, factors.upper
    for number in range(factors.used[1] - 1, -1, -1):
        row, update, total = factors.update_row[number], factors.updates[number], 0.0
        for other in range(len(vector)):
            total += update[other] * vector[other]
        vector[row] -= total / (update[row] + 1)
    for step in range(len(vector)):
        row = factors.pivot_row[step]
        vector[row] = (vector[row] - dot(upper, step, vector)) * factors.reciprocal[step]
    for column in range(factors.used[0] - 1, -1, -1):
        vector[factors.lower_row[column]] -= dot(lower, column, vector)


@kernel
def dot(matrix: Sparse, line: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(matrix.start[line], matrix.start[line + 1]):
        total += matrix.value[entry] * vector[matrix.across[entry]]
    return total


@kernel
def add_line(matrix: Sparse, line: int, times: float, vector: Floats) -> None:
    for entry in range(matrix.start[line], matrix.start[line + 1]):
        vector[matrix.across[entry]] += times * matrix.value[entry]
