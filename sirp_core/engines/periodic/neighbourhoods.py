"""Cutting a large network's plan into neighbourhoods, which can be improved side by side and put together again.

Every duty goes to one neighbourhood. A site whose visits all lie in one is planned anew there. A site on a *border* is
visited from several, and each of them sees only an order for what its own duties bring.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.axes import Table, transformed
from sirp_core.model.instance import DEPOT, Fleet, Instance
from sirp_core.model.plan import Route
from sirp_core.model.routes import deliveries_of, duties


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    instance: Instance
    routes: tuple[Route, ...]


def neighbourhoods(
    instance: Instance, routes: Sequence[Route], count: int, random: np.random.Generator
) -> list[Neighbourhood]:
    """About `count` of them. Their borders lie elsewhere at every call. Without routes they have none."""
    area = np.zeros(instance.site_count, np.int64)
    for number, sites in enumerate(_areas(instance.travel_cost[1:, 1:], np.arange(instance.site_count), count, random)):
        area[sites] = number
    driven: list[list[Route]] = [[] for _ in range(count)]
    stops = np.zeros((count, instance.site_count, instance.periods), np.int64)
    vehicles = np.zeros((count, *instance.available.shape), np.int64)
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        visited = [instance.site_of[stop.site] for trip in trips for stop in trip.stops]
        owner = np.bincount(area[visited]).argmax()
        driven[owner] += trips
        np.add.at(stops[owner], (visited, trips[0].period - 1), 1)
        vehicles[owner, instance.type_of(trips[0].vehicle), trips[0].period - 1] += 1

    visits = stops.any(axis=2)
    on_border = visits.sum(axis=0) > 1
    members = visits | (~visits.any(axis=0) & (area == np.arange(count)[:, None]))
    # The idle vehicles are dealt out evenly, and so is the stock that the depot never needs.
    idle = instance.available - vehicles.sum(axis=0)
    vehicles += (idle + random.permutation(count)[:, None, None]) // count
    spare_stock, spare_supply = (spare / count for spare in _spare_at_depot(instance, routes))

    found = []
    for number in np.flatnonzero(members.any(axis=1)).tolist():
        sites = np.flatnonzero(members[number])
        part = _only(instance, sites)
        delivered = deliveries_of(part, driven[number])
        kinds = zip(instance.vehicle_types, vehicles[number], strict=True)
        part = replace(
            part,
            depot=replace(part.depot, stock=spare_stock, supply=spare_supply + delivered.sum(axis=0)),
            fleet=Fleet(types=tuple(replace(kind, available=available) for kind, available in kinds)),
        ).with_visits(service_minutes=part.service_minutes)
        part = _with_borders(part, on_border[sites], stops[number, sites], delivered)
        found.append(Neighbourhood(part, tuple(driven[number])))
    return found


def _spare_at_depot(instance: Instance, routes: Sequence[Route]) -> tuple[Floats, Floats]:
    """What the routes never need: [product] from the start, and [period, product] more from each later period."""
    unshipped = (instance.supply - deliveries_of(instance, routes).sum(axis=0)).cumsum(axis=0)
    for_good = np.minimum.accumulate(unshipped[::-1])[::-1]
    return (instance.opening_stock[DEPOT] + for_good[0]).clip(min=0), np.diff(for_good, axis=0, prepend=for_good[:1])


def _areas(cost: Floats, sites: Ints, count: int, random: np.random.Generator) -> list[Ints]:
    """Of equal size, by halving: those nearer to one end of the area part from those nearer to the other."""
    if count == 1:
        return [sites]

    def from_site(site: int) -> Floats:
        way = cost[site, sites]
        return np.minimum(way, way[np.isfinite(way)].max(initial=0.0))

    one = from_site(random.choice(sites))
    order = sites[np.argsort(one - from_site(sites[one.argmax()]), kind="stable")]
    first = int(random.integers(max(count // 3, 1), count // 2 + 1))
    near, far = np.split(order, [len(sites) * first // count])
    return _areas(cost, near, first, random) + _areas(cost, far, count - first, random)


def _only(instance: Instance, sites: Ints) -> Instance:
    kept = {"site": sites, "node": np.r_[DEPOT, sites + 1]}

    def cut(kind: Table, value: Any) -> Any:
        for axis, name in enumerate(kind.axes):
            value = np.take(value, kept[name], axis) if name in kept else value
        return value

    return transformed(instance, cut).with_sites(ids=tuple(instance.sites.ids[site] for site in sites))


def _with_borders(part: Instance, on_border: Flags, stops: Ints, delivered: Floats) -> Instance:
    """Such a site keeps its `stops` [site, period], sells at once what they bring, and neither lends nor borrows."""

    def there(value: Any, elsewhere: np.ndarray) -> np.ndarray:
        return np.where(on_border.reshape(-1, *[1] * (elsewhere.ndim - 1)), value, elsewhere)

    ordering = part.with_sites(
        stock=there(0.0, part.sites.stock),
        capacity=there(delivered.max(axis=1), part.sites.capacity),
        holding_cost=there(part.sites.holding_cost + part.holding_cost[DEPOT], part.sites.holding_cost),
        min_stock=there(0.0, part.reserve),
        refill_cost=there(0.0, part.refill_cost),
    )
    ordering = ordering.with_visits(
        closed=there(stops == 0, ~part.open),
        pinned=there(stops > 0, part.pinned),
        announced=there(False, part.announced),
        max_stops=there(stops.max(axis=1), part.max_stops),
        orders=there(delivered, part.orders),
    )
    scenarios = replace(part.scenarios, demand=np.where(on_border[:, None, None], delivered, part.scenarios.demand))
    trades = np.r_[True, ~on_border]
    lanes = np.isfinite(part.lane_cost) & np.outer(trades, trades)
    transshipment = part.transshipment and replace(part.transshipment, lanes=lanes)
    return replace(ordering, scenarios=scenarios, transshipment=transshipment)
