"""The network simplex method.

The basis is a tree that hangs from the `ROOT`, and is kept such that every node could send more flow up it, which rules
out cycling. A node's `value` is the dual of its balance: `cost + value[tail] - value[head]` is 0 on the tree's arcs.

A pivot changes the values of some nodes, and only an arc at one of those can have become gainful. So they wait in a
queue to have their arcs looked at. The time goes on fetching memory, which is why nodes and arcs are small records.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import FLOW_TOLERANCE, INFINITE
from sirp_core.model.arrays import Ints, Records

ROOT = 0
NO_NODE = ROOT
"""Ends a list of children, and the queue. The root is in neither, so its record takes any writes past their ends."""
PRICE_PRECISION = 1e-14
"""Of the dearest price: a smaller gain may be rounding."""
_CANDIDATES = 2
"""Of so many nodes with a gainful arc, the best is pivoted on."""

_STEPS_A_NODE = 6
_STEPS_A_PUSH = 10
_STEPS_A_PIVOT = 20

_INDEX = np.uint32
_NO_ARC = _NOT_WAITING = 2**32 - 1
ARC = np.dtype([("room", float), ("cost", float), ("head", _INDEX), ("next_out", _INDEX)])
NODE = np.dtype(
    [
        ("value", float),
        ("up_cost", float),
        ("up", _INDEX),  # the arc to its parent
        ("parent", _INDEX),
        ("depth", _INDEX),
        ("first_child", _INDEX),
        ("next_sibling", _INDEX),
        ("previous_sibling", _INDEX),
        ("first_out", _INDEX),
        ("next_waiting", _INDEX),  # the root's is the first in the queue
    ]
)
_USED, _LAST_WAITING = range(2)


class FlowNetwork(NamedTuple):
    arcs: Records
    """They come in pairs, `arc ^ 1` being the reverse, whose room is the flow."""
    nodes: Records
    counters: Ints
    """Two numbers."""


@kernel
def clear(net: FlowNetwork) -> None:
    for node in net.nodes:
        node.first_out = _NO_ARC
        node.first_child = NO_NODE
        node.next_waiting = _NOT_WAITING
    net.nodes[ROOT].next_waiting = NO_NODE
    net.counters[_LAST_WAITING] = ROOT
    net.counters[_USED] = 0


@kernel
def arcs_used(net: FlowNetwork) -> int:
    return net.counters[_USED]


@kernel
def add_arc(net: FlowNetwork, tail: int, head: int, capacity: float, cost: float) -> None:
    _add_one_way(net, tail, head, capacity, cost, capacity > FLOW_TOLERANCE)
    _add_one_way(net, head, tail, 0.0, -cost, capacity > FLOW_TOLERANCE)


@kernel
def _add_one_way(net: FlowNetwork, tail: int, head: int, room: float, cost: float, is_usable: bool) -> None:
    arc = net.arcs[net.counters[_USED]]
    arc.head = head
    arc.room = room
    arc.cost = cost
    if is_usable:
        arc.next_out = net.nodes[tail].first_out
        net.nodes[tail].first_out = net.counters[_USED]
    net.counters[_USED] += 1


@kernel
def look_again(net: FlowNetwork, node: int | np.uint32) -> None:
    """At its arcs, the next time that the flow is optimised."""
    if net.nodes[node].next_waiting == _NOT_WAITING:
        net.nodes[net.counters[_LAST_WAITING]].next_waiting = node
        net.nodes[node].next_waiting = NO_NODE
        net.counters[_LAST_WAITING] = node


@kernel
def push(net: FlowNetwork, arc: int, amount: float) -> None:
    net.arcs[arc].room -= amount
    net.arcs[arc ^ 1].room += amount


@kernel
def hang(net: FlowNetwork, number: int, arc: int) -> None:
    """Make `arc` the node's way up."""
    node = net.nodes[number]
    node.up = arc
    node.up_cost = net.arcs[arc].cost
    node.parent = net.arcs[arc].head
    node.next_sibling = net.nodes[node.parent].first_child
    node.previous_sibling = NO_NODE
    net.nodes[node.parent].first_child = net.nodes[node.next_sibling].previous_sibling = number


@kernel
def _unhang(net: FlowNetwork, number: int) -> None:
    node = net.nodes[number]
    net.nodes[node.next_sibling].previous_sibling = node.previous_sibling
    if node.previous_sibling != NO_NODE:
        net.nodes[node.previous_sibling].next_sibling = node.next_sibling
    else:
        net.nodes[node.parent].first_child = node.next_sibling


