"""Minimum-cost flow by successive shortest paths, with the lanes priced on demand.

Node 0 is the outside: it gives and takes any amount, and its value stays 0. Every other node has a `value`, the
dual of its balance, such that no arc with room has a negative reduced cost `cost + value[tail] - value[head]`.
A lane becomes an arc only when a shortest path uses it. Until then it is found by walking down its end's list of
lanes, cheapest first, and only as far as one could still lie on a shortest path.
"""

from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.compiling import entry_kernel, kernel

TINY = 1e-10
ENDLESS = 1e30
_LANES_AT_ONCE = 6


class Network(NamedTuple):
    """Place i has two nodes in period t: `1 + 2 * (t * places + i)` sends, and the next one receives.

    Arcs come in pairs, `arc ^ 1` being the reverse.
    """

    lane_cost: Floats
    nearest: Ints
    """[0 for lanes out or 1 for lanes in, place, rank]: the other end, cheapest first."""
    head: Ints
    room: Floats
    cost: Floats
    next_arc: Ints
    first_arc: Ints
    arcs: Ints
    """One number: how many are in use."""
    value: Floats
    excess: Floats


class _Scratch(NamedTuple):
    distance: Floats
    parent: Ints
    parent_arc: Ints
    """-1 for a lane that is no arc yet."""
    rank: Ints
    """How far down its list of lanes a node has looked; -1 until it is settled."""
    seen: Ints
    keys: Floats
    items: Ints


@kernel
def add_arc(net: Network, tail: int, head: int, capacity: float, cost: float, flow: float) -> int:
    arc = net.arcs[0]
    net.arcs[0] += 2
    net.head[arc], net.room[arc], net.cost[arc] = head, capacity - flow, cost
    net.head[arc + 1], net.room[arc + 1], net.cost[arc + 1] = tail, flow, -cost
    net.next_arc[arc], net.first_arc[tail] = net.first_arc[tail], arc
    net.next_arc[arc + 1], net.first_arc[head] = net.first_arc[head], arc + 1
    net.excess[tail] -= flow
    net.excess[head] += flow
    return arc


