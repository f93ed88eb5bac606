"""Each site's season and level, as they were known at each origin. Origin t has seen the periods before t."""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.history import ASSUMED_VARIATION, History, Series
from sirp_core.forecast.unknowns import known_mean, mean_beyond, ratio
from sirp_core.model.arrays import Flags, Floats

_SMOOTHING_FACTORS = np.array([0.7, 0.25, 0.08, 0.025])
"""The weight of the newest period in each of the smoothed levels."""
_SEASON_MEMORY = 0.98
"""The share of its weight that a cycle keeps when the next arrives."""
_RARE = 0.3
"""The share of periods with a sale, up to which a site is a rare seller."""
_ERROR_MEMORY = 0.97
_BIAS_MEMORY = 0.995
_MOST_LIFT = 1.5
"""Without a limit, the estimate for a site that always sells out would rise for ever."""
_OUTLIER = 1.8
"""An error beyond this many standard deviations counts only up to there."""


@dataclass(frozen=True, eq=False)
class Smoothed:
    first_origin: int
    levels: Floats
    """[origin, smoothing factor, site], NaN until the site has been seen."""
    season: Floats
    """[origin, site, position in the cycle], with a mean of 1."""
    demand: Floats
    """[site, period], estimated where the site sold out."""


def smooth(history: History, series: Series, first_origin: int) -> Smoothed:
    demand = history.demand.copy()
    cycle = history.cycle
    sites, periods = demand.shape
    known = np.isfinite(demand)
    sold_out = np.zeros(demand.shape, dtype=bool) if history.sold_out is None else history.sold_out
    base, settled = _cycle_means(demand, cycle)
    # A site that rarely sells learns little from a period, so its levels move by sales and not by the calendar.
    selling = known_mean(np.where(known & ~sold_out, demand > 0, np.nan), axis=1, default=1.0)
    alpha = _SMOOTHING_FACTORS[:, None] * np.maximum(selling, 0.02)

    indices = _SeasonalIndices(series, cycle)
    total = np.zeros(alpha.shape)
    # Weights are kept by position, so that a level is always freed of the newest estimate of the season.
    weight = np.zeros((*alpha.shape, cycle))
    levels = np.empty((periods + 1 - first_origin, *alpha.shape))
    seasons = np.empty((len(levels), sites, cycle))
    errors = _ErrorTracker(sites)
    level = np.full(alpha.shape, np.nan)
    season = np.ones((sites, cycle))
    for t in range(periods):
        position = t % cycle
        steady = level[steady_level(history)]
        demand[:, t], clipped = errors.read(demand[:, t], sold_out[:, t], steady * season[:, position], steady)
        # Until the season has shown itself a few times, its peaks would pass for outliers, as rare sales always do.
        observation = np.where((t >= settled + 2 * cycle) & (selling > _RARE), clipped, demand[:, t])
        # A sell-out with nothing to compare it with, and no sales, says nothing.
        observed = known[:, t] & ~(sold_out[:, t] & (observation == 0))
        observation = np.where(observed, observation, 0.0)
        keep = np.where(observed, 1 - alpha, 1.0)
        total = total * keep + observation
        weight *= keep[:, :, None]
        weight[:, :, position] += observed
        indices.add(position, observation, np.where(observed, base[:, t], 0.0))
        season = indices.estimate(t + 1 >= settled)
        # A period in which a site is all but shut says nothing of its level.
        level = ratio(total, np.einsum("aik,ik->ai", weight, np.maximum(season, 0.001)), np.nan)
        if t + 1 >= first_origin:
            levels[t + 1 - first_origin] = level
            seasons[t + 1 - first_origin] = season
    return Smoothed(first_origin, levels, seasons, demand)


def steady_level(history: History) -> int:
    """Which of the levels a forecast starts from."""
    return 2 if history.period == "day" else 1


def _cycle_means(demand: Floats, cycle: int) -> tuple[Floats, Floats]:
    """The mean of the cycle that ends with each period, and the origin at which each site has a whole cycle.

    A site's first cycle is measured against itself. The mean is 0 where it, or the period, is unknown.
    """
    sites, periods = demand.shape
    known = np.isfinite(demand)
    settled = known.argmax(axis=1) + cycle
    end = np.maximum(np.arange(1, periods + 1), settled[:, None]).clip(max=periods)

    def window(values: Floats) -> Floats:
        running = np.concatenate([np.zeros((sites, 1)), values.cumsum(axis=1)], axis=1)
        return np.take_along_axis(running, end, 1) - np.take_along_axis(running, (end - cycle).clip(min=0), 1)

    count = window(known.astype(float))
    means = ratio(window(np.nan_to_num(demand)), count, 0.0)
    return np.where(known & (2 * count > cycle), means, 0.0), settled


