"""Whole lots, in kernels."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import LP_TOLERANCE


@kernel
def rounded_down(quantity: float, lot: float) -> float:
    """A `lot` of 0 is none."""
    return np.floor(quantity / lot + LP_TOLERANCE) * lot if lot else quantity


@kernel
def rounded_up(quantity: float, lot: float) -> float:
    return -rounded_down(-quantity, lot)
