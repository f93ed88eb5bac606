"""Climbing a concave function of many prices, whose rates of change are of very different sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import entry_kernel
from sirp_core.model.arrays import Floats

_MEMORY = (4, 6)
"""In steps: of a price's mean rate, and of its mean square."""
_AVERAGED = 0.05
"""The share of the latest steps that the smoothed prices stand for."""


class Price(NamedTuple):
    start: Floats
    scale: Floats | float
    """How far a step at a pace of 1 moves it."""
    least: float = -np.inf
    most: float = np.inf
    growth: float = 0.0
    """And by what share of itself, so that it can reach another order of size."""


class Ascent:
    """Adam's rule: each price moves by its mean rate over its typical rate. `smoothed` is rid of the zigzag."""

    def __init__(self, prices: Sequence[Price]) -> None:
        self._prices = prices
        self.values = [np.array(price.start, dtype=float, order="C") for price in prices]
        self._scales = [np.broadcast_to(price.scale, price.start.shape).astype(np.float32, "C") for price in prices]
        self._moments = [np.zeros((2, value.size), np.float32) for value in self.values]
        self.smoothed = [value.copy() for value in self.values]
        self._steps = self._since = 0

    def restart(self, values: Sequence[Floats]) -> None:
        for value, current, smoothed, moments in zip(values, self.values, self.smoothed, self._moments, strict=True):
            current[:], smoothed[:], moments[0] = value, value, 0.0
        self._since = 0

    def climb(self, rates: Sequence[Floats], pace: float) -> None:
        self._steps, self._since = self._steps + 1, self._since + 1
        weights = 1 / min(self._steps, _MEMORY[0]), 1 / min(self._steps, _MEMORY[1]), self.weight
        for number, (price, rate) in enumerate(zip(self._prices, rates, strict=True)):
            value, smoothed = self.values[number].ravel(), self.smoothed[number].ravel()
            scale, moments = self._scales[number].ravel(), self._moments[number]
            _climb(value, smoothed, scale, rate.ravel(), moments, weights, pace, price.least, price.most, price.growth)

    @property
    def weight(self) -> float:
        """Of the latest step, in a smoothed figure."""
        return 1 / (1 + _AVERAGED * self._since)


@entry_kernel
def _climb(
    value: Floats,
    smoothed: Floats,
    scale: NDArray[np.float32],
    rate: Floats,
    moments: NDArray[np.float32],
    weights: tuple[float, float, float],
    pace: float,
    least: float,
    most: float,
    growth: float,
) -> None:
    mean, square = moments[0], moments[1]
    for k in range(len(value)):
        smoothed[k] += weights[2] * (value[k] - smoothed[k])
        # The small terms keep an unused price's moments from becoming subnormal numbers, which are slow.
        mean[k] += weights[0] * (rate[k] + 1e-20 - mean[k])
        square[k] += weights[1] * (rate[k] * rate[k] + 1e-18 - square[k])
        value[k] = min(
            max(value[k] + pace * (scale[k] + growth * abs(value[k])) * mean[k] / np.sqrt(square[k]), least), most
        )
