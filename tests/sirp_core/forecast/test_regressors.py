from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from sirp_core.forecast.fills import usage_of
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History

PAST, AHEAD = 420, 7
DAYS = np.arange(PAST + AHEAD)
WEEK = np.resize([0.7, 0.8, 0.9, 1.1, 1.6, 1.4, 0.5], len(DAYS))


def spells(seed, rows=1):
    return lfilter([0.6], [1, -0.8], np.random.default_rng(seed).normal(size=(rows, len(DAYS))))


TEMPERATURE = 10 - 8 * np.cos(2 * np.pi * (DAYS - 60) / 365) + 3.5 * spells(1)
HEATING = np.outer(np.linspace(1, 3, 6), 1.5 + np.maximum(15.5 - TEMPERATURE, 0))


def sold(mean, noise=0.1):
    return (mean * np.random.default_rng(0).normal(1, noise, mean.shape))[:, :PAST]


def error(forecast, mean):
    return np.abs(forecast.mean - mean[:, PAST:]).sum() / mean[:, PAST:].sum()


@pytest.mark.parametrize("temperature", [TEMPERATURE, 32 + 1.8 * TEMPERATURE], ids=["Celsius", "Fahrenheit"])
def test_heating_follows_degree_days_into_a_frost_never_seen(temperature):
    frost = np.where(DAYS >= PAST + 3, TEMPERATURE.min() - 5, TEMPERATURE)
    given = np.interp(frost, [-100, 100], np.polyval(np.polyfit(TEMPERATURE[0], temperature[0], 1), [-100, 100]))
    mean = np.outer(np.linspace(1, 3, 6), 1.5 + np.maximum(15.5 - frost, 0))
    assert error(fit_forecast(History(sold(mean), regressors={"temperature": given}), AHEAD), mean) < 0.06


def test_price_and_footfall_are_told_apart_at_sites_of_any_size():
    footfall = np.array([[50], [400], [3000], [20000]]) * WEEK * np.exp(0.2 * spells(2, 4))
    price = np.where(spells(3) + (DAYS > PAST + 3) * 9 > 0.8, 1.5, 2.0)
    mean = 0.2 * footfall * price**-2
    forecast = fit_forecast(History(sold(mean), regressors={"price": price, "footfall": footfall}), AHEAD)
    assert forecast.mean == pytest.approx(mean[:, PAST:], rel=0.15)


def test_a_site_that_does_not_heat_is_not_made_to():
    mean = np.vstack([HEATING, np.full(len(DAYS), 20.0)])
    forecast = fit_forecast(History(sold(mean), regressors={"temperature": TEMPERATURE}), AHEAD)
    assert forecast.mean[-1] == pytest.approx(20, rel=0.12)


def test_weekly_totals_show_the_response_of_single_days():
    weekly = sold(HEATING).reshape(6, -1, 7).mean(axis=2).repeat(7, axis=1)
    history = History(weekly, spread_over=np.full(weekly.shape, 7.0), regressors={"temperature": TEMPERATURE})
    assert error(fit_forecast(history, AHEAD), HEATING) < 0.08


@pytest.mark.parametrize("seed", range(3))
def test_regressors_that_say_nothing_change_nothing(seed):
    history = History(sold(np.outer([20, 30, 40], WEEK) * np.exp(0.15 * spells(seed + 10))))
    idle = {
        "noise": spells(seed + 20, 3),
        "drift": spells(seed + 30).cumsum(axis=1),
        "weekday": WEEK[None],
        "constant": np.ones((1, len(DAYS))),
        "absent": np.full((1, 5), np.nan),
    }
    forecast = fit_forecast(replace(history, regressors=idle), AHEAD)
    assert not forecast.regressors
    assert (forecast.mean == fit_forecast(history, AHEAD).mean).all()


def test_without_its_future_a_regressor_goes_on_as_lately_and_scenarios_widen():
    usual = 100 * WEEK[None]
    footfall = usual * np.random.default_rng(5).normal(1, 0.2, usual.shape)
    known, unknown = (
        fit_forecast(History(sold(footfall, 0.05), regressors={"footfall": footfall[:, :end]}), AHEAD)
        for end in (None, PAST)
    )
    assert error(unknown, usual) < 0.12
    assert known.errors.ratios.std() < 0.08 < 0.15 < unknown.errors.ratios.std()


def test_a_past_origin_sees_a_regressor_only_as_far_ahead_as_a_run_does():
    history = History(sold(HEATING), regressors={"forecast": TEMPERATURE[:, : PAST + 3], "count": HEATING[:, :PAST]})
    then = history.as_of(100).regressors
    assert [np.flatnonzero(np.isfinite(values[0]))[-1] for values in then.values()] == [102, 99]


def filled(mean, fills_each):
    """Each tank is filled whenever it has used about the same amount."""
    random = np.random.default_rng(0)
    fills = np.full((len(mean), PAST), np.nan)
    for row, total in zip(fills, sold(mean).cumsum(axis=1), strict=True):
        days = np.searchsorted(total, (np.arange(fills_each) + random.uniform(0.1, 0.9)) * total[-1] / fills_each)
        row[days] = np.diff(total[days - 1], prepend=0.0)
    return History(np.full(fills.shape, np.nan), size=mean.mean(axis=1), fills=fills)


def test_four_fills_a_tank_show_what_it_uses():
    history = filled(HEATING, 4)
    without = fit_forecast(history, AHEAD)
    forecast = fit_forecast(replace(history, regressors={"temperature": TEMPERATURE, "noise": spells(7)}), AHEAD)
    assert "temperature" in forecast.regressors
    assert error(forecast, HEATING) < min(0.06, error(without, HEATING) / 2)


def test_usage_adds_up_to_the_fills_and_a_new_tank_follows_its_peers():
    history = replace(filled(HEATING, 5), regressors={"temperature": TEMPERATURE})
    history.fills[0] = np.where(DAYS[:PAST] == 400, 500.0, np.nan)
    series, history = history.in_series()
    demand = usage_of(history, series, len(DAYS)).demand
    first, second, *_ = np.flatnonzero(np.isfinite(history.fills[1]))
    assert demand[1, first:second].sum() == pytest.approx(history.fills[1, second])
    assert np.isnan(demand[0, :400]).all()
    assert demand[0, 400:] == pytest.approx(HEATING[0, 400:], rel=0.15)
