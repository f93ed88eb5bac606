"""A plan's duties as a table of stops, and as routes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.clock import DAY, MOMENT, Clock, clock_of
from sirp_core.model.instance import Instance
from sirp_core.model.parts import Driver, VehicleType
from sirp_core.model.plan import Duty, Route, Stop

ANYONE = Driver("")
"""Drives where the instance has no drivers."""


@dataclass(frozen=True, eq=False)
class Stops:
    """Arrays are [stop], duty after duty, unless they say otherwise. The instance knows all that the duties name."""

    instance: Instance
    duties: tuple[Duty, ...]
    """Those that have stops."""
    numbers: tuple[int, ...]
    """[duty]: its place among all that were given, from 1."""
    duty: Ints
    node: Ints
    arrival: Floats
    quantity: Floats
    """[stop, product]"""
    breaks: Ints
    overnight: Flags

    @classmethod
    def of(cls, instance: Instance, duties: Sequence[Duty]) -> "Stops":
        driven = tuple(duty for duty in duties if duty.stops)
        stops = [stop for duty in driven for stop in duty.stops]
        return cls(
            instance,
            driven,
            numbers=tuple(number for number, duty in enumerate(duties, start=1) if duty.stops),
            duty=np.array([number for number, duty in enumerate(driven) for _ in duty.stops], dtype=np.int64),
            node=np.array([instance.node_of[stop.site] for stop in stops], dtype=np.int64),
            arrival=np.array([stop.arrival for stop in stops], dtype=float),
            quantity=np.array([[stop.quantity_of(name) for stop in stops] for name in instance.product_ids], float).T,
            breaks=np.array([stop.breaks for stop in stops], dtype=np.int64),
            overnight=np.array([stop.overnight for stop in stops], dtype=bool),
        )

    @property
    def clock(self) -> Clock:
        return clock_of(self.instance)

    # By duty.

    @cached_property
    def first(self) -> Ints:
        """[duty]: its first stop."""
        return np.searchsorted(self.duty, np.arange(len(self.duties)))

    @cached_property
    def last(self) -> Ints:
        """[duty]: its return home."""
        return np.searchsorted(self.duty, np.arange(len(self.duties)), side="right") - 1

    @cached_property
    def start(self) -> Floats:
        """[duty]"""
        return np.array([duty.start for duty in self.duties], dtype=float)

    @cached_property
    def type(self) -> Ints:
        """[duty]"""
        return np.array([self.instance.type_of(duty.vehicle) for duty in self.duties], dtype=np.int64)

    @cached_property
    def kinds(self) -> list[VehicleType]:
        """[duty]"""
        return [self.instance.vehicle_types[number] for number in self.type]

    @cached_property
    def driver(self) -> Ints:
        """[duty]: its driver's place among the instance's, or -1."""
        place: dict[str | None, int] = {driver.id: number for number, driver in enumerate(self.instance.drivers)}
        return np.array([place.get(duty.driver, -1) for duty in self.duties], dtype=np.int64)

    @cached_property
    def drivers(self) -> list[Driver]:
        """[duty]"""
        return [self.instance.drivers[number] if number >= 0 else ANYONE for number in self.driver]

    @cached_property
    def rate(self) -> Floats:
        """[duty]: the cost of a paid minute."""
        pairs = zip(self.kinds, self.drivers, strict=True)
        return np.array([kind.cost_per_minute + driver.cost_per_minute for kind, driver in pairs], dtype=float)

    @cached_property
    def period(self) -> Ints:
        """[duty], from 0."""
        return np.array([period_of(self.instance, duty) for duty in self.duties], dtype=np.int64)

    def before(self, owner: Ints) -> Ints:
        """[duty]: the one before it that has the same `owner`, or -1."""
        order = np.lexsort([self.arrival[self.last], self.start, owner])
        previous = np.full(len(order), -1)
        previous[order[1:]] = np.where(owner[order[1:]] == owner[order[:-1]], order[:-1], -1)
        return previous

    @cached_property
    def vehicle_before(self) -> Ints:
        return self.before(np.array([duty.vehicle for duty in self.duties], dtype=np.int64))

    @cached_property
    def driver_before(self) -> Ints:
        return np.where(self.driver >= 0, self.before(self.driver), -1)

    # By stop.

    def previous(self, values: np.ndarray, at_start: np.ndarray | float) -> np.ndarray:
        """Each stop's entry is that of the stop before it, and a duty's first has that of `at_start` [duty]."""
        shifted = np.roll(values, 1, axis=0)
        shifted[self.first] = at_start
        return shifted

    @cached_property
    def origin(self) -> Ints:
        """The node from which the vehicle comes."""
        return self.previous(self.node, self.clock.home[self.type])

    def along(self, matrix: Floats | None) -> Floats:
        """The entry of `matrix` [node, node] for the leg to each stop."""
        assert matrix is not None
        return np.where(self.origin == self.node, 0.0, matrix[self.origin, self.node])

    @cached_property
    def driving(self) -> Floats:
        """Minutes at the wheel on the way to the stop."""
        return self.along(self.instance.travel_minutes)

    @cached_property
    def rest_minutes(self) -> Floats:
        """Of an overnight rest on the way to the stop."""
        return self.overnight * np.array([driver.overnight_minutes or 0.0 for driver in self.drivers])[self.duty]

    @cached_property
    def leg_minutes(self) -> Floats:
        """Of the way to the stop, with its breaks and its rest."""
        breaks = self.breaks * np.array([driver.break_minutes for driver in self.drivers])[self.duty]
        return self.driving + breaks + self.rest_minutes

    @cached_property
    def delivers(self) -> Flags:
        return self.clock.depot_of[self.node] < 0

    @cached_property
    def loads(self) -> Flags:
        """A depot where nothing is loaded is only passed."""
        return ~self.delivers & (self.quantity > 0).any(axis=1)

    @cached_property
    def change(self) -> Floats:
        """[stop, product]: in what is aboard."""
        return np.where(self.delivers[:, None], -self.quantity, self.quantity)

    @cached_property
    def size(self) -> Floats:
        return self.quantity @ self.instance.sizes

    @cached_property
    def setup_minutes(self) -> Floats:
        """What a delivery or a loading takes there, whatever its size."""
        reloads = ~self.delivers & self.previous(self.delivers, False)
        reload_minutes = np.array([kind.reload_minutes for kind in self.kinds])[self.duty]
        return self.clock.service_minutes[self.node] + np.where(reloads, reload_minutes, 0.0)

    @cached_property
    def departure(self) -> Floats:
        """When service ends."""
        stay = self.setup_minutes + self.clock.minutes_per_unit[self.node] * self.size
        return self.arrival + np.where(self.delivers | self.loads, stay, 0.0)

    @cached_property
    def step(self) -> Ints:
        return self.clock.step_of(self.arrival)

    @cached_property
    def day(self) -> Ints:
        """The period in which service starts, from 0."""
        return self.step // self.instance.steps_per_period

    @cached_property
    def past(self) -> Flags:
        """It lies before the instance's `now`, and so is history."""
        return self.arrival < self.instance.now

    @cached_property
    def source(self) -> Ints:
        """The node of the depot where the vehicle last loaded, or else of its home. Retains go back there."""
        source = np.zeros(len(self.node), np.int64)
        for duty, own, before in self._in_order():
            nodes = np.r_[self.clock.home[self.type[duty]] if before is None else source[before], self.node[own]]
            source[own] = nodes[np.maximum.accumulate(self.loads[own] * np.arange(1, len(nodes)))]
        return source

    @cached_property
    def aboard(self) -> Floats:
        """[stop, product]: what the vehicle has when it leaves."""
        aboard = self.change.copy()
        for duty, own, before in self._in_order():
            opening = self.clock.opening_load[self.duties[duty].vehicle - 1] if before is None else aboard[before]
            aboard[own] = opening + aboard[own].cumsum(axis=0)
        return aboard

    def _in_order(self) -> Iterator[tuple[int, slice, int | None]]:
        """By time: each duty, its stops, and the return from which it has kept its load, if any."""
        for duty in np.lexsort([self.arrival[self.last], self.start]).tolist():
            before = self.vehicle_before[duty]
            kept = before >= 0 and self.kinds[duty].keeps_load
            yield duty, slice(self.first[duty], self.last[duty] + 1), self.last[before] if kept else None

    @cached_property
    def visits(self) -> Ints:
        """[site, period]: the deliveries that start in it."""
        return self.count_by_day(self.delivers)

    @property
    def missed_pins(self) -> Flags:
        """[site, period]. A pin in a period that is over is void."""
        instance = self.instance
        return instance.pinned & (self.visits == 0) & (DAY * np.arange(1, instance.periods + 1) > instance.now)

    def count_by_day(self, chosen: Flags) -> Ints:
        """[site, period], of the `chosen` deliveries."""
        counts = np.zeros((self.instance.site_count, self.instance.periods), np.int64)
        np.add.at(counts, (self.node[chosen] - 1, self.day[chosen]), 1)
        return counts

    def by_step(self, chosen: Flags) -> Floats:
        """[node, step, product]: what the `chosen` stops leave or load. History is in the opening stocks already."""
        chosen = chosen & ~self.past
        table = np.zeros((len(self.instance.node_ids), self.instance.step_count, len(self.instance.sizes)))
        np.add.at(table, (self.node[chosen], self.step[chosen]), self.quantity[chosen])
        return table


def period_of(instance: Instance, duty: Duty) -> int:
    """From 0: the day on which it starts or, without drivers, the period in whose shift it does."""
    since = duty.start if instance.drivers else duty.start - instance.vehicle_type(duty.vehicle).shift[0] + MOMENT / 2
    return int(min(max(since // DAY, 0), instance.periods - 1))


def routes_of(instance: Instance, duties: Sequence[Duty]) -> tuple[Route, ...]:
    """Each run of deliveries between loadings, in its duty's period."""
    routes = []
    trips: Counter[tuple[int, int]] = Counter()
    for duty in sorted(duties, key=lambda duty: duty.start):
        key = period_of(instance, duty) + 1, duty.vehicle
        made = (stop for stop in duty.stops if stop.site in instance.site_of or stop.quantity)
        for delivers, run in groupby(made, lambda stop: stop.site in instance.site_of):
            if delivers:
                trips[key] += 1
                routes.append(
                    Route(*key, tuple(Stop(one.site, one.quantity, one.quantities) for one in run), trips[key])
                )
    return tuple(sorted(routes, key=lambda route: (route.period, route.vehicle)))
