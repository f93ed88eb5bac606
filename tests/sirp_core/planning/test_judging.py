from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from schemas.settings.sections import Solver
from sirp_core import Route, Stop, solve
from sirp_core.engines.routing import route_period
from sirp_core.model.instance import Scenarios
from sirp_core.model.routes import route_costs
from sirp_core.planning.judging import MEAN_PLAN_FAILS, judge, value_of_planning
from tests.fleets import rich_network

SOLVER = Solver(time_limit=20, threads=1)
TWENTY = [Route(1, 1, (Stop("A", 20.0),))]


def equally_likely(demand):
    return Scenarios(
        np.reshape(demand, (*np.shape(demand)[:3], -1)).astype(float), np.full(len(demand), 1 / len(demand))
    )


def judged(*arguments, **limits):
    metrics, notices = judge(*arguments, **limits)
    return SimpleNamespace(notices=notices, **{name.removeprefix("out_of_sample_"): metrics[name] for name in metrics})


def test_the_estimates_are_those_of_the_newsvendor(line):
    instance = line([10], [0], [[[20]]], shortage=3, holding=1, transshipment=None)
    demand = np.linspace(0, 40, 200).reshape(200, 1, 1)
    verdict = judged(instance, TWENTY, equally_likely(demand))
    costs = 30 + np.maximum(20 - demand, 3 * (demand - 20))
    assert (verdict.scenarios, verdict.unfollowable, verdict.notices) == (200, 0, [])
    assert verdict.cost == pytest.approx(costs.mean())
    assert verdict.cost_high - verdict.cost_low == pytest.approx(2 * 1.97 * costs.std() / np.sqrt(200), rel=0.01)
    assert verdict.cost_low < 50 < verdict.cost_high
    assert verdict.fill_rate == pytest.approx(np.minimum(demand, 20).sum() / demand.sum())
    assert verdict.fill_rate_low < 0.75 < verdict.fill_rate_high


def test_out_of_time_it_reports_the_scenarios_it_reached(line):
    verdict = judged(line([10], [0], [[[20]]]), TWENTY, equally_likely(np.full((50, 1, 1), 20)), time_limit=0)
    assert 2 <= verdict.scenarios < 50
    assert verdict.cost == pytest.approx(30)


def test_scenarios_in_which_the_routes_fail_are_counted_and_priced(line):
    instance = line([10], [0], [[[20, 20]]], capacity=25, shortage=np.inf, holding=0, transshipment=None)
    routes = [*TWENTY, Route(2, 1, (Stop("A", 20.0),))]
    verdict = judged(instance, routes, equally_likely([[[20, 20]], [[5, 20]], [[30, 20]], [[18, 20]]]))
    assert verdict.unfollowable == 0.5
    assert verdict.fill_rate == pytest.approx(1 - 10 / 153)
    assert verdict.cost > 60
    assert "2 of 4" in str(verdict.notices[0])


def test_the_paper_s_formulation_keeps_its_own_forecast(line):
    instance = line([10], [0], [[[20]]], formulation="paper")
    verdict = judged(instance, TWENTY, equally_likely([[[24]], [[28]]]))
    assert verdict.unfollowable == 0
    assert verdict.cost == pytest.approx(30 + 6)


def test_the_values_of_planning_by_hand(line):
    # Either site, never both, sells 20. Holding costs 1, a lost sale 50, and a transfer between them 0.1.
    instance = line([100, 101], [0, 0], [[[20], [0]], [[0], [20]]], holding=1)
    instance = replace(instance, transshipment=replace(instance.transshipment, max_travel_cost=5))
    figures, _ = value_of_planning(instance, solve(instance, gap=1e-6, threads=1), SOLVER)
    assert figures["value_of_transshipment"] == pytest.approx(20 + 2 - 1, abs=0.1)

    alone = replace(instance, transshipment=None)
    figures = value_of_planning(alone, solve(alone, gap=1e-6, threads=1), SOLVER)[0]
    assert figures["value_of_stochastic_solution"] == pytest.approx(10 * 50 + 10 - 20, abs=0.5)
    assert figures["value_of_stochastic_solution_proven"] == 1
    assert figures["value_of_transshipment"] == 0


def test_a_value_is_an_estimate_unless_both_plans_are_proven(line):
    instance = line([10], [0], [[[10]], [[30]]])
    plan = replace(solve(instance, threads=1), status="feasible")
    assert not value_of_planning(instance, plan, SOLVER)[0]["value_of_stochastic_solution_proven"]


def test_a_mean_plan_that_fails_in_a_scenario_has_no_value(line):
    instance = line([10], [0], [[[10]], [[30]]], shortage=np.inf, transshipment=None)
    figures, notices = value_of_planning(instance, solve(instance, threads=1), SOLVER)
    assert "value_of_stochastic_solution" not in figures
    assert notices == [MEAN_PLAN_FAILS()]


@pytest.mark.parametrize("seed", range(8))
def test_on_any_fleet_routes_that_overfill_a_site_are_priced_as_they_would_be_delivered(seed):
    instance = replace(rich_network(seed), retain_cost=None, transshipment=None).inner
    routes = route_period(instance, 1, instance.sites.capacity)
    verdict = judged(instance, routes, equally_likely(instance.scenarios.demand * 0.01))
    assert verdict.unfollowable == 1
    assert verdict.cost > sum(route_costs(instance, routes))
    with_retains = judged(replace(instance, retain_cost=0.0), routes, equally_likely(instance.scenarios.demand * 0.01))
    assert with_retains.cost <= verdict.cost + 1e-6
