"""One period's routes for given quantities, by PyVRP, under all the fleet's rules."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from sirp_core.engines.routing.pyvrp_model import PyvrpModel, SearchLimit
from sirp_core.engines.routing.stops import Delivery, Duty, compartment_room, split_into_stops, trip_loads
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route, Stop
from sirp_core.model.routes import duties as duty_positions
from sirp_core.model.tolerances import ROUNDING

_ITERATIONS_A_STOP = 15


def route_period(
    instance: Instance,
    period: int,
    quantities: Floats,
    *,
    prizes: Floats | None = None,
    start: Sequence[Route] = (),
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
) -> tuple[Route, ...]:
    """The cheapest routes found that bring `quantities` [site, product] in `period`, which counts from 0.

    The routes keep every rule of the fleet and its stops, so what cannot be brought is left out: see
    `split_into_stops`. A site with a finite prize, in money, is visited only if that pays; the others, and pinned
    ones, if at all possible. The search begins from the routes that `start` has in that period. With neither limit it
    is brief.
    """
    start = [route for route in start if route.period == period + 1]
    prizes = np.where(instance.pinned[:, period], np.inf, np.inf if prizes is None else prizes)
    deliveries = list(_deliveries(instance, period, quantities, prizes, start))
    if not deliveries:
        return ()
    brief = _ITERATIONS_A_STOP * len(deliveries) if time_limit is None else math.inf
    limit = SearchLimit(
        math.inf if time_limit is None else time_limit, brief if iterations is None else iterations, seed
    )
    duties = _duties_of(instance, start, deliveries)
    fleet = [Duty(kind, []) for kind, count in enumerate(instance.available[:, period]) for _ in range(count)]

    # PyVRP cannot choose what a compartment holds. So that is left open at first, and fixed if some trip does not fit.
    divided = len(instance.sizes) > 1 and any(kind.compartments for kind in instance.vehicle_types)
    limit = limit.halved() if divided else limit
    duties = _search(instance, period, deliveries, fleet, duties, limit)
    if divided and not all(_fits(instance, duty.kind, trip) for duty in duties for trip in duty.trips):
        used = Counter(duty.kind for duty in duties)
        idle = [duty for kind in range(len(instance.vehicle_types)) for duty in _of_kind(fleet, kind)[used[kind] :]]
        fleet = _with_compartments(instance, duties, idle, deliveries)
        duties = _search(instance, period, deliveries, fleet, fleet[: len(duties)], limit)
    return tuple(_routes_of(instance, period, duties))


def _deliveries(
    instance: Instance, period: int, wanted: Floats, prizes: Floats, start: Sequence[Route]
) -> Iterator[Delivery]:
    started: dict[str, list[Floats]] = {}
    for stop in (stop for route in start for stop in route.stops):
        started.setdefault(stop.site, []).append(np.array([stop.quantity_of(name) for name in instance.product_ids]))
    for site in np.flatnonzero((wanted.any(axis=1) | instance.pinned[:, period]) & instance.open[:, period]).tolist():
        stops = started.get(instance.sites.ids[site], [])
        if not (1 < len(stops) <= instance.max_stops[site] and np.allclose(sum(stops), wanted[site], ROUNDING, 0)):
            stops = split_into_stops(instance, period, site, wanted[site])
        whole = sum(stop @ instance.sizes for stop in stops)
        for part in stops:
            share = part @ instance.sizes / whole if np.isfinite(prizes[site]) else 1.0
            yield Delivery(site, part, prizes[site] * share)


def _duties_of(instance: Instance, routes: Sequence[Route], deliveries: Sequence[Delivery]) -> list[Duty]:
    waiting: dict[str, list[Delivery]] = {}
    for delivery in deliveries:
        waiting.setdefault(instance.sites.ids[delivery.site], []).append(delivery)
    trips = [[waiting[stop.site].pop(0) for stop in route.stops if waiting.get(stop.site)] for route in routes]
    found = (
        Duty(instance.type_of(routes[numbers[0]].vehicle), [trips[number] for number in numbers if trips[number]])
        for numbers in duty_positions(routes)
    )
    return [duty for duty in found if duty.trips]


def _routes_of(instance: Instance, period: int, duties: Sequence[Duty]) -> Iterator[Route]:
    for kind, first in enumerate(instance.first_vehicle.tolist()):
        for vehicle, duty in enumerate(_of_kind(duties, kind), start=first):
            for number, trip in enumerate(duty.trips, start=1):
                stops = (
                    Stop.of(instance.sites.ids[delivery.site], instance.product_ids, delivery.quantities)
                    for delivery in trip
                )
                yield Route(period + 1, vehicle, tuple(stops), number)


def _of_kind(duties: Sequence[Duty], kind: int) -> list[Duty]:
    return [duty for duty in duties if duty.kind == kind]


def _fits(instance: Instance, kind: int, trip: Sequence[Delivery]) -> bool:
    loads = trip_loads(instance, [trip])
    return bool((loads <= compartment_room(instance.vehicle_types[kind], loads) * (1 + ROUNDING)).all())


def _with_compartments(
    instance: Instance, busy: list[Duty], idle: list[Duty], deliveries: list[Delivery]
) -> list[Duty]:
    """Each busy vehicle is divided to suit its trips, and the idle ones to suit the stops that no longer fit."""

    def divided(duty: Duty, trips: Sequence[Sequence[Delivery]]) -> Duty:
        return replace(duty, room=compartment_room(instance.vehicle_types[duty.kind], trip_loads(instance, trips)))

    busy = [divided(duty, duty.trips) for duty in busy]
    left = [
        delivery
        for duty in busy
        for trip in duty.trips
        for count, delivery in enumerate(trip, start=1)
        if duty.room is not None and (trip_loads(instance, [trip[:count]]) > duty.room).any()
    ] or deliveries
    return busy + [divided(duty, [[left[number % len(left)]]]) for number, duty in enumerate(idle)]


def _search(
    instance: Instance,
    period: int,
    deliveries: list[Delivery],
    fleet: list[Duty],
    start: list[Duty],
    limit: SearchLimit,
) -> list[Duty]:
    """With the stops that must be made required; if half the limit finds no way, with the highest prize on them."""
    began = time.monotonic()
    for required in (True, False):
        model = PyvrpModel(instance, period, deliveries, fleet, required)
        best = model.solve(start, limit, began, give_up=required)
        if best.is_feasible():
            break
        limit = replace(limit, iterations=limit.iterations / 2)
    return model.duties(best)
