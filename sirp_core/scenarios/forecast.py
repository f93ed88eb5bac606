"""Fitting: mend the history, forecast from every recent origin, and keep the last forecast and the others' errors."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.errors import InvalidInputError
from sirp_core.scenarios.accuracy import Accuracy, recent_accuracy
from sirp_core.scenarios.errors import ErrorPaths, assumed_paths, error_paths
from sirp_core.scenarios.history import History, mended, ratio
from sirp_core.scenarios.rolling import rolling_forecasts

_PERIODS_USED = {"day": 1100, "week": 312, "month": 120}


@dataclass(frozen=True, eq=False)
class Forecast:
    mean: Floats
    """[site, period]"""
    errors: ErrorPaths = field(repr=False)
    borrowed: Flags
    """[site]: it has no history and no forecast of the user's, and is forecast from the other sites."""
    measure: Callable[[], Accuracy | None] | None = field(default=None, repr=False)

    @cached_property
    def accuracy(self) -> Accuracy | None:
        """That of the fitted forecast, not the user's own. None where the history is too short to tell."""
        return self.measure() if self.measure else None


def fit_forecast(history: History, horizon: int, *, centre: Floats | None = None, uplift: float = 0.0) -> Forecast:
    """Forecast the `horizon` periods after `history`.

    `centre` [site, period] is the user's own forecast, with NaN where they have none. An `uplift` of 0.1 adds 10%.
    """
    sites = len(history.demand)
    mean = np.full((sites, horizon), np.nan) if centre is None else np.array(centre, dtype=float)
    if mean.shape != (sites, horizon) or (mean < 0).any() or np.isinf(mean).any():
        raise InvalidInputError(f"the forecast must give {sites} sites {horizon} quantities each, none negative")
    factor = uplift_factor(uplift)
    recorded = np.flatnonzero(np.isfinite(history.demand).any(axis=0))
    if not len(recorded):
        if np.isnan(mean).any():
            raise InvalidInputError("there is no demand history before the start, and no forecast for every site")
        return Forecast(mean * factor, assumed_paths(sites, horizon), np.zeros(sites, dtype=bool))

    end = int(recorded[-1]) + 1
    used = history.between(max(int(recorded[0]), end - _PERIODS_USED[history.period]), end)
    clean = replace(used, demand=mended(used.demand))
    rolling = rolling_forecasts(clean, horizon, gap=len(history) - end)

    mean = np.where(np.isnan(mean), rolling.forecast[-1], mean)
    borrowed = np.isnan(mean).any(axis=1)
    mean = np.where(np.isnan(mean), _from_peers(rolling.forecast[-1], history.size), mean)
    observed = used.demand if used.sold_out is None else np.where(used.sold_out, np.nan, used.demand)
    measure = partial(recent_accuracy, clean, rolling, observed)
    return Forecast(mean * factor, error_paths(clean, rolling), borrowed, measure)


def uplift_factor(uplift: float) -> float:
    if not -1 <= uplift < np.inf:
        raise InvalidInputError(f"the demand uplift is {uplift}, and must be a number of at least -1")
    return 1 + uplift


def _from_peers(forecast: Floats, size: Floats | None) -> Floats:
    """[site, period]: what the sites that have a forecast sell for their size."""
    peers = np.isfinite(forecast).all(axis=1)
    if size is None or not np.isfinite(size).all() or size[peers].sum() <= 0:
        size = np.ones(len(forecast))
    return size[:, None] * ratio(forecast[peers].sum(axis=0), size[peers].sum(), 0.0)
