"""Choosing the stops to take out, and the order in which they return. Each chooser returns how many it chose."""

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.search.moves.data import Roads
from sirp_core.engines.periodic.search.moves.state import Random, Trips, below, uniform
from sirp_core.engines.periodic.search.moves.trips import position_of
from sirp_core.model.arrays import Flags, Ints

_MOST_SORTED = 100


@kernel
def strings(trips: Trips, t: int, neighbours: Ints, wanted: int, chosen: Ints, taken: Flags, rng: Random) -> int:
    """Runs of consecutive stops of period t, from the trips around one node."""
    count, longest, last_slot = 0, 1 + below(rng, wanted), -1
    for node in neighbours:
        k = trips.stop[t, node].slot
        if k < 0 or taken[node] or (k == last_slot and uniform(rng) >= PARAMETERS.stay_in_trip):
            continue
        stops, position, last_slot = trips.trip[t, k].stops, position_of(trips, t, node), k
        length = min(1 + below(rng, longest + 1), stops, wanted - count)
        first = min(max(position - below(rng, length), 1), stops - length + 1)
        for other in trips.order[t, k, first : first + length]:
            if not taken[other]:
                chosen[count], taken[other] = other, True
                count += 1
        if count == wanted:
            break
    for node in chosen[:count]:
        taken[node] = False
    return count


@kernel
def around(neighbours: Ints, wanted: int, chosen: Ints, rng: Random) -> int:
    """A node and most of its nearest, whenever they are visited."""
    count, share = 0, 0.4 + uniform(rng)
    for node in neighbours:
        if count < wanted and (not count or uniform(rng) < share):
            chosen[count] = node
            count += 1
    return count


@kernel
def whole_trips(trips: Trips, t: int, first: int, end: int, chosen: Ints) -> int:
    count = 0
    for k in range(first, end):
        for position in range(1, trips.trip[t, k].stops + 1):
            chosen[count] = trips.order[t, k, position]
            count += 1
    return count


@kernel
def trips_around(trips: Trips, t: int, neighbours: Ints, wanted: int, chosen: Ints, taken: Flags) -> int:
    """All the stops of the `wanted` trips nearest to one node."""
    count = 0
    for node in neighbours:
        k = trips.stop[t, node].slot
        if wanted and k >= 0 and not taken[node]:
            added = whole_trips(trips, t, k, k + 1, chosen[count:])
            for other in chosen[count : count + added]:
                taken[other] = True
            count, wanted = count + added, wanted - 1
    for node in chosen[:count]:
        taken[node] = False
    return count


@kernel
def as_sites(roads: Roads, chosen: Ints, taken: Flags) -> int:
    """Replace the nodes by their sites, each once."""
    count = 0
    for node in chosen:
        site = roads.nodes[node].site
        if not taken[site]:
            chosen[count], taken[site] = site, True
            count += 1
    for site in chosen[:count]:
        taken[site] = False
    return count


@kernel
def arrange(roads: Roads, chosen: Ints, rng: Random) -> None:
    """At random, or largest, farthest or nearest first."""
    for index in range(1, len(chosen)):
        other = below(rng, index + 1)
        chosen[index], chosen[other] = chosen[other], chosen[index]
    rule = uniform(rng) - PARAMETERS.order_at_random
    if rule < 0 or len(chosen) > _MOST_SORTED:
        return
    by_size = rule < PARAMETERS.order_by_size
    sign = 1.0 if rule < PARAMETERS.order_by_size + PARAMETERS.order_farthest_first else -1.0
    for index in range(1, len(chosen)):
        node, position = chosen[index], index
        while position:
            other = chosen[position - 1]
            gap = (
                roads.nodes[other].size - roads.nodes[node].size
                if by_size
                else roads.cost[other, 0] - roads.cost[node, 0]
            )
            if sign * gap >= 0:
                break
            chosen[position], position = other, position - 1
        chosen[position] = node
