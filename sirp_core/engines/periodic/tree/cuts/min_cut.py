"""Minimum cuts between the depot and a period's sites, on the few legs that an LP answer uses."""

from typing import NamedTuple

from sirp_core.engines.compiling import kernel
from sirp_core.model.arrays import Flags, Floats, Ints


class Support(NamedTuple):
    weight: Floats
    """[node, node], symmetric: half the legs between the two, so that a cut weighs the entries into its far side."""
    adjacent: Ints
    degree: Ints
    room: Floats
    wanted: Floats
    """[node]: what each would draw from the depot."""
    parent: Ints
    queue: Ints
    beyond: Flags


@kernel
def shortfall(graph: Support) -> float:
    """How much of `wanted` cannot flow from the depot. If any, `beyond` is the smallest set that it cannot enter."""
    nodes = len(graph.degree)
    for a in range(nodes):
        for b in graph.adjacent[a, : graph.degree[a]]:
            graph.room[a, b] = graph.weight[a, b]
    while True:
        count, missing = 0, 0.0
        for a in range(nodes):
            graph.beyond[a] = graph.wanted[a] > 1e-10
            if graph.beyond[a]:
                graph.queue[count], graph.parent[a] = a, -1
                count += 1
                missing += graph.wanted[a]
        position = 0
        while position < count and not graph.beyond[0]:
            b = graph.queue[position]
            position += 1
            for a in graph.adjacent[b, : graph.degree[b]]:
                if not graph.beyond[a] and graph.room[a, b] > 1e-10:
                    graph.beyond[a], graph.parent[a], graph.queue[count] = True, b, a
                    count += 1
        if not graph.beyond[0]:
            return missing
        a, amount = 0, 1e30
        while graph.parent[a] >= 0:
            amount, a = min(amount, graph.room[a, graph.parent[a]]), graph.parent[a]
        amount = min(amount, graph.wanted[a])
        graph.wanted[a] -= amount
        a = 0
        while graph.parent[a] >= 0:
            graph.room[a, graph.parent[a]] -= amount
            graph.room[graph.parent[a], a] += amount
            a = graph.parent[a]
