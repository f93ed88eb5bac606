"""Demand in periods that sold out, where sales are only a lower bound on it."""

from dataclasses import replace

import numpy as np
from scipy.special import erfcx

from sirp_core.arrays import Floats
from sirp_core.scenarios.history import History, known_mean, ratio
from sirp_core.scenarios.rolling import rolling_forecasts

_ROUNDS = 4
_MOST_LIFT = 1.5
"""Without a limit, the estimate for a site that always sells out would rise for ever."""


def uncensored(history: History) -> Floats:
    """The demand, with each sold-out period at its expected value given that it was at least the sales.

    Expectation-maximisation under normal errors: forecast, fill in, and forecast again from what was filled in.
    """
    sales = history.demand
    if history.sold_out is None or not history.sold_out.any():
        return sales
    sold_out = history.sold_out & np.isfinite(sales)
    usual = known_mean(np.where(sold_out, np.nan, sales), axis=1, default=0.0)[:, None]
    demand = np.where(sold_out, np.maximum(sales, usual), sales)
    unseen_variance = np.zeros(sales.shape)
    for _ in range(_ROUNDS):
        rolling = rolling_forecasts(replace(history, demand=demand), horizon=1)
        expected = np.full(sales.shape, np.nan)
        expected[:, rolling.target[:-1, 0]] = rolling.forecast[:-1, :, 0].T
        squares = known_mean((demand - expected) ** 2 + unseen_variance, axis=1, default=0.0)
        variation = np.sqrt(ratio(squares, known_mean(expected**2, axis=1, default=0.0), 0.0)).clip(min=0.15)
        deviation = variation[:, None] * expected
        z = ratio(sales - expected, deviation, np.nan)
        hazard = np.sqrt(2 / np.pi) / erfcx(z.clip(-8, 8) / np.sqrt(2))
        estimate = np.minimum(expected + deviation * hazard, np.maximum(_MOST_LIFT * sales, expected))
        filled = sold_out & np.isfinite(estimate)
        demand = np.where(filled, np.maximum(estimate, sales), demand)
        unseen_variance = np.where(filled, deviation**2 * (1 + hazard * (z - hazard)).clip(0, 1), 0.0)
    return demand
