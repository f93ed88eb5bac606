"""Sums over a plan's routes, for those who publish, dispatch or replay them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route


def deliveries_of(instance: Instance, routes: Sequence[Route]) -> Floats:
    """[site, period, product]: what the routes leave. Sites and periods that the instance lacks are left out."""
    delivered = np.zeros((instance.site_count + 1, instance.periods, len(instance.sizes)))
    for route in routes:
        if 1 <= route.period <= instance.periods:
            for stop in route.stops:
                quantities = [stop.quantity_of(product) for product in instance.product_ids]
                delivered[instance.node_of.get(stop.site, 0), route.period - 1] += quantities
    return instance.as_declared(delivered[1:])


def shifted(routes: Sequence[Route], periods: int) -> tuple[Route, ...]:
    """So many periods later. Those that would fall before the first are left out."""
    return tuple(replace(route, period=route.period + periods) for route in routes if route.period + periods > 0)


def loads_of(instance: Instance, route: Route) -> Floats:
    """[product]: the room that each takes on the vehicle."""
    return instance.sizes * [sum(stop.quantity_of(name) for stop in route.stops) for name in instance.product_ids]


def along(instance: Instance, route: Route, matrix: Floats) -> float:
    """The sum of `matrix` [node, node] over the route's legs."""
    nodes = [instance.node_of[stop.site] for stop in route.stops]
    return float(matrix[(0, *nodes), (*nodes, 0)].sum()) if nodes else 0.0


def route_costs(instance: Instance, routes: Sequence[Route]) -> list[float]:
    """What each route costs. A vehicle's fixed cost goes with the first of its period's trips that is listed."""
    costs, paid = [], set()
    for route in routes:
        kind, duty = instance.vehicle_types[instance.type_of(route.vehicle)], (route.period, route.vehicle)
        fixed = kind.fixed_cost if route.stops and duty not in paid else 0.0
        costs.append(fixed + kind.cost_factor * along(instance, route, instance.travel_cost))
        if route.stops:
            paid.add(duty)
    return costs
