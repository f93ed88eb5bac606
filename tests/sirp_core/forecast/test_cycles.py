from datetime import date

import numpy as np
import pandas as pd
import pytest

from sirp_core.forecast.cycles import cycle_factors
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History

END = date(2025, 3, 3)
PAST, AHEAD = 364, 35
DAYS = pd.DatetimeIndex(np.datetime64(END) + np.arange(-PAST, AHEAD))
NUMBER = np.arange(len(DAYS))
WEEK = np.array([0.7, 0.8, 0.9, 1.1, 1.6, 1.4, 0.5])[DAYS.day_of_week]
FORTNIGHTLY = NUMBER % 14 == 4


def error_of(mean, noise=0.15, period="day"):
    """The largest, as a share of the true mean."""
    demand = mean * np.random.default_rng(0).normal(1, noise, mean.shape)
    forecast = fit_forecast(History(demand[:, :-AHEAD], period, end=END), AHEAD).mean
    return np.abs(forecast / mean[:, -AHEAD:] - 1).max()


@pytest.mark.parametrize(
    "peaks",
    [
        FORTNIGHTLY,
        NUMBER % 28 == 4,
        NUMBER % 10 == 3,
        DAYS.day == 25,
        DAYS.is_month_end,
        (DAYS.day_of_week == 4) & (DAYS.days_in_month - DAYS.day < 7),
    ],
    ids=["fortnight", "four weeks", "ten days", "the 25th", "month's end", "last Friday"],
)
def test_a_pay_day_is_forecast(peaks):
    assert error_of(np.outer([20, 30, 40, 50], WEEK * np.where(peaks, 3.0, 1.0))) < 0.25


def test_sites_may_have_different_pay_days_or_none():
    peaks = np.array([FORTNIGHTLY, np.roll(FORTNIGHTLY, 7), NUMBER < 0])
    assert error_of(np.where(peaks, 70.0, 20.0), noise=0.1) < 0.2


def test_weeks_may_alternate():
    assert error_of(np.outer([20, 30], 1.0 + NUMBER[:80] % 2), noise=0.05, period="week") < 0.2


def test_a_cycle_that_has_ended_is_dropped():
    series, history = History(np.outer([20, 30], np.where(FORTNIGHTLY & (NUMBER < 290), 3.0, 1.0))).in_series()
    assert (cycle_factors(history, series, len(history)) == 1).all()


@pytest.mark.parametrize("days", [20, 60, 400])
def test_noise_has_no_cycles(days):
    random = np.random.default_rng(days)
    shape = 100, days
    week = np.resize(WEEK, days)
    demand = np.vstack(
        [
            random.poisson(20 * week, shape),
            random.poisson(0.3, shape),
            random.lognormal(2, 1, shape) * random.lognormal(0, 0.3, days),
            50 * np.exp(random.normal(0, 0.05, shape).cumsum(axis=1)) * random.normal(1, 0.05, shape),
        ]
    )
    series, history = History(demand.reshape(4, *shape).transpose(1, 2, 0), end=END).in_series()
    assert (cycle_factors(history, series, days + 7) == 1).all()
