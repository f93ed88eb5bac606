"""The forecast made at each recent origin, from what was known then.

A forecast is a steady level times the season, corrected by a few signals: how the faster and slower levels differ
from the steady one, at the site and over the network, and what happened on like days. One regression a lead
weighs the signals, so it learns whether a rainy day says anything of the next, and whether a trend lasts.

Here and in the modules that it uses, a site is one series, and its network is the series of the same product.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np
from dateutil.easter import easter
from scipy.ndimage import uniform_filter1d

from sirp_core.forecast.history import History, Series
from sirp_core.forecast.smoothing import smooth, steady_level
from sirp_core.forecast.unknowns import at, known_mean, ratio
from sirp_core.model.arrays import Floats, Ints

_MOST_ORIGINS = 730
_MOST_CELLS = 8_000_000
_REGRESSION_MEMORY = 0.997
_RIDGE = 0.1
"""How hard the weights are drawn to zero, in squared relative error of the whole network in one period."""
_YEAR = 364
_EASTER_REACH = 7
_ORDINARY_DEVIATION = 0.2


@dataclass(frozen=True, eq=False)
class RollingForecasts:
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


def rolling_forecasts(history: History, horizon: int, gap: int = 0, series: Series | None = None) -> RollingForecasts:
    """`gap` is the number of unknown periods between the history's end and the first period wanted."""
    sites, periods = history.demand.shape
    series = series or Series(np.ones(sites, dtype=bool))
    cycle = history.cycle
    most = int(np.clip(_MOST_CELLS // (sites * max(horizon, cycle)), 60, _MOST_ORIGINS))
    smoothed = smooth(history, series, first_origin=max(1, periods - most - horizon))
    demand = smoothed.demand
    origins = np.arange(smoothed.first_origin, periods + 1)
    # Past origins look as far ahead as the last one must, if the history is long enough to show how that went.
    reach = min(gap, periods // 4)
    target = origins[:, None] + reach + np.arange(horizon)
    target[-1] += gap - reach

    steady = smoothed.levels[:, steady_level(history)]
    totals = series.pooled(np.nan_to_num(smoothed.levels).T).T
    network = ratio(totals, totals[:, steady_level(history), None], 1.0)
    signals = np.concatenate([smoothed.levels - steady[:, None], (network - 1) * steady[:, None]], axis=1)
    if history.period == "day":
        calendar = _calendar_effects(demand, series, history.end, target.max() + 1)
        drift = _yearly_drift(demand, origins, target)
    else:
        calendar = np.zeros((0, series.stocked[0].size, target.max() + 1))
        drift = np.zeros((sites, *target.shape))
    mean_square = known_mean(demand**2, axis=1, default=0.0)
    # Sites count alike whatever their size, and noisy ones less.
    variance = mean_square - 0.95 * known_mean(demand, axis=1, default=0.0) ** 2
    site_weight = ratio(np.full(sites, 0.15 / sites), variance, 0.0)

    season = np.take_along_axis(smoothed.season, (target % cycle)[:, None, :], axis=2)
    forecast = np.empty(season.shape)
    for lead in range(horizon):
        like_days = calendar[:, :, target[:, lead]].transpose(2, 0, 1)[:, :, series.product] * steady[:, None]
        terms = np.concatenate([signals, like_days, (drift[:, :, lead].T * steady)[:, None]], axis=1)
        terms = np.nan_to_num(terms, copy=False) * season[:, None, :, lead]
        plain = steady * season[:, :, lead]
        miss = at(demand, target[:, lead]).T - plain
        weights = _regress(terms, miss, site_weight, delay=reach + lead + 1)
        forecast[:, :, lead] = np.maximum(plain + np.einsum("oj,oji->oi", weights, terms), 0.25 * plain)
    return RollingForecasts(forecast, season, target, demand)


def _regress(terms: Floats, miss: Floats, site_weight: Floats, delay: int) -> Floats:
    """[origin, signal]: ridge weights, each origin's from the forecasts at least `delay` older, whose end it saw."""
    weighted = terms * np.where(np.isfinite(miss), site_weight, 0.0)[:, None]
    each = weighted @ np.concatenate([terms, np.nan_to_num(miss)[:, None]], axis=1).transpose(0, 2, 1)
    sums = np.zeros_like(each)
    for origin in range(delay, len(each)):
        sums[origin] = _REGRESSION_MEMORY * sums[origin - 1] + each[origin - delay]
    weights = np.linalg.solve(sums[:, :, :-1] + _RIDGE * np.eye(terms.shape[1]), sums[:, :, -1:])
    return np.asarray(weights[:, :, 0], float)


def _calendar_effects(demand: Floats, series: Series, end: date | None, days: int) -> Floats:
    """[signal, product, day]: how far the network was above its usual on like days, from the history's first day.

    Like days are the same day of earlier years and of earlier months. `end` is the date after the history; without
    it only the years are known, and Easter is not followed.
    """
    past = np.arange(demand.shape[1])
    around = known_mean(np.stack([at(demand, past + 7 * weeks) for weeks in (-2, -1, 1, 2)]), axis=0)
    both = np.isfinite(demand + around)
    deviation = (
        ratio(series.by_product(np.where(both, demand, 0)), series.by_product(np.where(both, around, 0)), np.nan) - 1
    )

    day = np.arange(days)
    years = np.stack([day - _YEAR * back for back in (1, 2, 3)])
    if end is None:
        return known_mean(at(deviation, years), axis=1, default=0.0)[None]
    dates = np.datetime64(end, "D") + (day - len(past))
    years = _follow_easter(years, dates)
    # Holidays are left to the yearly signal.
    monthly = at(deviation.clip(-_ORDINARY_DEVIATION, _ORDINARY_DEVIATION), _earlier_months(dates))
    return np.stack([known_mean(like, axis=1, default=0.0) for like in (at(deviation, years), monthly)])


def _yearly_drift(demand: Floats, origins: Ints, targets: Ints) -> Floats:
    """[site, origin, lead]: how a site's demand changed a year ago, from the weeks before the origin to the target."""

    def mean_over(days: int) -> Floats:
        share_known = uniform_filter1d(np.isfinite(demand).astype(float), days, axis=1, mode="constant")
        total = uniform_filter1d(np.nan_to_num(demand), days, axis=1, mode="constant")
        return ratio(total, np.where(share_known > 0.7, share_known, 0.0), np.nan)

    before = at(mean_over(28), origins - _YEAR - 14)[:, :, None]
    after = at(mean_over(14), np.where(targets - _YEAR + 7 < origins[:, None], targets - _YEAR, -1))
    return np.nan_to_num(ratio(after, np.where(before > 1e-9, before, 0.0), 1.0) - 1).clip(-0.5, 0.5)


def _follow_easter(years: Ints, dates: np.ndarray) -> Ints:
    """Days around Easter are like those around earlier Easters, and no other day is."""
    year = dates.astype("datetime64[Y]").astype(int) + 1970
    first = max(int(year[0]) - len(years), 1)
    sundays = np.array([easter(y) for y in range(first, int(year[-1]) + 1)], dtype="datetime64[D]")
    offset = (dates - sundays[year - first]).astype(int)
    near = np.abs(offset) <= _EASTER_REACH
    earlier = (year - first - np.arange(1, len(years) + 1)[:, None]).clip(min=0)
    moved = (sundays[earlier] - dates[0]).astype(int) + offset
    return np.where(near, moved, np.where(near[years.clip(min=0)], -1, years))


def _earlier_months(dates: np.ndarray) -> Ints:
    """[month back, day]: the same day of the month, or the last where a month is shorter."""
    month = dates.astype("datetime64[M]")
    earlier = month - np.arange(1, 25)[:, None]
    same = earlier.astype("datetime64[D]") + (dates - month)
    return (np.minimum(same, (earlier + 1).astype("datetime64[D]") - 1) - dates[0]).astype(int)
