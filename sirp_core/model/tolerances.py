"""How far a figure may stray before it breaks a rule, and rounding that allows for that."""

import numpy as np

from sirp_core.model.arrays import Flags, Floats

TOLERANCE = 1e-6
"""What the checker allows: a share of the largest demand for quantities, and of the figure for costs and minutes."""
ROUNDING = 1e-7
"""The share by which whatever makes a plan may pass a limit through arithmetic. It is well inside `TOLERANCE`."""


def at_most(figure: Floats | float, limit: Floats | float, of: float = 0.0) -> Flags:
    """With the checker's tolerance, on the limit and on any larger figure `of` which it is a part."""
    return np.asarray(figure <= limit + TOLERANCE * (np.abs(limit) + of))


def is_late(minutes: float, limit: float) -> bool:
    """Beyond the checker's tolerance, which a limit of 0 has too."""
    return minutes > limit + TOLERANCE * max(limit, 1.0)


def whole_lots(quantity: Floats, lot: float | None, up: bool = False) -> Floats:
    """Rounded down, or `up`, to a multiple of `lot`. Without a lot, as it is."""
    if not lot:
        return quantity
    return lot * (np.ceil(quantity / lot - ROUNDING) if up else np.floor(quantity / lot + ROUNDING))
