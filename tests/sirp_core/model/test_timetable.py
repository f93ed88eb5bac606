from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from sirp_core import Depot, Fleet, Instance, Route, Scenarios, Sites, Stop, VehicleType, VisitRules
from sirp_core.checker import route_violations
from sirp_core.model.timetable import TripTimes, timetable


def instance_of(minutes, windows, service, **kind):
    n = len(windows)
    padded = np.full((n, 1, 3, 2), np.nan)
    for i, own in enumerate(windows):
        padded[i, 0, : len(own)] = own
    return Instance(
        Depot("D"),
        Sites(tuple(map(str, range(1, n + 1))), np.zeros(n), np.ones(n), np.zeros(n), np.ones(n)),
        Fleet(types=(VehicleType("van", 1, 9.0, max_trips=3, **kind),)),
        np.ones((n + 1, n + 1)),
        Scenarios(np.ones((1, n, 1)), np.ones(1)),
        visits=VisitRules(windows=padded, service_minutes=np.array(service, dtype=float)),
        travel_minutes=np.array(minutes, dtype=float),
    )


def trips_of(*tours):
    return [Route(1, 1, tuple(Stop(str(i), 0) for i in tour), trip) for trip, tour in enumerate(tours, start=1)]


def shortest_by_trying_every_minute(instance, tours):
    kind = instance.vehicle_types[0]
    minutes, windows, service = (
        table.tolist() for table in (instance.travel_minutes, instance.windows, instance.service_minutes)
    )
    found = []
    for departure in range(int(kind.shift[0]), 200):
        now = departure - kind.reload_minutes
        for tour in tours:
            now += kind.reload_minutes
            for origin, node in pairwise([0, *tour, 0]):
                now += minutes[origin][node]
                if node:
                    starts = [max(now, opens) for opens, closes in windows[node - 1][0] if now <= closes]
                    now = min(starts, default=np.inf) + service[node - 1]
        if now <= kind.shift[1] and now < np.inf:
            found.append((now - departure, departure))
    return min(found, default=None)


def test_the_shortest_and_then_earliest_duty_is_that_of_brute_force():
    random, kept = np.random.default_rng(0), 0
    for _ in range(400):
        n = random.integers(1, 6)
        opens = [random.integers(0, 120, random.integers(1, 4)) for _ in range(n)]
        windows = [np.c_[own, own + random.integers(0, 40, len(own))] for own in opens]
        instance = instance_of(
            random.integers(0, 12, (n + 1, n + 1)),
            [own if random.random() < 0.8 else [(0, np.inf)] for own in windows],
            random.integers(0, 6, n),
            shift=(float(random.integers(0, 30)), random.choice([110, 150, np.inf])),
            reload_minutes=float(random.integers(0, 10)),
            max_route_minutes=random.choice([40, 80, 1000]),
        )
        tours = [
            tour.tolist() for tour in np.split(np.arange(1, n + 1), np.sort(random.integers(0, n, 2))) if len(tour)
        ]
        best, routes = shortest_by_trying_every_minute(instance, tours), trips_of(*tours)[::-1]
        allowed = best is not None and best[0] <= instance.fleet.types[0].max_route_minutes
        assert (route_violations(instance, routes) == []) == allowed
        if best is not None:
            times, kept = timetable(instance, routes)[::-1], kept + 1
            assert (times[-1].back - times[0].departure, times[0].departure) == best
    assert 100 < kept < 350


def test_a_vehicle_leaves_late_and_waits_at_the_depot_between_trips():
    windows = [[(480, 500)], [(560, 600)], [(720, 730)]]
    instance = instance_of(np.full((4, 4), 30), windows, [10, 10, 45], reload_minutes=20.0)
    first, second = timetable(instance, trips_of([1, 2], [3]))
    assert first == TripTimes(470, (500, 540), (500, 560), 600)
    assert first.waits == (0, 20)
    assert second == TripTimes(690, (720,), (720,), 795)


@pytest.mark.parametrize(
    ("kind", "words", "stop"),
    [
        ({"shift": (480.0, 900.0)}, "reaches site '2' at 09:10, after it closes at 09:00", 2),
        ({"shift": (0.0, 560.0)}, "is back at 09:30, after its shift ends at 09:20", None),
        ({"max_route_minutes": 100.0}, "takes 110 minutes", None),
    ],
)
def test_a_broken_time_is_named_and_the_trip_still_has_times(kind, words, stop):
    instance = instance_of(np.full((3, 3), 30), [[(0, 600)], [(530, 540)]], [10, 10], **kind)
    (violation,) = route_violations(instance, trips_of([1, 2]))
    assert words in str(violation)
    assert violation.subject.stop == stop
    assert len(timetable(instance, trips_of([1, 2]))[0].starts) == 2


def test_there_are_no_times_without_travel_minutes_or_stops():
    instance = instance_of(np.ones((2, 2)), [[(0, np.inf)]], [0])
    assert timetable(replace(instance, travel_minutes=None), trips_of([1])) == [None]
    assert timetable(instance, trips_of([], [1])) == [None, TripTimes(0, (1,), (1,), 2)]
