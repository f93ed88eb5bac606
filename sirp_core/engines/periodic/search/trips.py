"""Editing trips, and finding a stop its place in one."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.draws import Random, randrange
from sirp_core.engines.lots import rounded_down
from sirp_core.engines.numerics import INFINITE, LOAD_TOLERANCE, NO_INDEX, NO_ROAD
from sirp_core.engines.periodic.problem.rules import overload
from sirp_core.engines.periodic.search.data import SearchData
from sirp_core.engines.periodic.search.state import Solution
from sirp_core.engines.periodic.search.timing import can_be_timed, window_for
from sirp_core.model.instance import DEPOT

_BISECTIONS = 5
_STOP_NUISANCE = 1.0
"""Added to each detour of a split delivery, so that of two free stops the larger wins."""


class Place(NamedTuple):
    """Where a stop can be inserted."""

    cost: float
    slot: int
    position: int
    window: int


NO_PLACE = Place(INFINITE, NO_INDEX, NO_INDEX, NO_INDEX)


@kernel
def site_load(data: SearchData, solution: Solution, t: int, node: int) -> float:
    load = 0.0
    for i in range(data.nodes[node].first_item, data.nodes[node].end_item):
        load += data.items[i].size * solution.quantity[i, t]
    return load


@kernel
def add_load(data: SearchData, solution: Solution, t: int, k: int, i: int, quantity: float) -> None:
    """`update_overload` must follow."""
    solution.loads[t, k, data.items[i].product] += data.items[i].size * quantity
    solution.trip[t, k].load += data.items[i].size * quantity


@kernel
def update_overload(data: SearchData, solution: Solution, t: int, k: int) -> None:
    compartments = data.compartments[data.slots[k].type]
    trip = solution.trip[t, k]
    trip.overload = overload(data.slots[k].capacity, compartments, solution.loads[t, k], solution.scratch[0])
    trip.changed = True


@kernel
def update_trip(data: SearchData, solution: Solution, t: int, k: int) -> None:
    """Recompute a trip's totals from its nodes."""
    trip = solution.trip[t, k]
    order = solution.order[t, k]
    order[trip.stops + 1] = DEPOT
    trip.load = trip.travel = 0.0
    for product in range(solution.loads.shape[2]):
        solution.loads[t, k, product] = 0.0
    for position in range(trip.stops + 1):
        node = order[position + 1]
        trip.travel += data.cost[order[position], node]
        solution.stop[t, node].slot = k
        for i in range(data.nodes[node].first_item, data.nodes[node].end_item):
            add_load(data, solution, t, k, i, solution.stop[t, node].share * solution.quantity[i, t])
    update_overload(data, solution, t, k)
    solution.trip[t, data.slots[k].first].timed = False


@kernel
def _count_stop(data: SearchData, solution: Solution, t: int, k: int, position: int, sign: int) -> None:
    """Add a stop to its trip's totals, or take it off."""
    before = solution.order[t, k, position - 1]
    node = solution.order[t, k, position]
    after = solution.order[t, k, position + 1]
    solution.trip[t, k].travel += sign * (data.cost[before, node] + data.cost[node, after] - data.cost[before, after])
    solution.trip[t, k].stops += sign
    for i in range(data.nodes[node].first_item, data.nodes[node].end_item):
        add_load(data, solution, t, k, i, sign * solution.stop[t, node].share * solution.quantity[i, t])
    update_overload(data, solution, t, k)
    solution.trip[t, data.slots[k].first].timed = False


@kernel
def position_of(solution: Solution, t: int, node: int) -> int:
    k = solution.stop[t, node].slot
    position = 1
    while solution.order[t, k, position] != node:
        position += 1
    return position


@kernel
def remove(data: SearchData, solution: Solution, t: int, node: int) -> None:
    k = solution.stop[t, node].slot
    position = position_of(solution, t, node)
    _count_stop(data, solution, t, k, position, -1)
    for later in range(position, solution.trip[t, k].stops + 2):
        solution.order[t, k, later] = solution.order[t, k, later + 1]
    solution.stop[t, node].slot = NO_INDEX


@kernel
def insert(data: SearchData, solution: Solution, t: int, node: int, place: Place) -> None:
    """With the share of its site's quantities that the stop has."""
    k = place.slot
    for later in range(solution.trip[t, k].stops + 2, place.position, -1):
        solution.order[t, k, later] = solution.order[t, k, later - 1]
    solution.order[t, k, place.position] = node
    solution.stop[t, node].slot = k
    solution.stop[t, node].window = place.window
    _count_stop(data, solution, t, k, place.position, 1)


