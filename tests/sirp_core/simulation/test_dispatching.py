from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sirp_core import evaluate
from sirp_core.instance import Depot, Transshipment
from sirp_core.simulation import dispatch


def book(instance, today, deliveries=None):
    deliveries = np.zeros(instance.scenarios.mean.shape) if deliveries is None else np.array(deliveries, dtype=float)
    return dispatch(instance, deliveries, np.array(today, dtype=float))


def moves(done):
    return {(move.from_site, move.to_site): round(move.quantity, 6) for move in done.transfers}


def test_the_nearest_site_with_stock_lends_just_what_is_short(line):
    done = book(line([100, 110, 130], [5, 50, 50], np.zeros((1, 3, 3))), [12, 0, 0])
    assert moves(done) == {("B", "A"): 7}
    assert done.costs == pytest.approx([7.0])
    assert done.closing_stock[1:] == pytest.approx([0, 43, 50])


def test_a_site_that_will_need_its_stock_is_spared_unless_a_delivery_is_coming(line):
    demand = np.zeros((2, 3, 3))
    demand[:, 1, 2] = 20
    instance = line([100, 90, 115], [0, 20, 50], demand)
    assert moves(book(instance, [10, 0, 0])) == {("C", "A"): 10}
    assert moves(book(instance, [10, 0, 0], [[0, 0, 0], [0, 30, 0], [0, 0, 0]])) == {("B", "A"): 10}


def test_later_demand_is_weighed_by_its_chance(line):
    demand = np.zeros((10, 3, 2))
    demand[0, 1, 1] = 20
    assert moves(book(line([100, 90, 115], [0, 20, 50], demand), [10, 0, 0])) == {("B", "A"): 10}


def test_nothing_is_booked_for_a_shortage_that_can_wait(line):
    assert moves(book(line([100, 110], [10, 90], np.full((1, 2, 3), 10)), [10, 10])) == {}


def test_a_sale_is_lost_when_that_is_cheaper(line):
    done = book(line([100, 110], [0, 50], np.zeros((1, 2, 1)), shortage=0.5), [4, 0])
    assert moves(done) == {}
    assert done.lost == pytest.approx([4, 0])


def test_reserves_and_lanes_are_honoured(line):
    instance = line([100, 110, 150], [3, 12, 50], np.zeros((1, 3, 1)), min_stock=[3, 10, 0])
    assert moves(book(instance, [6, 0, 0])) == {("B", "A"): 2, ("C", "A"): 4}
    short_lanes = replace(instance, transshipment=Transshipment(0.1, max_travel_cost=20))
    assert book(short_lanes, [6, 0, 0]).lost == pytest.approx([4, 0, 0])


def test_a_forbidden_shortage_that_nothing_can_prevent_is_reported(line):
    instance = line([100], [1], np.zeros((1, 1, 2)), shortage=np.inf, transshipment=None)
    assert book(instance, [5]).lost == pytest.approx([4])


def test_a_delivery_that_overflows_is_sent_on_or_else_refused(line):
    instance = line([100], [90], np.zeros((1, 1, 1)), transshipment=Transshipment(0.1, return_rate=0.01))
    assert moves(book(instance, [5], [[30]])) == {("A", "D"): 20}
    assert book(replace(instance, transshipment=None), [5], [[30]]).refused == pytest.approx([20])


def test_opening_stock_above_capacity_may_stay(line):
    done = book(line([100], [150], np.zeros((1, 1, 2))), [20])
    assert (moves(done), done.closing_stock[1]) == ({}, pytest.approx(130))


@given(st.integers(0, 10_000), st.sampled_from([1e-3, 1.0, 1e5]))
def test_a_last_period_costs_what_the_model_s_recourse_does(line, seed, unit):
    random = np.random.default_rng(seed)
    demand = unit * random.uniform(0, 40, (1, 7, 1))
    instance = line(
        random.uniform(1, 200, 7),
        unit * random.uniform(0, 40, 7),
        demand,
        capacity=unit * 40,
        shortage=random.uniform(1, 20, 7),
        holding=random.uniform(0, 2, 7),
        min_stock=unit * random.uniform(0, 5, 7),
        depot=Depot("D", unit * random.uniform(0, 20), 0.1, np.array([unit])),
        transshipment=Transshipment(0.1, 0.01, lanes=random.random((8, 8)) < 0.7),
    )
    done = book(instance, demand[0, :, 0])
    holding = np.append(0.1, instance.sites.holding_cost) @ done.closing_stock
    cost = sum(done.costs) + holding + instance.sites.shortage_cost @ done.lost
    assert cost == pytest.approx(evaluate(instance, []).costs.total, rel=1e-4)
