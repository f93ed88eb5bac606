from functools import cache

import numpy as np
import pytest

from benchmarks.forecast import measure, read_history
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, planning_scenarios


@cache
def forecast_of(between_sites=0.0, between_days=0.0):
    random = np.random.default_rng(0)
    noise = np.sqrt(between_sites) * random.normal(size=400) + np.sqrt(1 - between_sites) * random.normal(size=(8, 400))
    for day in range(1, 400):
        noise[:, day] = between_days * noise[:, day - 1] + np.sqrt(1 - between_days**2) * noise[:, day]
    return fit_forecast(History(100 + 15 * noise), 7)


@pytest.mark.parametrize("correlation", [0.0, 0.5, 0.95])
def test_sites_move_together_as_they_did(correlation):
    demand = planning_scenarios(forecast_of(between_sites=correlation), ScenarioOptions()).demand
    found = np.mean([np.corrcoef(demand[:, :, day].T)[np.triu_indices(8, 1)] for day in range(7)])
    assert found == pytest.approx(correlation, abs=0.1)


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_days_move_together_as_they_did(correlation):
    demand = planning_scenarios(forecast_of(between_days=correlation), ScenarioOptions()).demand
    found = np.mean([np.corrcoef(demand[:, site, 4], demand[:, site, 5])[0, 1] for site in range(8)])
    assert found == pytest.approx(correlation, abs=0.15)


@pytest.mark.parametrize("count", [5, 30])
def test_reduction_keeps_the_mean_and_the_spread(count):
    forecast, options = forecast_of(0.3, 0.3), ScenarioOptions(count=count)
    few, many = planning_scenarios(forecast, options), fresh_scenarios(forecast, options, 5000)
    assert few.mean == pytest.approx(forecast.mean)
    assert many.mean == pytest.approx(forecast.mean, rel=0.01)
    assert few.demand.std(axis=0) == pytest.approx(many.demand.std(axis=0), rel=0.08)


def test_the_seed_decides_and_fresh_scenarios_are_new():
    forecast = forecast_of()
    first, again, other = (planning_scenarios(forecast, ScenarioOptions(seed=seed)).demand for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)
    assert not np.isin(fresh_scenarios(forecast, ScenarioOptions(seed=1)).demand, first).any()


@pytest.mark.parametrize(("points", "factors"), [(3, [0.8, 1, 1.2]), (5, [0.8, 0.9, 1, 1.1, 1.2])])
def test_the_paper_s_points(points, factors):
    forecast = forecast_of()
    scenarios = planning_scenarios(forecast, ScenarioOptions(method="paper", points=points))
    assert scenarios.demand == pytest.approx(np.multiply.outer(factors, forecast.mean))
    assert scenarios.probability.argmax() == points // 2
    assert scenarios.mean == pytest.approx(forecast.mean)


def test_real_demand_is_forecast_well(shared):
    error, covered, _, kept, _ = measure(read_history(shared / "data" / "bikes")).values()
    assert error <= 0.9
    assert 0.85 <= covered <= 0.95
    assert kept >= 0.95
