"""The network simplex method.

The basis is a tree that hangs from node 0, and is kept such that every node could send more flow up it, which rules out
cycling. A node's `value` is the dual of its balance: `cost + value[tail] - value[head]` is 0 on the tree's arcs.

A pivot changes the values of some nodes, and only an arc at one of those can have become gainful. So they wait in a
queue to have their arcs looked at. The time goes on fetching memory, which is why nodes and arcs are small records.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.model.arrays import Ints, Records

TINY = 1e-11
ENDLESS = 1e30
_CANDIDATES = 2
"""Of so many nodes with a gainful arc, the best is pivoted on."""

_INDEX = np.uint32
_NONE = 2**32 - 1
ARC = np.dtype([("room", float), ("cost", float), ("head", _INDEX), ("next_out", _INDEX)])
NODE = np.dtype(
    [
        ("value", float),
        ("up_cost", float),
        ("up", _INDEX),  # the arc to its parent
        ("parent", _INDEX),
        ("depth", _INDEX),
        ("first_child", _INDEX),  # 0 for none, as in the siblings
        ("next_sibling", _INDEX),
        ("previous_sibling", _INDEX),
        ("first_out", _INDEX),
        ("next_waiting", _INDEX),  # the queue begins and ends at node 0
    ]
)
_USED, _LAST_WAITING = 0, 1


class Network(NamedTuple):
    arcs: Records
    """They come in pairs, `arc ^ 1` being the reverse, whose room is the flow."""
    nodes: Records
    counters: Ints
    """Two numbers."""


@kernel
def clear(net: Network) -> None:
    for node in net.nodes:
        node.first_out, node.first_child, node.next_waiting = _NONE, 0, _NONE
    net.counters[_USED], net.counters[_LAST_WAITING], net.nodes[0].next_waiting = 0, 0, 0


@kernel
def arcs_used(net: Network) -> int:
    return net.counters[_USED]


@kernel
def add_arc(net: Network, tail: int, head: int, capacity: float, cost: float) -> None:
    number = net.counters[_USED]
    net.counters[_USED] += 2
    arc, reverse = net.arcs[number], net.arcs[number + 1]
    arc.head, arc.room, arc.cost = head, capacity, cost
    reverse.head, reverse.room, reverse.cost = tail, 0.0, -cost
    if capacity > TINY:
        arc.next_out, net.nodes[tail].first_out = net.nodes[tail].first_out, number
        reverse.next_out, net.nodes[head].first_out = net.nodes[head].first_out, number + 1


@kernel
def look_again(net: Network, node: int | np.uint32) -> None:
    """At its arcs, the next time that the flow is optimised."""
    if net.nodes[node].next_waiting == _NONE:
        net.nodes[net.counters[_LAST_WAITING]].next_waiting = node
        net.nodes[node].next_waiting, net.counters[_LAST_WAITING] = 0, node


@kernel
def push(net: Network, arc: int, amount: float) -> None:
    net.arcs[arc].room -= amount
    net.arcs[arc ^ 1].room += amount


@kernel
def hang(net: Network, number: int, arc: int) -> None:
    """Make `arc` the node's way up."""
    node = net.nodes[number]
    node.up, node.parent, node.up_cost = arc, net.arcs[arc].head, net.arcs[arc].cost
    node.next_sibling, node.previous_sibling = net.nodes[node.parent].first_child, 0
    net.nodes[node.parent].first_child = net.nodes[node.next_sibling].previous_sibling = number


@kernel
def _unhang(net: Network, number: int) -> None:
    node = net.nodes[number]
    net.nodes[node.next_sibling].previous_sibling = node.previous_sibling
    if node.previous_sibling:
        net.nodes[node.previous_sibling].next_sibling = node.next_sibling
    else:
        net.nodes[node.parent].first_child = node.next_sibling


@kernel
def revalue(net: Network, top: int) -> int:
    """Set the values and depths of `top` and all below it. Returns how many nodes that is."""
    nodes, number, count = net.nodes, _INDEX(top), 0
    while True:
        node = nodes[number]
        node.value, node.depth = nodes[node.parent].value - node.up_cost, nodes[node.parent].depth + 1
        look_again(net, number)
        count += 1
        if node.first_child:
            number = node.first_child
            continue
        while number != top and not nodes[number].next_sibling:
            number = nodes[number].parent
        if number == top:
            return count
        number = nodes[number].next_sibling


@kernel
def optimise(net: Network, tolerance: float) -> int:
    """Pivot until no arc gains more than `tolerance`. Returns the steps taken."""
    nodes, steps = net.nodes, 0
    while nodes[0].next_waiting:
        best, entering, found, last = 0.0, 0, 0, net.counters[_LAST_WAITING]
        while found < _CANDIDATES:
            number = nodes[0].next_waiting
            nodes[0].next_waiting, nodes[number].next_waiting = nodes[number].next_waiting, _NONE
            if not nodes[0].next_waiting:
                net.counters[_LAST_WAITING] = 0
            gain, arc = _most_gainful(net, number)
            steps += 6
            if gain > tolerance:
                found += 1
                look_again(net, number)
                if gain > best:
                    best, entering = gain, arc
            if number == last:
                break
        if found:
            steps += _pivot(net, entering)
    return steps


@kernel
def _most_gainful(net: Network, node: int) -> tuple[float, int]:
    """Of the arcs with room into a node or out of it: the gain on a unit, and the arc."""
    arcs, number, own, best, chosen = net.arcs, net.nodes[node].first_out, net.nodes[node].value, 0.0, 0
    while number != _NONE:
        arc = arcs[number]
        gain = net.nodes[arc.head].value - own - arc.cost
        way = np.int64(number) ^ (gain < 0)
        usable = abs(gain) * (arcs[way].room > TINY)
        if usable > best:
            best, chosen = usable, way
        number = arc.next_out
    return best, chosen


@kernel
def _pivot(net: Network, entering: int) -> int:
    """Send flow round the arc's cycle. The arc that leaves is the last to block, going round from the cycle's top."""
    arcs, nodes = net.arcs, net.nodes
    tail, head = arcs[entering ^ 1].head, arcs[entering].head
    down_room, down_node, up_room, up_node = ENDLESS, tail, ENDLESS, head
    a, b = tail, head
    while a != b:
        if nodes[a].depth >= nodes[b].depth:
            room = arcs[nodes[a].up ^ 1].room
            if room < down_room - TINY:
                down_room, down_node = room, a
            a = nodes[a].parent
        else:
            room = arcs[nodes[b].up].room
            if room <= up_room + TINY:
                up_room, up_node = room, b
            b = nodes[b].parent
    own_room = arcs[entering].room
    amount = max(min(down_room, own_room, up_room), 0.0)
    push(net, entering, amount)
    for node, reverse in ((tail, 1), (head, 0)):
        while amount and node != a:
            push(net, nodes[node].up ^ reverse, amount)
            node = nodes[node].parent

    if up_room <= amount + TINY:
        top, arc, leaving = head, entering ^ 1, up_node
    elif own_room <= amount + TINY:
        return 10
    else:
        top, arc, leaving = tail, entering, down_node
    node = top
    while True:
        old, parent = nodes[node].up, nodes[node].parent
        _unhang(net, node)
        hang(net, node, arc)
        if node == leaving:
            return 20 + revalue(net, top)
        node, arc = parent, old ^ 1
