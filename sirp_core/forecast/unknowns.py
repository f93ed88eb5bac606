"""Arithmetic on figures that may be unknown, which NaN stands for."""

import numpy as np
from scipy.special import erfcx

from sirp_core.model.arrays import Floats, Ints

_NEIGHBOURS = 4
"""The usual demand is that of this many weeks, or longer periods, on either side."""


def at(values: Floats, periods: Ints) -> Floats:
    """The given columns, NaN for those outside the table."""
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values[:, np.where(inside, periods, 0)], np.nan)


def around(demand: Floats, step: int, weight: Floats | float = 1.0) -> Floats:
    """[series, period]: the mean of the like periods nearby, which are `step` apart."""
    reach = step * _NEIGHBOURS
    weights = np.where(np.isfinite(demand), weight, 0.0)
    padded = np.pad([weights * np.nan_to_num(demand), weights], ((0, 0), (0, 0), (reach, reach)))
    sums = np.zeros((2, *demand.shape))
    for first in range(0, 2 * reach + 1, step):
        if first != reach:
            sums += padded[:, :, first : first + demand.shape[1]]
    return ratio(sums[0], sums[1], np.nan)


def known_mean(values: Floats, axis: int | tuple[int, ...], default: float | Floats = np.nan) -> Floats:
    """The mean of what is not NaN, or `default` where nothing is."""
    known = np.isfinite(values)
    return ratio(values.sum(axis=axis, where=known), known.sum(axis=axis).astype(float), default)


def ratio(above: Floats, below: Floats, default: float | Floats) -> Floats:
    """A quotient, or `default` where the divisor is not positive."""
    usable = below > 1e-300
    return np.where(usable, above / np.where(usable, below, 1.0), default)


def mean_beyond(z: Floats) -> Floats:
    """The mean of a standard normal figure of which it is known only that it is at least `z`."""
    return np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))
