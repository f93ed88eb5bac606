"""Where cuts are kept outside the LP: a buffer that compiled code writes them to, and a pool until they are broken."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import NO_INDEX, TINY
from sirp_core.engines.rows import NO_ROWS, ZERO_COEFFICIENT, Rows, stack
from sirp_core.model.arrays import Floats, Ints

_MOST_ENTRIES, _FEWEST_CUTS = 150_000, 200
"""A pool is full when it has more than both."""
_LEAST_VIOLATION = 1e-6
_WORK_AN_ENTRY = 1e-9
_BUFFER_ROWS, _BUFFER_ENTRIES, _BUFFER_DENSE_ROWS = 2_000, 100_000, 20
_ROWS, _ENTRIES = range(2)


class CutPool:
    def __init__(self, rows: Rows = NO_ROWS) -> None:
        self.rows = rows
        self._checks = 0
        self._last_broken = np.zeros(rows.size, np.int64)

    @property
    def work(self) -> float:
        """Of one check."""
        return _WORK_AN_ENTRY * len(self.rows.value)

    def add(self, cuts: Rows) -> None:
        """When the pool is full, the half that has gone longest unbroken makes way."""
        self.rows = stack([self.rows, cuts])
        self._last_broken = np.concatenate([self._last_broken, np.full(cuts.size, self._checks)])
        if len(self.rows.value) > _MOST_ENTRIES and self.rows.size > _FEWEST_CUTS:
            kept = np.sort(np.argsort(self._last_broken, kind="stable")[self.rows.size // 2 :])
            self.rows = self.rows.take(kept)
            self._last_broken = self._last_broken[kept]

    def broken(self, x: Floats, least: float, most: int) -> Rows:
        """The `most` cuts that are farthest from `x`, if by more than `least`."""
        distance = _distances(self.rows, x)
        chosen = np.flatnonzero(distance > least)
        if not len(chosen):
            return NO_ROWS
        if len(chosen) > most:
            chosen = np.sort(chosen[np.argsort(-distance[chosen], kind="stable")[:most]])
        self._checks += 1
        self._last_broken[chosen] = self._checks
        return self.rows.take(chosen)


@entry_kernel
def _distances(rows: Rows, x: Floats) -> Floats:
    distance = np.zeros(len(rows.lower))
    for row in range(len(distance)):
        violation = rows.lower[row]
        for entry in range(rows.start[row], rows.start[row + 1]):
            violation -= rows.value[entry] * x[np.uint64(rows.column[entry])]  # unsigned, it needs no test of its sign
        if violation > _LEAST_VIOLATION:
            norm = TINY
            for entry in range(rows.start[row], rows.start[row + 1]):
                norm += rows.value[entry] ** 2
            distance[row] = violation / np.sqrt(norm)
    return distance


class RowBuffer(NamedTuple):
    """Rows `>= lower` being written."""

    start: Ints
    column: Ints
    value: Floats
    lower: Floats
    used: Ints
    """Rows finished, and entries written."""
    slot: Ints
    """[column]: where it was last written."""

    def take_rows(self) -> Rows:
        count = self.used[_ROWS]
        end = self.start[count]
        self.used[:] = 0
        entries = self.start[: count + 1].copy(), self.column[:end].copy(), self.value[:end].copy()
        return Rows(*entries, self.lower[:count].copy(), np.full(count, np.inf))


def empty_buffer(columns: int) -> RowBuffer:
    entries = _BUFFER_ENTRIES + _BUFFER_DENSE_ROWS * columns
    start, column, used, slot = (np.zeros(size, np.int64) for size in (_BUFFER_ROWS + 1, entries, 2, columns))
    return RowBuffer(start, column, np.zeros(entries), np.zeros(_BUFFER_ROWS), used, slot)


@kernel
def has_room(buffer: RowBuffer) -> bool:
    return buffer.used[_ROWS] < len(buffer.lower) and buffer.used[_ENTRIES] + len(buffer.slot) < len(buffer.value)


@kernel
def add_term(buffer: RowBuffer, column: int, value: float) -> None:
    """To the row under way. The column may be `NO_INDEX`, for what is always zero."""
    if column == NO_INDEX:
        return
    slot = buffer.slot[column]
    if buffer.start[buffer.used[_ROWS]] <= slot < buffer.used[_ENTRIES] and buffer.column[slot] == column:
        buffer.value[slot] += value
    else:
        slot = buffer.slot[column] = buffer.used[_ENTRIES]
        buffer.column[slot] = column
        buffer.value[slot] = value
        buffer.used[_ENTRIES] += 1


@kernel
def end_row(buffer: RowBuffer, lower: float) -> None:
    row = buffer.used[_ROWS]
    end = buffer.start[row]
    for slot in range(end, buffer.used[_ENTRIES]):
        if abs(buffer.value[slot]) > ZERO_COEFFICIENT:
            buffer.column[end] = buffer.column[slot]
            buffer.value[end] = buffer.value[slot]
            end += 1
    buffer.lower[row] = lower
    buffer.start[row + 1] = buffer.used[_ENTRIES] = end
    buffer.used[_ROWS] += 1
