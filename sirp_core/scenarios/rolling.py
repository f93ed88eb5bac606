"""The forecast made at each recent origin, from what was known then.

A forecast is a steady level times the season, corrected by a few signals: how the faster and slower levels differ
from the steady one, at the site and over the network, and what the network did a year before. One regression a lead
weighs the signals, so it learns whether a rainy day says anything of the next, and whether a trend lasts.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from sirp_core.arrays import Floats
from sirp_core.scenarios.history import History, known_mean, ratio
from sirp_core.scenarios.smoothing import smooth

_MOST_ORIGINS = 420
_MOST_CELLS = 8_000_000
_REGRESSION_MEMORY = 0.997
_RIDGE = 0.1
"""How hard the weights are drawn to zero, in squared relative error of the whole network in one period."""


@dataclass(frozen=True, eq=False)
class Rolling:
    """The last origin is the end of the history: its forecast is the one wanted, and has no actuals."""

    forecast: Floats
    """[origin, site, lead], NaN where the site had no history."""
    season: Floats
    """[origin, site, lead]"""
    target: np.ndarray
    """[origin, lead]: the period forecast."""

    def actual(self, demand: Floats) -> Floats:
        """`demand` [site, period] laid out like the forecasts."""
        return _at(demand, self.target).transpose(1, 0, 2)


def rolling_forecasts(history: History, horizon: int, gap: int = 0) -> Rolling:
    """`gap` is the number of unknown periods between the history's end and the first period wanted."""
    demand, cycle = history.demand, history.cycle
    sites, periods = demand.shape
    most = int(np.clip(_MOST_CELLS // (sites * max(horizon, cycle)), 60, _MOST_ORIGINS))
    smoothed = smooth(demand, cycle, first_origin=max(1, periods - most - horizon))
    origins = np.arange(smoothed.first_origin, periods + 1)
    # Past origins look as far ahead as the last one must, if the history is long enough to show how that went.
    reach = min(gap, periods // 4)
    target = origins[:, None] + reach + np.arange(horizon)
    target[-1] += gap - reach

    steady = smoothed.levels[:, 2 if history.period == "day" else 1]
    network = ratio(np.nansum(smoothed.levels, axis=2), np.nansum(steady, axis=1)[:, None], 1.0)
    signals = np.concatenate([smoothed.levels - steady[:, None], (network - 1)[:, :, None] * steady[:, None]], axis=1)
    last_year = _network_swings(demand, cycle)[None] if history.year > cycle else np.zeros((1, periods))
    mean_square = known_mean(demand**2, axis=1, default=0.0)
    # Sites count alike whatever their size, and noisy ones less.
    variance = mean_square - 0.95 * known_mean(demand, axis=1, default=0.0) ** 2
    site_weight = ratio(np.full(sites, 0.15 / sites), variance, 0.0)

    season = np.take_along_axis(smoothed.season, (target % cycle)[:, None, :], axis=2)
    forecast = np.empty(season.shape)
    for lead in range(horizon):
        year_ago = np.nan_to_num(_at(last_year, target[:, lead] - history.year)).T * steady
        terms = np.nan_to_num(np.concatenate([signals, year_ago[:, None]], axis=1)) * season[:, None, :, lead]
        plain = steady * season[:, :, lead]
        miss = _at(demand, target[:, lead]).T - plain
        weights = _regress(terms, miss, site_weight, delay=reach + lead + 1)
        forecast[:, :, lead] = np.maximum(plain + np.einsum("oj,oji->oi", weights, terms), 0.25 * plain)
    return Rolling(forecast, season, target)


def _regress(terms: Floats, miss: Floats, site_weight: Floats, delay: int) -> Floats:
    """[origin, signal]: ridge weights, each origin's from the forecasts at least `delay` older, whose end it saw."""
    weighted = terms * (np.isfinite(miss) * site_weight)[:, None]
    sums = weighted @ np.concatenate([terms, np.nan_to_num(miss)[:, None]], axis=1).transpose(0, 2, 1)
    sums = lfilter([0.0] * delay + [1.0], [1.0, -_REGRESSION_MEMORY], sums, axis=0)
    return np.linalg.solve(sums[:, :, :-1] + _RIDGE * np.eye(terms.shape[1]), sums[:, :, -1:])[:, :, 0]


def _network_swings(demand: Floats, cycle: int) -> Floats:
    """[period]: how far the network was from the same position of the four cycles around it."""
    periods = np.arange(demand.shape[1])
    around = known_mean(np.stack([_at(demand, periods + k * cycle) for k in (-2, -1, 1, 2)]), axis=0)
    both = np.isfinite(demand + around)
    return ratio(demand.sum(axis=0, where=both), around.sum(axis=0, where=both), 1.0) - 1


def _at(values: Floats, periods: np.ndarray) -> Floats:
    """The given columns, NaN for those outside the table."""
    inside = (periods >= 0) & (periods < values.shape[1])
    return np.where(inside, values[:, np.where(inside, periods, 0)], np.nan)
