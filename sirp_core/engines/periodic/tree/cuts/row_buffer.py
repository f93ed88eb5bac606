"""Writing cuts about sets of sites, from compiled code."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.model.arrays import Flags, Floats, Ints


class Layout(NamedTuple):
    """Where the master keeps the first stage."""

    leg: Ints
    """[period, node, node]; the same both ways unless `directed`."""
    passes: Ints
    """[period, node]: the trips for the depot, the visit for a site."""
    quantity: Ints
    """[period, item]"""
    first_item: Ints
    """As `Items.first`."""
    size: Floats
    """[item]"""
    directed: bool
    capacity: float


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

    def rows(self) -> Rows:
        count = self.used[0]
        end = self.start[count]
        self.used[:] = 0
        entries = self.start[: count + 1].copy(), self.column[:end].copy(), self.value[:end].copy()
        return Rows(*entries, self.lower[:count].copy(), np.full(count, np.inf))


def empty_buffer(columns: int) -> RowBuffer:
    rows, entries = 2000, 100_000 + 20 * columns
    integers = (np.zeros(size, np.int64) for size in (rows + 1, entries, 2, columns))
    start, column, used, slot = integers
    return RowBuffer(start, column, np.zeros(entries), np.zeros(rows), used, slot)


@kernel
def has_room(buffer: RowBuffer) -> bool:
    return buffer.used[0] < len(buffer.lower) and buffer.used[1] + len(buffer.slot) < len(buffer.value)


@kernel
def write(buffer: RowBuffer, column: int, value: float) -> None:
    slot = buffer.slot[column]
    if buffer.start[buffer.used[0]] <= slot < buffer.used[1] and buffer.column[slot] == column:
        buffer.value[slot] += value
    else:
        slot = buffer.slot[column] = buffer.used[1]
        buffer.column[slot], buffer.value[slot] = column, value
        buffer.used[1] += 1


@kernel
def write_entries(buffer: RowBuffer, layout: Layout, t: int, inside: Flags, weight: float) -> None:
    """The times that routes enter a set: either side's passes less its inner legs. The smaller side is written."""
    nodes, size = len(inside), 0
    for flag in inside:
        size += flag
    side = 2 * size <= nodes
    for a in range(nodes):
        if inside[a] == side:
            write(buffer, layout.passes[t, a], weight)
            for b in range(nodes if layout.directed else a):
                if inside[b] == side and a != b:
                    write(buffer, layout.leg[t, a, b], -weight)


@kernel
def finish(buffer: RowBuffer, lower: float) -> None:
    end = buffer.start[buffer.used[0]]
    for slot in range(end, buffer.used[1]):
        if abs(buffer.value[slot]) > 1e-11:
            buffer.column[end], buffer.value[end] = buffer.column[slot], buffer.value[slot]
            end += 1
    buffer.lower[buffer.used[0]] = lower
    buffer.used[0] += 1
    buffer.start[buffer.used[0]] = buffer.used[1] = end
