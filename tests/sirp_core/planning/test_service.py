from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.settings.sections import Solver
from sirp_core import Depot, Fleet, Instance, Product, Scenarios, Sites
from sirp_core.planning.backtest.replay import Backtest, replay_policy, with_target
from sirp_core.planning.backtest.simulator import Replay
from sirp_core.planning.judging import certain
from sirp_core.planning.policy import InForce, PlanOptions, Solving, make_plan
from sirp_core.planning.service import Feedback, PriceRange, fill_rates, neglect
from sirp_core.planning.service_record import unseen_demand
from tests.regions import outcome_of, varied

SITES, HORIZON = 8, 3
QUICK = Solver(work_limit=0.01, threads=1)


def draw(seed, *shape):
    return np.random.default_rng(seed).gamma(6, 10 / 6, shape)


def network(periods=HORIZON, capacity=150.0, money=1.0, products=()):
    """With no shortage costs."""
    places, more = np.random.default_rng(0).uniform(-20, 20, (SITES + 1, 2)), (len(products),) * bool(products)
    figures = (np.full((SITES, *more), value) for value in (8.0, 40.0, 0.05 * money, np.inf))
    return Instance(
        Depot("D"),
        Sites(tuple("abcdefgh"), *figures),
        Fleet(2, capacity, 10.0 * money),
        money * np.linalg.norm(places[:, None] - places, axis=2),
        Scenarios(draw(1, 10, SITES, periods, *more), np.full(10, 0.1)),
        retain_cost=money,
        products=products,
    ).inner


def planned(instance, target):
    made = make_plan(instance, PlanOptions(QUICK.scaled(13), target=target), InForce(), Solving())
    return made.instance.sites.shortage_cost[0], made, made.plan


def test_a_higher_target_has_a_higher_price_and_is_met_without_much_to_spare():
    (low, _, low_plan), (high, _, high_plan) = planned(network(), 0.9), planned(network(), 0.99)
    assert low < high
    assert 0.89 <= low_plan.fill_rate < 0.96
    assert 0.988 <= high_plan.fill_rate < 1


def test_each_product_meets_the_target_at_its_own_price():
    price, made, plan = planned(network(capacity=900.0, products=(Product("small"), Product("bulky", 8))), 0.95)
    assert price[0] < price[1]
    assert (fill_rates(made.instance, plan) > 0.94).all()


def test_no_price_makes_up_for_a_small_fleet():
    price, made, plan = planned(network(capacity=15.0), 0.95)
    priced = made.instance
    assert price == pytest.approx(PriceRange.of(priced, 0.95).highest)
    most = (SITES * 8 + HORIZON * 2 * 15) / priced.scenarios.mean.sum()
    assert plan.fill_rate <= made.best_fill_rates + 1e-9 <= most + 2e-9


def test_prices_follow_the_currency_and_are_positive_where_nothing_costs_anything():
    in_units, in_cents, free = (PriceRange.of(network(money=money), 0.99) for money in (1, 100, 0))
    assert in_cents.likely == pytest.approx(100 * in_units.likely)
    assert 0 < free.lowest < free.likely < free.highest


@settings(max_examples=10)
@given(st.floats(0.8, 0.995), st.floats(0.7, 3), st.floats(0.3, 3), st.sampled_from([1, 7]), st.integers(0, 99))
def test_feedback_meets_the_target_from_a_wrong_price(target, elasticity, error, commit, seed):
    random, limits = np.random.default_rng(seed), PriceRange(*np.array([[0.01], [0.1], [1.0], [100.0]]))
    feedback, demand, lost = Feedback(target, np.array([error]), limits, commit), draw(seed, 365, 30, 1), 0.0
    for period, today in enumerate(demand):
        if period % commit == 0:
            chance = 2 * (1 - target) * feedback.price**-elasticity
        missed = today / 2 * (random.random(today.shape) < chance)
        feedback.observe(today, missed)
        lost += missed.sum()
    assert lost / demand.sum() == pytest.approx(1 - target, rel=0.25)


def test_what_sales_hide_is_estimated():
    demand = np.random.default_rng(0).normal(100, 20, (400, 1, 1))
    stock = np.random.default_rng(1).uniform(60, 400, demand.shape)
    unseen = unseen_demand(np.minimum(demand, stock), demand > stock)
    assert unseen.sum() == pytest.approx((demand - stock).clip(min=0).sum(), rel=0.3)
    assert not unseen[demand <= stock].any()


def test_only_a_site_far_below_the_target_is_neglected():
    (notice,) = neglect(network(), np.array([[100.0], [100], [0]]), np.array([[15.0], [60], [0]]), 0.95, "May")
    assert notice.values["sites"] == ["b (40%)"]


def test_a_site_that_the_target_gives_up_is_named(plain):
    network = varied(plain, {"x": [0, 3, 6, 400]}, figures={"stock": [np.nan, 4, 6, 0]}, plan={"fill_rate": 0.6})
    warnings = " ".join(outcome_of(network).warnings)
    assert "served far below the target of 60% in this plan: <b>*x* (0%)" in warnings
    assert "see plan.fill_rate" in warnings
    assert "shortage_cost" not in warnings


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["stochastic", "reorder_point"])
def test_a_replay_meets_the_target_though_demand_is_above_its_forecast(policy):
    def stretch(seed, periods):
        whole = replace(network(), scenarios=certain(np.zeros((SITES, periods + HORIZON, 1))))
        return Replay(whole, (network().scenarios,) * (periods + 1), 1.1 * draw(seed, SITES, periods, 1))

    backtest = with_target(Backtest(stretch(2, 10), stretch(3, 40), PlanOptions(QUICK)), 0.95)
    result = replay_policy(backtest, policy)
    service = result.service
    assert result.outcome.fill_rate == pytest.approx(0.95, abs=0.01)
    assert 1 - service.lost.sum() / service.demand.sum() == pytest.approx(result.outcome.fill_rate)
    charged = sum(period.shortage_cost for period in result.outcome.periods)
    assert charged == pytest.approx(service.lost.sum() * backtest.test.network.sites.shortage_cost[0, 0])
