"""Which of a period's orders can be driven together, found by adding them to routes one at a time.

The routes are a witness, not a plan: what they hold is sure to be drivable, but what they leave out may be so too.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sirp_core.checker.loading import load_violations
from sirp_core.checker.route_rules import legs
from sirp_core.checker.timetable import time_violations
from sirp_core.checker.violation import quantity_slack
from sirp_core.diagnosis.reach import Reach, whole_lots
from sirp_core.model.arrays import Floats
from sirp_core.model.plan import Route, Stop

Duties = dict[int, list[Route]]
"""By vehicle."""


def left_out(reach: Reach, t: int) -> Iterator[int]:
    """The sites whose orders in period `t` find no place. Pinned visits go first, and then the largest orders."""
    instance = reach.instance
    orders = instance.with_product_axis(instance.orders)[:, t]
    sites = np.flatnonzero(orders.any(axis=1) | instance.pinned[:, t]).tolist()
    duties: Duties = {}
    for i in sorted(sites, key=lambda i: (not instance.pinned[i, t], -orders[i] @ instance.sizes)):
        for parts in range(1, min(instance.max_stops[i], int(reach.trips[t].sum())) + 1):
            stop, trial = _stop(reach, i, t, orders[i] / parts), dict(duties)
            if all(_add(reach, trial, stop, t) for _ in range(parts)):
                duties = trial
                break
        else:
            yield i


def _stop(reach: Reach, i: int, t: int, quantities: Floats) -> Stop:
    """Rounded up to the smallest delivery and to whole lots."""
    instance, main = reach.instance, quantities.argmax()
    quantities[main] += max(instance.least_delivery[i, t] - quantities @ instance.sizes, 0.0) / instance.sizes[main]
    return Stop.of(instance.sites.ids[i], instance.product_ids, -whole_lots(instance, -quantities))


def _add(reach: Reach, duties: Duties, stop: Stop, t: int) -> bool:
    """Put the stop where it adds the least driving and breaks no rule, if there is such a place."""
    instance, slack = reach.instance, quantity_slack(reach.instance)
    node, roads = instance.node_of[stop.site], np.isfinite(instance.travel_cost)
    length = instance.travel_cost if instance.travel_minutes is None else instance.travel_minutes
    places = []
    for vehicle, trips, number in _trips(reach, duties, node, t):
        trip = trips[number]
        if stop.site in (own.site for own in trip.stops):
            continue
        if not any(load_violations(instance, replace(trip, stops=(*trip.stops, stop)), slack)):
            for position, (a, b) in enumerate(legs(instance, trip) or [(0, 0)]):
                if roads[a, node] and roads[node, b]:
                    detour = length[a, node] + length[node, b] - (length[a, b] if trip.stops else 0.0)
                    places.append((detour, vehicle, trips, number, position))
    for _, vehicle, trips, number, position in sorted(places, key=lambda place: place[0]):
        trip = replace(trips[number], stops=(*trips[number].stops[:position], stop, *trips[number].stops[position:]))
        duty = [*trips[:number], trip, *trips[number + 1 :]]
        if not any(time_violations(instance, duty)):
            duties[vehicle] = duty
            return True
    return False


def _trips(reach: Reach, duties: Duties, node: int, t: int) -> Iterator[tuple[int, list[Route], int]]:
    """Each vehicle that may go there, with its trips and the one to take the stop, which may be a new one."""
    instance = reach.instance
    for k in np.flatnonzero(reach.visits[node - 1, t]):
        first = int(instance.first_vehicle[k])
        for vehicle in range(first, first + instance.available[k, t]):
            trips = duties.get(vehicle, [])
            yield from ((vehicle, trips, number) for number in range(len(trips)))
            if len(trips) < instance.vehicle_types[k].max_trips:
                for number in range(len(trips) + 1):
                    yield vehicle, [*trips[:number], Route(t + 1, vehicle, ()), *trips[number:]], number
            if not trips:
                break  # the other idle ones are alike
