"""Choosing the sites to take out, and the order in which they return."""

import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Flags, Ints
from sirp_core.solver.compiling import kernel
from sirp_core.solver.search.problem import Problem
from sirp_core.solver.search.state import Tours, below, uniform
from sirp_core.solver.search.tours import position_of


@kernel
def strings(
    problem: Problem, tours: Tours, t: int, seed: int, wanted: int, chosen: Ints, taken: Flags, rng: NDArray[np.uint64]
) -> int:
    """Runs of consecutive stops of period t, from the tours around `seed`."""
    count, longest, last_vehicle = 0, 1 + below(rng, wanted), -1
    for node in problem.neighbours[seed]:
        k = tours.vehicle[t, node]
        if k < 0 or taken[node] or (k == last_vehicle and uniform(rng) < 0.7):
            continue
        stops, position, last_vehicle = tours.stops[t, k], position_of(tours, t, node), k
        length = min(1 + below(rng, longest + 1), stops, wanted - count)
        first = min(max(position - below(rng, length), 1), stops - length + 1)
        for other in tours.nodes[t, k, first : first + length]:
            if not taken[other]:
                chosen[count], taken[other] = other, True
                count += 1
        if count == wanted:
            break
    return count


@kernel
def around(problem: Problem, seed: int, wanted: int, chosen: Ints, taken: Flags, rng: NDArray[np.uint64]) -> int:
    """`seed` and most of its nearest sites, whenever they are visited."""
    count, share = 0, 0.4 + uniform(rng)
    for node in problem.neighbours[seed]:
        if count < wanted and (node == seed or uniform(rng) < share):
            chosen[count], taken[node] = node, True
            count += 1
    return count


@kernel
def whole_tour(tours: Tours, t: int, k: int, chosen: Ints, taken: Flags) -> int:
    for index in range(tours.stops[t, k]):
        chosen[index] = tours.nodes[t, k, index + 1]
        taken[chosen[index]] = True
    return tours.stops[t, k]


@kernel
def arrange(problem: Problem, chosen: Ints, rng: NDArray[np.uint64]) -> None:
    """At random, or largest, farthest or nearest first."""
    for index in range(1, len(chosen)):
        other = below(rng, index + 1)
        chosen[index], chosen[other] = chosen[other], chosen[index]
    rule = uniform(rng)
    if rule < 0.5 or len(chosen) > 100:
        return
    key, sign = (problem.ceiling[:, 0], 1.0) if rule < 0.75 else (problem.cost[:, 0], 1.0 if rule < 0.93 else -1.0)
    for index in range(1, len(chosen)):
        node, position = chosen[index], index
        while position and sign * key[chosen[position - 1]] < sign * key[node]:
            chosen[position] = chosen[position - 1]
            position -= 1
        chosen[position] = node
