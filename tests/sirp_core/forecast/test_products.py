import numpy as np
import pytest

from sirp_core import InvalidInputError
from sirp_core.forecast.forecast import fit_forecast
from sirp_core.forecast.history import History
from sirp_core.forecast.sampling import ScenarioOptions, fresh_scenarios, planning_scenarios
from sirp_core.scenarios import fit_scenarios


@pytest.mark.parametrize("correlation", [-0.7, 0.0, 0.9])
def test_products_move_together_as_they_did_whatever_their_units(correlation):
    noise = np.random.default_rng(0).multivariate_normal([0, 0], [[1, correlation], [correlation, 1]], (5, 300))
    demand = fit_scenarios((1 + 0.15 * noise) * [5000, 0.2], 7).demand
    found = [np.corrcoef(demand[:, site, day].T)[0, 1] for site in range(5) for day in range(7)]
    assert np.mean(found) == pytest.approx(correlation, abs=0.12)


def test_each_product_has_its_own_weekdays_peers_and_units():
    week = np.array([[2, 2, 2, 2, 2, 9, 9], [8.5, 8.5, 8.5, 8.5, 8.5, 1.5, 1.5]]).T
    demand = np.tile(week, (4, 20, 1))
    stocked = np.ones((4, 2), bool)
    demand[0, :, 1], stocked[0, 1], demand[3] = 0, False, np.nan
    forecast = fit_forecast(History(demand, size=np.array([[1, 0], [1, 1], [1, 1], [2, 3.0]]), stocked=stocked), 7)
    assert forecast.mean[1] == pytest.approx(week, rel=0.02)
    assert forecast.mean[3] == pytest.approx(week * [2, 3], rel=0.02)
    assert forecast.borrowed.tolist() == [[False, False]] * 3 + [[True, True]]
    planned = planning_scenarios(forecast, ScenarioOptions()).demand
    assert not planned[:, 0, :, 1].any()
    assert (planned % 1).any(axis=(0, 1, 2)).tolist() == [False, True]


def test_one_named_product_is_the_case_of_one():
    demand = np.random.default_rng(0).poisson(9, (3, 90))
    assert np.array_equal(fit_scenarios(demand[..., None], 4).demand[..., 0], fit_scenarios(demand, 4).demand)


@pytest.mark.parametrize(("rate", "days"), [(0.02, 60), (0.02, 400), (0.3, 400), (4, 100)])
def test_whole_units_give_whole_unbiased_scenarios_of_a_likely_size(rate, days):
    history = np.random.default_rng(0).poisson(rate, (30, days)).astype(float)
    forecast = fit_forecast(History(history), 7)
    planned, fresh = planning_scenarios(forecast, ScenarioOptions()), fresh_scenarios(forecast, ScenarioOptions(), 500)
    assert np.abs((planned.mean - forecast.mean).cumsum(axis=1)).max() < 1 / 30
    for demand in (planned.demand, fresh.demand):
        assert not (demand % 1).any()
        assert demand.mean() == pytest.approx(rate, rel=0.2)
        assert demand.var(axis=0).mean() == pytest.approx(rate, rel=0.3)
        assert demand.max() <= history.max() + 2


@pytest.mark.parametrize(
    ("demand", "options", "words"),
    [
        ([1, 2], {}, "sites by periods"),
        ([[1, -2]], {}, "zero or more"),
        ([[1, "x"]], {}, "not a table of numbers"),
        ([[np.nan]], {}, "no demand history"),
        ([[1, 2]], {"period": "year"}, "period: 'year'"),
        ([[1, 2]], {"seed": -1}, "seed: -1"),
        ([[1, 2]], {"count": 0}, "0 scenarios"),
        ([[1, 2]], {"sold_out": [True]}, "sold_out: has shape"),
    ],
)
def test_wrong_arguments_are_named(demand, options, words):
    with pytest.raises(InvalidInputError, match=words):
        fit_scenarios(demand, 3, **options)
