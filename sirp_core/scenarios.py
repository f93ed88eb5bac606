"""`fit_scenarios`: the public way from a history to scenarios."""

from datetime import date
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History, Period
from sirp_core.forecast.sampling import ScenarioOptions, planning_scenarios
from sirp_core.model.parts import Scenarios
from sirp_core.model.validation import InvalidInputError, check_size


def fit_scenarios(
    demand: ArrayLike,
    periods: int,
    *,
    count: int = 30,
    seed: int = 0,
    period: Period = "day",
    start: date | None = None,
    sold_out: ArrayLike | None = None,
) -> Scenarios:
    """Scenarios for the `periods` after the history `demand`. docs/python-api.md describes the arguments."""
    try:
        history = np.array(demand, dtype=float)
    except (TypeError, ValueError):
        raise InvalidInputError("demand: is not a table of numbers") from None
    if history.ndim not in (2, 3) or (history < 0).any() or np.isinf(history).any():
        raise InvalidInputError("demand: needs sites by periods, or by products too, each zero or more, or NaN")
    if sold_out is not None and np.shape(sold_out) != history.shape:
        raise InvalidInputError(f"sold_out: has shape {np.shape(sold_out)}, not {history.shape}")
    if period not in get_args(Period):
        raise InvalidInputError(f"period: {period!r} is not 'day', 'week' or 'month'")
    if seed < 0:
        raise InvalidInputError(f"seed: {seed!r} is not 0 or more")
    check_size(len(history), periods, count, history.shape[2] if history.ndim == 3 else 1)
    flags = None if sold_out is None else np.asarray(sold_out, dtype=bool)
    forecast = fit_forecast(History(history, period, flags, end=start), periods)
    return planning_scenarios(forecast, ScenarioOptions(count=count, seed=seed))
