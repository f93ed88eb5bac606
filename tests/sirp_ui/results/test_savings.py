import numpy as np
import pandas as pd
import pytest

from schemas.outputs.backtests import COSTS
from sirp_ui.results.savings import saving_on, savings


def periods(**costs):
    frames = [pd.DataFrame({"policy": name, "date": range(len(cost)), COSTS[0]: cost}) for name, cost in costs.items()]
    return pd.concat(frames).assign(**dict.fromkeys(COSTS[1:], 0.0))


def test_the_best_rival_comes_first_and_few_periods_give_no_interval():
    best, other = savings(periods(stochastic=[9, 9], reorder_point=[12, 12], may_go=[8, 8]))
    assert (str(best), str(other)) == ("12.5% more than may_go", "25.0% less than reorder_point")
    assert savings(periods(may_go=[1.0], forecast=[2.0])) == []


NOISE = {
    "independent": lambda random, count: random.normal(0, 20, count),
    "rare stock-outs": lambda random, count: random.normal(0, 10, count) + 50 * (random.poisson(0.1, count) - 0.1),
    "spells": lambda random, count: np.convolve(random.normal(0, 20, count + 9), 0.5 ** np.arange(10), "valid"),
    "visits put off": lambda random, count: np.diff(random.normal(0, 20, count + 1)) + random.normal(0, 10, count),
}


@pytest.mark.parametrize(("noise", "count"), [("independent", 7), *((name, 56) for name in NOISE)])
def test_the_interval_holds_the_true_saving_nineteen_times_in_twenty(noise, count):
    random = np.random.default_rng(0)
    held = []
    for _ in range(4000):
        usual = random.uniform(50, 150, count)
        low, high = saving_on("may_go", 0.9 * usual + NOISE[noise](random, count), usual).interval
        held.append(low < 0.1 < high)
    # 0.01 is three standard errors. Differences that cancel from day to day make the interval wider than it need be.
    assert 0.94 < np.mean(held) < (0.99 if noise == "visits put off" else 0.96)


def test_no_interval_saves_more_than_the_whole_cost():
    (saving,) = savings(periods(stochastic=[9, 0, 0, 0, 0, 0], may_go=[0, 0, 0, 0, 0, 20]))
    assert saving.interval[0] < 0 < saving.share < saving.interval[1] == 1
