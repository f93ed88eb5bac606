"""What prices and values prove about an LP, whatever method found them."""

import numpy as np

from sirp_core.engines.compiling import entry_kernel
from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.model.arrays import Floats


@entry_kernel
def dual_bound(rows: Rows, prices: Floats, reduced: Floats, lower: Floats, upper: Floats, noise: float) -> float:
    """Turns the costs in `reduced` into reduced costs. One within `noise` of zero may face a missing bound."""
    bound = 0.0
    for row in range(len(prices)):
        price, side = prices[row], rows.lower[row] if prices[row] > 0 else rows.upper[row]
        if abs(price) > 1e-13:
            for entry in range(np.uint64(rows.start[row]), np.uint64(rows.start[row + 1])):
                reduced[np.uint64(rows.column[entry])] -= price * rows.value[entry]
            if abs(side) == np.inf and abs(price) < noise:
                side = rows.upper[row] if price > 0 else rows.lower[row]
            bound += price * side
    for column in range(len(reduced)):
        unbounded = upper[column] == np.inf and reduced[column] > -noise
        bound += reduced[column] * (lower[column] if reduced[column] >= 0 or unbounded else upper[column])
    return bound


@entry_kernel
def worst_breach(rows: Rows, x: Floats) -> float:
    worst = 0.0
    for row in range(len(rows.lower)):
        activity = 0.0
        for entry in range(np.uint64(rows.start[row]), np.uint64(rows.start[row + 1])):
            activity += rows.value[entry] * x[np.uint64(rows.column[entry])]
        worst = max(worst, rows.lower[row] - activity, activity - rows.upper[row])
    return worst
