"""When a vehicle leaves, arrives, waits and returns. Times are minutes after the period's midnight."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.plan import Route
from sirp_core.model.routes import duties, legs
from sirp_core.model.tolerances import is_late

Window = tuple[float, float]


@dataclass(frozen=True)
class TripTimes:
    departure: float
    arrivals: tuple[float, ...]
    starts: tuple[float, ...]
    """Of service at each stop."""
    back: float

    @property
    def waits(self) -> tuple[float, ...]:
        return tuple(start - arrival for arrival, start in zip(self.arrivals, self.starts, strict=True))


class _Leg(NamedTuple):
    """A drive to a stop or back to the depot, and the time spent there."""

    drive: float
    windows: Sequence[Window]
    stay: float


class _Departures(NamedTuple):
    """A vehicle that leaves at any time from `first` to `last` has come this far `elapsed` minutes later."""

    first: float
    last: float
    elapsed: float


def timetable(instance: Instance, routes: Sequence[Route]) -> list[TripTimes | None]:
    """For each route, its times in the vehicle's shortest duty, and of those the earliest.

    None without stops or travel times. A duty that cannot keep its windows and shift is driven as early as possible,
    and serves a late stop on arrival.
    """
    times: dict[int, TripTimes] = {}
    for duty in duties(routes):
        times.update(zip(duty, _duty_times(instance, [routes[number] for number in duty]), strict=False))
    return [times.get(number) for number in range(len(routes))]


def _duty_times(instance: Instance, trips: Sequence[Route]) -> list[TripTimes]:
    """Empty if some leg has no travel time."""
    if (minutes := instance.travel_minutes) is None:
        return []
    kind = instance.vehicle_type(trips[0].vehicle)

    def leg_of(origin: int, node: int) -> _Leg:
        stay = kind.reload_minutes if node == DEPOT else instance.service_minutes[node - 1]
        return _Leg(float(minutes[origin, node]), _windows(instance, node, trips[0].period), float(stay))

    by_trip = [[leg_of(origin, node) for origin, node in legs(instance, trip)] for trip in trips]
    every_leg = [leg for trip in by_trip for leg in trip]
    if any(math.isinf(leg.drive) for leg in every_leg):
        return []
    now = _best_departure(every_leg, kind)
    times = []
    for trip in by_trip:
        # Any wait for a trip's first stop is spent at the depot.
        now = departure = max(now, _start(now + trip[0].drive, trip[0].windows) - trip[0].drive)
        arrivals = []
        starts = []
        for leg in trip:
            arrivals.append(now + leg.drive)
            starts.append(_start(arrivals[-1], leg.windows))
            now = starts[-1] + leg.stay
        times.append(TripTimes(departure, tuple(arrivals[:-1]), tuple(starts[:-1]), arrivals[-1]))
    return times


def _best_departure(duty: Sequence[_Leg], kind: VehicleType) -> float:
    """Follows every departure time at once, as ranges that fare alike. The shift's start if none keeps the rules."""
    earliest, latest = map(float, kind.shift)
    ranges = [_Departures(earliest, math.inf, 0.0)]
    for leg in [*duty[:-1], _Leg(duty[-1].drive, [(0.0, latest)], 0.0)]:
        arriving = [one._replace(elapsed=one.elapsed + leg.drive) for one in ranges]
        ranges = []
        for opens, closes in leg.windows:
            waiting = []
            for first, last, elapsed in arriving:
                if last + elapsed < opens:
                    waiting.append(last)
                elif not is_late(first + elapsed, closes):
                    first = max(first, opens - elapsed)
                    ranges.append(_Departures(first, max(first, min(last, closes - elapsed)), elapsed + leg.stay))
            if waiting:
                # All who wait are served together, so the one who left last has the shortest duty.
                ranges.append(_Departures(max(waiting), max(waiting), opens - max(waiting) + leg.stay))
    return min(ranges, key=lambda one: (round(one.elapsed, 9), one.first)).first if ranges else earliest


def _start(arrival: float, windows: Sequence[Window]) -> float:
    return next((max(arrival, opens) for opens, closes in windows if not is_late(arrival, closes)), arrival)


def _windows(instance: Instance, node: int, period: int) -> list[Window]:
    """In order, and joined where they overlap. A stop in a period with none breaks another rule, and is not held up."""
    joined: list[Window] = []
    for opens, closes in [] if node == DEPOT else instance.windows_of(node - 1, period - 1):
        if joined and opens <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(closes, joined[-1][1])
        else:
            joined.append((opens, closes))
    return joined or [(0.0, math.inf)]
