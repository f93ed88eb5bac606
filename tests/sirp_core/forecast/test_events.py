from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from dateutil.easter import easter
from hypothesis import given, settings
from hypothesis import strategies as st

from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import Events, History
from sirp_core.forecast.sampling import ScenarioOptions, planning_scenarios


def noisy(sites=4, periods=200, seed=0):
    return np.random.default_rng(seed).normal(100, 5, (sites, periods))


def events(periods, site=-1, product=-1):
    return Events(*np.broadcast_arrays("fair", np.array(periods), site, product, ""))


@pytest.mark.parametrize("period", ["day", "week"])
@pytest.mark.parametrize("effect", [0.0, 1.15, 3.0, 10.0])
def test_an_effect_is_learnt_and_kept_out_of_the_usual_level(effect, period):
    demand, past = noisy(), [20, 57, 101, 150, 198]
    demand[1, past] *= effect
    mean = fit_forecast(History(demand, period, events=events([*past, 202], site=1)), 5).mean
    assert mean[1, 2] == pytest.approx(100 * effect, rel=0.08)
    mean[1, 2] = 100
    assert mean == pytest.approx(100, rel=0.08)


def test_a_site_s_first_event_takes_the_effect_at_other_sites_for_that_product():
    demand, dates, sites = np.dstack([noisy(), noisy(seed=1)]), [30, 90, 140, 201], [0, 1, 2, 3]
    demand[sites[:3], dates[:3], 1] *= 2
    mean = fit_forecast(History(demand, events=events(dates, np.array(sites))), 3).mean
    assert mean[3, 1] == pytest.approx([100, 200], rel=0.1)


def test_holidays_of_one_kind_are_told_apart_by_date_and_by_easter_and_so_are_their_eves():
    start, demand = date(2025, 4, 16), noisy(periods=1100)
    fridays = np.array([1100 + (easter(year) - start).days - 2 for year in range(2023, 2026)])
    may_days = np.array([1100 + (date(year, 5, 1) - start).days for year in range(2022, 2026)])
    demand[:, fridays[:-1]], demand[0, may_days[:-1]] = 0, 0
    demand[:, fridays[:-1] - 1] *= 1.6
    mean = fit_forecast(History(demand, end=start, events=events([*fridays, *may_days])), 16).mean
    assert mean[:, 2] == pytest.approx(0, abs=3)
    assert mean[:, 1] == pytest.approx(160, rel=0.1)
    assert mean[:, 15] == pytest.approx([0, 100, 100, 100], abs=10)


@pytest.mark.parametrize(("effects", "least", "most"), [([2] * 8, 0.04, 0.16), ([1, 3] * 4, 0.35, 0.8), ([], 0.2, 0.4)])
def test_scenarios_are_as_wide_as_the_effect_is_unsure(effects, least, most):
    demand, past = noisy(), 10 + 23 * np.arange(len(effects))
    demand[:, past] *= effects
    forecast = fit_forecast(History(demand, events=events([*past, 203])), 7)
    planned = planning_scenarios(forecast, ScenarioOptions())
    variation = (planned.demand.std(axis=0) / forecast.mean).mean(axis=0)
    assert least < variation[3] < most
    assert variation[0] < 0.07
    assert planned.mean == pytest.approx(forecast.mean)


def test_a_typing_error_at_an_event_is_not_its_effect():
    demand, dates = noisy(), [40, 80, 120, 160]
    demand[:, dates] *= 2
    demand[0, 80] = 1e6
    mean = fit_forecast(History(demand, events=events([*dates, 201])), 2).mean
    assert mean[0] == pytest.approx([100, 200], rel=0.06)


def test_events_keep_their_dates_in_a_part_of_the_history():
    demand, dates = noisy(), [40, 80, 120, 160]
    demand[:, dates] *= 2
    mean = fit_forecast(History(demand, events=events(dates)).between(25, 158), 4).mean
    assert mean.mean(axis=0) == pytest.approx([100, 100, 200, 100], rel=0.06)


@pytest.mark.parametrize(("since", "expected"), [([100], 100), ([100] * 3, 100), ([], 0), ([3] + [0] * 9, 0)])
def test_a_site_is_forecast_as_open_once_it_has_reopened(since, expected):
    demand = noisy()
    demand[2, -42 - len(since) :] = [0] * 42 + since
    assert fit_forecast(History(demand), 7).mean[2] == pytest.approx(expected, abs=15)


def test_a_closure_of_every_winter_stays_in_the_season():
    demand = noisy(periods=35) * np.resize([0, 0, 0, 0, 0, 0, *[1] * 6], 35)
    assert fit_forecast(History(demand, "month"), 3).mean.mean(axis=0) == pytest.approx([100, 0, 0], abs=10)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    periods=st.sampled_from([1, 3, 9, 40]),
    period=st.sampled_from(["day", "week", "month"]),
    shares=st.tuples(*[st.sampled_from([0, 0.4, 1])] * 2),
    count=st.sampled_from([1, 5, 300]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("error")
def test_any_events_give_sound_scenarios(periods, period, shares, count, seed):
    random = np.random.default_rng(seed)
    zero, unknown = (random.random((3, periods, 2)) < share for share in shares)
    demand = np.where(unknown, np.nan, np.where(zero, 0, random.lognormal(2, 1, zero.shape)))
    demand[0, 0, 0] = 7.5
    listed = events(*(random.integers(-1, end, count) for end in (periods + 6, 3, 2)))
    listed = replace(listed, kind=random.choice(["fair", "sale"], count))
    forecast = fit_forecast(History(demand, period, end=date(2024, 2, 29), events=listed), 4)
    planned = planning_scenarios(forecast, ScenarioOptions())
    assert 0 <= planned.demand.min() <= forecast.mean.max() <= 10 * np.nanmax(demand)
    assert forecast.mean[0, :, 0].any() or zero.any()