class _SeasonalIndices:
    """Demand over its cycle's mean, by position: a site's own, shrunk to its product's as far as it is noise."""

    def __init__(self, series: Series, cycle: int) -> None:
        self._series = series
        self._sites = len(series.site)
        # After the series comes a row for each product, over the whole network.
        rows = self._sites + series.stocked[0].size
        self._count, self._base, self._sold, self._squares = np.zeros((4, rows, cycle))

    def add(self, position: int, sold: Floats, base: Floats) -> None:
        sold = np.where(base > 0, sold, 0.0)
        sold, base = (np.append(own, self._series.by_product(own)) for own in (sold, base))
        keep = np.where(base > 0, _SEASON_MEMORY, 1.0)
        additions = (np.sign(base), base, sold, ratio(sold**2, base, 0.0))
        for sums, new in zip((self._count, self._base, self._sold, self._squares), additions, strict=True):
            sums[:, position] = sums[:, position] * keep + new

    def estimate(self, settled: Flags) -> Floats:
        if not settled.any():
            return np.ones(self._base[: self._sites].shape)
        network = self._shrunk(slice(self._sites, None), np.ones((1, 1)))[self._series.product]
        return np.where(settled[:, None], self._shrunk(slice(self._sites), network), network)

    def _shrunk(self, rows: slice, prior: Floats) -> Floats:
        count = self._count[rows]
        base = self._base[rows]
        sold = self._sold[rows]
        squares = self._squares[rows]
        own = ratio(sold, base, prior)
        seen = (count > 0).sum(axis=1).astype(float)
        cycles = ratio(count.sum(axis=1), seen, 0.0)
        scatter = ratio((squares - own * sold).sum(axis=1), base.sum(axis=1), 0.0)
        own = ratio(own, own.mean(axis=1, keepdims=True), prior)
        signal = ratio(((own - prior) ** 2).sum(axis=1), seen - 1, 0.0)
        # James-Stein. One cycle cannot tell season from noise, and is believed by half.
        noise = np.where(cycles > 1.2, ratio(scatter, cycles - 1, 0.0), signal / 2)
        trust = (1 - ratio(noise, signal, 1.0)).clip(0, 1)
        return prior + trust[:, None] * (own - prior)


class _ErrorTracker:
    """Follows the size of each site's one-period errors, by which it estimates sold-out periods and clips outliers."""

    def __init__(self, sites: int) -> None:
        self._squared_error, self._squared_forecast, self._demand, self._clipped = np.zeros((4, sites))

    def read(self, sales: Floats, sold_out: Flags, expected: Floats, level: Floats) -> tuple[Floats, Floats]:
        """The period's demand, and the same with outliers clipped. NaN is unknown, in and out."""
        variance = ratio(
            self._squared_error + (ASSUMED_VARIATION * level) ** 2, self._squared_forecast + level**2, np.nan
        )
        deviation = np.sqrt(variance * level * expected)
        demand = sales
        unseen_variance = np.zeros(len(sales))
        if sold_out.any():
            estimate, spread = _uncensored(sales, expected, np.maximum(deviation, 0.15 * expected))
            filled = sold_out & np.isfinite(estimate)
            demand = np.where(filled, estimate, sales)
            unseen_variance = np.where(filled, spread, 0.0)

        seen = np.isfinite(demand + deviation)
        width = _OUTLIER * np.sqrt(variance) * np.maximum(level, expected)
        clipped = np.where(seen, np.clip(demand, expected - width, expected + width), demand)
        additions = ((demand - expected) ** 2 + unseen_variance, expected**2, demand, clipped)
        totals = (self._squared_error, self._squared_forecast, self._demand, self._clipped)
        for total, new, memory in zip(
            totals, additions, (_ERROR_MEMORY, _ERROR_MEMORY, _BIAS_MEMORY, _BIAS_MEMORY), strict=True
        ):
            np.copyto(total, memory * total + new, where=seen)
        # Where outliers lean one way, as large orders or rainy days do, clipping must not move the mean.
        return demand, clipped * ratio(self._demand, self._clipped, 1.0)


def _uncensored(sales: Floats, expected: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """The mean and variance of a normal demand, given that it was at least the sales."""
    z = ratio(sales - expected, deviation, np.nan)
    hazard = mean_beyond(z.clip(-8, 8))
    mean = np.minimum(expected + deviation * hazard, np.maximum(_MOST_LIFT * sales, expected))
    return np.maximum(mean, sales), deviation**2 * (1 + hazard * (z - hazard)).clip(0, 1)
