"""Which vehicle drives each duty, so that none is in two places.

The model counts a vehicle as free again in each period. Times here are minutes after the first period's midnight.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sirp_core.model.instance import Instance, VehicleType
from sirp_core.model.plan import Route
from sirp_core.model.routes import duties
from sirp_core.model.timetable import timetable
from sirp_core.model.tolerances import is_late

Returns = Mapping[int, float]
"""When each vehicle is back from the duties that it has begun."""


@dataclass(frozen=True)
class TimedDuty:
    period: int
    vehicle: int
    trips: tuple[Route, ...]
    leaves: float
    back: float


@dataclass(frozen=True)
class Roster:
    routes: tuple[Route, ...]
    unassigned: tuple[TimedDuty, ...] = ()
    """No vehicle is back in time for these, and `routes` lacks them."""


def timed_duties(instance: Instance, routes: Sequence[Route], period_minutes: float) -> list[TimedDuty]:
    """In the order in which they begin. None if the instance has no travel times."""
    times = timetable(instance, routes)
    found = []
    for numbers in duties(routes):
        trips = tuple(routes[number] for number in numbers)
        midnight = (trips[0].period - 1) * period_minutes
        if (first := times[numbers[0]]) and (last := times[numbers[-1]]):
            found.append(
                TimedDuty(trips[0].period, trips[0].vehicle, trips, midnight + first.departure, midnight + last.back)
            )
    return sorted(found, key=lambda duty: duty.leaves)


def assign_vehicles(instance: Instance, routes: Sequence[Route], period_minutes: float, returns: Returns) -> Roster:
    """A duty keeps its vehicle if that is back, and otherwise takes the first of its type that is."""
    if instance.travel_minutes is None:
        return Roster(tuple(routes))
    back = dict(returns)
    taken: set[tuple[int, int]] = set()
    assigned: list[Route] = []
    unassigned = []
    for duty in timed_duties(instance, routes, period_minutes):
        kind = instance.type_of(duty.vehicle)
        alike = instance.first_vehicle[kind] + np.arange(instance.available[kind, duty.period - 1])
        for vehicle in (duty.vehicle, *alike.tolist()):
            if (duty.period, vehicle) not in taken and not is_late(back.get(vehicle, 0.0), duty.leaves):
                taken.add((duty.period, vehicle))
                back[vehicle] = duty.back
                assigned += [replace(trip, vehicle=vehicle) for trip in duty.trips]
                break
        else:
            unassigned.append(duty)
    return Roster(tuple(sorted(assigned, key=lambda trip: (trip.period, trip.vehicle, trip.trip))), tuple(unassigned))


def without_vehicles_for(instance: Instance, routes: Sequence[Route], unassigned: Iterable[TimedDuty]) -> Instance:
    """Where a duty of `routes` found no vehicle, its type has only as many in that period as did drive."""
    available = instance.available.copy()
    driving = np.zeros_like(available)
    for period, vehicle in {(route.period, route.vehicle) for route in routes}:
        driving[instance.type_of(vehicle), period - 1] += 1
    for duty in unassigned:
        cell = instance.type_of(duty.vehicle), duty.period - 1
        available[cell] = driving[cell]
    kinds = zip(instance.vehicle_types, available, strict=True)
    return with_vehicle_types(instance, [replace(kind, available=counts) for kind, counts in kinds])


def with_vehicle_types(instance: Instance, types: Sequence[VehicleType]) -> Instance:
    """With other limits or numbers by period. Equal vehicles stay so, as the paper's formulation takes no others."""
    if instance.fleet.types:
        return instance.with_fleet(types=tuple(types))
    (kind,) = types
    return instance.with_fleet(available=kind.available, max_route_minutes=kind.max_route_minutes)
