"""Where kilometres cost nothing, every way round is as cheap as any other. The driver still gets a short one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from sirp_core.checker import check
from sirp_core.engines.numerics import TINY
from sirp_core.engines.record import PlanRecord
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Fleet, Instance
from sirp_core.model.plan import Plan, Route
from sirp_core.model.routes import along, deliveries_of, route_costs

_ITERATIONS = 500
_LONGEST_LEG = 0.01
"""What it is charged, as a share of the largest fixed cost."""
_LEAST_FACTOR = 1e-3
"""A vehicle that drives for free is charged this share of what the dearest is."""


def drives_for_free(instance: Instance) -> bool:
    known = instance.travel_minutes is not None or instance.coordinates is not None
    return known and (_is_free(instance.travel_cost) or any(not kind.cost_factor for kind in instance.vehicle_types))


def take_short_ways(record: PlanRecord, seconds: float, seed: int) -> None:
    """Route each period's quantities again with a trifling price on distance, and keep what is no dearer."""
    from sirp_core.engines.routing import route_period

    instance = record.instance
    priced = _with_a_price_on_distance(instance)
    delivered = deliveries_of(instance, record.routes or ())
    seconds /= instance.periods
    shorter: list[Route] = []
    for t in range(instance.periods):
        if old := [route for route in record.routes or () if route.period == t + 1]:
            new = route_period(
                priced, t, delivered[:, t], start=old, time_limit=seconds, iterations=_ITERATIONS, seed=seed
            )
            same = _visited(new) == _visited(old) and np.allclose(deliveries_of(instance, new)[:, t], delivered[:, t])
            no_dearer = sum(route_costs(instance, new)) <= sum(route_costs(instance, old)) * (1 + TINY)
            shorter += new if same and no_dearer and _length(priced, new) < _length(priced, old) else old
    best = record.evaluation
    plan = Plan("feasible", routes=tuple(shorter), transshipments=best.transshipments, lost_sales=best.lost_sales)
    record.offer(plan.routes, check(instance, replace(plan, retains=best.retains)), or_equal=True)


def _visited(routes: Sequence[Route]) -> set[str]:
    return {stop.site for route in routes for stop in route.stops}


def _length(priced: Instance, routes: Sequence[Route]) -> float:
    return sum(along(priced, route, priced.travel_cost) for route in routes)


def _with_a_price_on_distance(instance: Instance) -> Instance:
    kinds = instance.vehicle_types
    cost = instance.travel_cost
    if _is_free(cost):
        places = instance.coordinates
        length = np.asarray(instance.travel_minutes if instance.travel_minutes is not None else cdist(places, places))
        longest = length[np.isfinite(length)].max() or 1.0
        cost = cost + length / longest * _LONGEST_LEG * (max(kind.fixed_cost for kind in kinds) or 1.0)
    least = _LEAST_FACTOR * (max(kind.cost_factor for kind in kinds) or 1.0)
    fleet = Fleet(types=tuple(replace(kind, cost_factor=max(kind.cost_factor, least)) for kind in kinds))
    visits = replace(instance.visits, service_minutes=instance.service_minutes)
    return replace(instance, travel_cost=cost, fleet=fleet, visits=visits)


def _is_free(cost: Floats) -> bool:
    return not cost[np.isfinite(cost)].any()
