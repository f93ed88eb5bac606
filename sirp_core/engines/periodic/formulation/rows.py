"""Linear rows `lower <= A x <= upper`, stored row by row."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sirp_core.model.arrays import Floats, Ints


class Rows(NamedTuple):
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


Side = Floats | float


def table_rows(columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from a table of `values` [row, entry] and the `columns` they belong to. Zeros are left out."""
    used = np.abs(values) > 1e-11
    bounds = np.full(len(values), lower, dtype=float), np.full(len(values), upper, dtype=float)
    return Rows(_starts(used.sum(axis=1)), np.broadcast_to(columns, values.shape)[used], values[used], *bounds)


def grouped_rows(row: Ints, columns: Ints, values: Floats, lower: Side = -np.inf, upper: Side = np.inf) -> Rows:
    """Rows from entries in any order, each of which names its `row`."""
    order, lengths = np.argsort(row, kind="stable"), np.bincount(row)
    bounds = np.full(len(lengths), lower, dtype=float), np.full(len(lengths), upper, dtype=float)
    return Rows(_starts(lengths), columns[order], values[order], *bounds)


def stack(parts: Sequence[Rows]) -> Rows:
    filled = [part for part in parts if part.size]
    if len(filled) <= 1:
        return filled[0] if filled else NO_ROWS
    start = _starts(np.concatenate([part.start[1:] - part.start[:-1] for part in filled]))
    return Rows(start, *map(np.concatenate, list(zip(*filled, strict=True))[1:]))


def _starts(lengths: Ints) -> Ints:
    start = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=start[1:])
    return start


NO_ROWS = Rows(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0), np.zeros(0))
