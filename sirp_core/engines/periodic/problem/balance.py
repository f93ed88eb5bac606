"""A site's period when nothing is sent on, as the search and the fitting of quantities both step it."""

import numpy as np

from sirp_core.engines.compiling import shared_kernel
from sirp_core.model.arrays import Floats


@shared_kernel
def serve(held: Floats, ceiling: Floats | float, demand: Floats) -> tuple[Floats, Floats, Floats]:
    """From the stock `held` after a delivery: the closing stock, what had no room, and what is short."""
    kept = np.minimum(held, ceiling)
    closing = np.maximum(kept - demand, 0.0)
    return closing, held - kept, closing - (kept - demand)
