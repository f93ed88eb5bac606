"""The fleet's side of the decomposition: for each site, the trip through it that gains most at the stops' prices.

Loads are counted in whole *levels*. A relaxed trip may come back to a site, though not straight after the next one,
and it leaves the depot full, which can only add to what it collects. Each state keeps its two best labels that came
from different sites, so that one of them can always go on.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.model.arrays import Flags, Floats, Ints

NONE = 1e30


class Roads(NamedTuple):
    """The legs that a trip may take into each node: from `origins[first[node] : last[node]]`, and from the depot."""

    cost: Floats
    """[destination node, origin node]"""
    origins: Ints
    first: Ints
    last: Ints


class Labels(NamedTuple):
    """The cheapest ways from the depot, each [level, node, best or next best]; the level is what has been dropped."""

    arriving: Floats
    arrived_from: Ints
    leaving: Floats
    came_from: Ints
    dropped: Ints


class Trips(NamedTuple):
    """A trip for each node. Its stops are in order of driving, and those it does not need are the depot."""

    margin: Floats
    """[node]: its cost less what it collects, for a level of its load."""
    stops: Ints
    """[node, stop], like the next."""
    levels: Ints
    kind: Ints


def new_labels(levels: int, nodes: int) -> Labels:
    shape = levels + 1, nodes, 2
    return Labels(np.empty(shape), np.empty(shape, np.int64), np.empty(shape), *np.empty((2, *shape), np.int64))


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
    roads: Roads, factor: float, prize: Floats, curved: Ints, allowed: Flags, full: int, labels: Labels
) -> None:
    """`prize` [node, levels] is concave, and straight from `curved` [node] levels on."""
    arriving, arrived_from, leaving, came_from, dropped = labels
    nodes = len(allowed)
    leaving[0], leaving[:, 0] = NONE, NONE
    for node in range(1, nodes):
        arriving[0, node, 0], arriving[0, node, 1], arrived_from[0, node] = factor * roads.cost[node, 0], NONE, 0
    for level in range(1, full + 1):
        for node in range(1, nodes):
            best = second = NONE
            best_from = second_from = best_size = second_size = -1
            # Size 0 stands for one more level at the same stop.
            for size in range(min(level, curved[node]) + 1 if allowed[node] else 0):
                for rank in range(2):
                    if size:
                        value = arriving[level - size, node, rank] - prize[node, size]
                    else:
                        value = (
                            leaving[level - 1, node, rank] - prize[node, curved[node] + 1] + prize[node, curved[node]]
                        )
                    if value >= second or value > NONE / 2:
                        break
                    origin = arrived_from[level - size, node, rank] if size else came_from[level - 1, node, rank]
                    total = size if size else dropped[level - 1, node, rank] + 1
                    if value < best:
                        if origin != best_from:
                            second, second_from, second_size = best, best_from, best_size
                        best, best_from, best_size = value, origin, total
                    elif origin != best_from:
                        second, second_from, second_size = value, origin, total
            leaving[level, node, 0], came_from[level, node, 0], dropped[level, node, 0] = best, best_from, best_size
            leaving[level, node, 1], came_from[level, node, 1] = second, second_from
            dropped[level, node, 1] = second_size
        here, behind = leaving[level], came_from[level]
        for node in range(1, nodes):
            best = second = NONE
            best_from = second_from = -1
            cost = roads.cost[node]
            for place in range(roads.first[node], roads.last[node] if allowed[node] else 0):
                origin = roads.origins[place]
                leg = factor * cost[origin]
                value = here[origin, 0] + leg
                if value < second and origin != node:
                    if behind[origin, 0] == node:
                        value = here[origin, 1] + leg
                    if value < best:
                        second, second_from, best, best_from = best, best_from, value, origin
                    elif value < second:
                        second, second_from = value, origin
            arriving[level, node, 0], arrived_from[level, node, 0] = best, best_from
            arriving[level, node, 1], arrived_from[level, node, 1] = second, second_from


@entry_kernel
def join_labels(out: Labels, back: Labels, full: int, fixed: float, kind: int, trips: Trips, margin: Floats) -> None:
    """Write each node's least `margin`, and keep its trip in `trips` if that is better than the one there.

    `back` are the labels of the roads reversed.
    """
    for node in range(1, len(margin)):
        least, turn, first_rank, last_rank = NONE / 2, 0, 0, 0
        for level in range(1, full + 1):
            for pair in range(3):
                first, last = pair // 2, pair % 2
                value = out.leaving[level, node, first] + back.arriving[full - level, node, last]
                onward = back.arrived_from[full - level, node, last]
                if value < least and (onward == 0 or onward != out.came_from[level, node, first]):
                    least, turn, first_rank, last_rank = value, level, first, last
        margin[node] = least + fixed if turn else NONE
        if turn and margin[node] / full < trips.margin[node]:
            trips.margin[node], trips.kind[node] = margin[node] / full, kind
            stops, levels = trips.stops[node], trips.levels[node]
            count = _trace(out, turn, node, first_rank, stops, levels, 0)
            for place in range(count // 2):
                mirror = count - 1 - place
                stops[place], stops[mirror] = stops[mirror], stops[place]
                levels[place], levels[mirror] = levels[mirror], levels[place]
            following = back.arrived_from[full - turn, node, last_rank]
            rank = 1 if back.came_from[full - turn, following, 0] == node else 0
            count = _trace(back, full - turn, following, rank, stops, levels, count)
            for place in range(count, len(stops)):
                stops[place] = 0


@kernel
def _trace(labels: Labels, level: int, node: int, rank: int, stops: Ints, levels: Ints, count: int) -> int:
    """Add the stops from `node` back to the depot."""
    while node > 0:
        origin, size = labels.came_from[level, node, rank], labels.dropped[level, node, rank]
        stops[count], levels[count] = node, size
        level -= size
        rank = 1 if labels.came_from[level, origin, 0] == node else 0
        node = origin
        count += 1
    return count


@entry_kernel
def add_usage(
    trips: Trips, weight: Floats, bends: Floats, ways: Floats, minutes: Floats, loads: Floats, totals: Floats
) -> None:
    """Add up the nodes' trips, each times its `weight`.

    `loads` [node, bend] gets what the stops drop up to each bend, and `totals` [3, type] the trips, their travel costs
    and their minutes of service.
    """
    for node in range(1, len(weight)):
        last, kind = 0, trips.kind[node]
        totals[0, kind] += weight[node]
        for place in range(trips.stops.shape[1] if weight[node] > 0 else 0):
            stop = trips.stops[node, place]
            totals[1, kind] += weight[node] * ways[last, stop]
            if not stop:
                break
            totals[2, kind] += weight[node] * minutes[stop]
            for bend in range(bends.shape[1]):
                loads[stop, bend] += weight[node] * min(trips.levels[node, place], bends[stop, bend])
            last = stop
