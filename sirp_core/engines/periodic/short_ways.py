"""Where kilometres cost nothing, every way round is as cheap as any other. The driver still gets a short one."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.distance import cdist

from sirp_core.checker.checker import check
from sirp_core.engines.periodic.incumbent import Record
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route
from sirp_core.model.routes import along, deliveries_of, route_costs

SHARE = 0.1
"""Of the time limit."""
_ITERATIONS = 500
_TRIFLE = 1e-3


def drives_for_free(instance: Instance) -> bool:
    known = instance.travel_minutes is not None or instance.coordinates is not None
    return known and (_is_free(instance.travel_cost) or any(not kind.cost_factor for kind in instance.vehicle_types))


def take_short_ways(record: Record, seconds: float, seed: int) -> None:
    """Route each period's quantities again with a trifling price on distance, and keep what is no dearer."""
    from sirp_core.engines.routing import route_period

    instance, routes, priced = record.instance, record.routes or (), _with_a_price_on_distance(record.instance)
    delivered, shorter = deliveries_of(instance, routes), list[Route]()
    reroute = partial(route_period, time_limit=seconds / instance.periods, iterations=_ITERATIONS, seed=seed)
    for t in range(instance.periods):
        old = [route for route in routes if route.period == t + 1]
        new = list(reroute(priced, t, delivered[:, t], start=old)) if old else []
        same_stops = {stop.site for route in new for stop in route.stops} == {s.site for r in old for s in r.stops}
        same_loads = np.allclose(deliveries_of(instance, new)[:, t], delivered[:, t])
        no_dearer = sum(route_costs(instance, new)) <= sum(route_costs(instance, old)) * (1 + 1e-12)
        lengths = [sum(along(priced, route, priced.travel_cost) for route in each) for each in (new, old)]
        shorter += new if same_stops and same_loads and no_dearer and lengths[0] < lengths[1] else old
    evaluation = check(instance, replace(record.plan(), routes=tuple(shorter), objective=None, lower_bound=None))
    if evaluation.feasible:
        record.keep(tuple(shorter), evaluation, or_equal=True)


def _with_a_price_on_distance(instance: Instance) -> Instance:
    kinds, cost = instance.vehicle_types, instance.travel_cost
    if _is_free(cost):
        places = instance.coordinates
        length = np.asarray(instance.travel_minutes if instance.travel_minutes is not None else cdist(places, places))
        longest, fixed = length[np.isfinite(length)].max() or 1.0, max(kind.fixed_cost for kind in kinds) or 1.0
        cost = cost + length * (10 * _TRIFLE * fixed / longest)
    least = _TRIFLE * max(kind.cost_factor for kind in kinds) or _TRIFLE
    types = tuple(replace(kind, cost_factor=max(kind.cost_factor, least)) for kind in instance.fleet.types)
    return replace(instance, travel_cost=cost, fleet=replace(instance.fleet, types=types))


def _is_free(cost: Floats) -> bool:
    return not cost[np.isfinite(cost)].any()
