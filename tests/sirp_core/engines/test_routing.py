from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from sirp_core import Fleet, Route, Stop, VehicleType, VisitRules
from sirp_core.checker import route_violations
from sirp_core.engines.routing import route_period
from sirp_core.model.routes import deliveries_of, route_costs
from tests.fleets import rich_network
from tests.instances import network


@pytest.mark.parametrize("seed", range(40))
def test_routes_pass_the_checker_and_never_bring_more_than_was_asked(seed):
    instance = rich_network(seed).inner
    wanted = instance.sites.capacity * np.random.default_rng(seed).uniform(0, 1, instance.sites.capacity.shape)
    prizes = np.where(np.arange(instance.site_count) % 3, np.inf, 40.0) if seed % 2 else None
    routes = route_period(instance, 1, wanted, prizes=prizes, seed=seed)
    assert routes
    assert route_violations(instance, routes) == []
    brought = deliveries_of(instance, routes)
    assert (brought[:, 1] <= wanted + 1e-9).all()
    assert brought.sum() == pytest.approx(brought[:, 1].sum())

    again = route_period(instance, 1, brought[:, 1], start=routes, iterations=1)
    assert route_violations(instance, again) == []
    if not instance.names_products:
        assert deliveries_of(instance, again) == pytest.approx(brought)
        assert sum(route_costs(instance, again)) <= 1.001 * sum(route_costs(instance, routes))


@pytest.mark.parametrize("money", [1e-6, 1.0, 1e9])
def test_it_finds_the_shortest_tour_in_any_currency_and_avoids_missing_roads(money):
    instance = network(6)
    cost = instance.travel_cost * money
    cost[0, 1] = cost[1, 0] = cost[2, 3] = cost[4, 5] = np.inf
    instance = replace(instance, travel_cost=cost, fleet=Fleet(1, 100.0)).inner
    tours = ([Route(1, 1, tuple(Stop(site, 1.0) for site in order))] for order in permutations(instance.sites.ids))
    shortest = min(route_costs(instance, tour)[0] for tour in tours)
    assert route_costs(instance, route_period(instance, 0, np.ones((6, 1)))) == pytest.approx([shortest], rel=1e-4)


def test_a_prize_is_collected_only_if_it_pays():
    instance = network(1).inner
    trip = 30 + 2 * instance.travel_cost[0, 1]
    assert not route_period(instance, 0, np.ones((1, 1)), prizes=np.array([0.99 * trip]))
    assert route_period(instance, 0, np.ones((1, 1)), prizes=np.array([1.01 * trip]))


def test_more_than_a_truckload_comes_in_several_stops_where_that_is_allowed():
    fleet = Fleet(types=(VehicleType("truck", 1, 100 / 3, max_trips=4),))
    instance = replace(network(2), fleet=fleet, visits=VisitRules(max_stops=np.array([3, 1]), min_delivery=5.0)).inner
    routes = route_period(instance, 0, np.full((2, 1), 70.0))
    assert route_violations(instance, routes) == []
    assert deliveries_of(instance, routes)[:, 0, 0] == pytest.approx([70, 100 / 3])


def test_a_site_that_cannot_be_reached_in_time_costs_the_others_nothing():
    windows = np.tile([0.0, 600.0], (4, 4, 1, 1))
    windows[2, :, 0] = 0.0, 1.0
    instance = replace(network(4), visits=VisitRules(windows=windows)).inner
    assert deliveries_of(instance, route_period(instance, 0, np.ones((4, 1))))[:, 0, 0].tolist() == [1, 1, 0, 1]
