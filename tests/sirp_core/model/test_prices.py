from dataclasses import replace

import numpy as np
import pytest

from sirp_core import Route, Stop, VisitRules
from sirp_core.model.axes import transformed
from sirp_core.model.prices import default_change_cost, default_retain_cost, stock_value
from sirp_core.planning.policy import announcing
from tests.fleets import rich_network
from tests.instances import network


@pytest.mark.parametrize("seed", range(6))
def test_the_default_prices_follow_the_currency_and_the_unit(seed):
    instance, money, unit = rich_network(seed).inner, 100.0, 0.001
    other = transformed(
        instance,
        lambda kind, value: (
            np.multiply(value, money**kind.money_power * unit**kind.quantity_power)
            if (kind.money_power or kind.quantity_power)
            else value
        ),
    )
    assert 0 < default_retain_cost(other) == pytest.approx(default_retain_cost(instance) * money / unit)
    assert 0 < default_change_cost(other) == pytest.approx(default_change_cost(instance) * money)


def test_stock_has_a_value_wherever_some_road_leads():
    instance = network(3).inner
    cost = instance.travel_cost.copy()
    cost[0, 1] = cost[:3, 3] = np.inf
    value = stock_value(replace(instance, travel_cost=cost))
    assert value[0] > stock_value(instance)[0] * 0.5
    assert value.max() < 12
    assert value[2] == 0


def test_only_the_next_period_s_visits_to_open_sites_are_announced():
    closed = np.zeros((3, 4), bool)
    closed[1, 0] = True
    instance = replace(network(3), visits=VisitRules(closed, change_cost=1.0))
    earlier = [Route(1, 1, (Stop("s0", 1), Stop("s1", 1), Stop("gone", 1))), Route(2, 1, (Stop("s2", 1),))]
    assert np.argwhere(announcing(instance, earlier).announced).tolist() == [[0, 0]]