@kernel
def _is_idle(data: SearchData, solution: Solution, t: int, k: int) -> bool:
    """The slot's vehicle drives nothing."""
    stops = 0
    for other in range(data.slots[k].first, data.slots[k].end):
        stops += solution.trip[t, other].stops
    return stops == 0


@kernel
def _may_enter(data: SearchData, solution: Solution, t: int, k: int, node: int) -> bool:
    """The site admits the vehicle, and has no other stop on this trip."""
    other = data.nodes[node].site
    while other != NO_INDEX:
        if other != node and solution.stop[t, other].slot == k:
            return False
        other = data.nodes[other].next_stop
    return data.admits[node, data.slots[k].type]


@kernel
def list_slots(data: SearchData, solution: Solution, t: int) -> int:
    """Put the slots worth trying in `candidates`, and return how many. Of idle vehicles, one of each type is."""
    count = 0
    idle_type = NO_INDEX
    for k in range(len(data.slots)):
        slot = data.slots[k]
        if not solution.trip[t, k].stops:
            if not data.usable[t, k] or (slot.type == idle_type and slot.end == slot.first + 1):
                continue
            if _is_idle(data, solution, t, k):
                # The middle of its day leaves room for trips before and after.
                if slot.type == idle_type or 2 * k + 2 < slot.first + slot.end:
                    continue
                idle_type = slot.type
        solution.candidates[count] = k
        count += 1
    return count


@kernel
def mark_far_trips(data: SearchData, solution: Solution, t: int, node: int) -> None:
    """Tell `cheapest_place` which of the period's trips stop nowhere near `node`."""
    if len(data.nodes) > data.parameters.large_network:
        for k in range(len(solution.far)):
            solution.far[k] = True
        for neighbour in data.neighbours[node, : data.parameters.near_stops]:
            if solution.stop[t, neighbour].slot != NO_INDEX:
                solution.far[solution.stop[t, neighbour].slot] = False


@kernel
def cheapest_place(data: SearchData, solution: Solution, t: int, k: int, node: int, limit: float, rng: Random) -> Place:
    """Where a trip takes in `node` in time, and for less than `limit`."""
    if data.restricted and not _may_enter(data, solution, t, k, node):
        return NO_PLACE
    stops = solution.trip[t, k].stops
    slot = data.slots[k]
    fixed = slot.fixed_cost if not stops and _is_idle(data, solution, t, k) else 0.0
    best = min(NO_ROAD / 2, (limit - fixed) / max(slot.cost_factor, LOAD_TOLERANCE))
    blink = randrange(rng, max(data.parameters.blink_interval, stops + 1)) if stops else NO_INDEX
    stride = max(stops, 1) if solution.far[k] else 1
    order = solution.order[t, k]
    out = data.cost[node]
    into = data.cost_into[node]
    best_position = best_window = NO_INDEX
    position = 0
    while position <= stops:
        # Unsigned indices spare the innermost loop Numba's test for negative ones.
        before = np.uint32(order[np.uint64(position)])
        after = np.uint32(order[np.uint64(position + 1)])
        detour = into[before] + out[after] - data.cost[before, after]
        if detour < best and position != blink:
            window = window_for(data, solution, t, k, order[position], node, order[position + 1]) if data.timed else 0
            if window != NO_INDEX:
                best = detour
                best_position = position + 1
                best_window = window
        position += stride
    if best_position == NO_INDEX:
        return NO_PLACE
    return Place(slot.cost_factor * best + fixed, k, best_position, best_window)


@kernel
def _has_compartments(data: SearchData, k: int) -> bool:
    return data.compartments.shape[1] > 0 and data.compartments[data.slots[k].type, 0] > 0


@kernel
def _overload_with(data: SearchData, solution: Solution, t: int, k: int, node: int, share: float, load: float) -> float:
    """If a trip also carried that `share` of a site's quantities, and that `load` in the site's usual mix."""
    loads = solution.scratch[1]
    for product in range(len(loads)):
        loads[product] = solution.loads[t, k, product]
    for i in range(data.nodes[node].first_item, data.nodes[node].end_item):
        item = data.items[i]
        loads[item.product] += share * item.size * solution.quantity[i, t] if share else load * item.mix
    return overload(data.slots[k].capacity, data.compartments[data.slots[k].type], loads, solution.scratch[0])


