"""Keeping each duty's timing segments, from which any insertion is judged by two merges."""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.problem.segments import Timing, at_depot, at_site, in_time, merge
from sirp_core.engines.periodic.search.moves.data import Roads
from sirp_core.engines.periodic.search.moves.state import Trips
from sirp_core.model.arrays import Floats

_BEFORE, _AFTER = 0, 1


@kernel
def _store(row: Floats, timing: Timing) -> None:
    row[0], row[1], row[2], row[3] = timing


@kernel
def _stored(row: Floats) -> Timing:
    return Timing(row[0], row[1], row[2], row[3])


@kernel
def retime(roads: Roads, trips: Trips, t: int, first: int) -> bool:
    """Bring the segments of the vehicle with the slot `first` up to date. Returns whether its duty is in time."""
    kind, end, timings = roads.types[roads.slots[first].type], roads.slots[first].end, trips.timings[t]
    depot = at_depot(kind)
    for side in (_AFTER, _BEFORE):
        run, driven = depot, False
        for step in range(end - first):
            k = first + step if side == _BEFORE else end - 1 - step
            edge = _join(run, kind.reload_minutes, depot, side) if driven else run
            _store(timings[len(roads.nodes) + k, side], edge)
            stops, here = trips.trip[t, k].stops, 0
            for index in range(stops + 1 if stops else 0):
                node = trips.order[t, k, index + 1 if side == _BEFORE else stops - index]
                minutes = roads.minutes[here, node] if side == _BEFORE else roads.minutes[node, here]
                window = roads.windows[node, t, trips.stop[t, node].window if node else 0]
                run = edge = _join(
                    edge, minutes, at_site(roads.nodes[node].service_minutes, window) if node else depot, side
                )
                _store(timings[node, side], run)
                here, driven = node, True
    trips.trip[t, first].timed = True
    return in_time(run, kind)


@kernel
def _join(run: Timing, minutes: float, other: Timing, side: int) -> Timing:
    return merge(run, minutes, other) if side == _BEFORE else merge(other, minutes, run)


@kernel
def window_for(roads: Roads, trips: Trips, t: int, k: int, before: int, node: int, after: int) -> int:
    """A window in which `node` can be served between those two of a trip, or -1."""
    if not trips.trip[t, roads.slots[k].first].timed:
        retime(roads, trips, t, roads.slots[k].first)
    timings, edge, kind = trips.timings[t], len(roads.nodes) + k, roads.types[roads.slots[k].type]
    head, tail = (
        _stored(timings[before if before else edge, _BEFORE]),
        _stored(timings[after if after else edge, _AFTER]),
    )
    chosen, shortest = -1, 1e30
    for window in range(roads.windows.shape[2]):
        if roads.windows[node, t, window, 1] >= 0:
            stop = at_site(roads.nodes[node].service_minutes, roads.windows[node, t, window])
            duty = merge(merge(head, roads.minutes[before, node], stop), roads.minutes[node, after], tail)
            if in_time(duty, kind) and duty.duration < shortest:
                chosen, shortest = window, duty.duration
    return chosen


@kernel
def can_be_timed(roads: Roads, trips: Trips, t: int, first: int) -> bool:
    """Like `retime`, but a late duty has its windows chosen anew: each of the first stop's, then the earliest."""
    if retime(roads, trips, t, first):
        return True
    count = roads.windows.shape[2]
    for opening in range(count if count > 1 else 0):
        _choose_windows(roads, trips, t, first, opening)
        if retime(roads, trips, t, first):
            return True
    return False


@kernel
def _choose_windows(roads: Roads, trips: Trips, t: int, first: int, opening: int) -> None:
    kind = roads.types[roads.slots[first].type]
    run, reload = at_depot(kind), 0.0
    for k in range(first, roads.slots[first].end):
        stops = trips.trip[t, k].stops
        if not stops:
            continue
        trips.trip[t, k].changed = True
        for position in range(1, stops + 1):
            node = trips.order[t, k, position]
            minutes, onward = reload + roads.minutes[trips.order[t, k, position - 1], node], run
            for window in range(roads.windows.shape[2]):
                if window and (roads.windows[node, t, window, 1] < 0 or (window > opening and onward.lateness <= 0)):
                    break
                onward = merge(run, minutes, at_site(roads.nodes[node].service_minutes, roads.windows[node, t, window]))
                trips.stop[t, node].window = window
            run, reload, opening = onward, 0.0, 0
        run, reload = merge(run, roads.minutes[trips.order[t, k, stops], 0], at_depot(kind)), kind.reload_minutes
