from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sirp_core import evaluate
from sirp_core.model.instance import Depot, Fleet, Instance, Product, Scenarios, Sites, Transshipment
from sirp_core.planning.dispatch import dispatch
from sirp_core.planning.stock import StockStep


def line(positions, stock, demand, *, capacity=100.0, shortage=50.0, holding=0.01, min_stock=None, **fields):
    """Sites A, B, ... along a road from the depot. `demand` is [scenario, site, period, product]."""
    count, demand = len(positions), np.asarray(demand, dtype=float)
    at = np.array([0.0, *positions])
    figures = (
        np.broadcast_to(np.asarray(x, dtype=float), (count, *demand.shape[3:]))
        for x in (stock, capacity, holding, shortage)
    )
    sites = Sites(tuple("ABCEFGHI"[:count]), *figures, None if min_stock is None else np.array(min_stock, dtype=float))
    defaults = {"depot": Depot("D"), "fleet": Fleet(2, 200.0, 10.0), "transshipment": Transshipment(0.1)}
    scenarios = Scenarios(demand, np.full(len(demand), 1 / len(demand)))
    return Instance(sites=sites, travel_cost=np.abs(at[:, None] - at), scenarios=scenarios, **defaults | fields)


def book(instance, today, deliveries=None, **more):
    deliveries = np.zeros(instance.scenarios.mean.shape) if deliveries is None else np.array(deliveries, dtype=float)
    inner = instance.inner
    today = np.array(today, dtype=float).reshape(inner.sites.stock.shape)
    done = dispatch(inner, deliveries.reshape(inner.scenarios.mean.shape), today, **more)
    if instance.products:
        return done
    return replace(done, stock=StockStep(*(table[..., 0] for table in vars(done.stock).values())))


def moves(done):
    return {(move.from_site, move.to_site): round(move.quantity, 6) for move in done.transfers}


def test_the_nearest_site_with_stock_lends_just_what_is_short():
    done = book(line([100, 110, 130], [5, 50, 50], np.zeros((1, 3, 3))), [12, 0, 0])
    assert moves(done) == {("B", "A"): 7}
    assert done.costs == pytest.approx([7.0])
    assert done.stock.closing[1:] == pytest.approx([0, 43, 50])


def test_a_site_that_will_need_its_stock_is_spared_unless_a_delivery_is_coming():
    demand = np.zeros((2, 3, 3))
    demand[:, 1, 2] = 20
    instance = line([100, 90, 115], [0, 20, 50], demand)
    assert moves(book(instance, [10, 0, 0])) == {("C", "A"): 10}
    assert moves(book(instance, [10, 0, 0], [[0, 0, 0], [0, 30, 0], [0, 0, 0]])) == {("B", "A"): 10}


def test_later_demand_is_weighed_by_its_chance():
    demand = np.zeros((10, 3, 2))
    demand[0, 1, 1] = 20
    assert moves(book(line([100, 90, 115], [0, 20, 50], demand), [10, 0, 0])) == {("B", "A"): 10}


def test_nothing_is_booked_for_a_shortage_that_can_wait():
    assert moves(book(line([100, 110], [10, 90], np.full((1, 2, 3), 10)), [10, 10])) == {}


def test_a_sale_is_lost_when_that_is_cheaper():
    done = book(line([100, 110], [0, 50], np.zeros((1, 2, 1)), shortage=0.5), [4, 0])
    assert moves(done) == {}
    assert done.stock.lost == pytest.approx([4, 0])


def test_reserves_and_lanes_are_honoured():
    instance = line([100, 110, 150], [3, 12, 50], np.zeros((1, 3, 1)), min_stock=[3, 10, 0])
    assert moves(book(instance, [6, 0, 0])) == {("B", "A"): 2, ("C", "A"): 4}
    short_lanes = replace(instance, transshipment=Transshipment(0.1, max_travel_cost=20))
    assert book(short_lanes, [6, 0, 0]).stock.lost == pytest.approx([4, 0, 0])


def test_a_forbidden_shortage_that_nothing_can_prevent_is_reported():
    instance = line([100], [1], np.zeros((1, 1, 2)), shortage=np.inf, transshipment=None)
    assert book(instance, [5]).stock.lost == pytest.approx([4])


def test_a_delivery_that_overflows_is_sent_on_or_else_refused():
    instance = line([100], [90], np.zeros((1, 1, 1)), transshipment=Transshipment(0.1, return_rate=0.01))
    assert moves(book(instance, [5], [[30]])) == {("A", "D"): 20}
    assert book(replace(instance, transshipment=None), [5], [[30]]).stock.refused == pytest.approx([20])


def test_opening_stock_above_capacity_may_stay():
    done = book(line([100], [150], np.zeros((1, 1, 2))), [20])
    assert (moves(done), done.stock.closing[1]) == ({}, pytest.approx(130))


