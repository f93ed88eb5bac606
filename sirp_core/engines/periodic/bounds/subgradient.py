"""Subgradient ascent by Adam's rule, for Lagrange multipliers whose subgradients are of very different sizes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import entry_kernel
from sirp_core.model.arrays import Floats

_MEAN_MEMORY, _SQUARE_MEMORY = 4, 6
"""In steps: of a subgradient's mean, and of its mean square."""
_AVERAGED_SHARE = 0.05
"""Of the latest steps, which the averaged multipliers stand for."""
_MEAN_FLOOR, _SQUARE_FLOOR = 1e-20, 1e-18
"""They keep an unused multiplier's moments from becoming subnormal numbers, which are slow."""


class Multiplier(NamedTuple):
    """A table of them."""

    start: Floats
    scale: Floats | float
    """How far a step of size 1 moves it."""
    least: float = -np.inf
    most: float = np.inf
    growth: float = 0.0
    """And by what share of itself, so that it can reach another order of size."""


class Ascent:
    """Each multiplier moves by its mean subgradient over its typical one. `averaged` is rid of the zigzag."""

    def __init__(self, multipliers: Sequence[Multiplier]) -> None:
        self._multipliers = multipliers
        self.values = [np.array(table.start, dtype=float, order="C") for table in multipliers]
        self.averaged = [value.copy() for value in self.values]
        self._scales = [np.full(table.start.shape, table.scale, np.float32) for table in multipliers]
        self._moments = [np.zeros((2, value.size), np.float32) for value in self.values]
        self._steps = self._steps_since_restart = 0

    def restart(self, values: Sequence[Floats]) -> None:
        for value, current, averaged, (mean, _) in zip(values, self.values, self.averaged, self._moments, strict=True):
            current[:] = averaged[:] = value
            mean[:] = 0.0
        self._steps_since_restart = 0

    def step(self, subgradients: Sequence[Floats], size: float) -> None:
        self._steps += 1
        self._steps_since_restart += 1
        weights = 1 / min(self._steps, _MEAN_MEMORY), 1 / min(self._steps, _SQUARE_MEMORY), self.weight
        tables = zip(self.values, self.averaged, self._scales, subgradients, strict=True)
        for table, moments, multiplier in zip(tables, self._moments, self._multipliers, strict=True):
            value, averaged, scale, subgradient = map(np.ravel, table)
            limits = multiplier.least, multiplier.most
            _adam_step(value, averaged, scale, subgradient, moments, weights, size, limits, multiplier.growth)

    @property
    def weight(self) -> float:
        """Of the latest step, in an average."""
        return 1 / (1 + _AVERAGED_SHARE * self._steps_since_restart)


@entry_kernel
def _adam_step(
    value: Floats,
    averaged: Floats,
    scale: NDArray[np.float32],
    subgradient: Floats,
    moments: NDArray[np.float32],
    weights: tuple[float, float, float],
    size: float,
    limits: tuple[float, float],
    growth: float,
) -> None:
    mean = moments[0]
    square = moments[1]
    mean_weight, square_weight, average_weight = weights
    least, most = limits
    for k in range(len(value)):
        averaged[k] += average_weight * (value[k] - averaged[k])
        mean[k] += mean_weight * (subgradient[k] + _MEAN_FLOOR - mean[k])
        square[k] += square_weight * (subgradient[k] * subgradient[k] + _SQUARE_FLOOR - square[k])
        change = size * (scale[k] + growth * abs(value[k])) * mean[k] / np.sqrt(square[k])
        value[k] = min(max(value[k] + change, least), most)
