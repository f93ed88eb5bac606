from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from dateutil.easter import easter
from hypothesis import given, settings
from hypothesis import strategies as st

from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History, disaggregated
from sirp_core.forecast.rolling import rolling_forecasts
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, planning_scenarios
from sirp_core.model.validation import InvalidInputError

WEEK = np.array([0.7, 0.8, 0.9, 1.1, 1.6, 1.4, 0.5])


def weekly_pattern(sites=6, days=210, noise=0.15, seed=0):
    """Demand, and the mean of the week after it."""
    mean = np.linspace(20, 60, sites)[:, None] * np.resize(WEEK, days + 7)
    errors = np.random.default_rng(seed).normal(1, noise, mean.shape).clip(min=0)
    return (mean * errors)[:, :days], mean[:, days:]


def test_finds_level_and_weekday():
    demand, truth = weekly_pattern()
    assert fit_forecast(History(demand), 7).mean == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(("period", "cycle"), [("week", 52), ("month", 12)])
def test_finds_the_season_of_the_year(period, cycle):
    steps = np.arange(3 * cycle + 9)
    mean = np.linspace(50, 150, 5)[:, None] * (1 + 0.5 * np.sin(2 * np.pi * steps / cycle))
    demand = mean * np.random.default_rng(0).normal(1, 0.05, mean.shape)
    assert fit_forecast(History(demand[:, :-6], period), 6).mean == pytest.approx(mean[:, -6:], rel=0.15)


def test_follows_a_trend():
    demand = np.tile(50 + np.arange(127.0), (3, 1))
    assert fit_forecast(History(demand[:, :-7]), 7).mean == pytest.approx(demand[:, -7:], rel=0.04)


def test_follows_easter_to_its_new_date():
    start = date(2024, 3, 25)
    demand = np.random.default_rng(0).normal(100, 5, (8, 1090))
    for year in (2021, 2022, 2023):
        demand[:, (easter(year) - start).days - 3] *= 1.8
    mean = fit_forecast(History(demand, end=start), 7).mean.mean(axis=0)
    assert mean[3] > 130
    assert np.delete(mean, 3) == pytest.approx(100, rel=0.1)


def test_gaps_are_unknown_and_not_zero():
    demand, truth = weekly_pattern(noise=0.05)
    demand[np.random.default_rng(1).random(demand.shape) < 0.3] = np.nan
    demand[0, -30:] = np.nan
    assert fit_forecast(History(demand), 7).mean == pytest.approx(truth, rel=0.15)


def test_stale_history_keeps_the_weekdays_in_step():
    demand, truth = weekly_pattern(noise=0.05)
    demand[:, -17:] = np.nan
    assert fit_forecast(History(demand), 7).mean == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("day", [-1, -9, -100])
def test_a_typing_error_moves_neither_forecast_nor_scenarios(day):
    demand, truth = weekly_pattern()
    demand[2, day] = 1e6
    forecast = fit_forecast(History(demand), 7)
    assert forecast.mean == pytest.approx(truth, rel=0.2)
    assert planning_scenarios(forecast, ScenarioOptions()).demand.max() < 2.5 * truth.max()


def test_a_lasting_rise_is_believed():
    demand, truth = weekly_pattern()
    demand[0, -35:] *= 5
    assert fit_forecast(History(demand), 7).mean[0].sum() == pytest.approx(5 * truth[0].sum(), rel=0.2)


def test_mostly_zero_demand_stays_so_with_the_right_mean():
    demand = 8.0 * (np.random.default_rng(0).random((20, 400)) < 0.1)
    scenarios = planning_scenarios(fit_forecast(History(demand), 7), ScenarioOptions())
    assert scenarios.mean.mean() == pytest.approx(0.8, rel=0.15)
    assert (scenarios.demand == 0).mean() > 0.8
    assert scenarios.demand.max() < 24


def test_a_site_shut_on_sundays_has_no_demand_then_and_some_on_other_days():
    demand, _ = weekly_pattern()
    demand[0, 6::7] = 0
    scenarios = planning_scenarios(fit_forecast(History(demand), 7), ScenarioOptions())
    assert scenarios.demand[:, 0, 6].max() < 1
    assert scenarios.demand[:, 0, :6].min() > 4


def test_a_site_without_history_is_forecast_from_its_peers_by_size():
    demand, truth = weekly_pattern()
    demand[5] = np.nan
    forecast = fit_forecast(History(demand, size=np.linspace(20, 60, 6)), 7)
    assert forecast.borrowed.tolist() == [False] * 5 + [True]
    assert forecast.mean[5] == pytest.approx(truth[5], rel=0.15)
    assert planning_scenarios(forecast, ScenarioOptions()).demand[:, 5].std(axis=0).min() > 1


@pytest.mark.parametrize("before", [np.nan, 0.0])
def test_a_new_site_takes_the_network_s_weekdays(before):
    demand, truth = weekly_pattern(noise=0.05)
    demand[3, :-4] = before
    assert fit_forecast(History(demand), 7).mean[3] == pytest.approx(truth[3], rel=0.15)


def test_sold_out_days_do_not_drag_the_forecast_down():
    demand = np.random.default_rng(0).normal(100, 25, (10, 300)).clip(min=0)
    sales, sold_out = np.minimum(demand, 100), demand > 100
    assert fit_forecast(History(sales), 7).mean.mean() < 93
    assert fit_forecast(History(sales, sold_out=sold_out), 7).mean.mean() == pytest.approx(100, rel=0.05)