@entry_kernel
def balance(net: Network, periods: int) -> int:
    """Clear every node's excess at least cost. Returns the nodes visited, or -1 if the arrays ran out of arcs."""
    nodes, places = len(net.value), len(net.lane_cost)
    scratch = _Scratch(
        np.full(nodes, ENDLESS),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.full(nodes, -1, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(2 * nodes),
        np.zeros(4 * nodes, np.int64),
    )
    extreme = np.zeros(periods)
    work = nodes
    # Surpluses only lower values and shortfalls only raise them, so `extreme` holds through each phase.
    for backward in range(2):
        sign = 1.0 - 2.0 * backward
        for t in range(periods):
            extreme[t] = -ENDLESS
            for i in range(places):
                extreme[t] = max(extreme[t], sign * net.value[2 + 2 * (t * places + i) - backward])
        for start in range(1, nodes):
            while sign * net.excess[start] > TINY:
                if net.arcs[0] + nodes + 2 > len(net.head):
                    return -1
                work += _augment(net, scratch, start, backward, extreme)
    return work


@kernel
def _augment(net: Network, scratch: _Scratch, start: int, backward: int, extreme: Floats) -> int:
    """Dijkstra from a surplus along the arcs, or from a shortfall against them, to the nearest node that can answer."""
    distance, parent, parent_arc, rank, seen, keys, items = scratch
    sign, places, value = 1.0 - 2.0 * backward, len(net.lane_cost), net.value
    distance[start], seen[0], count, work = 0.0, start, 1, 0
    size = _raise(keys, items, 0, start, 0.0)
    while True:
        node, reached = items[0], keys[items[0]]
        size = _pop(keys, items, size)
        work += 1
        node %= len(value)
        if rank[node] < 0:
            if node == 0 or sign * net.excess[node] < -TINY:
                break
            rank[node] = 0
            arc = net.first_arc[node]
            while arc >= 0:
                other, used = net.head[arc], arc ^ backward
                if net.room[used] > TINY and rank[other] < 0:
                    length = reached + max(net.cost[used] + sign * (value[node] - value[other]), 0.0)
                    if length < distance[other]:
                        if distance[other] == ENDLESS:
                            seen[count] = other
                            count += 1
                        distance[other], parent[other], parent_arc[other] = length, node, used
                        size = _raise(keys, items, size, other, length)
                arc = net.next_arc[arc]
        if (node - 1) % 2 != backward:
            continue
        t, i = divmod((node - 1) // 2, places)
        for step in range(_LANES_AT_ONCE + 1):
            if rank[node] == places:
                break
            j = net.nearest[backward, i, rank[node]]
            cost = net.lane_cost[j, i] if backward else net.lane_cost[i, j]
            if cost >= ENDLESS:
                break
            base = distance[node] + cost + sign * value[node]
            if step == _LANES_AT_ONCE or base - extreme[t] > reached:
                size = _raise(keys, items, size, node + len(value), max(base - extreme[t], reached))
                break
            rank[node] += 1
            other = 2 + 2 * (t * places + j) - backward
            length = max(base - sign * value[other], reached)
            if rank[other] < 0 and length < distance[other] - 1e-12:
                if distance[other] == ENDLESS:
                    seen[count] = other
                    count += 1
                distance[other], parent[other], parent_arc[other] = length, node, -1
                size = _raise(keys, items, size, other, length)

    _send(net, scratch, start, node, backward)
    for k in range(count):
        other = seen[k]
        if rank[other] >= 0:
            value[other] -= sign * (reached - distance[other])
        distance[other], rank[other] = ENDLESS, -1
    for k in range(size):
        items[len(keys) + items[k]] = 0
    return work


@kernel
def _send(net: Network, scratch: _Scratch, start: int, end: int, backward: int) -> None:
    places = len(net.lane_cost)
    amount = abs(net.excess[start]) if end == 0 else min(abs(net.excess[start]), abs(net.excess[end]))
    node = end
    while node != start:
        if scratch.parent_arc[node] < 0:
            tail, head = (node, scratch.parent[node]) if backward else (scratch.parent[node], node)
            cost = net.lane_cost[(tail - 1) // 2 % places, (head - 1) // 2 % places]
            scratch.parent_arc[node] = add_arc(net, tail, head, ENDLESS, cost, 0.0)
        amount = min(amount, net.room[scratch.parent_arc[node]])
        node = scratch.parent[node]
    node = end
    while node != start:
        net.room[scratch.parent_arc[node]] -= amount
        net.room[scratch.parent_arc[node] ^ 1] += amount
        node = scratch.parent[node]
    moved = -amount if backward else amount
    net.excess[start] -= moved
    net.excess[end] += moved


@kernel
def _raise(keys: Floats, items: Ints, size: int, item: int, key: float) -> int:
    """Put an item in the heap, or lower its key. The second half of `items` holds each item's position plus one."""
    position = items[len(keys) + item] - 1
    if position < 0:
        position, size = size, size + 1
    keys[item] = key
    while position > 0 and keys[items[(position - 1) // 2]] > key:
        items[position] = items[(position - 1) // 2]
        items[len(keys) + items[position]] = position + 1
        position = (position - 1) // 2
    items[position], items[len(keys) + item] = item, position + 1
    return size


@kernel
def _pop(keys: Floats, items: Ints, size: int) -> int:
    items[len(keys) + items[0]] = 0
    size -= 1
    if size:
        item, position = items[size], 0
        while 2 * position + 1 < size:
            child = 2 * position + 1
            if child + 1 < size and keys[items[child + 1]] < keys[items[child]]:
                child += 1
            if keys[items[child]] >= keys[item]:
                break
            items[position] = items[child]
            items[len(keys) + items[position]] = position + 1
            position = child
        items[position], items[len(keys) + item] = item, position + 1
    return size
