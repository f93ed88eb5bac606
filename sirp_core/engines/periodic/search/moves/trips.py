"""Editing trips, and finding a stop its place in one."""

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.periodic.parameters import PARAMETERS
from sirp_core.engines.periodic.problem.segments import overload
from sirp_core.engines.periodic.search.moves.data import NO_ROAD, Roads
from sirp_core.engines.periodic.search.moves.state import SLACK, Random, Trips, below, rounded_down
from sirp_core.engines.periodic.search.moves.timing import can_be_timed, window_for
from sirp_core.model.arrays import Floats

NOWHERE = 1e20
_HALVINGS = 5


@kernel
def site_load(roads: Roads, quantity: Floats, t: int, node: int) -> float:
    load = 0.0
    for item in range(roads.nodes[node].first_item, roads.nodes[node].end_item):
        load += roads.items[item].size * quantity[item, t]
    return load


@kernel
def add_load(roads: Roads, trips: Trips, t: int, k: int, item: int, quantity: float) -> None:
    """`weigh` must follow."""
    trips.loads[t, k, roads.items[item].product] += roads.items[item].size * quantity
    trips.trip[t, k].load += roads.items[item].size * quantity


@kernel
def weigh(roads: Roads, trips: Trips, t: int, k: int) -> None:
    slot, trip = roads.slots[k], trips.trip[t, k]
    trip.overload = overload(slot.capacity, roads.compartments[slot.type], trips.loads[t, k], trips.scratch[0])
    trip.changed = True


@kernel
def measure(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int) -> None:
    """Recompute a trip's totals from its nodes."""
    trip, order = trips.trip[t, k], trips.order[t, k]
    trip.load, trip.travel, order[trip.stops + 1] = 0.0, 0.0, 0
    for product in range(trips.loads.shape[2]):
        trips.loads[t, k, product] = 0.0
    for position in range(trip.stops + 1):
        node = order[position + 1]
        trip.travel += roads.cost[order[position], node]
        trips.stop[t, node].slot = k
        for item in range(roads.nodes[node].first_item, roads.nodes[node].end_item):
            add_load(roads, trips, t, k, item, trips.stop[t, node].share * quantity[item, t])
    weigh(roads, trips, t, k)
    trips.trip[t, roads.slots[k].first].timed = False


@kernel
def _account(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int, position: int, sign: int) -> None:
    a, node, b = trips.order[t, k, position - 1], trips.order[t, k, position], trips.order[t, k, position + 1]
    trips.trip[t, k].travel += sign * (roads.cost[a, node] + roads.cost[node, b] - roads.cost[a, b])
    trips.trip[t, k].stops += sign
    for item in range(roads.nodes[node].first_item, roads.nodes[node].end_item):
        add_load(roads, trips, t, k, item, sign * trips.stop[t, node].share * quantity[item, t])
    weigh(roads, trips, t, k)
    trips.trip[t, roads.slots[k].first].timed = False


@kernel
def position_of(trips: Trips, t: int, node: int) -> int:
    k, position = trips.stop[t, node].slot, 1
    while trips.order[t, k, position] != node:
        position += 1
    return position


@kernel
def remove(roads: Roads, trips: Trips, quantity: Floats, t: int, node: int) -> None:
    k, position = trips.stop[t, node].slot, position_of(trips, t, node)
    _account(roads, trips, quantity, t, k, position, -1)
    for later in range(position, trips.trip[t, k].stops + 2):
        trips.order[t, k, later] = trips.order[t, k, later + 1]
    trips.stop[t, node].slot = -1


@kernel
def insert(roads: Roads, trips: Trips, quantity: Floats, t: int, node: int, place: tuple[int, int, int]) -> None:
    """At a slot, position and window, with the share that the stop has."""
    k, position, window = place
    for later in range(trips.trip[t, k].stops + 2, position, -1):
        trips.order[t, k, later] = trips.order[t, k, later - 1]
    trips.order[t, k, position], trips.stop[t, node].slot, trips.stop[t, node].window = node, k, window
    _account(roads, trips, quantity, t, k, position, 1)


@kernel
def is_idle(roads: Roads, trips: Trips, t: int, k: int) -> bool:
    """The slot's vehicle drives nothing."""
    stops = 0
    for slot in range(roads.slots[k].first, roads.slots[k].end):
        stops += trips.trip[t, slot].stops
    return stops == 0


