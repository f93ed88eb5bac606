"""An instance with its orders cut to what can be brought, or to what can be driven together."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sirp_core.checker.route_rules import load_faults, time_violations
from sirp_core.diagnosis.proofs import UnmetOrder, unmet_orders
from sirp_core.diagnosis.reach import Reach
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.plan import Route, Stop
from sirp_core.model.routes import legs, units_of
from sirp_core.model.tolerances import whole_lots

Duties = dict[int, list[Route]]
"""By vehicle."""


def feasible_orders(instance: Instance) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    """The instance with each order cut to what can be brought, and the orders that were cut."""
    return _without(instance, unmet_orders(instance))


def drivable_orders(instance: Instance) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    """The instance without the orders that cheapest insertion leaves out, for when no plan is found with them all.

    Those that stay are sure to be drivable, but some that go may have been so too.
    """
    reach = Reach(instance)
    orders = instance.orders
    reason = "with the other orders, no vehicle was found that has the room and the time"
    unmet = (
        UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], float(orders[i, t, p]), 0.0, reason)
        for t in np.flatnonzero(orders.any(axis=(0, 2))).tolist()
        for i in _left_out(reach, t)
        for p in np.flatnonzero(orders[i, t])
    )
    return _without(instance, tuple(unmet))


def _without(instance: Instance, unmet: tuple[UnmetOrder, ...]) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    if not unmet:
        return instance, ()
    orders = instance.orders.astype(float)
    for one in unmet:
        orders[instance.site_of[one.site], one.period - 1, instance.product_ids.index(one.product)] = one.possible
    return instance.with_visits(orders=orders), unmet


def _left_out(reach: Reach, t: int) -> Iterator[int]:
    """The sites whose orders in period `t` find no place. Pinned visits go first, and then the largest orders."""
    instance = reach.instance
    orders = instance.orders[:, t]
    sites = np.flatnonzero(orders.any(axis=1) | instance.pinned[:, t]).tolist()
    duties: Duties = {}
    for i in sorted(sites, key=lambda i: (not instance.pinned[i, t], -orders[i] @ instance.sizes)):
        for parts in range(1, min(instance.max_stops[i], int(reach.trips[t].sum())) + 1):
            stop = _stop(instance, i, t, orders[i] / parts)
            trial = dict(duties)
            if all(_add(reach, trial, stop, t) for _ in range(parts)):
                duties = trial
                break
        else:
            yield i


def _stop(instance: Instance, i: int, t: int, quantities: Floats) -> Stop:
    """Rounded up to the smallest delivery and to whole lots."""
    main = quantities.argmax()
    quantities[main] += max(instance.least_delivery[i, t] - quantities @ instance.sizes, 0.0) / instance.sizes[main]
    return Stop.of(instance.sites.ids[i], instance.product_ids, whole_lots(quantities, instance.lot_size, up=True))


def _add(reach: Reach, duties: Duties, stop: Stop, t: int) -> bool:
    """Put the stop where it adds the least driving and breaks no rule, if there is such a place."""
    instance = reach.instance
    node = instance.node_of[stop.site]
    length = instance.travel_cost if instance.travel_minutes is None else instance.travel_minutes
    places = []
    for vehicle, trips, number in _trips(reach, duties, node, t):
        trip = trips[number]
        if stop.site in (own.site for own in trip.stops):
            continue
        load = units_of(instance, replace(trip, stops=(*trip.stops, stop)))
        if not any(load_faults(instance, instance.vehicle_type(vehicle), load)):
            for position, (a, b) in enumerate(legs(instance, trip) or [(DEPOT, DEPOT)]):
                if np.isfinite(instance.travel_cost[a, node] + instance.travel_cost[node, b]):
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
