"""Subtour and capacity cuts: routes enter a set of sites as often as one is visited, and as its load needs."""

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.periodic.tree.cuts.min_cut import Support, shortfall
from sirp_core.engines.periodic.tree.cuts.row_buffer import Layout, RowBuffer, finish, has_room, write, write_entries
from sirp_core.model.arrays import Flags, Floats


@entry_kernel
def separate_routes(layout: Layout, x: Floats, least: float, buffer: RowBuffer) -> None:
    """Write cuts that `x` breaks by at least `least` entries. At a whole `x` and a tiny `least` none is missed."""
    periods, nodes = layout.passes.shape
    graph = Support(
        np.zeros((nodes, nodes)),
        np.zeros((nodes, nodes), np.int64),
        np.zeros(nodes, np.int64),
        np.zeros((nodes, nodes)),
        np.zeros(nodes),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.bool_),
    )
    done, inside = np.zeros(nodes, np.bool_), np.zeros(nodes, np.bool_)
    for t in range(periods):
        for a in range(nodes):
            graph.degree[a] = 0
            for b in range(nodes):
                legs = 0.0 if a == b else x[layout.leg[t, a, b]] + (x[layout.leg[t, b, a]] if layout.directed else 0.0)
                graph.weight[a, b] = legs / 2
                if legs > 1e-9:
                    graph.adjacent[a, graph.degree[a]] = b
                    graph.degree[a] += 1
        _pairs(layout, x, t, graph, inside, least, buffer)
        _subtours(layout, x, t, graph, done, least, buffer)
        _overloads(layout, x, t, graph, inside, least, buffer)


@kernel
def _pairs(layout: Layout, x: Floats, t: int, graph: Support, inside: Flags, least: float, buffer: RowBuffer) -> None:
    """The subtour cuts of two sites are the sparsest, so all that are broken are written."""
    for a in range(1, len(inside)):
        for b in graph.adjacent[a, : graph.degree[a]]:
            visit = layout.passes[t, a]
            if b and 2 * graph.weight[a, b] > x[visit] + least and has_room(buffer):
                write(buffer, visit, 1.0)
                write(buffer, layout.leg[t, a, b], -1.0)
                if layout.directed:
                    write(buffer, layout.leg[t, b, a], -1.0)
                finish(buffer, 0.0)


@kernel
def _subtours(layout: Layout, x: Floats, t: int, graph: Support, done: Flags, least: float, buffer: RowBuffer) -> None:
    nodes = len(done)
    for a in range(nodes):
        done[a] = False
    while has_room(buffer):
        site, most = 0, least
        for a in range(1, nodes):
            graph.wanted[a] = 0.0
            if not done[a] and x[layout.passes[t, a]] > most:
                site, most = a, x[layout.passes[t, a]]
        if not site:
            return
        done[site], graph.wanted[site] = True, most
        if shortfall(graph) > least:
            size = 0
            for a in range(nodes):
                done[a] |= graph.beyond[a]
                size += graph.beyond[a]
            if size > 2:
                write_entries(buffer, layout, t, graph.beyond, 1.0)
                write(buffer, layout.passes[t, site], -1.0)
                finish(buffer, 0.0)


@kernel
def _load(layout: Layout, x: Floats, t: int, node: int) -> float:
    load = 0.0
    for item in range(layout.first_item[node], layout.first_item[node + 1]):
        load += layout.size[item] * x[layout.quantity[t, item]]
    return load


@kernel
def _overloads(
    layout: Layout, x: Floats, t: int, graph: Support, inside: Flags, least: float, buffer: RowBuffer
) -> None:
    """One cut for each connected part of the most overloaded set."""
    nodes, capacity = len(inside), layout.capacity
    for a in range(1, nodes):
        graph.wanted[a] = _load(layout, x, t, a) / capacity
    if shortfall(graph) <= least:
        return
    for seed in range(1, nodes):
        if not graph.beyond[seed] or not has_room(buffer):
            continue
        for a in range(nodes):
            inside[a] = a == seed
        graph.queue[0], graph.beyond[seed] = seed, False
        position, count, excess = 0, 1, 0.0
        while position < count:
            a = graph.queue[position]
            position += 1
            excess += _load(layout, x, t, a) / capacity
            for b in graph.adjacent[a, : graph.degree[a]]:
                if graph.beyond[b]:
                    graph.beyond[b], inside[b], graph.queue[count] = False, True, b
                    count += 1
                if not inside[b]:
                    excess -= graph.weight[a, b]
        if excess > least:
            weight = np.sqrt(capacity)
            write_entries(buffer, layout, t, inside, weight)
            for a in graph.queue[:count]:
                for item in range(layout.first_item[a], layout.first_item[a + 1]):
                    write(buffer, layout.quantity[t, item], -weight * layout.size[item] / capacity)
            finish(buffer, 0.0)
