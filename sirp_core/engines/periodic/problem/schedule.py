"""The first-stage decision as the solver's parts pass it around."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, count, islice
from typing import NamedTuple

import numpy as np

from sirp_core.engines.numerics import NO_INDEX
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.plan import Route, Stop

Trip = tuple[int, ...]
"""The nodes in driving order, without the depot."""
_DIGITS = 9
"""Of a quantity, after those of a typical one."""


class Duty(NamedTuple):
    """One vehicle's period."""

    period: int
    vehicle_type: int
    trips: tuple[Trip, ...]


class Duties:
    """All that the fleet drives. Arrays over stops and trips follow the order in which they are listed."""

    def __init__(self, problem: Problem, duties: Iterable[Duty]) -> None:
        self.problem = problem
        self.listed = tuple(duties)
        trips = [(duty.period, duty.vehicle_type, len(trip)) for duty in self.listed for trip in duty.trips]
        periods, self.trip_type, lengths = np.array(trips, dtype=np.int64).reshape(-1, 3).T
        self.trip: Ints = np.repeat(np.arange(len(trips)), lengths)
        self.period: Ints = periods[self.trip]
        self.node: Ints = np.fromiter(chain(*(trip for duty in self.listed for trip in duty.trips)), np.int64)

    @cached_property
    def stops(self) -> Ints:
        """[node, period]: how many."""
        counts = np.zeros(self.problem.routing.pinned.shape, np.int64)
        np.add.at(counts, (self.node, self.period), 1)
        return counts

    @cached_property
    def item(self) -> Ints:
        """[stop, product], NO_INDEX where the site does not stock it."""
        return self.problem.items.index[self.node]

    @cached_property
    def cost(self) -> float:
        routing = self.problem.routing
        types = routing.types
        first = np.diff(self.trip, prepend=NO_INDEX) != 0
        last = np.diff(self.trip, append=NO_INDEX) != 0
        legs = routing.cost[np.where(first, DEPOT, np.roll(self.node, 1)), self.node]
        legs += np.where(last, routing.cost[self.node, DEPOT], 0.0)
        if np.isinf(legs).any():
            return np.inf
        fixed = types["fixed_cost"][[duty.vehicle_type for duty in self.listed]].sum()
        travel = legs @ types["cost_factor"][self.trip_type[self.trip]]
        return float(travel + fixed + routing.visit_cost(self.stops))

    def keeping(self, kept: Flags) -> "Duties":
        """With only these stops."""
        flags = iter(kept.tolist())
        listed = []
        for duty in self.listed:
            trips = [tuple(node for node in trip if next(flags)) for trip in duty.trips]
            if any(trips):
                listed.append(duty._replace(trips=tuple(filter(None, trips))))
        return Duties(self.problem, listed)


@dataclass(frozen=True, eq=False)
class Schedule:
    duties: Duties
    drops: Floats
    """[stop, product]"""

    @classmethod
    def sharing(cls, duties: Duties, quantity: Floats, shares: Floats | float = 1.0) -> "Schedule":
        """Each stop has its share of the site's `quantity` [item, period]."""
        drops = np.where(duties.item != NO_INDEX, quantity[duties.item, duties.period[:, None]], 0.0)
        return cls(duties, drops * np.reshape(shares, (-1, 1)))

    @classmethod
    def idle(cls, problem: Problem) -> "Schedule":
        return cls(Duties(problem, ()), np.zeros((0, problem.products)))

    @cached_property
    def quantity(self) -> Floats:
        """[item, period]"""
        duties = self.duties
        stop, product = np.nonzero(duties.item != NO_INDEX)
        quantity = np.zeros(duties.problem.most.shape)
        np.add.at(quantity, (duties.item[stop, product], duties.period[stop]), self.drops[stop, product])
        return quantity

    @property
    def loads(self) -> Floats:
        """[stop, product]: the room that the drops take."""
        return self.drops * self.duties.problem.items.size[self.duties.item]

    @property
    def trip_loads(self) -> Floats:
        """[trip, product]"""
        loads = np.zeros((len(self.duties.trip_type), self.drops.shape[1]))
        np.add.at(loads, self.duties.trip, self.loads)
        return loads

    def keeping(self, kept: Flags) -> "Schedule":
        return self if kept.all() else Schedule(self.duties.keeping(kept), self.drops[kept])


def to_routes(instance: Instance, schedule: Schedule) -> tuple[Route, ...]:
    """Routes in the user's ids and units, the quantities cleared of rounding noise."""
    lot = instance.lot_size
    unit = schedule.duties.problem.units.quantity
    drops = np.maximum(schedule.drops, 0.0) * unit
    if lot:
        drops = np.round(drops / lot) * lot
    decimals = _DIGITS - int(np.floor(np.log10(min(unit, lot or unit))))
    rows = iter((np.round(drops, decimals) + 0.0).tolist())
    used = Counter[tuple[int, int]]()
    routes = []
    for period, kind, trips in schedule.duties.listed:
        vehicle = int(instance.first_vehicle[kind]) + used[period, kind]
        used[period, kind] += 1
        for number, trip in enumerate(trips, start=1):
            quantities = zip(trip, islice(rows, len(trip)), strict=True)
            stops = tuple(Stop.of(instance.node_ids[node], instance.product_ids, row) for node, row in quantities)
            routes.append(Route(period + 1, vehicle, stops, number))
    return tuple(sorted(routes, key=lambda route: (route.period, route.vehicle, route.trip)))


def from_routes(instance: Instance, problem: Problem, routes: Sequence[Route]) -> Schedule:
    """As much of `routes` as the fleet and the calendar allow: they may come from another day's plan."""
    routing = problem.routing
    by_duty = defaultdict[tuple[int, int, int], list[Route]](list)
    for route in sorted(routes, key=lambda route: route.trip):
        # Routes that name one vehicle and trip twice are taken for different vehicles.
        twin = next(n for n in count() if all(o.trip != route.trip for o in by_duty[route.period, route.vehicle, n]))
        by_duty[route.period, route.vehicle, twin].append(route)
    stops_left = routing.max_stops.copy()
    vehicles_left = routing.available.copy()
    duties = []
    drops = []
    for (period, vehicle, _), driven in by_duty.items():
        t = period - 1
        kind = instance.type_of(vehicle)
        if not 0 <= t < problem.periods or not vehicles_left[kind, t]:
            continue
        trips = []
        for route in driven[: routing.types["max_trips"][kind]]:
            trip: list[int] = []
            for stop in route.stops:
                node = instance.node_of.get(stop.site)
                quantities = [stop.quantity_of(product) for product in instance.product_ids]
                if node is None or node in trip or not np.isfinite(sum(quantities)):
                    continue
                if stops_left[node, t] and routing.admits[node, kind]:
                    stops_left[node, t] -= 1
                    trip.append(node)
                    drops.append(np.where(problem.items.index[node] == NO_INDEX, 0.0, np.maximum(quantities, 0.0)))
            if trip:
                trips.append(tuple(trip))
        if trips:
            vehicles_left[kind, t] -= 1
            duties.append(Duty(t, kind, tuple(trips)))
    return Schedule(Duties(problem, duties), np.reshape(drops, (-1, problem.products)) / problem.units.quantity)
