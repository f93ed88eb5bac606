import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sirp_core.planning.stock import Moves, Storage, step

TANKS = Storage(np.array([100.0, 100.0]))


def run(opening, deliveries, demand, storage=TANKS, moves=(), **more):
    origin, destination, quantity = np.array(moves, dtype=int).reshape(-1, 3).T
    arrays = (np.array(values, dtype=float) for values in (opening, deliveries, demand))
    return step(storage, *arrays, moves=Moves(origin, destination, quantity), **more)


def test_what_does_not_fit_stays_at_the_depot():
    done = run([500, 90, 150], [80, 10], [30, 20])
    assert (done.closing.tolist(), done.refused.tolist()) == ([490, 70, 130], [70, 10])


def test_what_is_sent_on_makes_room():
    done = run([np.inf, 90, 0], [30, 0], [0, 20], moves=[(1, 2, 15)])
    assert (done.closing.tolist(), done.refused.tolist(), done.lost.tolist()) == ([np.inf, 100, 0], [5, 0], [0, 5])


def test_in_the_papers_formulation_so_does_what_is_sold():
    assert run([np.inf, 90, 0], [50, 0], [30, 0], Storage(TANKS.capacity, sells_first=True)).refused[0] == 10


def test_a_short_depot_is_shared_out_and_whole_units_stay_whole():
    assert run([4, 0, 0], [10, 20], [0, 0], supply=6.0).delivered.tolist() == [3, 7]
    assert run([1.5, 0, 0], [10, 20], [0, 0]).delivered == pytest.approx([0.5, 1])


def test_a_delivery_that_has_arrived_counts_whatever_the_figures_say():
    done = run([20, 90, 0], [5, 5], [5, 0], arrived=np.array([30.0, 0.0]))
    assert (done.closing.tolist(), done.refused.tolist()) == ([0, 115, 0], [5, 5])


def test_the_reserve_is_neither_lent_nor_sold():
    done = run([0, 12, 4], [0, 0], [1, 9], Storage(TANKS.capacity, 10.0), moves=[(1, 2, 5)])
    assert (done.closing.tolist(), done.moved.tolist(), done.lost.tolist()) == ([0, 10, 4], [2], [1, 7])


@given(st.integers(0, 10_000), st.booleans())
def test_no_unit_appears_or_vanishes_and_products_do_not_mix(seed, whole):
    random = np.random.default_rng(seed)

    def some(most, *shape):
        return random.uniform(0, most, (*shape, 2)).round(0 if whole else 5)

    capacity, least, opening, supply = some(60, 5), some(10, 5), some(50, 6), some(60)
    deliveries, demand, arrived = some(40, 5), some(40, 5), np.where(random.random((5, 2)) < 0.2, some(40, 5), 0)
    lanes, booked = random.integers(0, 6, (2, 8)), some(20, 8)

    def of(product):
        arrays = (table[:, product] for table in (opening, deliveries, demand))
        storage, moves = Storage(capacity[:, product], least[:, product]), Moves(*lanes, booked[:, product])
        return step(storage, *arrays, supply=supply[product], moves=moves, arrived=arrived[:, product])

    done = of(slice(None))
    at_depot = np.maximum(opening[0] + supply, arrived.sum(axis=0))
    assert done.closing.sum(axis=0) == pytest.approx(at_depot + (opening[1:] - done.sold).sum(axis=0))
    assert done.closing[1:] == pytest.approx((opening + done.received - done.sent)[1:] + done.delivered - done.sold)
    assert all(table.min() >= 0 for table in vars(done).values())
    assert not whole or all((table % 1 == 0).all() for table in vars(done).values())
    assert of(1).closing == pytest.approx(done.closing[:, 1])
