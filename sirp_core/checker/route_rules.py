"""The rules that routes keep or break whatever the demand: roads, vehicles, loads, times, stops, visits and orders.

A plan states neither times nor compartments. So the checker is shown a departure and an assignment, those that the
drivers get, and verifies them.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.compartments import assign_compartments
from sirp_core.model.instance import Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.plan import DutyStop, Route, Stop
from sirp_core.model.routes import duties, legs
from sirp_core.model.timetable import timetable
from sirp_core.model.tolerances import at_most, is_late
from sirp_core.model.validation import MAX_NUMBER


def _of_vehicle(code: str, fault: str) -> Kind:
    return Kind(code, "violation", "{period}, vehicle {vehicle}{trip:trip}: " + fault)


def _of_quantity(code: str, fault: str) -> Kind:
    return _of_vehicle(code, "{quantity:g}{product:of} for site {site!r} " + fault)


def _of_period(code: str, fault: str) -> Kind:
    return Kind(code, "violation", "{period}: " + fault)


def _on(route: Route, fault: Notice, stop: int | None = None) -> Notice:
    """About one trip, or one of its stops."""
    site = None if stop is None else route.stops[stop - 1].site
    return fault.about(period=route.period, vehicle=route.vehicle, trip=route.trip, stop=stop, site=site)


# A period that the instance lacks has no date, so it is a value, and not the subject.
UNKNOWN_PERIOD = Kind(
    "unknown_period", "violation", "period {number}, vehicle {vehicle}{trip:trip}: the instance has periods 1 to {last}"
)
UNKNOWN_SITE = _of_vehicle("unknown_site", "there is no site {site!r}")
UNKNOWN_PRODUCT = _of_vehicle("unknown_product", "there is no product {product!r}")
NOT_A_QUANTITY = _of_quantity("not_a_quantity", "is not a quantity")
NO_PRODUCT = _of_quantity("no_product", "names no product; give quantities by product id")


def unknown_references(instance: Instance, routes: Sequence[Route]) -> list[Notice]:
    """What makes routes impossible even to price."""
    return [notice for route in routes for notice in _unknown_in(instance, route)]


def _unknown_in(instance: Instance, route: Route) -> Iterator[Notice]:
    if not 1 <= route.period <= instance.periods:
        yield UNKNOWN_PERIOD(number=route.period, vehicle=route.vehicle, trip=route.trip, last=instance.periods)
        return
    for number, stop in enumerate(route.stops, start=1):
        faults = unknown_quantities(instance, stop) if stop.site in instance.site_of else [UNKNOWN_SITE()]
        yield from (_on(route, fault, number) for fault in faults)
    if all(stop.site in instance.site_of for stop in route.stops):
        yield from _missing_roads(instance, route)


def unknown_quantities(instance: Instance, stop: Stop | DutyStop) -> Iterator[Notice]:
    for product, quantity in [*stop.quantities.items()] if stop.quantities else [(None, stop.quantity)]:
        if not 0 <= quantity <= MAX_NUMBER:
            yield NOT_A_QUANTITY(quantity=quantity, product=product)
        elif product is None and instance.names_products and quantity:
            yield NO_PRODUCT(quantity=quantity)
        elif product is not None and product not in instance.product_ids:
            yield UNKNOWN_PRODUCT(product=product)


def route_violations(instance: Instance, routes: Sequence[Route]) -> list[Notice]:
    """Of routes whose sites, periods and products the instance has."""
    instance = instance.inner
    found: list[Notice] = []
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        for trip in trips:
            found += _missing_roads(instance, trip)
            faults = load_faults(instance, instance.vehicle_type(trip.vehicle), _quantities(instance, trip).sum(axis=0))
            found += (_on(trip, fault) for fault in faults)
            found += _stop_violations(instance, trip)
        found += _vehicle_violations(instance, trips)
        found += time_violations(instance, trips)
    return [*found, *_visit_violations(instance, routes)]


def visits_and_deliveries(instance: Instance, routes: Sequence[Route]) -> tuple[Ints, Floats]:
    """The stops [site, period], and what they leave [site, period, product]."""
    stops = np.zeros((instance.site_count, instance.periods), dtype=np.int64)
    delivered = np.zeros((*stops.shape, len(instance.product_ids)))
    for route in routes:
        sites = _sites(instance, route)
        np.add.at(stops[:, route.period - 1], sites, 1)
        np.add.at(delivered[:, route.period - 1], sites, _quantities(instance, route))
    return stops, delivered


def _sites(instance: Instance, route: Route) -> Ints:
    return np.array([instance.site_of[stop.site] for stop in route.stops], dtype=np.int64)


def _quantities(instance: Instance, route: Route) -> Floats:
    """[stop, product]"""
    return np.array([[stop.quantity_of(name) for stop in route.stops] for name in instance.product_ids], dtype=float).T


NO_ROAD = _of_vehicle("no_road", "there is no road from {origin!r} to {destination!r}")


def _missing_roads(instance: Instance, route: Route) -> Iterator[Notice]:
    ids = instance.node_ids
    for number, (origin, destination) in enumerate(legs(instance, route), start=1):
        if instance.travel_cost[origin, destination] == np.inf:
            yield _on(route, NO_ROAD(origin=ids[origin], destination=ids[destination]), min(number, len(route.stops)))


NO_VEHICLE = _of_vehicle(
    "no_vehicle", "the fleet has {available} vehicle(s){of_type:? of type %r, numbered from %d,} in that period"
)
TOO_MANY_TRIPS = _of_vehicle("too_many_trips", "drives {trips} routes, and max_trips allows {most}")
TRIP_NUMBERS = _of_vehicle("trip_numbers", "each of its routes needs a trip number of its own, from 1")


def _vehicle_violations(instance: Instance, trips: Sequence[Route]) -> Iterator[Notice]:
    period = trips[0].period
    vehicle = trips[0].vehicle
    kind = instance.vehicle_type(vehicle)
    first = int(instance.first_vehicle[instance.type_of(vehicle)])
    available = kind.vehicles if kind.available is None else min(kind.vehicles, int(kind.available[period - 1]))
    if not first <= vehicle < first + available:
        of_type = (kind.id, first) if kind.id else None
        yield NO_VEHICLE(period=period, vehicle=vehicle, available=available, of_type=of_type)
    if len(trips) > kind.max_trips:
        yield TOO_MANY_TRIPS(period=period, vehicle=vehicle, trips=len(trips), most=kind.max_trips)
    elif len({trip.trip for trip in trips if trip.trip >= 1}) < len(trips):
        yield TRIP_NUMBERS(period=period, vehicle=vehicle)


OVERLOADED = _of_vehicle("overloaded", "carries {load:g}, above the vehicle capacity of {capacity:g}")
NOT_APART = _of_vehicle(
    "not_apart", "needs room of {loads:each %g for %s}, which compartments of {sizes:each %g} cannot hold apart"
)


def load_faults(instance: Instance, kind: VehicleType, units: Floats) -> Iterator[Notice]:
    """Of a vehicle that has `units` [product] aboard."""
    room = units * instance.sizes
    slack = instance.quantity_slack * instance.sizes
    if room.sum() > kind.capacity + slack.sum():
        yield OVERLOADED(load=room.sum(), capacity=kind.capacity)
    elif kind.compartments and not _held_apart(room - slack, kind.compartments):
        loads = [(room[p], instance.product_ids[p] or "its load") for p in np.flatnonzero(room)]
        yield NOT_APART(loads=loads, sizes=kind.compartments)


def _held_apart(room: Floats, sizes: Sequence[float]) -> bool:
    if (assigned := assign_compartments(room, sizes)) is None:
        return False
    used = [number for own in assigned for number in own]
    given = [sum(sizes[number] for number in own) for own in assigned]
    return len(set(used)) == len(used) and bool(at_most(room, np.array(given)).all())


AFTER_CLOSING = _of_vehicle(
    "after_closing", "reaches site {site!r} at {arrival:clock}, after it closes at {closes:clock}"
)
AFTER_SHIFT = _of_vehicle("after_shift", "is back at {back:clock}, after its shift ends at {end:clock}")
TOO_LONG = _of_vehicle(
    "too_long", "takes {minutes:g} minutes{earlier:? with its %s}, above the longest duration of {most:g}"
)


def time_violations(instance: Instance, trips: Sequence[Route]) -> Iterator[Notice]:
    """Of one duty, whose trips are in their order. From its departure on it is driven as early as can be."""
    if instance.travel_minutes is None or (shown := timetable(instance, trips)[0]) is None:
        return
    kind = instance.vehicle_type(trips[0].vehicle)
    now = back = departure = max(shown.departure, kind.shift[0])
    for trip in trips:
        *outward, homeward = legs(instance, trip)
        for number, (origin, node) in enumerate(outward, start=1):
            now += instance.travel_minutes[origin, node]
            windows = instance.windows_of(node - 1, trip.period - 1)
            starts = [max(now, opens) for opens, closes in windows if not is_late(now, closes)]
            if windows and not starts:
                yield _on(trip, AFTER_CLOSING(arrival=now, closes=max(closes for _, closes in windows)), number)
            now = min(starts, default=now) + instance.service_minutes[node - 1]
        back = now + instance.travel_minutes[homeward]
        now = back + kind.reload_minutes
    if is_late(back, kind.shift[1]):
        yield _on(trips[-1], AFTER_SHIFT(back=back, end=kind.shift[1]))
    if kind.max_route_minutes is not None and is_late(back - departure, kind.max_route_minutes):
        earlier = "earlier trips" if len(trips) > 1 else None
        yield _on(trips[-1], TOO_LONG(minutes=back - departure, most=kind.max_route_minutes, earlier=earlier))


CLOSED = _of_vehicle("closed", "site {site!r} takes no delivery in that period")
NOT_ADMITTED = _of_vehicle("not_admitted", "site {site!r} does not admit a vehicle of type {vehicle_type!r}")
TOO_SMALL = _of_vehicle("too_small", "{size:g} for site {site!r} is below the smallest delivery")
TWICE_ON_TRIP = _of_vehicle("twice_on_trip", "site {site!r} is on this trip more than once")
NOT_STOCKED = _of_quantity("not_stocked", "is not stocked there")
TOO_LITTLE_OF = _of_quantity("too_little_of", "is below its smallest delivery")
PART_OF_A_LOT = _of_quantity("part_of_a_lot", "is not a multiple of the lot size, {lot:g}")
BEYOND_FORECAST = _of_quantity("beyond_forecast", "is more than its remaining forecast")


def _stop_violations(instance: Instance, route: Route) -> Iterator[Notice]:
    t = route.period - 1
    sites = _sites(instance, route)
    quantities = _quantities(instance, route)
    closed = is_closed(instance, sites, t) | np.isnan(instance.windows[sites, t, :, 0]).all(axis=1)
    for rule, broken in ((CLOSED, closed), (TWICE_ON_TRIP, np.bincount(sites)[sites] > 1)):
        yield from (_on(route, rule(), k + 1) for k in np.flatnonzero(broken).tolist())
    kinds = np.full(len(sites), instance.type_of(route.vehicle))
    yield from (_on(route, fault, k + 1) for k, fault in delivery_faults(instance, sites, t, kinds, quantities))


def is_closed(instance: Instance, sites: Ints, periods: Ints | int) -> Flags:
    shut = (flags[sites, periods] for flags in (instance.visits.closed, instance.visits.forbidden) if flags is not None)
    return np.logical_or.reduce([np.zeros(np.shape(sites), bool), *shut])


def delivery_faults(
    instance: Instance, sites: Ints, periods: Ints | int, types: Ints, quantities: Floats
) -> Iterator[tuple[int, Notice]]:
    """Of the stops of routes or of duties, each with its place among them. `quantities` are [stop, product]."""
    visits = instance.visits
    slack = instance.quantity_slack
    size = quantities @ instance.sizes
    unpinned = ~instance.pinned[sites, periods]
    least = visits.min_delivery if visits.site_min_delivery is None else visits.site_min_delivery[sites]
    for k in np.flatnonzero(~instance.admits[sites, types]).tolist():
        yield k, NOT_ADMITTED(vehicle_type=instance.vehicle_types[types[k]].id)
    for k in np.flatnonzero(unpinned & (size < least - slack @ instance.sizes)).tolist():
        yield k, TOO_SMALL(size=size[k])

    rules = {NOT_STOCKED: ~instance.stocked[sites]}
    if visits.product_min_delivery is not None:
        rules[TOO_LITTLE_OF] = unpinned[:, None] & (quantities < visits.product_min_delivery[sites] - slack)
    if lot := instance.lot_size:
        rules[PART_OF_A_LOT] = np.abs(quantities - lot * np.round(quantities / lot)) > slack
    if instance.formulation == "paper":
        rules[BEYOND_FORECAST] = quantities > instance.scenarios.mean[sites, periods:].sum(axis=1) + slack
    for rule, broken in rules.items():
        for k, p in np.argwhere(broken & (quantities > slack)).tolist():
            yield k, rule(quantity=quantities[k, p], product=instance.product_ids[p], lot=lot)


TOO_MANY_STOPS = _of_period("too_many_stops", "site {site!r} gets {stops} stops, and max_stops allows {most}")
PIN_MISSED = _of_period("pin_missed", "the pinned visit to site {site!r} is missing")
ORDER_MISSED = _of_period("order_missed", "site {site!r} ordered {ordered:g}{product:of}, and gets {delivered:g}")


def count_violations(instance: Instance, stops: Ints, missed_pins: Flags) -> Iterator[Notice]:
    """Of routes or of duties. Both tables are [site, period]."""
    ids = instance.sites.ids
    for i, t in np.argwhere(stops > instance.max_stops[:, None]).tolist():
        yield TOO_MANY_STOPS(period=t + 1, site=ids[i], stops=int(stops[i, t]), most=int(instance.max_stops[i]))
    for i, t in np.argwhere(missed_pins).tolist():
        yield PIN_MISSED(period=t + 1, site=ids[i])


def _visit_violations(instance: Instance, routes: Sequence[Route]) -> Iterator[Notice]:
    stops, delivered = visits_and_deliveries(instance, routes)
    yield from count_violations(instance, stops, instance.pinned & (stops == 0))
    for i, t, p in np.argwhere(delivered < instance.orders - instance.quantity_slack).tolist():
        missed = ORDER_MISSED(ordered=instance.orders[i, t, p], delivered=delivered[i, t, p])
        yield missed.about(period=t + 1, site=instance.sites.ids[i], product=instance.product_ids[p])
