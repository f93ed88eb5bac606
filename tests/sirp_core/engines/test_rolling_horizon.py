"""The near term, and the plan that is built around it."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.instances import split_into_products
from sirp_core import Depot, Fleet, InvalidInputError, VisitRules, solve
from sirp_core.checker import check
from sirp_core.engines import rolling_horizon
from sirp_core.engines.rolling_horizon import solve_rolling
from sirp_core.model.prices import refill_prices
from sirp_core.model.routes import deliveries_of
from sirp_core.model.validation import validate
from tests.instances import network

LIMITS = {"time_limit": 600, "work_limit": 0.25, "threads": 1}


def near_term(instance, commit=1):
    return rolling_horizon.near_term(instance.inner, commit)


@pytest.fixture
def week():
    return replace(network(16, periods=7, scenarios=3), retain_cost=1.0)


def closed(instance, sites, periods):
    flags = np.zeros((instance.site_count, instance.periods), bool)
    flags[sites, periods] = True
    return replace(instance, visits=VisitRules(closed=flags))


def test_it_has_what_is_driven_what_is_announced_and_one_more(week):
    assert [getattr(near_term(week, commit), "periods", None) for commit in (1, 2, 3)] == [3, 5, None]
    assert near_term(closed(week, slice(None), slice(1, 3))).periods == 5
    assert (near_term(week).refill_cost > 0).all()


def test_a_site_that_is_then_closed_is_stocked_until_it_opens(week):
    near = near_term(split_into_products(closed(week, 0, slice(3, 5))))
    validate(near)
    assert not near.open[:, 3].any()
    assert near.scenarios.demand[:, 0, 3].sum(axis=1) == pytest.approx(week.scenarios.demand[:, 0, 3:5].sum(axis=1))
    assert not near.scenarios.demand[:, 1:, 3].any()


def test_a_vast_tank_is_filled_only_with_what_is_cheaper_to_hold_than_to_bring(week):
    vast = replace(week, sites=replace(week.sites, capacity=np.full(16, 1e9)))
    periods_of_stock = near_term(vast).sites.capacity[:, 0] / week.scenarios.mean.mean(axis=1)
    assert (periods_of_stock < 11 + refill_prices(vast.inner)[:, 0] / vast.sites.holding_cost).all()


def test_there_is_none_where_stock_must_be_saved_up_or_the_network_is_small(week):
    daily = week.scenarios.mean.sum(axis=0).mean()
    assert near_term(replace(week, depot=Depot("D", 20 * daily))) is not None
    assert near_term(replace(week, depot=Depot("D", 4 * daily))) is None
    assert near_term(replace(week, fleet=Fleet(3, daily, available=np.array([3, 3, 3, 0, 0, 0, 1])))) is None
    assert near_term(replace(week, formulation="paper", retain_cost=None)) is None
    assert near_term(network(5, periods=7)) is None


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["plain", "products", "weekend", "depot"])
def test_the_near_term_chooses_what_is_driven_and_announced_and_the_whole_horizon_is_planned(week, variant):
    instance = {
        "plain": week,
        "products": split_into_products(week, (0.6, 0.4)),
        "weekend": closed(week, slice(None), 1),
        "depot": replace(week, depot=Depot("D", 5000.0, 0.001, np.full(7, 100.0))),
    }[variant]
    plan = solve_rolling(instance, **LIMITS)
    assert check(instance, plan).feasible
    assert plan.fill_rate > 0.98
    assert plan.lower_bound <= plan.statistics["unfocused_cost"]
    assert plan.statistics["work"] < 2 * LIMITS["work_limit"]
    near = solve(near_term(instance), **LIMITS | {"work_limit": 0.55 * LIMITS["work_limit"]}, bound_share=0)
    assert deliveries_of(instance, plan.routes)[:, :2] == pytest.approx(deliveries_of(instance, near.routes)[:, :2])


@pytest.mark.slow
def test_a_near_term_that_misses_what_lies_ahead_gives_way(week):
    """One small van is all that gets in at a site whose demand leaps on the last day, so it must stock up daily."""
    demand, capacity = week.scenarios.demand.copy(), week.sites.capacity.copy()
    demand[:, 0], capacity[0] = [0, 0, 0, 0, 0, 0, 700], 700
    large, admits = replace(week.vehicle_types[0], id="large"), np.ones((16, 2), bool)
    admits[0, 0] = False
    instance = replace(
        week,
        sites=replace(week.sites, capacity=capacity, shortage_cost=np.full(16, 100.0), holding_cost=np.full(16, 1.0)),
        scenarios=replace(week.scenarios, demand=demand),
        fleet=Fleet(types=(large, replace(large, id="van", vehicles=1, capacity=100))),
        visits=VisitRules(admits=admits),
        transshipment=None,
    )
    assert near_term(instance) is not None
    plan = solve_rolling(instance, **LIMITS)
    assert "unfocused_cost" not in plan.statistics
    assert deliveries_of(instance, plan.routes)[0, 0] > 0


def test_a_small_network_gets_the_plan_that_solve_gives():
    small = network(4, periods=4, scenarios=2)
    assert solve_rolling(small, **LIMITS).routes == solve(small, **LIMITS).routes


def test_a_stop_is_heeded_and_a_bad_commit_is_named(week):
    stop = threading.Event()
    plan = solve_rolling(week, stop=stop, on_progress=lambda _: stop.set(), threads=1)
    assert check(week, plan).feasible
    assert "unfocused_cost" not in plan.statistics
    with pytest.raises(InvalidInputError, match="commit"):
        solve_rolling(week, commit=0)
