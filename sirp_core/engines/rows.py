"""The rows of a linear programme, as arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sirp_core.model.arrays import Floats, Ints

ZERO_COEFFICIENT = 1e-11
"""A smaller one is what is left of terms that cancel, and is not stored."""

Side = Floats | float


class Rows(NamedTuple):
    """`lower <= A x <= upper`, with `A` in compressed sparse rows."""

    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    upper: Floats

    @property
    def size(self) -> int:
        return len(self.lower)

    def activity(self, x: Floats) -> Floats:
        totals = np.zeros(len(self.value) + 1)
        np.cumsum(self.value * x[self.column], out=totals[1:])
        return totals[self.start[1:]] - totals[self.start[:-1]]

    def take(self, chosen: Ints) -> "Rows":
        lengths = self.start[chosen + 1] - self.start[chosen]
        start = _starts(lengths)
        entries = np.arange(start[-1]) + np.repeat(self.start[chosen] - start[:-1], lengths)
        return Rows(start, self.column[entries], self.value[entries], self.lower[chosen], self.upper[chosen])


NO_ROWS = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))


def table_rows(columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from a table of `values` [row, entry] and the `columns` they belong to. Zeros are left out."""
    used = np.abs(values) > ZERO_COEFFICIENT
    return counted_rows(used.sum(axis=1), np.broadcast_to(columns, values.shape)[used], values[used], lower, upper)


def optimality_cuts(columns: Ints, point: Floats, estimates: Ints, cost: Floats, slope: Floats) -> Rows:
    """Each of the columns `estimates` is at least its `cost` at `point`, plus its `slope` times the step from there."""
    # The root keeps both the steepest slope and the estimate's own entry as near to 1 as they can be.
    scale = np.sqrt(np.abs(slope).max(axis=1, initial=1.0))
    values = np.c_[-slope, np.ones(len(slope))] / scale[:, None]
    lower = (cost - slope @ point) / scale
    return table_rows(np.c_[np.broadcast_to(columns, slope.shape), estimates], values, lower)


def grouped_rows(row: Ints, columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from entries in any order, each of which names its `row`."""
    order = np.argsort(row, kind="stable")
    return counted_rows(np.bincount(row), columns[order], values[order], lower, upper)


def stack(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if part.size]
    if len(filled) <= 1:
        return filled[0] if filled else NO_ROWS
    starts, *fields = zip(*filled, strict=True)
    lengths = np.concatenate([start[1:] - start[:-1] for start in starts])
    return Rows(_starts(lengths), *map(np.concatenate, fields))


def counted_rows(lengths: Ints, columns: Ints, values: Floats, lower: Side, upper: Side) -> Rows:
    """Rows from entries in order, of which each has so many."""
    count = len(lengths)
    return Rows(_starts(lengths), columns, values, np.full(count, lower, float), np.full(count, upper, float))


def _starts(lengths: Ints) -> Ints:
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start
