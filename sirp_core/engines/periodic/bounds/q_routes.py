"""For each site, the q-route through it of least reduced cost at the stops' prices, by labelling from both ends.

Loads are counted in whole *levels*. A q-route may come back to a site, though not straight after the next one, and it
leaves the depot full, which can only add to what it collects. Each state keeps its two best labels that came from
different sites, so that one of them can always go on.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import INFINITE, NO_INDEX
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT

_BEST, _SECOND = range(2)
_TRIPS, _TRAVEL, _SERVICE = range(3)


class Arcs(NamedTuple):
    """The legs that a trip may take into each node: from `origins[first[node] : last[node]]`, and from the depot."""

    cost: Floats
    """[destination node, origin node]"""
    origins: Ints
    first: Ints
    last: Ints


class Labels(NamedTuple):
    """The cheapest ways from the depot, each [level, node, best or second]; the level is what has been dropped."""

    arriving: Floats
    arrived_from: Ints
    leaving: Floats
    came_from: Ints
    dropped: Ints


class BestTrips(NamedTuple):
    """A trip for each node. Its stops are in order of driving, and end with the depot."""

    reduced_cost: Floats
    """[node]: its cost less what it collects, for a level of its load."""
    stops: Ints
    """[node, stop]"""
    levels: Ints
    vehicle_type: Ints


def new_labels(levels: int, nodes: int) -> Labels:
    arriving, leaving = np.empty((2, levels + 1, nodes, 2))
    arrived_from, came_from, dropped = np.empty((3, levels + 1, nodes, 2), np.int64)
    return Labels(arriving, arrived_from, leaving, came_from, dropped)


@entry_kernel
def shorten(cost: Floats, first: int, last: int) -> None:
    """Let every way in `cost` pass the nodes from `first` up to `last`: Floyd's algorithm, a block at a time."""
    for via in range(first, last):
        for origin in range(first, last):
            _pass_through(cost[origin], cost[via], cost[origin, via])
    for origin in range(len(cost)):
        for via in range(first, last):
            _pass_through(cost[origin], cost[via], cost[origin, via])


@kernel
def _pass_through(direct: Floats, onward: Floats, to_there: float) -> None:
    for node in range(len(direct)):
        direct[node] = min(direct[node], to_there + onward[node])


@entry_kernel
def find_labels(
    arcs: Arcs, factor: float, prize: Floats, straight_from: Ints, allowed: Flags, full: int, labels: Labels
) -> None:
    """`prize` [node, levels] is concave, and a straight line from `straight_from` [node] levels on."""
    arriving, arrived_from, leaving, came_from, dropped = labels
    nodes = len(allowed)
    arriving[:] = INFINITE
    leaving[:] = INFINITE
    for node in range(1, nodes):
        arriving[0, node, _BEST] = factor * arcs.cost[node, DEPOT]
        arrived_from[0, node] = DEPOT
    for level in range(1, full + 1):
        for node in range(1, nodes):
            # A label is its cost, the node that it came from, and the levels that it drops here.
            best = second = (INFINITE, NO_INDEX, 0)
            last = straight_from[node]
            for size in range(min(level, last) + 1 if allowed[node] else 0):
                for rank in range(2):
                    if size:
                        cost = arriving[level - size, node, rank] - prize[node, size]
                    else:  # one more level at the same stop
                        cost = leaving[level - 1, node, rank] - prize[node, last + 1] + prize[node, last]
                    if cost >= second[0] or cost > INFINITE / 2:
                        break
                    origin = arrived_from[level - size, node, rank] if size else came_from[level - 1, node, rank]
                    label = (cost, origin, size if size else dropped[level - 1, node, rank] + 1)
                    if origin != best[1]:
                        second = best if cost < best[0] else label
                    if cost < best[0]:
                        best = label
            leaving[level, node, _BEST], came_from[level, node, _BEST], dropped[level, node, _BEST] = best
            leaving[level, node, _SECOND], came_from[level, node, _SECOND], dropped[level, node, _SECOND] = second
        here = leaving[level]
        behind = came_from[level]
        for node in range(1, nodes):
            nearest = next_nearest = (INFINITE, NO_INDEX)
            into = arcs.cost[node]
            for place in range(arcs.first[node], arcs.last[node] if allowed[node] else 0):
                origin = arcs.origins[place]
                leg = factor * into[origin]
                cost = here[origin, _BEST] + leg
                if cost < next_nearest[0] and origin != node:
                    if behind[origin, _BEST] == node:
                        cost = here[origin, _SECOND] + leg
                    if cost < nearest[0]:
                        next_nearest = nearest
                        nearest = (cost, origin)
                    elif cost < next_nearest[0]:
                        next_nearest = (cost, origin)
            arriving[level, node, _BEST], arrived_from[level, node, _BEST] = nearest
            arriving[level, node, _SECOND], arrived_from[level, node, _SECOND] = next_nearest


