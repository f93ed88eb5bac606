"""Editing tours, and improving one period's with the quantities held fixed."""

import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Floats
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.problem import Problem
from sirp_core.solver.search.state import Tours, below, uniform

NOWHERE = 1e20


@kernel
def measure(problem: Problem, tours: Tours, quantity: Floats, t: int, k: int) -> None:
    """Recompute a tour's totals from its nodes."""
    load, travel, minutes = 0.0, 0.0, 0.0
    tours.nodes[t, k, tours.stops[t, k] + 1] = 0
    for position in range(tours.stops[t, k] + 1):
        a, b = tours.nodes[t, k, position], tours.nodes[t, k, position + 1]
        tours.vehicle[t, b] = k
        load += quantity[b, t]
        travel += problem.cost[a, b]
        if len(problem.minutes):
            minutes += problem.minutes[a, b]
    tours.load[t, k], tours.travel[t, k], tours.minutes[t, k], tours.changed[t, k] = load, travel, minutes, True


@kernel
def _account(problem: Problem, tours: Tours, t: int, k: int, position: int, sign: int, quantity: float) -> None:
    a, i, b = tours.nodes[t, k, position - 1], tours.nodes[t, k, position], tours.nodes[t, k, position + 1]
    tours.travel[t, k] += sign * (problem.cost[a, i] + problem.cost[i, b] - problem.cost[a, b])
    if len(problem.minutes):
        tours.minutes[t, k] += sign * (problem.minutes[a, i] + problem.minutes[i, b] - problem.minutes[a, b])
    tours.load[t, k] += sign * quantity
    tours.stops[t, k] += sign
    tours.changed[t, k] = True


@kernel
def position_of(tours: Tours, t: int, node: int) -> int:
    k, position = tours.vehicle[t, node], 1
    while tours.nodes[t, k, position] != node:
        position += 1
    return position


@kernel
def remove(problem: Problem, tours: Tours, t: int, node: int, quantity: float) -> None:
    k, position = tours.vehicle[t, node], position_of(tours, t, node)
    _account(problem, tours, t, k, position, -1, quantity)
    for later in range(position, tours.stops[t, k] + 2):
        tours.nodes[t, k, later] = tours.nodes[t, k, later + 1]
    tours.vehicle[t, node] = -1


@kernel
def insert(problem: Problem, tours: Tours, t: int, k: int, position: int, node: int, quantity: float) -> None:
    for later in range(tours.stops[t, k] + 2, position, -1):
        tours.nodes[t, k, later] = tours.nodes[t, k, later - 1]
    tours.nodes[t, k, position], tours.vehicle[t, node] = node, k
    _account(problem, tours, t, k, position, 1, quantity)


@kernel
def cheapest_place(
    problem: Problem, tours: Tours, t: int, k: int, node: int, rng: NDArray[np.uint64]
) -> tuple[float, int]:
    """The least detour that takes a tour past `node` in time. One place in fifty is overlooked, for variety."""
    best, place, stops = NOWHERE, 0, tours.stops[t, k]
    overlooked = below(rng, max(50, stops + 1)) if stops else -1
    out, into, nodes = problem.cost[node], problem.cost_into[node], tours.nodes[t, k]
    a = np.uint32(0)
    for position in range(stops + 1):
        b = np.uint32(nodes[np.uint64(position + 1)])
        detour = into[a] + out[b] - problem.cost[a, b]
        if detour < best and position != overlooked:
            extra = 0.0
            if len(problem.minutes):
                extra = problem.minutes[a, node] + problem.minutes[node, b] - problem.minutes[a, b]
            if tours.minutes[t, k] + extra <= problem.max_minutes + 1e-9:
                best, place = detour, position + 1
        a = b
    return best + (0.0 if stops else problem.fixed_cost), place


@kernel
def reroute(
    problem: Problem, tours: Tours, t: int, node: int, quantity: float, penalty: float, rng: NDArray[np.uint64]
) -> bool:
    """Put a stop where it costs least in its period, if it fits anywhere."""
    best, vehicle, place, tried_empty = NOWHERE, -1, 0, False
    for k in range(problem.vehicles[t]):
        room = max(problem.capacity - tours.load[t, k], 0.0)
        overload = penalty * max(quantity - room, 0.0)
        if overload >= best or (tried_empty and not tours.stops[t, k]):
            continue
        tried_empty |= tours.stops[t, k] == 0
        detour, position = cheapest_place(problem, tours, t, k, node, rng)
        if detour + overload < best:
            best, vehicle, place = detour + overload, k, position
    if vehicle >= 0:
        insert(problem, tours, t, vehicle, place, node, quantity)
    return vehicle >= 0


@kernel
def cross(
    problem: Problem,
    tours: Tours,
    quantity: Floats,
    t: int,
    node: int,
    spare: NDArray[np.int64],
    rng: NDArray[np.uint64],
) -> None:
    """Cut the tour of `node` and that of a neighbour, and join the pieces crosswise, the two side by side."""
    k, other = tours.vehicle[t, node], 0
    for neighbour in problem.neighbours[node]:
        if tours.vehicle[t, neighbour] >= 0 and tours.vehicle[t, neighbour] != k and uniform(rng) < 0.5:
            other = neighbour
            break
    if not other:
        return
    m = tours.vehicle[t, other]
    for vehicle in (k, m):
        if uniform(rng) < 0.5:
            _reverse(tours.nodes[t, vehicle], 1, tours.stops[t, vehicle])
    first, second = tours.nodes[t, k], tours.nodes[t, m]
    keep_first, keep_second = position_of(tours, t, node), position_of(tours, t, other) - 1
    tail_first, tail_second = tours.stops[t, k] - keep_first, tours.stops[t, m] - keep_second
    for step in range(tail_first):
        spare[step] = first[keep_first + 1 + step]
    for step in range(tail_second):
        first[keep_first + 1 + step] = second[keep_second + 1 + step]
    for step in range(tail_first):
        second[keep_second + 1 + step] = spare[step]
    tours.stops[t, k], tours.stops[t, m] = keep_first + tail_second, keep_second + tail_first
    measure(problem, tours, quantity, t, k)
    measure(problem, tours, quantity, t, m)


@kernel
def untangle(problem: Problem, tours: Tours, quantity: Floats, t: int, k: int) -> None:
    """One sweep of 2-opt, and of moving any stretch to beside a neighbour of its first stop."""
    nodes, stops, cost = tours.nodes[t, k], tours.stops[t, k], problem.cost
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
    measure(problem, tours, quantity, t, k)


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
