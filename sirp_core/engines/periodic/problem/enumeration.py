"""Every duty worth driving in a small network: for each choice of sites for its trips, the cheapest that is in time."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.problem.problem import Routing
from sirp_core.engines.periodic.problem.rules import DurationSegment, at_depot, at_site, in_time, merge
from sirp_core.engines.periodic.problem.schedule import Duty, Trip
from sirp_core.model.instance import DEPOT

_MOST_SITES = 12
_MOST_LABELS = 200_000
_WORK_A_LABEL = 1e-5

_Sets = tuple[Trip, ...]
"""The sites of each trip, sorted."""


class TooManyDutiesError(Exception):
    pass


class _Label(NamedTuple):
    cost: float
    timing: DurationSegment
    trips: tuple[Trip, ...]
    """The last is under way, and is empty at the depot."""


def enumerate_duties(routing: Routing, budget: Budget) -> dict[Duty, float]:
    """Each with its cost."""
    duties: dict[Duty, float] = {}
    known: dict[tuple[int, bytes], list[_Label]] = {}
    labels = _MOST_LABELS
    for kind, t in np.argwhere(routing.available > 0).tolist():
        calendar = kind, routing.max_stops[:, t].tobytes() + routing.windows[:, t].tobytes()
        if calendar not in known:
            known[calendar], labels = _cheapest(routing, kind, t, labels, budget)
        duties |= {Duty(t, kind, label.trips[:-1]): label.cost for label in known[calendar]}
    return duties


def _cheapest(routing: Routing, number: int, t: int, labels: int, budget: Budget) -> tuple[list[_Label], int]:
    """Extend labels a leg at a time, making at most `labels`. Also returns how many of those are left."""
    kind = dict(zip(routing.types.dtype.names, routing.types[number].tolist(), strict=True))
    depot = at_depot(kind)
    most_stops = routing.max_stops[:, t].tolist()
    sites = np.flatnonzero(routing.admits[:, number] & (routing.max_stops[:, t] > 0)).tolist()
    if len(sites) > _MOST_SITES:
        raise TooManyDutiesError
    stops = {DEPOT: [depot]} | {
        site: [at_site(float(routing.service_minutes[site]), w) for w in routing.windows[site, t].tolist() if w[1] >= 0]
        for site in sites
    }
    finished: dict[_Sets, _Label] = {}
    frontier = [_Label(kind["fixed_cost"], depot, ((),))]
    while frontier:
        fronts: dict[tuple[_Sets, Trip, int], list[_Label]] = {}
        for cost, timing, trips in frontier:
            *done, current = trips
            here = current[-1] if current else DEPOT
            onward = [s for s in sites if s not in current and sum(s in trip for trip in done) < most_stops[s]]
            for node in [*onward, DEPOT] if current else onward:
                if np.isinf(leg := routing.cost[here, node]):
                    continue
                minutes = float(routing.minutes[here, node]) if routing.timed else 0.0
                minutes += kind["reload_minutes"] if done and not current else 0.0
                longer = (*trips, ()) if node == DEPOT else (*done, (*current, node))
                state = tuple(sorted(tuple(sorted(trip)) for trip in longer[:-1])), tuple(sorted(longer[-1])), node
                for stop in stops[node]:
                    label = _Label(cost + kind["cost_factor"] * leg, merge(timing, minutes, stop), longer)
                    if in_time(label.timing, kind):
                        _admit(fronts.setdefault(state, []), label)
            labels -= len(onward) + 1
            budget.work += _WORK_A_LABEL * (len(onward) + 1)
            if labels < 0:
                raise TooManyDutiesError
            budget.check()
        frontier = []
        for (sets, _, node), front in fronts.items():
            if node == DEPOT:
                finished[sets] = min(front)
            if node != DEPOT or len(sets) < kind["max_trips"]:
                frontier += front
    return list(finished.values()), labels


def _admit(front: list[_Label], label: _Label) -> None:
    if not any(_dominates(other, label) for other in front):
        front[:] = [other for other in front if not _dominates(label, other)] + [label]


def _dominates(first: _Label, second: _Label) -> bool:
    a = first.timing
    b = second.timing
    ends_no_later = a.earliest + a.duration <= b.earliest + b.duration
    return first.cost <= second.cost and a.duration <= b.duration and a.latest >= b.latest and ends_no_later
