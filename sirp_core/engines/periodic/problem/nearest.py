"""The few smallest of each row. Sorting whole rows took most of the start of a solve with thousands of sites."""

import numpy as np

from sirp_core.model.arrays import Floats, Ints

_ROWS = 64


def nearest(cost: Floats, count: int) -> Ints:
    """[row, rank]: the columns of the `count` lowest costs, or of all there are, the lowest first."""
    count = min(count, cost.shape[1])
    found = np.zeros((len(cost), count), np.int64)
    for first in range(0, len(cost) if count else 0, _ROWS):
        rows = np.ascontiguousarray(cost[first : first + _ROWS])
        columns = np.sort(rows.argpartition(count - 1)[:, :count])
        order = np.take_along_axis(rows, columns, axis=1).argsort(kind="stable")
        found[first : first + _ROWS] = np.take_along_axis(columns, order, axis=1)
    return found
