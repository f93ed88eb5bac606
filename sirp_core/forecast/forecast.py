"""Fitting: clean the history, forecast from every recent origin, and keep the last forecast and the others' errors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sirp_core.forecast.errors import Accuracy, ErrorPaths, assumed_paths, error_paths, recent_accuracy, widened
from sirp_core.forecast.events import event_effects
from sirp_core.forecast.history import History, Series, cleaned, disaggregated
from sirp_core.forecast.rolling import rolling_forecasts
from sirp_core.forecast.unknowns import ratio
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
    factor = 1 + uplift
    whole = _counted_whole(history.demand, series)
    peak = np.nan_to_num(history.demand).max(axis=1, initial=0.0)
    recorded = np.flatnonzero(np.isfinite(history.demand).any(axis=0))
    if not len(recorded):
        if np.isnan(mean).any():
            raise InvalidInputError("there is no demand history before the start, and no forecast for every site")
        borrowed = np.zeros_like(series.stocked)
        return Forecast(series.table(mean * factor), assumed_paths(*mean.shape), borrowed, whole, series, peak)

    end = int(recorded[-1]) + 1
    used = history.between(max(int(recorded[0]), end - _PERIODS_USED[history.period]), end)
    gap = len(history) - end
    effects = event_effects(used, series, len(used) + gap + horizon)
    usual = effects.removed_from(used.demand)
    clean = replace(used, demand=cleaned(usual, used.period))
    clean = replace(clean, demand=disaggregated(clean, series))
    rolling = rolling_forecasts(clean, horizon, gap, series)

    own = rolling.forecast[-1]
    borrowed = np.zeros_like(series.stocked)
    borrowed[series.stocked] = (np.isnan(mean) & np.isnan(own)).any(axis=1)
    own = np.where(np.isnan(own), _from_peers(own, history.size, series), own) * effects.factor[:, -horizon:]
    mean = np.where(np.isnan(mean), own, mean)
    errors = widened(error_paths(clean, rolling), effects.variance[:, -horizon:])
    observed = usual if used.sold_out is None else np.where(used.sold_out, np.nan, usual)
    if used.spread_over is not None:
        observed = np.where(used.spread_over >= 2, np.nan, observed)
    measure = partial(recent_accuracy, clean, rolling, observed)
    return Forecast(series.table(mean * factor), errors, borrowed, whole, series, peak, measure)


def _counted_whole(demand: Floats, series: Series) -> Flags:
    sales = demand > 0
    whole = sales & (np.abs(demand - np.round(demand)) < 1e-9)
    return series.by_product(whole.sum(axis=1)) > _WHOLE_SHARE * series.by_product(sales.sum(axis=1))


def _from_peers(forecast: Floats, size: Floats | None, series: Series) -> Floats:
    """[series, period]: what the sites that have a forecast of the product sell for their size."""
    peers = np.isfinite(forecast.sum(axis=1))
    if size is None or not np.isfinite(size).all():
        size = np.ones(len(forecast))
    size = np.where(series.pooled(np.where(peers, size, 0.0)) > 0, size, 1.0)
    sold = series.pooled(np.where(peers[:, None], forecast, 0.0))
    return size[:, None] * ratio(sold, series.pooled(np.where(peers, size, 0.0))[:, None], 0.0)
