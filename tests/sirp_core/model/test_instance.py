import numpy as np
import pytest

from sirp_core import Plan, Progress
from sirp_core.formats.instance_file import instance_to_json
from sirp_core.model.axes import tables
from sirp_core.model.tolerances import whole_lots
from tests.instances import random_instance


@pytest.mark.parametrize("seed", range(8))
def test_the_inner_shape_has_every_product_axis_and_loses_nothing(seed):
    instance = random_instance(seed)
    inner = instance.inner
    assert (inner.inner, inner.product_ids, inner.names_products) == (inner, (None,), False)
    assert all(np.ndim(value) == len(kind.axes) for _, kind, value in tables(inner))
    assert instance_to_json(inner) == instance_to_json(instance)
    for (place, _, given), (_, _, again) in zip(tables(instance), tables(inner.declared), strict=True):
        assert (np.shape(again), np.array_equal(again, given)) == (np.shape(given), True), place


def test_a_site_keeps_its_excess_of_each_product_until_demand_takes_it(document, read):
    document["sites"][0]["stock"] = {"oil": 55, "gas": 5}
    instance = read(document)
    ceiling = instance.ceiling(instance.scenarios.demand)
    assert ceiling[:, 0, :, 0].tolist() == [[55, 45, 35], [55, 35, 30]]
    assert (ceiling[:, 0, :, 1] == 50).all()


@pytest.mark.parametrize("money", [1e-9, 1.0, 1e9])
def test_the_gap_is_the_same_in_any_unit_of_money(money):
    assert Plan("feasible", 1.27 * money, money).gap == pytest.approx(0.27)
    assert Progress(0.0, money, 1.001 * money).gap == 0


def test_a_bound_of_nothing_gives_a_gap_only_to_a_plan_that_is_free():
    assert Plan("optimal", 0.0, 0.0).gap == 0
    assert Plan("feasible", 1e-6, 0.0).gap is None
    assert "no bound" in Plan("feasible", 1e-6, 0.0).summary()


def test_rounding_noise_neither_loses_nor_adds_a_lot():
    quantities = np.array([0.1 + 0.2, 0.3, 0.34])
    assert whole_lots(quantities, 0.1) == pytest.approx([0.3, 0.3, 0.3])
    assert whole_lots(quantities, 0.1, up=True) == pytest.approx([0.3, 0.3, 0.4])
    assert whole_lots(quantities, None) is quantities
