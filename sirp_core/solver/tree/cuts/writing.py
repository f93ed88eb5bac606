"""Writing cuts about sets of sites, from compiled code."""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.solver.compiling import kernel
from sirp_core.solver.model.rows import Rows


class Layout(NamedTuple):
    """Where the master keeps the first stage."""

    leg: Ints
    """[period, node, node]; the same both ways unless `directed`."""
    passes: Ints
    """[period, node]: the trips for the depot, the visit for a site."""
    quantity: Ints
    """[period, node]"""
    directed: bool
    capacity: float


class Sheet(NamedTuple):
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


def empty_sheet(columns: int) -> Sheet:
    rows, entries = 2000, 100_000 + 20 * columns
    integers = (np.zeros(size, np.int64) for size in (rows + 1, entries, 2, columns))
    start, column, used, slot = integers
    return Sheet(start, column, np.zeros(entries), np.zeros(rows), used, slot)


@kernel
def has_room(sheet: Sheet) -> bool:
    return sheet.used[0] < len(sheet.lower) and sheet.used[1] + len(sheet.slot) < len(sheet.value)


@kernel
def write(sheet: Sheet, column: int, value: float) -> None:
    slot = sheet.slot[column]
    if sheet.start[sheet.used[0]] <= slot < sheet.used[1] and sheet.column[slot] == column:
        sheet.value[slot] += value
    else:
        slot = sheet.slot[column] = sheet.used[1]
        sheet.column[slot], sheet.value[slot] = column, value
        sheet.used[1] += 1


@kernel
def write_entries(sheet: Sheet, layout: Layout, t: int, inside: Flags, weight: float) -> None:
    """The times that routes enter a set: either side's passes less its inner legs. The smaller side is written."""
    nodes, size = len(inside), 0
    for flag in inside:
        size += flag
    side = 2 * size <= nodes
    for a in range(nodes):
        if inside[a] == side:
            write(sheet, layout.passes[t, a], weight)
            for b in range(nodes if layout.directed else a):
                if inside[b] == side and a != b:
                    write(sheet, layout.leg[t, a, b], -weight)


@kernel
def finish(sheet: Sheet, lower: float) -> None:
    end = sheet.start[sheet.used[0]]
    for slot in range(end, sheet.used[1]):
        if abs(sheet.value[slot]) > 1e-11:
            sheet.column[end], sheet.value[end] = sheet.column[slot], sheet.value[slot]
            end += 1
    sheet.lower[sheet.used[0]] = lower
    sheet.used[0] += 1
    sheet.start[sheet.used[0]] = sheet.used[1] = end
