"""Each duty's duration segments, from which any insertion is judged by two merges."""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import INFINITE, NO_INDEX
from sirp_core.engines.periodic.problem.rules import DurationSegment, at_depot, at_site, in_time, merge
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import Solution
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT

_FORWARD, _BACKWARD = range(2)


@kernel
def _store(row: Floats, segment: DurationSegment) -> None:
    row[0], row[1], row[2], row[3] = segment


@kernel
def _stored(row: Floats) -> DurationSegment:
    return DurationSegment(row[0], row[1], row[2], row[3])


@kernel
def _join(run: DurationSegment, minutes: float, other: DurationSegment, way: int) -> DurationSegment:
    return merge(run, minutes, other) if way == _FORWARD else merge(other, minutes, run)


@kernel
def _retime(data: SearchData, solution: Solution, t: int, first: int) -> bool:
    """Bring the segments of the vehicle with the slot `first` up to date. Returns whether its duty is in time."""
    kind = data.types[data.slots[first].type]
    end = data.slots[first].end
    depot = at_depot(kind)
    for way in (_BACKWARD, _FORWARD):
        duty = depot
        has_driven = False
        for step in range(end - first):
            k = first + step if way == _FORWARD else end - 1 - step
            run = _join(duty, kind.reload_minutes, depot, way) if has_driven else duty
            _store(solution.segments[t, len(data.nodes) + k, way], run)
            stops = solution.trip[t, k].stops
            if not stops:
                continue
            here = DEPOT
            for index in range(stops + 1):
                node = solution.order[t, k, index + 1 if way == _FORWARD else stops - index]
                minutes = data.minutes[here, node] if way == _FORWARD else data.minutes[node, here]
                stop = depot
                if node != DEPOT:
                    window = data.windows[node, t, solution.stop[t, node].window]
                    stop = at_site(data.nodes[node].service_minutes, window)
                run = _join(run, minutes, stop, way)
                _store(solution.segments[t, node, way], run)
                here = node
            duty = run
            has_driven = True
    solution.trip[t, first].timed = True
    return in_time(duty, kind)


@kernel
def window_for(data: SearchData, solution: Solution, t: int, k: int, before: int, node: int, after: int) -> int:
    """A window in which `node` can be served between those two of a trip, or NO_INDEX."""
    slot = data.slots[k]
    if not solution.trip[t, slot.first].timed:
        _retime(data, solution, t, slot.first)
    trip_end = len(data.nodes) + k
    head = _stored(solution.segments[t, trip_end if before == DEPOT else before, _FORWARD])
    tail = _stored(solution.segments[t, trip_end if after == DEPOT else after, _BACKWARD])
    chosen = NO_INDEX
    shortest = INFINITE
    for window in range(data.windows.shape[2]):
        if data.windows[node, t, window, 1] >= 0:
            stop = at_site(data.nodes[node].service_minutes, data.windows[node, t, window])
            duty = merge(merge(head, data.minutes[before, node], stop), data.minutes[node, after], tail)
            if in_time(duty, data.types[slot.type]) and duty.duration < shortest:
                chosen = window
                shortest = duty.duration
    return chosen


@kernel
def can_be_timed(data: SearchData, solution: Solution, t: int, first: int) -> bool:
    """Whether a vehicle's duty is in time. A late one has its windows chosen anew, from each of the first stop's."""
    if _retime(data, solution, t, first):
        return True
    if data.windows.shape[2] > 1:
        for first_window in range(data.windows.shape[2]):
            _choose_windows(data, solution, t, first, first_window)
            if _retime(data, solution, t, first):
                return True
    return False


@kernel
def _choose_windows(data: SearchData, solution: Solution, t: int, first: int, first_window: int) -> None:
    """Each stop takes its earliest window that can be met, but the duty's first takes none before `first_window`."""
    kind = data.types[data.slots[first].type]
    run = at_depot(kind)
    reload = 0.0
    for k in range(first, data.slots[first].end):
        stops = solution.trip[t, k].stops
        if not stops:
            continue
        solution.trip[t, k].changed = True
        for position in range(1, stops + 1):
            node = solution.order[t, k, position]
            minutes = reload + data.minutes[solution.order[t, k, position - 1], node]
            onward = run
            for window in range(data.windows.shape[2]):
                is_padding = data.windows[node, t, window, 1] < 0
                if window > 0 and (is_padding or (window > first_window and onward.time_warp <= 0)):
                    break
                onward = merge(run, minutes, at_site(data.nodes[node].service_minutes, data.windows[node, t, window]))
                solution.stop[t, node].window = window
            run = onward
            reload = 0.0
            first_window = 0
        run = merge(run, data.minutes[solution.order[t, k, stops], DEPOT], at_depot(kind))
        reload = kind.reload_minutes
