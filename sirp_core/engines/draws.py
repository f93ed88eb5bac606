"""Random numbers in kernels, by xorshift: each search has its own stream, whichever thread runs it."""

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel

Random = NDArray[np.uint64]


@kernel
def uniform(rng: Random) -> float:
    """A number in [0, 1)."""
    x = rng[0]
    x ^= x << np.uint64(13)
    x ^= x >> np.uint64(7)
    x ^= x << np.uint64(17)
    rng[0] = x
    return np.int64(x >> np.uint64(11)) * 2.0**-53


@kernel
def randrange(rng: Random, end: int) -> int:
    return int(uniform(rng) * end)