@given(st.integers(0, 10_000), st.sampled_from([1e-3, 1.0, 1e5]))
def test_a_last_period_costs_what_the_model_s_recourse_does(seed, unit):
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
    holding = np.append(0.1, instance.sites.holding_cost) @ done.stock.closing
    cost = sum(done.costs) + holding + instance.sites.shortage_cost @ done.stock.lost
    assert cost == pytest.approx(evaluate(instance, []).costs.total, rel=1e-4)


@pytest.mark.parametrize(("rate", "expected"), [(0.05, ({}, [20, 0], 40)), (0.0001, ({("A", "D"): 20}, [0, 0], 0))])
def test_the_driver_takes_the_overflow_back_unless_a_carrier_is_cheaper(rate, expected):
    terms = Transshipment(5.0, return_rate=rate)
    done = book(
        line([100, 101], [90, 50], np.zeros((1, 2, 1)), transshipment=terms, retain_cost=2), [5, 0], [[30], [0]]
    )
    assert (moves(done), done.stock.refused.tolist(), done.retain_cost) == expected


def test_what_the_depot_could_not_load_is_no_retain():
    done = book(line([100], [0], np.zeros((1, 1, 1)), depot=Depot("D", 10.0), retain_cost=2), [5], [[30]])
    assert (done.stock.refused.tolist(), done.stock.closing.tolist(), done.retain_cost) == ([20], [0, 5], 0)


def test_a_delivery_that_has_arrived_is_not_cut():
    done = book(line([100], [90], np.zeros((1, 1, 1))), [5], arrived=30.0)
    assert (moves(done), done.stock.closing[1]) == ({}, 115)


def test_the_depot_keeps_what_a_later_delivery_will_need():
    demand = np.zeros((1, 3, 2))
    demand[0, 1, 1] = 10
    instance = line([10, 300, 25], [0, 0, 4], demand, depot=Depot("D", 10.0))
    assert moves(book(instance, [4, 0, 0])) == {("D", "A"): 4}
    assert moves(book(instance, [4, 0, 0], [[0, 0], [0, 10], [0, 0]])) == {("C", "A"): 4}


def test_no_carrier_comes_for_a_trifle_and_one_lender_beats_two():
    terms = Transshipment(0.1, fixed_cost=40)
    instance = line([100, 101, 102, 110], [0, 3, 3, 50], np.zeros((1, 4, 1)), transshipment=terms)
    assert moves(book(instance, [0.7, 0, 0, 0])) == {}
    done = book(instance, [6, 0, 0, 0])
    assert (moves(done), done.costs, done.call_outs) == ({("E", "A"): 6}, (46,), 1)


def test_products_share_a_call_out():
    fields = {"transshipment": Transshipment(0.1, fixed_cost=110), "products": (Product("x"), Product("y"))}
    instance = line([100, 110], [[0, 0], [9, 9]], np.zeros((1, 2, 1, 2)), **fields)
    assert moves(book(instance, [[0, 2], [0, 0]])) == {}
    done = book(instance, [[2, 2], [0, 0]])
    assert [(move.product, move.quantity) for move in done.transfers] == [("x", 2), ("y", 2)]
    assert (done.costs, done.call_outs) == ((57, 57), 1)


def test_whole_units_move_whole_even_from_estimated_stock():
    instance = line([100, 110, 120], [10.4, 0.9, 50], np.zeros((1, 3, 2)))
    assert moves(book(instance, [12, 0, 0])) == {("C", "A"): 2}
    assert moves(book(instance, [12.5, 0, 0], whole=True)) == {("C", "A"): 3}
    assert moves(book(instance, [10.2, 0, 0], whole=True)) == {}
    assert moves(book(instance, [12, 0, 0], whole=False)) == {("B", "A"): 0.9, ("C", "A"): 0.7}


@pytest.mark.parametrize("seed", range(4, 8))
def test_call_outs_are_the_best_of_every_choice_of_lanes(seed):
    random = np.random.default_rng(seed)
    demand, lanes = random.integers(0, 25, (1, 3, 1, 2)), [(i, j) for i in range(4) for j in (1, 2, 3) if i != j]
    stock, products = random.integers(0, 30, (3, 2)), (Product("x"), Product("y"))
    instance = line(random.uniform(20, 40, 3), stock, demand, shortage=8, products=products)

    def cost(terms, charge=0.0):
        done = book(replace(instance, transshipment=terms), demand[0, :, 0])
        return (
            sum(done.costs) + charge * done.call_outs + 8 * done.stock.lost.sum() + 0.01 * done.stock.closing[1:].sum()
        )

    def only(chosen):
        return Transshipment(0.1, lanes=np.array([[(i, j) in chosen for j in range(4)] for i in range(4)]))

    best = min(cost(only(chosen), 30) for count in range(4) for chosen in combinations(lanes, count))
    assert cost(Transshipment(0.1, fixed_cost=30)) <= best + 0.3
