"""When a vehicle leaves, arrives, waits and returns. Times are minutes after the period's midnight."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from sirp_core.checker.violation import Violation, exceeds
from sirp_core.model.instance import Instance, VehicleType
from sirp_core.model.plan import Route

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


class _Call(NamedTuple):
    """A stop, or the end of a trip."""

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
    times: list[TripTimes | None] = [None] * len(routes)
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        for number, trip_times in zip(duty, _duty_times(instance, trips), strict=False):
            times[number] = trip_times
    return times


def duties(routes: Sequence[Route]) -> list[list[int]]:
    """For each vehicle and period, the positions of its routes with stops, in the order they are driven."""
    grouped = defaultdict(list)
    for number, route in enumerate(routes):
        if route.stops:
            grouped[route.period, route.vehicle].append(number)
    return [sorted(duty, key=lambda number: routes[number].trip) for duty in grouped.values()]


def time_violations(instance: Instance, trips: Sequence[Route]) -> Iterator[Violation]:
    """Of one duty."""
    kind = instance.vehicle_types[instance.type_of(trips[0].vehicle)]
    if not (times := _duty_times(instance, trips)):
        return
    for trip, trip_times in zip(trips, times, strict=True):
        for number, (stop, start) in enumerate(zip(trip.stops, trip_times.starts, strict=True), start=1):
            windows = _windows(instance, instance.node_of[stop.site], trip.period)
            if exceeds(start, windows[-1][1]):
                fault = f"reaches site {stop.site!r} at {clock(start)}, after it closes at {clock(windows[-1][1])}"
                yield Violation.on(trip, fault, number)
    back, minutes = times[-1].back, times[-1].back - times[0].departure
    if exceeds(back, kind.shift[1]):
        yield Violation.on(trips[-1], f"is back at {clock(back)}, after its shift ends at {clock(kind.shift[1])}")
    if kind.max_route_minutes is not None and exceeds(minutes, kind.max_route_minutes):
        together = " with its earlier trips" if len(trips) > 1 else ""
        fault = f"takes {minutes:g} minutes{together}, above the longest duration of {kind.max_route_minutes:g}"
        yield Violation.on(trips[-1], fault)


def clock(minutes: float) -> str:
    days, rest = divmod(math.ceil(round(minutes, 6)), 24 * 60)
    return f"{rest // 60:02}:{rest % 60:02}" + (f" on day {days + 1}" if days else "")


def _duty_times(instance: Instance, trips: Sequence[Route]) -> list[TripTimes]:
    """Empty if some leg has no travel time."""
    if instance.travel_minutes is None:
        return []
    kind = instance.vehicle_types[instance.type_of(trips[0].vehicle)]
    calls = [
        [
            _Call(
                float(instance.travel_minutes[origin, node]),
                _windows(instance, node, trip.period),
                float(instance.service_minutes[node - 1] if node else kind.reload_minutes),
            )
            for origin, node in pairwise([0, *(instance.node_of[stop.site] for stop in trip.stops), 0])
        ]
        for trip in trips
    ]
    if any(math.isinf(call.drive) for trip in calls for call in trip):
        return []
    now, times = _best_departure([call for trip in calls for call in trip], kind), []
    for trip_calls in calls:
        # Any wait for a trip's first stop is spent at the depot.
        now = departure = max(now, _start(now + trip_calls[0].drive, trip_calls[0].windows) - trip_calls[0].drive)
        arrivals, starts = [], []
        for call in trip_calls:
            arrivals.append(now + call.drive)
            starts.append(_start(arrivals[-1], call.windows))
            now = starts[-1] + call.stay
        times.append(TripTimes(departure, tuple(arrivals[:-1]), tuple(starts[:-1]), arrivals[-1]))
    return times


def _best_departure(calls: Sequence[_Call], kind: VehicleType) -> float:
    """Follows every departure time at once, as ranges that fare alike. The shift's start if none keeps the rules."""
    earliest, latest = map(float, kind.shift)
    ranges = [_Departures(earliest, math.inf, 0.0)]
    for call in [*calls[:-1], _Call(calls[-1].drive, [(0.0, latest)], 0.0)]:
        arriving, ranges = [one._replace(elapsed=one.elapsed + call.drive) for one in ranges], []
        for opens, closes in call.windows:
            waiting = []
            for first, last, elapsed in arriving:
                if last + elapsed < opens:
                    waiting.append(last)
                elif not exceeds(first + elapsed, closes):
                    first = max(first, opens - elapsed)
                    ranges.append(_Departures(first, max(first, min(last, closes - elapsed)), elapsed + call.stay))
            if waiting:
                # All who wait are served together, so the one who left last has the shortest duty.
                ranges.append(_Departures(max(waiting), max(waiting), opens - max(waiting) + call.stay))
    return min(ranges, key=lambda one: (round(one.elapsed, 9), one.first)).first if ranges else earliest


def _start(arrival: float, windows: Sequence[Window]) -> float:
    return next((max(arrival, opens) for opens, closes in windows if not exceeds(arrival, closes)), arrival)


def _windows(instance: Instance, node: int, period: int) -> list[Window]:
    """In order, and joined where they overlap. A stop in a period with none breaks another rule, and is not held up."""
    joined: list[Window] = []
    if node and instance.visits.windows is not None:
        given = instance.visits.windows[node - 1, period - 1].tolist()
        for opens, closes in sorted(window for window in given if not math.isnan(window[0])):
            if joined and opens <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(closes, joined[-1][1])
            else:
                joined.append((opens, closes))
    return joined or [(0.0, math.inf)]
