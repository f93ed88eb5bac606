"""Subtour and capacity cuts: routes enter a set of sites as often as one is visited, and as its load needs."""

import numpy as np

from sirp_core.arrays import Flags, Floats
from sirp_core.solver.compiling import entry_kernel, kernel
from sirp_core.solver.tree.cuts.min_cut import Support, shortfall
from sirp_core.solver.tree.cuts.writing import Layout, Sheet, finish, has_room, write, write_entries


@entry_kernel
def separate_routes(layout: Layout, x: Floats, least: float, sheet: Sheet) -> None:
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
        _pairs(layout, x, t, graph, inside, least, sheet)
        _subtours(layout, x, t, graph, done, least, sheet)
        _overloads(layout, x, t, graph, inside, least, sheet)


@kernel
def _pairs(layout: Layout, x: Floats, t: int, graph: Support, inside: Flags, least: float, sheet: Sheet) -> None:
    """The subtour cuts of two sites are the sparsest, so all that are broken are written."""
    for a in range(1, len(inside)):
        for b in graph.adjacent[a, : graph.degree[a]]:
            visit = layout.passes[t, a]
            if b and 2 * graph.weight[a, b] > x[visit] + least and has_room(sheet):
                write(sheet, visit, 1.0)
                write(sheet, layout.leg[t, a, b], -1.0)
                if layout.directed:
                    write(sheet, layout.leg[t, b, a], -1.0)
                finish(sheet, 0.0)


@kernel
def _subtours(layout: Layout, x: Floats, t: int, graph: Support, done: Flags, least: float, sheet: Sheet) -> None:
    nodes = len(done)
    for a in range(nodes):
        done[a] = False
    while has_room(sheet):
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
                write_entries(sheet, layout, t, graph.beyond, 1.0)
                write(sheet, layout.passes[t, site], -1.0)
                finish(sheet, 0.0)


@kernel
def _overloads(layout: Layout, x: Floats, t: int, graph: Support, inside: Flags, least: float, sheet: Sheet) -> None:
    """One cut for each connected part of the most overloaded set."""
    nodes, capacity = len(inside), layout.capacity
    for a in range(1, nodes):
        graph.wanted[a] = x[layout.quantity[t, a]] / capacity
    if shortfall(graph) <= least:
        return
    for seed in range(1, nodes):
        if not graph.beyond[seed] or not has_room(sheet):
            continue
        for a in range(nodes):
            inside[a] = a == seed
        graph.queue[0], graph.beyond[seed] = seed, False
        position, count, excess = 0, 1, 0.0
        while position < count:
            a = graph.queue[position]
            position += 1
            excess += x[layout.quantity[t, a]] / capacity
            for b in graph.adjacent[a, : graph.degree[a]]:
                if graph.beyond[b]:
                    graph.beyond[b], inside[b], graph.queue[count] = False, True, b
                    count += 1
                if not inside[b]:
                    excess -= graph.weight[a, b]
        if excess > least:
            weight = np.sqrt(capacity)
            write_entries(sheet, layout, t, inside, weight)
            for a in graph.queue[:count]:
                write(sheet, layout.quantity[t, a], -weight / capacity)
            finish(sheet, 0.0)