@kernel
def room_for(data: SearchData, solution: Solution, t: int, k: int, node: int) -> float:
    """The load, in the site's usual mix of products, that a trip can take on."""
    room = max(data.slots[k].capacity - solution.trip[t, k].load, 0.0)
    if _has_compartments(data, k) and _overload_with(data, solution, t, k, node, 0.0, room) > LOAD_TOLERANCE:
        fits = 0.0
        for _ in range(_BISECTIONS):
            middle = (fits + room) / 2
            if _overload_with(data, solution, t, k, node, 0.0, middle) > LOAD_TOLERANCE:
                room = middle
            else:
                fits = middle
        room = fits
    return rounded_down(room, data.nodes[node].lot_load)


@kernel
def insert_cheapest(
    data: SearchData, solution: Solution, t: int, node: int, penalty: float, free_type: int, rng: Random
) -> bool:
    """Put a stop where it costs least in its period, if it fits anywhere. A new trip of `free_type` comes first."""
    share = solution.stop[t, node].share
    load = share * site_load(data, solution, t, node)
    best = INFINITE
    best_place = NO_PLACE
    mark_far_trips(data, solution, t, node)
    for k in solution.candidates[: list_slots(data, solution, t)]:
        trip = solution.trip[t, k]
        over = max(load - max(data.slots[k].capacity - trip.load, 0.0), 0.0)
        if _has_compartments(data, k):
            over = _overload_with(data, solution, t, k, node, share, 0.0) - trip.overload
        free = data.slots[k].type == free_type and not trip.stops
        if penalty * over < best or free:
            place = cheapest_place(data, solution, t, k, node, INFINITE if free else best - penalty * over, rng)
            cost = penalty * over + (-NO_ROAD if free and over <= 0 else place.cost)
            if place.slot != NO_INDEX and cost < best:
                best = cost
                best_place = place
    if best_place.slot != NO_INDEX:
        insert(data, solution, t, node, best_place)
    return best_place.slot != NO_INDEX


@kernel
def split_delivery(data: SearchData, solution: Solution, t: int, site: int, stops: int, rng: Random) -> None:
    """Bring a site its quantities on up to so many trips, the cheapest for each unit first. The rest is cut."""
    load = site_load(data, solution, t, site)
    least = data.visits[site, t].least_stop
    too_small = max(least - LOAD_TOLERANCE, LOAD_TOLERANCE)
    placed = 0.0
    node = site
    mark_far_trips(data, solution, t, site)
    for _ in range(stops):
        left = load - placed
        best = INFINITE
        best_place = NO_PLACE
        best_part = 0.0
        for k in solution.candidates[: list_slots(data, solution, t)]:
            part = min(room_for(data, solution, t, k, site), left)
            if part < left - LOAD_TOLERANCE and left - least >= least:
                part = min(part, left - least)
            if part > too_small:
                place = cheapest_place(data, solution, t, k, node, INFINITE, rng)
                if place.slot != NO_INDEX and (place.cost + _STOP_NUISANCE) / part < best:
                    best = (place.cost + _STOP_NUISANCE) / part
                    best_place = place
                    best_part = part
        if best_place.slot == NO_INDEX:
            break
        solution.stop[t, node].share = best_part / load
        insert(data, solution, t, node, best_place)
        placed += best_part
        node = data.nodes[node].next_stop
    for i in range(data.nodes[site].first_item, data.nodes[site].end_item):
        solution.quantity[i, t] *= placed / max(load, LOAD_TOLERANCE)
    node = site
    while placed and node != NO_INDEX:
        solution.stop[t, node].share *= load / placed
        node = data.nodes[node].next_stop


@kernel
def first_broken(data: SearchData, solution: Solution) -> tuple[int, int]:
    """The period and slot of a changed trip that breaks a rule other than its load's; NO_INDEX if there is none."""
    if not data.restricted:
        return NO_INDEX, NO_INDEX
    for t in range(data.periods):
        timed_vehicle = NO_INDEX
        for k in range(len(data.slots)):
            trip = solution.trip[t, k]
            if trip.changed:
                allowed = trip.travel < NO_ROAD / 2
                for position in range(1, trip.stops + 1):
                    allowed &= _may_enter(data, solution, t, k, solution.order[t, k, position])
                if allowed and data.timed and data.slots[k].first != timed_vehicle:
                    timed_vehicle = data.slots[k].first
                    allowed = can_be_timed(data, solution, t, timed_vehicle)
                if not allowed:
                    return t, k
    return NO_INDEX, NO_INDEX