@entry_kernel
def join_labels(
    out: Labels, back: Labels, full: int, fixed: float, vehicle_type: int, trips: BestTrips, reduced_cost: Floats
) -> None:
    """Write each node's least `reduced_cost`, and keep its trip in `trips` if that is better than the one there.

    `back` are the labels of the arcs reversed.
    """
    for node in range(1, len(reduced_cost)):
        least = INFINITE / 2
        joint = (NO_INDEX, _BEST, _BEST)
        for level in range(1, full + 1):
            for out_rank, back_rank in ((_BEST, _BEST), (_BEST, _SECOND), (_SECOND, _BEST)):
                cost = out.leaving[level, node, out_rank] + back.arriving[full - level, node, back_rank]
                onward = back.arrived_from[full - level, node, back_rank]
                if cost < least and (onward == DEPOT or onward != out.came_from[level, node, out_rank]):
                    least = cost
                    joint = (level, out_rank, back_rank)
        level, out_rank, back_rank = joint
        reduced_cost[node] = INFINITE if level == NO_INDEX else least + fixed
        if level != NO_INDEX and reduced_cost[node] / full < trips.reduced_cost[node]:
            trips.reduced_cost[node] = reduced_cost[node] / full
            trips.vehicle_type[node] = vehicle_type
            stops = trips.stops[node]
            levels = trips.levels[node]
            count = _trace(out, level, node, out_rank, stops, levels, 0)
            for place in range(count // 2):
                mirror = count - 1 - place
                stops[place], stops[mirror] = stops[mirror], stops[place]
                levels[place], levels[mirror] = levels[mirror], levels[place]
            onward = back.arrived_from[full - level, node, back_rank]
            rank = _SECOND if back.came_from[full - level, onward, _BEST] == node else _BEST
            stops[_trace(back, full - level, onward, rank, stops, levels, count) :] = DEPOT


@kernel
def _trace(labels: Labels, level: int, node: int, rank: int, stops: Ints, levels: Ints, count: int) -> int:
    """Add the stops from `node` back to the depot."""
    while node > DEPOT:
        origin = labels.came_from[level, node, rank]
        stops[count] = node
        levels[count] = labels.dropped[level, node, rank]
        level -= levels[count]
        rank = _SECOND if labels.came_from[level, origin, _BEST] == node else _BEST
        node = origin
        count += 1
    return count


@entry_kernel
def add_usage(
    trips: BestTrips, weight: Floats, breakpoints: Floats, ways: Floats, minutes: Floats, loads: Floats, totals: Floats
) -> None:
    """Add up the nodes' trips, each times its `weight`.

    `loads` [site, breakpoint] gets what the stops drop up to each, and `totals` [3, type] the trips, their travel costs
    and their minutes of service.
    """
    for node in range(1, len(weight)):
        if weight[node] <= 0:
            continue
        vehicle_type = trips.vehicle_type[node]
        totals[_TRIPS, vehicle_type] += weight[node]
        previous = DEPOT
        for place in range(trips.stops.shape[1]):
            stop = trips.stops[node, place]
            totals[_TRAVEL, vehicle_type] += weight[node] * ways[previous, stop]
            if stop == DEPOT:
                break
            totals[_SERVICE, vehicle_type] += weight[node] * minutes[stop]
            for k in range(breakpoints.shape[1]):
                loads[stop - 1, k] += weight[node] * min(trips.levels[node, place], breakpoints[stop - 1, k])
            previous = stop
