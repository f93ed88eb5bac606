"""The network simplex method.

The basis is a tree that hangs from node 0, and is kept such that every node could send more flow up it, which rules out
cycling. A node's `value` is the dual of its balance: `cost + value[tail] - value[head]` is 0 on the tree's arcs.
"""

from typing import NamedTuple

from sirp_core.arrays import Floats, Ints
from sirp_core.solver.compiling import kernel

TINY = 1e-11
ENDLESS = 1e30


class Network(NamedTuple):
    """Arcs come in pairs, `arc ^ 1` being the reverse, whose room is the flow."""

    head: Ints
    room: Floats
    cost: Floats
    arcs: Ints
    """One number: how many are in use."""
    value: Floats
    up: Ints
    """[node]: the arc to its parent."""
    depth: Ints
    first_child: Ints
    """0 for none, as in the siblings."""
    next_sibling: Ints
    previous_sibling: Ints


@kernel
def add_arc(net: Network, tail: int, head: int, capacity: float, cost: float) -> None:
    arc = net.arcs[0]
    net.arcs[0] += 2
    net.head[arc], net.room[arc], net.cost[arc] = head, capacity, cost
    net.head[arc + 1], net.room[arc + 1], net.cost[arc + 1] = tail, 0.0, -cost


@kernel
def push(net: Network, arc: int, amount: float) -> None:
    net.room[arc] -= amount
    net.room[arc ^ 1] += amount


@kernel
def hang(net: Network, node: int, arc: int) -> None:
    """Make `arc` the node's way up."""
    parent = net.head[arc]
    sibling = net.first_child[parent]
    net.up[node], net.first_child[parent] = arc, node
    net.next_sibling[node], net.previous_sibling[node], net.previous_sibling[sibling] = sibling, 0, node


@kernel
def _unhang(net: Network, node: int) -> None:
    before, after = net.previous_sibling[node], net.next_sibling[node]
    net.previous_sibling[after] = before
    if before:
        net.next_sibling[before] = after
    else:
        net.first_child[net.head[net.up[node]]] = after


@kernel
def revalue(net: Network, top: int) -> int:
    """Set the values and depths of `top` and all below it. Returns how many nodes that is."""
    node, count = top, 0
    while True:
        parent = net.head[net.up[node]]
        net.value[node], net.depth[node] = net.value[parent] - net.cost[net.up[node]], net.depth[parent] + 1
        count += 1
        if net.first_child[node]:
            node = net.first_child[node]
            continue
        while node != top and not net.next_sibling[node]:
            node = net.head[net.up[node]]
        if node == top:
            return count
        node = net.next_sibling[node]


@kernel
def optimise(net: Network, tolerance: float) -> int:
    """Pivot on the best arc of each block until none gains more than `tolerance`. Returns the steps taken."""
    head, room, cost, value, arcs = net.head, net.room, net.cost, net.value, net.arcs[0]
    block, first, quiet, steps = 2 * (20 + int(arcs**0.5 / 3)), 0, 0, 0
    while quiet < arcs:
        last, best, entering = min(first + block, arcs), tolerance, -1
        for arc in range(first, last, 2):
            gain = value[head[arc]] - value[head[arc + 1]] - cost[arc]
            if max(gain * (room[arc] > TINY), -gain * (room[arc + 1] > TINY)) > best:
                best, entering = abs(gain), arc + (gain < 0)
        quiet, steps, first = quiet + last - first, steps + (last - first) // 4, last % arcs
        if entering >= 0:
            quiet, steps = 0, steps + _pivot(net, entering)
    return steps


@kernel
def _pivot(net: Network, entering: int) -> int:
    """Send flow round the arc's cycle. The arc that leaves is the last to block, going round from the cycle's top."""
    tail, head, up = net.head[entering ^ 1], net.head[entering], net.up
    down_room, down_node, up_room, up_node = ENDLESS, 0, ENDLESS, 0
    a, b = tail, head
    while a != b:
        if net.depth[a] >= net.depth[b]:
            if net.room[up[a] ^ 1] < down_room - TINY:
                down_room, down_node = net.room[up[a] ^ 1], a
            a = net.head[up[a]]
        else:
            if net.room[up[b]] <= up_room + TINY:
                up_room, up_node = net.room[up[b]], b
            b = net.head[up[b]]
    own_room = net.room[entering]
    amount = max(min(down_room, own_room, up_room), 0.0)
    push(net, entering, amount)
    for node, reverse in ((tail, 1), (head, 0)):
        while node != a:
            push(net, up[node] ^ reverse, amount)
            node = net.head[up[node]]

    if up_room <= amount + TINY:
        top, arc, leaving = head, entering ^ 1, up_node
    elif own_room <= amount + TINY:
        return 10
    else:
        top, arc, leaving = tail, entering, down_node
    node = top
    while True:
        old = up[node]
        _unhang(net, node)
        hang(net, node, arc)
        if node == leaving:
            return 20 + revalue(net, top)
        node, arc = net.head[old], old ^ 1
