import numpy as np
import pandas as pd
import pytest

from schemas.outputs.backtests import COSTS
from sirp_ui.results.savings import savings


def periods(**costs):
    frames = [pd.DataFrame({"policy": name, "date": range(len(cost)), COSTS[0]: cost}) for name, cost in costs.items()]
    return pd.concat(frames).assign(**dict.fromkeys(COSTS[1:], 0.0))


def test_the_best_rival_comes_first_and_few_periods_give_no_interval():
    best, other = savings(periods(stochastic=[9, 9], reorder_point=[12, 12], may_go=[8, 8]))
    assert (str(best), str(other)) == ("12.5% more than may_go", "25.0% less than reorder_point")
    assert savings(periods(may_go=[1.0], forecast=[2.0])) == []


def test_the_interval_holds_the_true_saving_nineteen_times_in_twenty():
    random, held = np.random.default_rng(0), []
    for _ in range(100):
        usual = random.uniform(50, 150, 56)
        (saving,) = savings(periods(stochastic=0.9 * usual + random.normal(0, 20, 56), may_go=usual))
        held.append(saving.interval[0] < 0.1 < saving.interval[1])
    assert np.mean(held) == pytest.approx(0.95, abs=0.045)


def test_no_interval_saves_more_than_the_whole_cost():
    (saving,) = savings(periods(stochastic=[9, 0, 0, 0, 0, 0], may_go=[0, 0, 0, 0, 0, 20]))
    assert saving.interval[0] < 0 < saving.share < saving.interval[1] == 1
