"""A plan's routes as duties, legs, loads, deliveries and costs."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.plan import DutyStop, Route, Stop


def duties(routes: Sequence[Route]) -> list[list[int]]:
    """For each vehicle and period, the positions of its routes with stops, in the order they are driven."""
    grouped = defaultdict(list)
    for number, route in enumerate(routes):
        if route.stops:
            grouped[route.period, route.vehicle].append(number)
    return [sorted(duty, key=lambda number: routes[number].trip) for duty in grouped.values()]


def legs(instance: Instance, route: Route) -> list[tuple[int, int]]:
    """As pairs of nodes. A route without stops has none."""
    nodes = [instance.node_of[stop.site] for stop in route.stops]
    return list(pairwise([DEPOT, *nodes, DEPOT])) if nodes else []


def amounts(instance: Instance, stop: Stop | DutyStop) -> Floats:
    """[product]"""
    return np.array([stop.quantity_of(product) for product in instance.product_ids], float)


def deliveries_of(instance: Instance, routes: Sequence[Route]) -> Floats:
    """[site, period, product]: what the routes leave. Sites and periods that the instance lacks are left out."""
    delivered = np.zeros((instance.site_count, instance.periods, len(instance.sizes)))
    for route in routes:
        for stop in route.stops:
            if stop.site in instance.site_of and 1 <= route.period <= instance.periods:
                delivered[instance.site_of[stop.site], route.period - 1] += amounts(instance, stop)
    return delivered


def shifted(routes: Sequence[Route], periods: int) -> tuple[Route, ...]:
    """So many periods later. Those that would fall before the first are left out."""
    return tuple(replace(route, period=route.period + periods) for route in routes if route.period + periods > 0)


def units_of(instance: Instance, route: Route) -> Floats:
    """[product]: what the vehicle carries."""
    return np.array([sum(stop.quantity_of(name) for stop in route.stops) for name in instance.product_ids], dtype=float)


def loads_of(instance: Instance, route: Route) -> Floats:
    """[product]: the room that each takes on the vehicle."""
    return instance.sizes * units_of(instance, route)


def along(instance: Instance, route: Route, matrix: Floats) -> float:
    """The sum of `matrix` [node, node] over the route's legs."""
    return float(np.sum([matrix[leg] for leg in legs(instance, route)]))


def route_costs(instance: Instance, routes: Sequence[Route]) -> list[float]:
    """What each route costs. A vehicle's fixed cost goes with the first of its period's trips that is listed."""
    firsts = {min(duty) for duty in duties(routes)}
    costs = []
    for number, route in enumerate(routes):
        kind = instance.vehicle_type(route.vehicle)
        fixed = kind.fixed_cost if number in firsts else 0.0
        costs.append(fixed + kind.cost_factor * along(instance, route, instance.travel_cost))
    return costs