@kernel
def may_enter(roads: Roads, trips: Trips, t: int, k: int, node: int) -> bool:
    """The site admits the vehicle, and has no other stop on this trip."""
    other, allowed = roads.nodes[node].site, roads.admits[node, roads.slots[k].type]
    while other:
        allowed &= other == node or trips.stop[t, other].slot != k
        other = roads.nodes[other].next_stop
    return allowed


@kernel
def next_slot(roads: Roads, trips: Trips, t: int, k: int, idle_type: int) -> tuple[int, int]:
    """The next slot after `k` that is worth trying; of idle vehicles, one of each type is. Start with -1 for both."""
    for slot in range(k + 1, len(roads.slots)):
        if trips.trip[t, slot].stops:
            return slot, idle_type
        if roads.usable[t, slot] and (
            roads.slots[slot].type != idle_type or roads.slots[slot].end > roads.slots[slot].first + 1
        ):
            if not is_idle(roads, trips, t, slot):
                return slot, idle_type
            # The middle of its day leaves room for trips before and after.
            if roads.slots[slot].type != idle_type and 2 * slot + 2 >= roads.slots[slot].first + roads.slots[slot].end:
                return slot, roads.slots[slot].type
    return -1, idle_type


@kernel
def look_around(roads: Roads, trips: Trips, t: int, node: int) -> None:
    """Tell `cheapest_place` which of the period's trips stop nowhere near `node`."""
    if len(roads.nodes) > PARAMETERS.large_network:
        for k in range(len(trips.far)):
            trips.far[k] = True
        for neighbour in roads.neighbours[node, : PARAMETERS.near_stops]:
            if trips.stop[t, neighbour].slot >= 0:
                trips.far[trips.stop[t, neighbour].slot] = False


@kernel
def cheapest_place(
    roads: Roads, trips: Trips, t: int, k: int, node: int, limit: float, rng: Random
) -> tuple[float, int, int]:
    """The least cost below `limit` at which a trip takes in `node` in time; its position (0 for none) and window."""
    place, window, stops, slot = 0, 0, trips.trip[t, k].stops, roads.slots[k]
    if roads.restricted and not may_enter(roads, trips, t, k, node):
        return NOWHERE, 0, 0
    fixed = slot.fixed_cost if not stops and is_idle(roads, trips, t, k) else 0.0
    best, timed = min(NO_ROAD / 2, (limit - fixed) / max(slot.cost_factor, SLACK)), len(roads.minutes) > 0
    overlooked = below(rng, max(PARAMETERS.overlooked_places, stops + 1)) if stops else -1
    out, into, order = roads.cost[node], roads.cost_into[node], trips.order[t, k]
    position, stride = 0, max(stops * trips.far[k], 1)
    while position <= stops:
        a, b = np.uint32(order[np.uint64(position)]), np.uint32(order[np.uint64(position + 1)])
        detour = into[a] + out[b] - roads.cost[a, b]
        if detour < best and position != overlooked:
            found = window_for(roads, trips, t, k, order[position], node, order[position + 1]) if timed else 0
            if found >= 0:
                best, place, window = detour, position + 1, found
        position += stride
    return slot.cost_factor * best + fixed if place else NOWHERE, place, window


@kernel
def _overload_with(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int, node: int, share: float) -> float:
    """If a trip with compartments also carried that share of a site's quantities, or, if negative, that usual load."""
    loads, slot = trips.scratch[1], roads.slots[k]
    for product in range(len(loads)):
        loads[product] = trips.loads[t, k, product]
    for number in range(roads.nodes[node].first_item, roads.nodes[node].end_item):
        item = roads.items[number]
        loads[item.product] += share * item.size * quantity[number, t] if share >= 0 else -share * item.mix
    return overload(slot.capacity, roads.compartments[slot.type], loads, trips.scratch[0])


@kernel
def _has_compartments(roads: Roads, k: int) -> bool:
    return roads.compartments.shape[1] > 0 and roads.compartments[roads.slots[k].type, 0] > 0


