"""Improving one period's trips with the quantities held fixed."""

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.search.moves.data import Roads
from sirp_core.engines.periodic.search.moves.state import Random, Trips, below, uniform
from sirp_core.engines.periodic.search.moves.trips import measure, next_slot, position_of
from sirp_core.model.arrays import Floats, Ints


@kernel
def cross(
    roads: Roads, trips: Trips, quantity: Floats, t: int, node: int, neighbours: Ints, spare: Ints, rng: Random
) -> None:
    """2-opt*: cut the trip of `node` and that of a neighbour, and join the pieces crosswise, the two side by side."""
    k, other = trips.stop[t, node].slot, 0
    for neighbour in neighbours:
        if trips.stop[t, neighbour].slot >= 0 and trips.stop[t, neighbour].slot != k and uniform(rng) < 0.5:
            other = neighbour
            break
    if not other:
        return
    m = trips.stop[t, other].slot
    turned = PARAMETERS.reverse_timed if len(roads.minutes) else 0.5
    for slot in (k, m):
        if uniform(rng) < turned:
            _reverse(trips.order[t, slot], 1, trips.trip[t, slot].stops)
    kept = position_of(trips, t, node), position_of(trips, t, other) - 1
    _exchange_tails(roads, trips, quantity, t, (k, m), kept, spare)


@kernel
def swap_trips(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int, spare: Ints, rng: Random) -> None:
    """Give a trip to another vehicle, or another time of the day, in exchange for whatever is there."""
    m, seen = k, 0
    slot, idle_type = next_slot(roads, trips, t, -1, -1)
    among_idle = uniform(rng) < 0.5
    while slot >= 0:
        if slot != k and (not among_idle or not trips.trip[t, slot].stops):
            seen += 1
            m = slot if below(rng, seen) == 0 else m
        slot, idle_type = next_slot(roads, trips, t, slot, idle_type)
    if m != k:
        _exchange_tails(roads, trips, quantity, t, (k, m), (0, 0), spare)


@kernel
def _exchange_tails(
    roads: Roads, trips: Trips, quantity: Floats, t: int, slots: tuple[int, int], kept: tuple[int, int], spare: Ints
) -> None:
    (k, m), (keep_first, keep_second) = slots, kept
    first, second = trips.order[t, k], trips.order[t, m]
    tail_first, tail_second = trips.trip[t, k].stops - keep_first, trips.trip[t, m].stops - keep_second
    for step in range(tail_first):
        spare[step] = first[keep_first + 1 + step]
    for step in range(tail_second):
        first[keep_first + 1 + step] = second[keep_second + 1 + step]
    for step in range(tail_first):
        second[keep_second + 1 + step] = spare[step]
    trips.trip[t, k].stops, trips.trip[t, m].stops = keep_first + tail_second, keep_second + tail_first
    for slot in slots:
        measure(roads, trips, quantity, t, slot)


@kernel
def two_opt(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int) -> None:
    """One sweep of 2-opt, and of moving any stretch to beside a neighbour of its first stop."""
    nodes, stops, cost = trips.order[t, k], trips.trip[t, k].stops, roads.cost
    for first in range(1, stops + 1):
        before, turned = nodes[first - 1], 0.0
        for last in range(first + 1, stops + 1):
            turned += cost[nodes[last], nodes[last - 1]] - cost[nodes[last - 1], nodes[last]]
            after = nodes[last + 1]
            added = cost[before, nodes[last]] + cost[nodes[first], after] + turned
            if added < cost[before, nodes[first]] + cost[nodes[last], after] - 1e-9:
                _reverse(nodes, first, last)
                break
        _exchange_stretches(cost, nodes, stops, first)
    measure(roads, trips, quantity, t, k)


@kernel
def _exchange_stretches(cost: Floats, nodes: NDArray[np.int32], stops: int, first: int) -> None:
    """Swap two adjacent stretches, the earlier beginning at `first`, if the first new leg is the shorter."""
    a, b = nodes[first - 1], nodes[first]
    for middle in range(first + 1, stops + 1):
        c, d = nodes[middle - 1], nodes[middle]
        gain = cost[a, b] - cost[a, d]
        if gain <= 0:
            continue
        for last in range(middle, stops + 1):
            e, f = nodes[last], nodes[last + 1]
            if gain + cost[c, d] + cost[e, f] - cost[e, b] - cost[c, f] > 1e-9:
                _reverse(nodes, first, middle - 1)
                _reverse(nodes, middle, last)
                _reverse(nodes, first, last)
                return


@kernel
def _reverse(nodes: NDArray[np.int32], first: int, last: int) -> None:
    while first < last:
        nodes[first], nodes[last] = nodes[last], nodes[first]
        first, last = first + 1, last - 1
