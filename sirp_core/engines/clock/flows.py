"""A scenario's best recourse without call-outs, as a minimum-cost flow. Lanes are priced in as they are needed.

Balances are elastic: what no recourse can mend is charged a prohibitive price, and reported as a breach.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sirp_core.engines import network_simplex as simplex
from sirp_core.engines.clock.network import Network
from sirp_core.engines.compiling import entry_kernel, kernel
from sirp_core.engines.network_simplex import ROOT, FlowNetwork, add_arc, hang, push
from sirp_core.engines.numerics import FLOW_TOLERANCE, INFINITE, NO_INDEX
from sirp_core.model.arrays import Floats, Ints

NO_LANES = np.zeros((0, 3), np.int64)
_WORK_A_STEP = 8e-9
_WORK_A_SOLVE = 1e-4


@dataclass(frozen=True, eq=False)
class Flow:
    along: Floats
    """[arc]"""
    breach: Floats
    """[node]: stock that is missing, or has no room."""
    value: Floats
    """[node]: what one more unit there would save."""
    lanes: Ints
    """Rows of layer, origin and destination, for those that carry anything."""
    moved: Floats
    """[lane]"""
    work: float


class _Arcs(NamedTuple):
    tail: Ints
    head: Ints
    cost: Floats
    capacity: Floats


class _Lanes(NamedTuple):
    sends: Ints
    receives: Ints
    cost: Floats


def solve_flow(
    network: Network,
    scenario: int,
    brought: Floats,
    lane_cost: Floats,
    breach_price: float,
    only: Ints | None = None,
) -> Flow:
    """With the supply that the vehicles have `brought` [node]. If there are `only` some lanes, no others are open."""
    arcs = _Arcs(network.tail, network.head, network.cost, np.minimum(network.capacity[scenario], INFINITE))
    lanes = _Lanes(np.ascontiguousarray(network.sends), np.ascontiguousarray(network.receives), lane_cost)
    given = NO_LANES if only is None else np.ascontiguousarray(only)
    supply = network.supply[scenario] + brought
    flow, value, opened, steps = _solve(arcs, supply, lanes, given, only is None, float(breach_price))
    along, breaches, moved = np.split(flow, np.cumsum([len(arcs.tail), 2 * (network.nodes - 1)]))
    used = moved > FLOW_TOLERANCE
    breach = np.r_[0.0, breaches[::2] + breaches[1::2]]
    return Flow(along, breach, value, opened[used], moved[used], _WORK_A_SOLVE + _WORK_A_STEP * steps)


def load_flows() -> None:
    """Get the compiled code ready."""
    none = np.zeros(0, np.int64)
    _solve(
        _Arcs(none, none, *np.zeros((2, 0))),
        np.zeros(1),
        _Lanes(NO_LANES, NO_LANES, np.zeros((0, 0))),
        NO_LANES,
        True,
        1.0,
    )


@entry_kernel
def _solve(
    arcs: _Arcs, supply: Floats, lanes: _Lanes, given: Ints, price_more: bool, breach_price: float
) -> tuple[Floats, Floats, Ints, int]:
    """The flows on the arcs, the breaches and the lanes; the nodes' values; the lanes; and the steps taken."""
    nodes = len(supply)
    a_round = 2 * lanes.sends.size
    first_lane = len(arcs.tail) + 2 * (nodes - 1)
    opened = np.zeros((len(given) + a_round, 3), np.int64)
    records = np.zeros(2 * (first_lane + len(opened)), simplex.ARC)
    net = FlowNetwork(records, np.zeros(nodes, simplex.NODE), np.zeros(2, np.int64))
    _lay_out(net, arcs, breach_price)
    _leave_stock_where_it_is(net, arcs, supply.copy(), np.full(nodes, NO_INDEX))
    count = 0
    for row in range(len(given)):
        count = _open(net, lanes, opened, count, given[row, 0], given[row, 1], given[row, 2])
    tolerance = simplex.PRICE_PRECISION * breach_price
    steps = len(records) + simplex.optimise(net, tolerance)
    prices = np.zeros((2, lanes.sends.shape[1]))
    origins = np.zeros(lanes.sends.shape[1], np.int64)
    while price_more:
        if count + a_round > len(opened):
            records = np.concatenate((records, np.zeros(2 * len(opened), simplex.ARC)))
            opened = np.concatenate((opened, opened))
            net = FlowNetwork(records, net.nodes, net.counters)
        before = count
        for layer in range(len(lanes.sends)):
            count = _price(net, lanes, layer, opened, count, prices, origins, 2 * tolerance)
        price_more = count > before
        steps += len(lanes.sends) * lanes.cost.size // 8 + simplex.optimise(net, tolerance)

    flow = np.zeros(first_lane + count)
    for arc in range(len(flow)):
        flow[arc] = records[2 * arc + 1].room
    value = np.zeros(nodes)
    for node in range(nodes):
        value[node] = net.nodes[node].value
    return flow, value, opened[:count], steps


