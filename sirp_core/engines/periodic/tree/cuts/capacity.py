"""Subtour and capacity cuts, within one period. Without them the master's plans would break the rules.

Legs must enter a set of sites as often as one of them is visited, and as its load needs; minimum cuts find the sets.
Listed trips must be able to bring a set all that it gets; every set is tried.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.numerics import EPSILON, INFINITE, NO_INDEX
from sirp_core.engines.periodic.tree.cuts.pool import RowBuffer, add_term, end_row, has_room
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT

_NO_FLOW = 1e-10
_TRIP_CUTS = 2
"""The most for each period in one round."""


class LegColumns(NamedTuple):
    """Where a master of legs keeps the first stage."""

    leg: Ints
    """[period, node, node]; the same both ways unless `directed`."""
    passes: Ints
    """[period, node]: the trips for the depot, the visit for a site."""
    quantity: Ints
    """[period, item]"""
    first_item: Ints
    """As `Items.first`."""
    size: Floats
    """[item]"""
    directed: bool
    capacity: float


class TripColumns(NamedTuple):
    """Every listed trip, and what it may carry. A set of sites is a bit mask, site 1 being the lowest bit."""

    column: Ints
    """[trip]: how often it is driven, which is whole in a plan. The trips of one duty may share a column."""
    period: Ints
    sites: Ints
    capacity: Floats
    capacities: Floats
    """The distinct ones."""
    quantity: Ints
    """[item, period]: columns."""
    most: Floats
    """[item, period]"""
    site: Ints
    """[item]: the set of just its site."""
    size: Floats


class _SupportGraph(NamedTuple):
    """The few legs that an LP's solution uses in one period, and the state of a maximum flow along them."""

    weight: Floats
    """[node, node], symmetric: half the legs between the two, so that a cut weighs the entries into its far side."""
    adjacent: Ints
    degree: Ints
    residual: Floats
    demand: Floats
    """[node]: what each would draw from the depot."""
    parent: Ints
    queue: Ints
    sink_side: Flags


@entry_kernel
def separate_legs(layout: LegColumns, x: Floats, least: float, buffer: RowBuffer) -> None:
    """Write cuts that `x` breaks by at least `least` entries. At a whole `x` and a tiny `least` none is missed."""
    periods, nodes = layout.passes.shape
    graph = _SupportGraph(
        weight=np.zeros((nodes, nodes)),
        adjacent=np.zeros((nodes, nodes), np.int64),
        degree=np.zeros(nodes, np.int64),
        residual=np.zeros((nodes, nodes)),
        demand=np.zeros(nodes),
        parent=np.zeros(nodes, np.int64),
        queue=np.zeros(nodes, np.int64),
        sink_side=np.zeros(nodes, np.bool_),
    )
    scratch = np.zeros(nodes, np.bool_)
    for t in range(periods):
        for a in range(nodes):
            graph.degree[a] = 0
            for b in range(nodes):
                legs = 0.0 if a == b else legs_between(layout, x, t, a, b)
                graph.weight[a, b] = legs / 2
                if legs > EPSILON:
                    graph.adjacent[a, graph.degree[a]] = b
                    graph.degree[a] += 1
        _pair_cuts(layout, x, t, graph, least, buffer)
        _subtour_cuts(layout, x, t, graph, scratch, least, buffer)
        _capacity_cuts(layout, x, t, graph, scratch, least, buffer)


@kernel
def legs_between(layout: LegColumns, x: Floats, t: int, a: int, b: int) -> float:
    return x[layout.leg[t, a, b]] + (x[layout.leg[t, b, a]] if layout.directed else 0.0)


@kernel
def site_load(layout: LegColumns, x: Floats, t: int, site: int) -> float:
    load = 0.0
    for item in range(layout.first_item[site], layout.first_item[site + 1]):
        load += layout.size[item] * x[layout.quantity[t, item]]
    return load


@kernel
def add_entries(buffer: RowBuffer, layout: LegColumns, t: int, inside: Flags, weight: float) -> None:
    """The times that routes enter a set: either side's passes less its inner legs. The smaller side is written."""
    nodes = len(inside)
    side = 2 * _count(inside) <= nodes
    for a in range(nodes):
        if inside[a] == side:
            add_term(buffer, layout.passes[t, a], weight)
            for b in range(nodes if layout.directed else a):
                if inside[b] == side and a != b:
                    add_term(buffer, layout.leg[t, a, b], -weight)


@kernel
def _count(flags: Flags) -> int:
    count = 0
    for flag in flags:
        count += flag
    return count


@kernel
def _pair_cuts(layout: LegColumns, x: Floats, t: int, graph: _SupportGraph, least: float, buffer: RowBuffer) -> None:
    """The subtour cuts of two sites are the sparsest, so all that are broken are written."""
    for a in range(1, len(graph.degree)):
        visit = layout.passes[t, a]
        for b in graph.adjacent[a, : graph.degree[a]]:
            if b != DEPOT and 2 * graph.weight[a, b] > x[visit] + least and has_room(buffer):
                add_term(buffer, visit, 1.0)
                add_term(buffer, layout.leg[t, a, b], -1.0)
                if layout.directed:
                    add_term(buffer, layout.leg[t, b, a], -1.0)
                end_row(buffer, 0.0)


