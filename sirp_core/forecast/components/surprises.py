"""What a period's sales should teach the level, when the site sold out or the period was a freak."""

import numpy as np

from sirp_core.forecast.unknowns import mean_beyond, ratio
from sirp_core.model.arrays import Flags, Floats

_MEMORY = 0.97
_FIRST_VARIATION = 0.3
_MOST_LIFT = 1.5
"""Without a limit, the estimate for a site that always sells out would rise for ever."""
_FREAK = 1.8
"""An error beyond this many standard deviations counts only up to there."""


class Surprises:
    """Follows the size of each site's one-period errors, period by period."""

    def __init__(self, sites: int) -> None:
        self._squared_error, self._squared_forecast, self._demand, self._tempered = np.zeros((4, sites))

    def read(self, sales: Floats, sold_out: Flags, expected: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The period's demand, and the same with freaks tempered. NaN is unknown, in and out."""
        variance = ratio(
            self._squared_error + (_FIRST_VARIATION * level) ** 2, self._squared_forecast + level**2, np.nan
        )
        deviation = np.sqrt(variance * level * expected)
        demand, unseen_variance = sales, np.zeros(len(sales))
        if sold_out.any():
            estimate, spread = _beyond(sales, expected, np.maximum(deviation, 0.15 * expected))
            filled = sold_out & np.isfinite(estimate)
            demand, unseen_variance = np.where(filled, estimate, sales), np.where(filled, spread, 0.0)

        seen = np.isfinite(demand + deviation)
        width = _FREAK * np.sqrt(variance) * np.maximum(level, expected)
        tempered = np.where(seen, np.clip(demand, expected - width, expected + width), demand)
        news = ((demand - expected) ** 2 + unseen_variance, expected**2, demand, tempered)
        totals = (self._squared_error, self._squared_forecast, self._demand, self._tempered)
        for total, new, memory in zip(totals, news, (_MEMORY, _MEMORY, 0.995, 0.995), strict=True):
            np.copyto(total, memory * total + new, where=seen)
        # Where freaks lean one way, as large orders or rainy days do, tempering must not move the mean.
        return demand, tempered * ratio(self._demand, self._tempered, 1.0)


def _beyond(sales: Floats, expected: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a normal demand, given that it was at least the sales."""
    z = ratio(sales - expected, deviation, np.nan)
    hazard = mean_beyond(z.clip(-8, 8))
    mean = np.minimum(expected + deviation * hazard, np.maximum(_MOST_LIFT * sales, expected))
    return np.maximum(mean, sales), deviation**2 * (1 + hazard * (z - hazard)).clip(0, 1)