@kernel
def _lay_out(net: FlowNetwork, arcs: _Arcs, breach_price: float) -> None:
    """The network's own arcs, and then two for each node: for what it lacks, and for what it has no room for."""
    simplex.clear(net)
    for arc in range(len(arcs.tail)):
        add_arc(net, arcs.tail[arc], arcs.head[arc], arcs.capacity[arc], arcs.cost[arc])
    for node in range(1, len(net.nodes)):
        add_arc(net, ROOT, node, INFINITE, breach_price)
        add_arc(net, node, ROOT, INFINITE, breach_price)


@kernel
def _leave_stock_where_it_is(net: FlowNetwork, arcs: _Arcs, held: Floats, lost_arc: Ints) -> None:
    """The first basis: nothing is moved or retained, and whatever is then short or has no room is lost or a breach."""
    for arc in range(len(arcs.tail)):
        if arcs.tail[arc] == ROOT:
            lost_arc[arcs.head[arc]] = 2 * arc
    for node in range(1, len(held)):
        onward = 2 * (node - 1)
        missing = 2 * len(arcs.tail) + 4 * (node - 1)
        if held[node] < -FLOW_TOLERANCE:
            can_lose = lost_arc[node] != NO_INDEX and net.arcs[lost_arc[node]].room >= -held[node]
            arc = lost_arc[node] if can_lose else missing
            push(net, arc, -held[node])
            hang(net, node, arc ^ 1)
            continue
        passed = min(max(held[node], 0.0), net.arcs[onward].room)
        if passed >= net.arcs[onward].room - FLOW_TOLERANCE:
            push(net, missing + 2, max(held[node] - passed, 0.0))
            hang(net, node, missing + 2)
        else:
            hang(net, node, onward)
        push(net, onward, passed)
        held[arcs.head[node - 1]] += passed
    simplex.value_tree(net)


@kernel
def _open(net: FlowNetwork, lanes: _Lanes, opened: Ints, count: int, layer: int, origin: int, destination: int) -> int:
    tail = lanes.sends[layer, origin]
    head = lanes.receives[layer, destination]
    add_arc(net, tail, head, INFINITE, lanes.cost[origin, destination])
    simplex.look_again(net, tail if head == ROOT else head)
    opened[count, 0] = layer
    opened[count, 1] = origin
    opened[count, 2] = destination
    return count + 1


@kernel
def _price(
    net: FlowNetwork, lanes: _Lanes, layer: int, opened: Ints, count: int, prices: Floats, origins: Ints, least: float
) -> int:
    """Open the most gainful missing lane out of each node, and into each. `prices` and `origins` are scratch."""
    worth = prices[0]
    best = prices[1]
    for j in range(len(origins)):
        worth[j] = net.nodes[lanes.receives[layer, j]].value if lanes.receives[layer, j] != NO_INDEX else -INFINITE
        best[j] = least
        origins[j] = NO_INDEX
    for i in range(len(origins)):
        if lanes.sends[layer, i] == NO_INDEX:
            continue
        own = net.nodes[lanes.sends[layer, i]].value
        most = least
        destination = NO_INDEX
        for j in range(len(origins)):
            gain = worth[j] - own - lanes.cost[i, j]
            if gain <= least:
                continue
            if gain > most:
                most = gain
                destination = j
            if gain > best[j]:
                best[j] = gain
                origins[j] = i
        if destination != NO_INDEX:
            count = _open(net, lanes, opened, count, layer, i, destination)
            if origins[destination] == i:
                origins[destination] = NO_INDEX
    for j in range(len(origins)):
        if origins[j] != NO_INDEX:
            count = _open(net, lanes, opened, count, layer, origins[j], j)
    return count