@kernel
def _subtour_cuts(
    layout: LegColumns, x: Floats, t: int, graph: _SupportGraph, done: Flags, least: float, buffer: RowBuffer
) -> None:
    """A minimum cut between the depot and each site that is in no cut yet, the most visited first."""
    done[:] = False
    while has_room(buffer):
        site = NO_INDEX
        visits = least
        for a in range(1, len(done)):
            graph.demand[a] = 0.0
            if not done[a] and x[layout.passes[t, a]] > visits:
                site = a
                visits = x[layout.passes[t, a]]
        if site == NO_INDEX:
            return
        done[site] = True
        graph.demand[site] = visits
        if _unmet_demand(graph) > least:
            for a in range(len(done)):
                done[a] |= graph.sink_side[a]
            if _count(graph.sink_side) > 2:
                add_entries(buffer, layout, t, graph.sink_side, 1.0)
                add_term(buffer, layout.passes[t, site], -1.0)
                end_row(buffer, 0.0)


@kernel
def _capacity_cuts(
    layout: LegColumns, x: Floats, t: int, graph: _SupportGraph, inside: Flags, least: float, buffer: RowBuffer
) -> None:
    """One cut for each connected part of the most overloaded set."""
    for a in range(1, len(inside)):
        graph.demand[a] = site_load(layout, x, t, a) / layout.capacity
    if _unmet_demand(graph) <= least:
        return
    for seed in range(1, len(inside)):
        if not graph.sink_side[seed] or not has_room(buffer):
            continue
        inside[:] = False
        inside[seed] = True
        graph.sink_side[seed] = False
        graph.queue[0] = seed
        position = 0
        count = 1
        excess = 0.0
        while position < count:
            a = graph.queue[position]
            position += 1
            excess += site_load(layout, x, t, a) / layout.capacity
            for b in graph.adjacent[a, : graph.degree[a]]:
                if graph.sink_side[b]:
                    graph.sink_side[b] = False
                    inside[b] = True
                    graph.queue[count] = b
                    count += 1
                if not inside[b]:
                    excess -= graph.weight[a, b]
        if excess > least:
            weight = np.sqrt(layout.capacity)  # halfway between counting in trips and in units
            add_entries(buffer, layout, t, inside, weight)
            for a in graph.queue[:count]:
                for item in range(layout.first_item[a], layout.first_item[a + 1]):
                    add_term(buffer, layout.quantity[t, item], -weight * layout.size[item] / layout.capacity)
            end_row(buffer, 0.0)


@kernel
def _unmet_demand(graph: _SupportGraph) -> float:
    """After a maximum flow from the depot, by shortest augmenting paths. It leaves the smallest `sink_side`."""
    for a in range(len(graph.degree)):
        for b in graph.adjacent[a, : graph.degree[a]]:
            graph.residual[a, b] = graph.weight[a, b]
    while True:
        unmet = _search_from_sinks(graph)
        if not graph.sink_side[DEPOT]:
            return unmet
        amount = INFINITE
        a = DEPOT
        while graph.parent[a] != NO_INDEX:
            amount = min(amount, graph.residual[a, graph.parent[a]])
            a = graph.parent[a]
        amount = min(amount, graph.demand[a])
        graph.demand[a] -= amount
        a = DEPOT
        while graph.parent[a] != NO_INDEX:
            graph.residual[a, graph.parent[a]] -= amount
            graph.residual[graph.parent[a], a] += amount
            a = graph.parent[a]


@kernel
def _search_from_sinks(graph: _SupportGraph) -> float:
    """Breadth first and backwards, until the depot is reached. Returns the demand that is left."""
    count = 0
    unmet = 0.0
    for a in range(len(graph.degree)):
        graph.sink_side[a] = graph.demand[a] > _NO_FLOW
        if graph.sink_side[a]:
            graph.parent[a] = NO_INDEX
            graph.queue[count] = a
            count += 1
            unmet += graph.demand[a]
    position = 0
    while position < count and not graph.sink_side[DEPOT]:
        b = graph.queue[position]
        position += 1
        for a in graph.adjacent[b, : graph.degree[b]]:
            if not graph.sink_side[a] and graph.residual[a, b] > _NO_FLOW:
                graph.sink_side[a] = True
                graph.parent[a] = b
                graph.queue[count] = a
                count += 1
    return unmet


@entry_kernel
def separate_trips(trips: TripColumns, x: Floats, least: float, buffer: RowBuffer) -> None:
    """A set of sites gets no more than the trips that touch it can bring. No set is overlooked."""
    items, periods = trips.quantity.shape
    sets = 2 * trips.site[items - 1]
    excess = np.zeros(sets)
    useful = np.zeros(sets)
    for t in range(periods):
        for sites in range(sets):
            excess[sites] = useful[sites] = 0.0
            for item in range(items):
                if sites & trips.site[item]:
                    excess[sites] += trips.size[item] * x[trips.quantity[item, t]]
                    useful[sites] += trips.size[item] * trips.most[item, t]
        for trip in range(len(trips.column)):
            if trips.period[trip] == t and x[trips.column[trip]] > _NO_FLOW:
                for sites in range(sets):
                    brought = min(trips.capacity[trip], useful[sites & trips.sites[trip]])
                    excess[sites] -= x[trips.column[trip]] * brought
        for _ in range(_TRIP_CUTS):
            worst = 0
            for sites in range(sets):
                if excess[sites] > excess[worst] + _NO_FLOW:
                    worst = sites
            if excess[worst] <= least * trips.capacities[-1] or not has_room(buffer):
                break
            excess[worst] = 0.0
            for trip in range(len(trips.column)):
                if trips.period[trip] == t:
                    add_term(buffer, trips.column[trip], min(trips.capacity[trip], useful[worst & trips.sites[trip]]))
            for item in range(items):
                if worst & trips.site[item]:
                    add_term(buffer, trips.quantity[item, t], -trips.size[item])
            end_row(buffer, 0.0)
