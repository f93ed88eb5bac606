"""Fitting: clean the history, forecast from every recent origin, and keep the last forecast and the others' errors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sirp_core.forecast.cycles import cycle_factors
from sirp_core.forecast.errors import SHUT, Accuracy, ErrorPaths, assumed_paths, error_paths, recent_accuracy, widened
from sirp_core.forecast.events import event_effects
from sirp_core.forecast.fills import usage_of
from sirp_core.forecast.history import History, Series, cleaned, disaggregated, evened
from sirp_core.forecast.regressors import response_of
from sirp_core.forecast.rolling import rolling_forecasts
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.validation import InvalidInputError

_PERIODS_USED = {"day": 1100, "week": 312, "month": 120}
_WHOLE_SHARE = 0.98
"""A product is counted in whole units if more than this share of its sales are; the rest may be estimates."""


@dataclass(frozen=True, eq=False)
class Forecast:
    mean: Floats
    """[site, period, product]"""
    errors: ErrorPaths = field(repr=False)
    """For each of `series`."""
    borrowed: Flags
    """[site, product]: it has no history and no forecast of the user's, and is forecast from the other sites."""
    whole: Flags
    """[product]: it is counted in whole units."""
    series: Series = field(repr=False)
    peak: Floats = field(repr=False)
    """[series]: the most that it has sold in a period."""
    measure: Callable[[], Accuracy | None] | None = field(default=None, repr=False)
    regressors: frozenset[str] = frozenset()
    """The names of those that have a say in it."""

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """That of the fitted forecast, not the user's own. None where the history is too short to tell."""
        return self.measure() if self.measure else None


def fit_forecast(history: History, horizon: int, *, centre: Floats | None = None, uplift: float = 0.0) -> Forecast:
    """Forecast the `horizon` periods after `history`.

    `centre`, shaped like the forecast, is the user's own, with NaN where they have none. An `uplift` of 0.1 adds 10%.
    """
    series, history = history.in_series()
    mean = np.full((len(history.demand), horizon), np.nan) if centre is None else series.rows(centre)
    whole = _counted_whole(history.demand, series)
    peak = np.nan_to_num(history.demand).max(axis=1, initial=0.0)
    from_fills = np.full(mean.shape, np.nan)
    variance = np.zeros(mean.shape)
    regressors: frozenset[str] = frozenset()
    if history.fills is not None and np.isfinite(history.fills).any():
        usage = usage_of(history, series, len(history) + horizon)
        from_fills = usage.demand[:, -horizon:]
        variance = np.where(np.isnan(from_fills), 0.0, usage.variance[:, -horizon:])
        regressors = usage.regressors
        history = replace(history, demand=np.where(np.isnan(from_fills[:, :1]), history.demand, np.nan))
    if np.isfinite(history.demand).any():
        fit = _from_demand(history, series, horizon)
    elif np.isfinite(from_fills).any() or np.isfinite(mean).all():
        fit = _Fit(from_fills, assumed_paths(*mean.shape), np.zeros(mean.shape))
    else:
        raise InvalidInputError("there is no demand history before the start, and no forecast for every site")

    own = np.where(np.isnan(from_fills), fit.usual, from_fills)
    borrowed = np.zeros_like(series.stocked)
    borrowed[series.stocked] = (np.isnan(mean) & np.isnan(own)).any(axis=1)
    effect = np.where(np.isnan(from_fills), fit.effect, 1.0)
    own = np.where(np.isnan(own), series.from_peers(own, history.size), own) * effect
    mean = series.table(np.where(np.isnan(mean), own, mean) * (1 + uplift))
    errors = widened(fit.errors, variance + fit.variance)
    return Forecast(mean, errors, borrowed, whole, series, peak, fit.measure, regressors | fit.regressors)


@dataclass(frozen=True, eq=False)
class _Fit:
    """Arrays are [series, lead]."""

    usual: Floats
    """The forecast without events. NaN for a series with no history."""
    errors: ErrorPaths
    variance: Floats
    """Relative, beyond that of `errors`."""
    effect: Floats | float = 1.0
    """That of events."""
    measure: Callable[[], Accuracy | None] | None = None
    regressors: frozenset[str] = frozenset()


def _from_demand(history: History, series: Series, horizon: int) -> _Fit:
    """Regressors, events and cycles are divided out in turn, so that none is credited with another's effect."""
    recorded = np.flatnonzero(np.isfinite(history.demand).any(axis=0))
    end = int(recorded[-1]) + 1
    used = history.between(max(int(recorded[0]), end - _PERIODS_USED[history.period]), end)
    gap = len(history) - end
    periods = len(used) + gap + horizon
    past = slice(len(used))

    response = response_of(used, series, periods)
    usual = _without(used.demand, evened(response.factor[:, past], used.spread_over))
    effects = event_effects(replace(used, demand=usual), series, periods)
    usual = effects.removed_from(usual)
    cycles = cycle_factors(replace(used, demand=usual), series, periods)
    usual = _without(usual, evened(cycles[:, past], used.spread_over))
    clean = replace(used, demand=cleaned(usual, used.period))
    clean = replace(clean, demand=disaggregated(clean, series))
    rolling = rolling_forecasts(clean, horizon, gap, series)

    factor = response.factor * cycles
    return _Fit(
        usual=rolling.forecast[-1] * factor[:, -horizon:],
        errors=error_paths(clean, rolling),
        variance=(response.variance + effects.variance)[:, -horizon:],
        effect=effects.factor[:, -horizon:],
        measure=partial(recent_accuracy, clean, rolling, np.where(used.is_exact, usual, np.nan), factor),
        regressors=response.names,
    )


def _without(demand: Floats, factor: Floats) -> Floats:
    """A period in which next to nothing was to be expected says nothing of the level."""
    return np.where(factor < SHUT * factor.mean(axis=1, keepdims=True), np.nan, demand / factor)


def _counted_whole(demand: Floats, series: Series) -> Flags:
    sales = demand > 0
    whole = sales & (np.abs(demand - np.round(demand)) < 1e-9)
    return series.by_product(whole.sum(axis=1)) > _WHOLE_SHARE * series.by_product(sales.sum(axis=1))
