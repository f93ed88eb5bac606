"""The forecast made at each recent origin, from what was known then.

A forecast is a steady level times the season, corrected by a few signals: how the faster and slower levels differ
from the steady one, at the site and over the network, and what happened on like days. One regression a lead
weighs the signals, so it learns whether a rainy day says anything of the next, and whether a trend lasts.

Here and in the modules that it uses, a site is one series, and its network is the series of the same product.
"""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.components.like_days import calendar_swings, yearly_drift
from sirp_core.forecast.components.smoothing import smooth, steady_speed
from sirp_core.forecast.history import History
from sirp_core.forecast.series import Series
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Floats, Ints

_MOST_ORIGINS = 730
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
    target: Ints
    """[origin, lead]: the period forecast."""
    demand: Floats
    """[site, period]: what the forecasts learnt from, estimated where a site sold out."""

    def actual(self, demand: Floats) -> Floats:
        """`demand` [site, period] laid out like the forecasts."""
        return at(demand, self.target).transpose(1, 0, 2)


def rolling_forecasts(history: History, horizon: int, gap: int = 0, series: Series | None = None) -> Rolling:
    """`gap` is the number of unknown periods between the history's end and the first period wanted."""
    sites, periods = history.demand.shape
    series, cycle = series or Series(np.ones(sites, dtype=bool)), history.cycle
    most = int(np.clip(_MOST_CELLS // (sites * max(horizon, cycle)), 60, _MOST_ORIGINS))
    smoothed = smooth(history, series, first_origin=max(1, periods - most - horizon))
    demand = smoothed.demand
    origins = np.arange(smoothed.first_origin, periods + 1)
    # Past origins look as far ahead as the last one must, if the history is long enough to show how that went.
    reach = min(gap, periods // 4)
    target = origins[:, None] + reach + np.arange(horizon)
    target[-1] += gap - reach

    steady = smoothed.levels[:, steady_speed(history)]
    totals = series.pooled(np.nan_to_num(smoothed.levels).T).T
    network = ratio(totals, totals[:, steady_speed(history), None], 1.0)
    signals = np.concatenate([smoothed.levels - steady[:, None], (network - 1) * steady[:, None]], axis=1)
    if history.period == "day":
        swings = calendar_swings(demand, series, history.end, target.max() + 1)
        drift = yearly_drift(demand, origins, target)
    else:
        swings, drift = np.zeros((0, series.stocked[0].size, target.max() + 1)), np.zeros((sites, *target.shape))
    mean_square = known_mean(demand**2, axis=1, default=0.0)
    # Sites count alike whatever their size, and noisy ones less.
    variance = mean_square - 0.95 * known_mean(demand, axis=1, default=0.0) ** 2
    site_weight = ratio(np.full(sites, 0.15 / sites), variance, 0.0)

    season = np.take_along_axis(smoothed.season, (target % cycle)[:, None, :], axis=2)
    forecast = np.empty(season.shape)
    for lead in range(horizon):
        like_days = swings[:, :, target[:, lead]].transpose(2, 0, 1)[:, :, series.product] * steady[:, None]
        terms = np.concatenate([signals, like_days, (drift[:, :, lead].T * steady)[:, None]], axis=1)
        terms = np.nan_to_num(terms, copy=False) * season[:, None, :, lead]
        plain = steady * season[:, :, lead]
        miss = at(demand, target[:, lead]).T - plain
        weights = _regress(terms, miss, site_weight, delay=reach + lead + 1)
        forecast[:, :, lead] = np.maximum(plain + np.einsum("oj,oji->oi", weights, terms), 0.25 * plain)
    return Rolling(forecast, season, target, demand)


def _regress(terms: Floats, miss: Floats, site_weight: Floats, delay: int) -> Floats:
    """[origin, signal]: ridge weights, each origin's from the forecasts at least `delay` older, whose end it saw."""
    weighted = terms * (np.isfinite(miss) * site_weight)[:, None]
    each = weighted @ np.concatenate([terms, np.nan_to_num(miss)[:, None]], axis=1).transpose(0, 2, 1)
    sums = np.zeros_like(each)
    for origin in range(delay, len(each)):
        sums[origin] = _REGRESSION_MEMORY * sums[origin - 1] + each[origin - delay]
    weights = np.linalg.solve(sums[:, :, :-1] + _RIDGE * np.eye(terms.shape[1]), sums[:, :, -1:])
    return np.asarray(weights[:, :, 0], float)