def test_the_user_s_forecast_is_the_centre_where_it_is_given():
    demand, _ = weekly_pattern()
    centre = np.full((6, 7), np.nan)
    centre[0] = 500
    ours, theirs = fit_forecast(History(demand), 7), fit_forecast(History(demand), 7, centre=centre, uplift=0.1)
    scenarios = planning_scenarios(theirs, ScenarioOptions())
    assert scenarios.mean[0] == pytest.approx(550)
    assert scenarios.mean[1:] == pytest.approx(1.1 * ours.mean[1:])
    assert scenarios.demand[:, 0].std() == pytest.approx(0.15 * 550, rel=0.3)


def test_with_no_history_only_a_whole_forecast_will_do():
    nothing = History(np.zeros((2, 0)))
    assert fit_forecast(nothing, 3, centre=np.ones((2, 3))).accuracy is None
    with pytest.raises(InvalidInputError, match="no demand history"):
        fit_forecast(nothing, 3)


def test_a_past_origin_s_forecast_ignores_what_came_after_it():
    demand, _ = weekly_pattern(days=500)
    changed = demand.copy()
    changed[:, -28:] = demand[:, -28:][:, ::-1]
    first, second = (rolling_forecasts(History(table), 7).forecast[-29] for table in (demand, changed))
    assert first == pytest.approx(second, rel=1e-9)


def test_accuracy_is_that_of_the_noise():
    accuracy = fit_forecast(History(weekly_pattern(sites=30)[0]), 7).accuracy
    assert accuracy.wape == pytest.approx(0.15 * np.sqrt(2 / np.pi), rel=0.15)
    assert accuracy.relative_error == pytest.approx(np.sqrt(0.5), abs=0.07)
    assert accuracy.coverage_90 == pytest.approx(0.9, abs=0.04)
    assert abs(accuracy.metrics()["forecast_bias"]) < 0.03


def test_the_unit_does_not_matter():
    history = History(weekly_pattern()[0])
    litres, pallets = fit_forecast(history, 7), fit_forecast(replace(history, demand=history.demand / 1e4), 7)
    assert litres.mean == pytest.approx(pallets.mean * 1e4)


@pytest.mark.slow
@settings(max_examples=120)
@given(
    sites=st.integers(1, 4),
    periods=st.sampled_from([1, 2, 5, 8, 13, 20, 40, 70]),
    horizon=st.sampled_from([1, 3, 7, 30]),
    period=st.sampled_from(["day", "week", "month"]),
    shares=st.tuples(*[st.sampled_from([0, 0.3, 0.9, 1])] * 3),
    count=st.sampled_from([1, 2, 30, 700]),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("error")
def test_any_history_gives_sound_scenarios(sites, periods, horizon, period, shares, count, seed):
    random = np.random.default_rng(seed)
    zero, unknown, sold_out = (random.random((sites, periods)) < share for share in shares)
    demand = np.where(unknown, np.nan, np.where(zero, 0, random.lognormal(2, 1, zero.shape)))
    demand[0, 0] = np.nan_to_num(demand[0, 0])
    spread = random.choice([np.nan, 1, 1.4, 7, 90], demand.shape) if seed % 2 else None
    forecast = fit_forecast(History(demand, period, sold_out, end=date(2024, 2, 29), spread_over=spread), horizon)
    options = ScenarioOptions(count=count)
    planned = planning_scenarios(forecast, options)
    assert planned.demand.shape == (count, sites, horizon)
    assert planned.mean == pytest.approx(forecast.mean)
    assert forecast.mean.max() <= 10 * np.nanmax(demand)
    assert planned.demand.min() >= 0
    assert fresh_scenarios(forecast, options, 5).demand.min() >= 0
    assert forecast.accuracy is None or np.isfinite(list(forecast.accuracy.metrics().values())).all()


def read_every(days, daily):
    """The history that totals of so many days give, once each is shared out evenly."""
    spread = np.repeat(days, days)
    even = np.add.reduceat(daily[:, : len(spread)], np.cumsum([0, *days[:-1]]), axis=1) / days
    return History(np.repeat(even, days, axis=1), spread_over=np.tile(spread, (len(daily), 1)).astype(float))


@pytest.mark.parametrize("days", [[7] * 30, [14] * 20, [3, 4] * 30, [2, 9, 5, 12, 1] * 7, [1] * 100 + [7] * 15])
@pytest.mark.parametrize("deviation", [2, 8])
def test_totals_of_several_days_give_the_mean_and_variance_of_single_days(days, deviation):
    daily = np.random.default_rng(0).gamma((20 / deviation) ** 2, deviation**2 / 20, (12, 280))
    forecast = fit_forecast(read_every(days, daily), 7)
    demand = fresh_scenarios(forecast, ScenarioOptions(), 500).demand
    assert demand.std(axis=0).mean(axis=0) == pytest.approx(deviation, rel=0.2)
    assert demand.sum(axis=2).std(axis=0).mean() == pytest.approx(deviation * np.sqrt(7), rel=0.3)
    assert np.abs(forecast.mean - 20).mean() < deviation / 4


def test_uneven_shares_keep_each_total_and_each_record():
    days = [7, 1, 3, 1, 1, 12] * 4
    series, history = read_every(days, weekly_pattern()[0]).between(2, 100).in_series()
    uneven = disaggregated(history, series)
    starts = np.cumsum([0, *days[:-1]]).clip(min=2) - 2
    assert np.add.reduceat(uneven, starts, axis=1) == pytest.approx(np.add.reduceat(history.demand, starts, axis=1))
    assert ((uneven == history.demand) == (history.spread_over == 1)).all()
