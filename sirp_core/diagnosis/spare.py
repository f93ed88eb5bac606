"""Whether the vehicles of a plan have the room and the time to bring a site a little more."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from sirp_core.checker.loading import assign_compartments
from sirp_core.checker.timetable import duties
from sirp_core.diagnosis.reach import Reach, at_most
from sirp_core.model.arrays import Flags, Ints
from sirp_core.model.instance import Instance, VehicleType
from sirp_core.model.plan import Route
from sirp_core.model.routes import loads_of

_NOTICEABLE = 0.01
"""A vehicle with less than this share of its capacity free is full."""


@dataclass(frozen=True, eq=False)
class Spare:
    """[site, period]. Each of the last three holds for some vehicle that also has what comes before it."""

    on_visit: Flags
    """A trip that stops there has room."""
    room: Flags
    time: Flags
    window: Flags


def spare(reach: Reach, routes: Sequence[Route], product: int) -> Spare:
    instance = reach.instance
    found = Spare(*np.zeros((4, instance.site_count, instance.periods), dtype=bool))
    idle = instance.available.T.copy()
    for duty in duties(routes):
        trips = [routes[number] for number in duty]
        t, number = trips[0].period - 1, instance.type_of(trips[0].vehicle)
        kind, allowed = instance.vehicle_types[number], reach.visits[:, t, number]
        idle[t, number] -= 1
        tours = [[instance.node_of[stop.site] for stop in trip.stops] for trip in trips]
        roomy = [_has_room(instance, kind, trip, product) for trip in trips]
        for tour, has_room in zip(tours, roomy, strict=True):
            found.on_visit[np.array(tour) - 1, t] |= has_room
        for nodes, legs in _chances(tours, roomy, kind):
            in_time, in_window = _fits(instance, kind, t, nodes, legs)
            found.room[:, t] |= allowed
            found.time[:, t] |= allowed & in_time
            found.window[:, t] |= allowed & in_window
    for flags in (found.room, found.time, found.window):
        flags |= (reach.visits & (idle > 0)).any(axis=2)
    return found


def _has_room(instance: Instance, kind: VehicleType, trip: Route, product: int) -> bool:
    loads = loads_of(instance, trip)
    loads[product] += max((instance.lot_size or 0.0) * instance.sizes[product], _NOTICEABLE * kind.capacity)
    apart = not kind.compartments or assign_compartments(loads * (1 - 1e-6), kind.compartments) is not None
    return apart and bool(at_most(loads.sum(), kind.capacity))


def _chances(tours: list[list[int]], roomy: list[bool], kind: VehicleType) -> Iterator[tuple[Ints, Ints]]:
    """A duty's nodes, and those of its legs where a stop could go: on a trip with room, or on a new trip."""
    options = [(tours, roomy)] if any(roomy) else []
    if len(tours) < kind.max_trips:
        places = range(len(tours) + 1)
        options += [([*tours[:k], [], *tours[k:]], [place == k for place in places]) for k in places]
    for trips, usable in options:
        nodes = np.array([0, *(node for tour in trips for node in (*tour, 0))])
        yield nodes, np.flatnonzero(np.repeat(usable, [len(tour) + 1 for tour in trips]))


def _fits(instance: Instance, kind: VehicleType, t: int, nodes: Ints, legs: Ints) -> tuple[Flags, Flags]:
    """[site]: a stop on one of the `legs` keeps the duty's length; and that, with every window too."""
    if (minutes := instance.travel_minutes) is None:
        return np.ones(instance.site_count, dtype=bool), np.ones(instance.site_count, dtype=bool)
    service, windows = instance.service_minutes, instance.windows[:, t]
    drive = np.where(nodes[:-1] == nodes[1:], 0.0, minutes[nodes[:-1], nodes[1:]])
    stay = np.r_[0.0, np.where(nodes[1:-1], service[nodes[1:-1] - 1], kind.reload_minutes), 0.0]
    own = [windows[node - 1].tolist() if node else [[0.0, np.inf]] for node in nodes]
    leave, latest = np.full(len(nodes), float(kind.shift[0])), np.full(len(nodes), float(kind.shift[1]))
    for k in range(1, len(nodes)):
        arrival = leave[k - 1] + drive[k - 1]
        starts = (max(arrival, opens) for opens, closes in own[k] if at_most(arrival, closes))
        leave[k] = min(starts, default=arrival) + stay[k]
    for k in range(len(nodes) - 2, 0, -1):
        start = latest[k + 1] - drive[k] - stay[k]
        latest[k] = max((min(start, closes) for opens, closes in own[k] if at_most(opens, start)), default=start)

    there, onward = minutes[nodes[legs], 1:], service + minutes[1:, nodes[legs + 1]].T
    longest = min(kind.shift[1] - kind.shift[0], np.inf if kind.max_route_minutes is None else kind.max_route_minutes)
    in_time = at_most(drive.sum() + stay.sum() - drive[legs, None] + there + onward, longest)
    start = np.maximum((leave[legs, None] + there)[..., None], windows[..., 0])
    in_window = at_most(start, windows[..., 1]) & at_most(start + onward[..., None], latest[legs + 1, None, None])
    return in_time.max(axis=0), (in_time & in_window.max(axis=2)).max(axis=0)
