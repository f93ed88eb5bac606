"""Demand at tanks of which nothing is known but the deliveries that filled them, as with heating oil.

What one delivery brings is what was used since the one before. It is a tank's own rate, times the response to the
regressors, or failing those to the time of year.
"""

from dataclasses import dataclass

import numpy as np

from sirp_core.forecast.history import ASSUMED_VARIATION, History, Series
from sirp_core.forecast.regressors import SEASON, Observations, respond
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats, Ints

_YEAR = {"day": 365.25, "week": 52.18, "month": 12.0}
_SEASON_PHASES = 12
_MEMORY = 0.75
"""The share of its weight in the rate that an interval keeps when the next arrives."""
_PRIOR_INTERVALS = 4
_PRIOR_VARIATION = 0.15
_UNCOVERED = 0.01
"""The weight of an interval in which a regressor has no values."""


@dataclass(frozen=True, eq=False)
class Usage:
    """Arrays are [series, period], over the history and the periods after it, and NaN for a series with no fill."""

    demand: Floats
    """Between two fills it adds up to the second. Before the first it is NaN."""
    variance: Floats
    """Relative, where a regressor has no value."""
    variation: Floats
    """[series]: the standard deviation of the estimate since the last fill, over that estimate."""
    regressors: frozenset[str]


def usage_of(history: History, series: Series, periods: int) -> Usage:
    """For `periods` periods from the history's first. `history` has a row for each series."""
    assert history.fills is not None
    is_fill = np.isfinite(history.fills)
    count = is_fill.sum(axis=1)
    # Each series' fills in order, and then other periods as padding.
    when = np.argsort(~is_fill, axis=1, kind="stable")[:, : max(count.max(), 2)]
    age = count[:, None] - 2 - np.arange(when.shape[1] - 1)
    used = np.where(age >= 0, np.take_along_axis(history.fills, when[:, 1:], axis=1), np.nan)

    def sums(table: Floats, rows: Ints) -> Floats:
        def between_fills(values: Floats) -> Floats:
            return np.diff(np.take_along_axis(values.cumsum(axis=1) - values, when[rows], axis=1))

        return np.where(between_fills(1.0 * np.isnan(table)) == 0, between_fills(np.nan_to_num(table)), np.nan)[:, None]

    year = _YEAR[history.period]
    month = (12 * when[:, None, 1:] / year).astype(int)
    turns = np.arange(periods) / year + np.arange(_SEASON_PHASES)[:, None] / (2 * _SEASON_PHASES)
    seasons = {f"{SEASON} {phase}": np.cos(2 * np.pi * turn)[None] for phase, turn in enumerate(turns)}
    seen = Observations(used[:, None], month, sums)
    response = respond(seen, {**history.regressors, **seasons}, history, series, periods)

    every = np.arange(len(used))
    exposure = np.where(age >= 0, sums(response.factor, every)[:, 0], 0.0)
    uncovered = ratio(sums(np.sign(response.variance), every)[:, 0], np.diff(when), 0.0).clip(0, 1)
    weight = np.where(age >= 0, _MEMORY ** age.clip(min=0) * np.maximum(1 - uncovered, _UNCOVERED), 0.0)
    used = np.nan_to_num(used)
    rate = ratio((weight * used).sum(axis=1), (weight * exposure).sum(axis=1), np.nan)
    variation = _variation(used, exposure, weight, series)
    rate = np.where(count == 1, series.from_peers(rate[:, None], history.size)[:, 0], rate)

    # A column for the time before the first fill, one for each interval, and the rate from the last fill on.
    rates = np.column_stack([np.full(len(rate), np.nan), ratio(used, exposure, rate[:, None]), rate])
    fills_so_far = np.pad(is_fill, ((0, 0), (0, periods - len(history)))).cumsum(axis=1)
    demand = np.take_along_axis(rates, fills_so_far, axis=1) * response.factor
    return Usage(demand, response.variance, np.where(count > 1, variation, ASSUMED_VARIATION), response.names)


def _variation(used: Floats, exposure: Floats, weight: Floats, series: Series) -> Floats:
    """[series]: from how well its other intervals foretell each, shrunk to its product's."""
    others_used, others_exposure = ((weight * each).sum(axis=1)[:, None] - weight * each for each in (used, exposure))
    checked = (weight > 0) & ((weight > 0).sum(axis=1) > 1)[:, None]
    error = np.where(checked, ratio(used * others_exposure, exposure * others_used, 1.0) - 1, 0.0).clip(max=1)
    squares = (error**2).sum(axis=1)
    count = checked.sum(axis=1)
    common = (series.pooled(squares) + _PRIOR_VARIATION**2) / (series.pooled(count) + 1)
    return np.sqrt((squares + _PRIOR_INTERVALS * common) / (count + _PRIOR_INTERVALS))
