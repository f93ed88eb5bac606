"""What both engines make their tables with."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints, Record, Records
from sirp_core.model.instance import DEPOT

_ROWS_AT_ONCE = 64


def records(kind: np.dtype, **columns: np.ndarray | float) -> Records:
    """Fields that are not given are 0."""
    table = np.zeros(np.broadcast_shapes(*(np.shape(column) for column in columns.values())), kind)
    for name, column in columns.items():
        table[name] = column
    return table


def as_record(parameters: Any) -> Record:
    """A dataclass of numbers, as a kernel can read it."""
    return np.array([astuple(parameters)], [(field.name, field.type) for field in fields(parameters)])[0]


def nearest(cost: Floats, count: int) -> Ints:
    """[row, rank]: the columns of the `count` lowest costs, or of all there are, the lowest first.

    Sorting whole rows would take most of the start of a solve with thousands of sites.
    """
    count = min(count, cost.shape[1])
    found = np.zeros((len(cost), count), np.int64)
    for first in range(0, len(cost) if count else 0, _ROWS_AT_ONCE):
        rows = np.ascontiguousarray(cost[first : first + _ROWS_AT_ONCE])
        columns = np.sort(rows.argpartition(count - 1)[:, :count])
        order = np.take_along_axis(rows, columns, axis=1).argsort(kind="stable")
        found[first : first + _ROWS_AT_ONCE] = np.take_along_axis(columns, order, axis=1)
    return found


def are_near(cost: Floats, count: int) -> Flags:
    """[origin, destination]: among the `count` cheapest out of the one or into the other, or at the depot."""
    near = np.zeros(cost.shape, bool)
    np.put_along_axis(near, nearest(cost, count), True, axis=1)
    np.put_along_axis(near.T, nearest(cost.T, count), True, axis=1)
    near[DEPOT] = near[:, DEPOT] = True
    return near