@kernel
def value_tree(net: FlowNetwork) -> None:
    """Once every node hangs in the first basis."""
    top = net.nodes[ROOT].first_child
    while top != NO_NODE:
        _revalue(net, top)
        top = net.nodes[top].next_sibling


@kernel
def _revalue(net: FlowNetwork, top: int) -> int:
    """Set the values and depths of `top` and all below it. Returns how many nodes that is."""
    nodes = net.nodes
    number = _INDEX(top)
    count = 0
    while True:
        node = nodes[number]
        node.value = nodes[node.parent].value - node.up_cost
        node.depth = nodes[node.parent].depth + 1
        look_again(net, number)
        count += 1
        if node.first_child != NO_NODE:
            number = node.first_child
            continue
        while number != top and nodes[number].next_sibling == NO_NODE:
            number = nodes[number].parent
        if number == top:
            return count
        number = nodes[number].next_sibling


@kernel
def optimise(net: FlowNetwork, tolerance: float) -> int:
    """Pivot until no arc gains more than `tolerance`. Returns the steps taken."""
    root = net.nodes[ROOT]
    steps = 0
    while root.next_waiting != NO_NODE:
        last = net.counters[_LAST_WAITING]
        best = 0.0
        entering = _NO_ARC
        found = 0
        while found < _CANDIDATES:
            number = root.next_waiting
            root.next_waiting = net.nodes[number].next_waiting
            net.nodes[number].next_waiting = _NOT_WAITING
            if root.next_waiting == NO_NODE:
                net.counters[_LAST_WAITING] = ROOT
            gain, arc = _most_gainful(net, number)
            steps += _STEPS_A_NODE
            if gain > tolerance:
                found += 1
                look_again(net, number)
                if gain > best:
                    best = gain
                    entering = arc
            if number == last:
                break
        if found:
            steps += _pivot(net, entering)
    return steps


@kernel
def _most_gainful(net: FlowNetwork, node: int) -> tuple[float, int]:
    """Of the arcs with room into a node or out of it: the gain on a unit, and the arc."""
    own = net.nodes[node].value
    number = net.nodes[node].first_out
    best = 0.0
    chosen = _NO_ARC
    while number != _NO_ARC:
        arc = net.arcs[number]
        gain = net.nodes[arc.head].value - own - arc.cost
        # Arithmetic in place of two branches, which the processor could not predict.
        way = np.int64(number) ^ (gain < 0)
        usable = abs(gain) * (net.arcs[way].room > FLOW_TOLERANCE)
        if usable > best:
            best = usable
            chosen = way
        number = arc.next_out
    return best, chosen


@kernel
def _pivot(net: FlowNetwork, entering: int) -> int:
    """Send flow round the arc's cycle. The arc that leaves is the last to block, going round from the cycle's top."""
    arcs = net.arcs
    nodes = net.nodes
    tail = down_node = a = arcs[entering ^ 1].head
    head = up_node = b = arcs[entering].head
    down_room = up_room = INFINITE
    while a != b:
        if nodes[a].depth >= nodes[b].depth:
            room = arcs[nodes[a].up ^ 1].room
            if room < down_room - FLOW_TOLERANCE:
                down_room = room
                down_node = a
            a = nodes[a].parent
        else:
            room = arcs[nodes[b].up].room
            if room <= up_room + FLOW_TOLERANCE:
                up_room = room
                up_node = b
            b = nodes[b].parent
    own_room = arcs[entering].room
    amount = max(min(down_room, own_room, up_room), 0.0)
    push(net, entering, amount)
    for node, reverse in ((tail, 1), (head, 0)):
        while amount and node != a:
            push(net, nodes[node].up ^ reverse, amount)
            node = nodes[node].parent

    if up_room <= amount + FLOW_TOLERANCE:
        return _rehang(net, head, entering ^ 1, up_node)
    return _STEPS_A_PUSH if own_room <= amount + FLOW_TOLERANCE else _rehang(net, tail, entering, down_node)


@kernel
def _rehang(net: FlowNetwork, top: int, arc: int, leaving: int) -> int:
    """Hang `top` by `arc`, and turn round the path from it up to `leaving`. Returns the steps taken."""
    node = top
    while True:
        old_arc = net.nodes[node].up
        old_parent = net.nodes[node].parent
        _unhang(net, node)
        hang(net, node, arc)
        if node == leaving:
            return _STEPS_A_PIVOT + _revalue(net, top)
        node = old_parent
        arc = old_arc ^ 1