@kernel
def room_for(roads: Roads, trips: Trips, quantity: Floats, t: int, k: int, node: int) -> float:
    """The load, in the site's usual mix of products, that a trip can take on."""
    room = max(roads.slots[k].capacity - trips.trip[t, k].load, 0.0)
    if _has_compartments(roads, k) and _overload_with(roads, trips, quantity, t, k, node, -room) > SLACK:
        fits = 0.0
        for _ in range(_HALVINGS):
            middle = (fits + room) / 2
            if _overload_with(roads, trips, quantity, t, k, node, -middle) > SLACK:
                room = middle
            else:
                fits = middle
        room = fits
    return rounded_down(room, roads.nodes[node].grain)


@kernel
def reroute(
    roads: Roads, trips: Trips, quantity: Floats, t: int, node: int, penalty: float, opening: int, rng: Random
) -> bool:
    """Put a stop where it costs least in its period, if it fits anywhere. A new trip of type `opening` is free."""
    share = trips.stop[t, node].share
    best, place, load = NOWHERE, (-1, 0, 0), share * site_load(roads, quantity, t, node)
    look_around(roads, trips, t, node)
    k, idle_type = next_slot(roads, trips, t, -1, -1)
    while k >= 0:
        over = max(load - max(roads.slots[k].capacity - trips.trip[t, k].load, 0.0), 0.0)
        if _has_compartments(roads, k):
            over = _overload_with(roads, trips, quantity, t, k, node, share) - trips.trip[t, k].overload
        free = roads.slots[k].type == opening and not trips.trip[t, k].stops
        if penalty * over < best or free:
            limit = NOWHERE if free else best - penalty * over
            detour, position, window = cheapest_place(roads, trips, t, k, node, limit, rng)
            detour = -NO_ROAD if free and position and over <= 0 else detour
            if detour + penalty * over < best:
                best, place = detour + penalty * over, (k, position, window)
        k, idle_type = next_slot(roads, trips, t, k, idle_type)
    if place[1]:
        insert(roads, trips, quantity, t, node, place)
    return place[1] > 0


@kernel
def split_delivery(
    roads: Roads, trips: Trips, quantity: Floats, t: int, site: int, stops: int, least: float, rng: Random
) -> None:
    """Bring a site its quantities on up to so many trips, the cheapest for each unit first. The rest is cut."""
    load, placed, node = site_load(roads, quantity, t, site), 0.0, site
    look_around(roads, trips, t, site)
    for _ in range(stops):
        left = load - placed
        best, place, taken = NOWHERE, (-1, 0, 0), 0.0
        k, idle_type = next_slot(roads, trips, t, -1, -1)
        while k >= 0 and left > max(least - SLACK, SLACK):
            part = min(room_for(roads, trips, quantity, t, k, site), left)
            if part < left - SLACK and left - least >= least:
                part = min(part, left - least)
            if part > max(least - SLACK, SLACK):
                detour, position, window = cheapest_place(roads, trips, t, k, node, NOWHERE, rng)
                if position and (detour + 1.0) / part < best:
                    best, place, taken = (detour + 1.0) / part, (k, position, window), part
            k, idle_type = next_slot(roads, trips, t, k, idle_type)
        if not place[1]:
            break
        trips.stop[t, node].share = taken / load
        insert(roads, trips, quantity, t, node, place)
        placed, node = placed + taken, roads.nodes[node].next_stop
    for item in range(roads.nodes[site].first_item, roads.nodes[site].end_item):
        quantity[item, t] *= placed / max(load, SLACK)
    node = site
    while node and placed:
        trips.stop[t, node].share *= load / placed
        node = roads.nodes[node].next_stop


@kernel
def first_broken(roads: Roads, trips: Trips) -> tuple[int, int]:
    """The period and slot of a changed trip that breaks a rule other than its load's; -1 for both if there is none."""
    for t in range(trips.trip.shape[0] if roads.restricted else 0):
        timed = -1
        for k in range(trips.trip.shape[1]):
            trip, first = trips.trip[t, k], roads.slots[k].first
            if trip.changed:
                allowed = trip.travel < NO_ROAD / 2
                for position in range(1, trip.stops + 1):
                    allowed &= may_enter(roads, trips, t, k, trips.order[t, k, position])
                if allowed and len(roads.minutes) and first != timed:
                    allowed, timed = can_be_timed(roads, trips, t, first), first
                if not allowed:
                    return t, k
    return -1, -1
