"""The rules that routes keep or break whatever the demand: roads, vehicles, stops, visits and orders."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from sirp_core.checker.loading import load_violations
from sirp_core.checker.timetable import duties, time_violations
from sirp_core.checker.violation import Violation, of_product, quantity_slack
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Route, Stop
from sirp_core.model.validation import MAX_NUMBER


def unknown_references(instance: Instance, routes: Sequence[Route]) -> list[str]:
    """What makes routes impossible even to price."""
    found: list[str] = []
    for route in routes:
        if not 1 <= route.period <= instance.periods:
            found.append(Violation.on(route, f"the instance has periods 1 to {instance.periods}"))
        for number, stop in enumerate(route.stops, start=1):
            found += [Violation.on(route, fault, number, product) for fault, product in _unknown_in(instance, stop)]
        if all(instance.node_of.get(stop.site) for stop in route.stops):
            found += _missing_roads(instance, route)
    return found


def _unknown_in(instance: Instance, stop: Stop) -> Iterator[tuple[str, str | None]]:
    if not instance.node_of.get(stop.site):
        yield f"there is no site {stop.site!r}", None
        return
    given = [*stop.quantities.items()] if stop.quantities else [(None, stop.quantity)]
    for product, quantity in given:
        if not 0 <= quantity <= MAX_NUMBER:
            yield f"{quantity:g}{of_product(product)} for site {stop.site!r} is not a quantity", product
        elif product is None and instance.names_products and quantity:
            yield f"{quantity:g} for site {stop.site!r} names no product; give quantities by product id", None
        elif product is not None and product not in instance.product_ids:
            yield f"there is no product {product!r}", product


def route_violations(instance: Instance, routes: Sequence[Route]) -> list[str]:
    """Of routes whose sites, periods and products the instance has."""
    found: list[str] = []
    slack = quantity_slack(instance)
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        for trip in trips:
            found += _missing_roads(instance, trip)
            found += load_violations(instance, trip, slack)
            found += _stop_violations(instance, trip, slack)
        found += _vehicle_violations(instance, trips)
        found += time_violations(instance, trips)
    return found + list(_visit_violations(instance, routes, slack))


def legs(instance: Instance, route: Route) -> list[tuple[int, int]]:
    return list(pairwise([0, *(instance.node_of[stop.site] for stop in route.stops), 0])) if route.stops else []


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
    return np.array([instance.node_of[stop.site] - 1 for stop in route.stops], dtype=np.int64)


def _quantities(instance: Instance, route: Route) -> Floats:
    """[stop, product]"""
    return np.array([[stop.quantity_of(name) for stop in route.stops] for name in instance.product_ids], dtype=float).T


def _missing_roads(instance: Instance, route: Route) -> Iterator[Violation]:
    ids = instance.node_ids
    for number, (origin, destination) in enumerate(legs(instance, route), start=1):
        if instance.travel_cost[origin, destination] == np.inf:
            fault = f"there is no road from {ids[origin]!r} to {ids[destination]!r}"
            yield Violation.on(route, fault, min(number, len(route.stops)))


def _vehicle_violations(instance: Instance, trips: Sequence[Route]) -> Iterator[Violation]:
    period, vehicle = trips[0].period, trips[0].vehicle
    number = instance.type_of(vehicle)
    kind, first = instance.vehicle_types[number], int(instance.first_vehicle[number])
    available = kind.vehicles if kind.available is None else min(kind.vehicles, int(kind.available[period - 1]))
    faults = []
    if not first <= vehicle < first + available:
        of_type = f" of type {kind.id!r}, numbered from {first}," if kind.id else ""
        faults.append(f"the fleet has {available} vehicle(s){of_type} in that period")
    if len(trips) > kind.max_trips:
        faults.append(f"drives {len(trips)} routes, and max_trips allows {kind.max_trips}")
    elif len({trip.trip for trip in trips if trip.trip >= 1}) < len(trips):
        faults.append("each of its routes needs a trip number of its own, from 1")
    for fault in faults:
        yield Violation.about(f"period {period}, vehicle {vehicle}: {fault}", period=period, vehicle=vehicle)


def _stop_violations(instance: Instance, route: Route, slack: Floats) -> Iterator[Violation]:
    visits, lot, t = instance.visits, instance.lot_size, route.period - 1
    sites, quantities, kind = _sites(instance, route), _quantities(instance, route), instance.type_of(route.vehicle)

    def marked(calendar: Flags | None) -> Flags:
        return np.zeros(len(sites), bool) if calendar is None else calendar[sites, t]

    shut = marked(visits.closed) | marked(visits.forbidden) | np.isnan(instance.windows[sites, t, :, 0]).all(axis=1)
    size = quantities @ instance.sizes
    small = (size < visits.min_delivery - slack @ instance.sizes) & ~marked(visits.pinned)
    for broken, fault in (
        (shut, "{site} takes no delivery in that period"),
        (~instance.admits[sites, kind], "{site} does not admit a vehicle of type {kind!r}"),
        (small, "{size:g} for {site} is below the smallest delivery"),
        (np.bincount(sites)[sites] > 1, "{site} is on this trip more than once"),
    ):
        for k in np.flatnonzero(broken).tolist():
            words = {"site": f"site {route.stops[k].site!r}", "size": size[k], "kind": instance.vehicle_types[kind].id}
            yield Violation.on(route, fault.format(**words), k + 1)

    faults = [((quantities > slack) & ~instance.with_product_axis(instance.stocked)[sites], "is not stocked there")]
    if lot:
        odd = np.abs(quantities - lot * np.round(quantities / lot)) > slack
        faults.append((odd, f"is not a multiple of the lot size, {lot:g}"))
    if instance.formulation == "paper":
        remaining = instance.scenarios.mean[sites, t:].sum(axis=1, keepdims=True)
        faults.append((quantities > remaining + slack, "is more than its remaining forecast"))
    for broken, fault in faults:
        for k, p in np.argwhere(broken).tolist():
            product = instance.product_ids[p]
            what = f"{quantities[k, p]:g}{of_product(product)} for site {route.stops[k].site!r}"
            yield Violation.on(route, f"{what} {fault}", k + 1, product)


def _visit_violations(instance: Instance, routes: Sequence[Route], slack: Floats) -> Iterator[Violation]:
    stops, delivered = visits_and_deliveries(instance, routes)
    ids, orders = instance.sites.ids, instance.with_product_axis(instance.orders)

    def at(i: int, t: int, fault: str, product: str | None = None) -> Violation:
        return Violation.about(f"period {t + 1}: {fault}", period=t + 1, site=ids[i], product=product)

    for i, t in np.argwhere(stops > instance.max_stops[:, None]).tolist():
        yield at(i, t, f"site {ids[i]!r} gets {stops[i, t]} stops, and max_stops allows {instance.max_stops[i]}")
    for i, t in np.argwhere(instance.pinned & (stops == 0)).tolist():
        yield at(i, t, f"the pinned visit to site {ids[i]!r} is missing")
    for i, t, p in np.argwhere(delivered < orders - slack).tolist():
        product = instance.product_ids[p]
        fault = f"site {ids[i]!r} ordered {orders[i, t, p]:g}{of_product(product)}, and gets {delivered[i, t, p]:g}"
        yield at(i, t, fault, product)
