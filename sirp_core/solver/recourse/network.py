"""A scenario's recourse LP, solved as the minimum-cost flow that it is.

This gives the optimum and the duals of `model.second_stage`. The network starts with the depot's lanes and each site's
cheapest few, and the rest are priced in. Balances are elastic: what no recourse can mend is charged a prohibitive price
and reported as a `breach`.

Place i has two nodes in period t: `1 + 2 * (t * places + i)` sends, and the next one receives.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.instance import Instance
from sirp_core.solver.compiling import entry_kernel, kernel
from sirp_core.solver.recourse.simplex import ENDLESS, TINY, Network, add_arc, hang, optimise, push, revalue

BREACH_TOLERANCE = 3e-7
_SECONDS_A_STEP = 8e-9
_FIRST_LANES = 8
_KEPT, _CLOSING, _LOST, _MISSING, _OVERFILLED, _OVERSTOCKED, _ARCS_A_PLACE = range(0, 14, 2)


class _Terms(NamedTuple):
    """Arrays have the depot first."""

    cost_into: Floats
    """[destination, origin]"""
    first_lanes: Ints
    """Rows of origin and destination."""
    next_cheapest: Floats
    """[destination]: of the lanes into it that are not among the first."""
    holding: Floats
    shortage: Floats
    unlimited: bool
    caps_kept: bool
    breach_price: float


@dataclass(frozen=True, eq=False)
class Outcome:
    cost: Floats
    """[scenario], breaches charged."""
    slope: Floats
    """[scenario, site, period]: a subgradient of that cost in the quantity delivered."""
    breach: Floats
    """[scenario, node, period]: stock that is missing (positive) or has no room (negative)."""
    lost: Floats
    """[scenario, node, period]"""
    transfers: Floats
    """Rows of scenario, period, origin node, destination node, quantity."""
    work: float

    @property
    def feasible(self) -> bool:
        return bool(np.abs(self.breach).max() <= BREACH_TOLERANCE)


class FlowRecourse:
    """For a scaled instance."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        sites, lanes = instance.sites, np.minimum(instance.lane_cost, ENDLESS)
        expected = instance.formulation == "expected"
        holding = np.r_[instance.depot.holding_cost, sites.holding_cost] * expected
        shortage = np.minimum(np.r_[np.inf, sites.shortage_cost], ENDLESS)
        # A simple path has at most one lane a node, but long chains of the dearest lanes do not occur in an optimum
        # except where lanes are few, and then so are their links.
        dearest = lanes[lanes < ENDLESS].max(initial=0.0) * min(len(lanes), 50) + holding.max()
        price = 2 * (dearest * instance.periods + shortage[shortage < ENDLESS].max(initial=0.0)) + 1e4
        cost_into = np.ascontiguousarray(lanes.T)
        first = np.zeros(lanes.shape, bool)
        np.put_along_axis(first, np.argsort(cost_into, kind="stable")[:, :_FIRST_LANES], True, axis=1)
        first[0], first[:, 0] = True, True
        first_lanes = np.ascontiguousarray(np.argwhere((first & (cost_into < ENDLESS)).T))
        next_cheapest, unlimited = np.where(first, ENDLESS, cost_into).min(axis=1), instance.depot.stock is None
        self._terms = _Terms(cost_into, first_lanes, next_cheapest, holding, shortage, unlimited, expected, price)
        self._ceiling = np.ascontiguousarray(instance.ceiling(instance.scenarios.demand))

    def solve(self, quantity: Floats, pool: Executor | None = None) -> Outcome:
        instance, demand = self._instance, self._instance.scenarios.demand
        inflow = np.vstack([instance.supply - quantity.sum(axis=0), quantity])
        inflow[:, 0] += np.r_[instance.depot.stock or 0.0, instance.sites.stock]
        inflow = np.ascontiguousarray(inflow)
        cost = np.zeros(len(demand))
        value, breach, lost = (np.zeros((len(demand), *inflow.shape)) for _ in range(3))

        def part(span: range) -> tuple[Floats, int]:
            return _solve(self._terms, inflow, demand, self._ceiling, span.start, span.stop, cost, value, breach, lost)

        whole = range(len(demand))
        spread = pool is not None and demand.size > 5000
        pieces = [whole[len(whole) * k // 10 : len(whole) * (k + 1) // 10] for k in range(10)]
        parts = list(pool.map(part, pieces)) if pool and spread else [part(whole)]
        work = sum(steps for _, steps in parts) * _SECONDS_A_STEP
        return Outcome(cost, value[:, :1] - value[:, 1:], breach, lost, np.vstack([rows for rows, _ in parts]), work)


@entry_kernel
def _solve(
    terms: _Terms,
    inflow: Floats,
    demand: Floats,
    ceiling: Floats,
    first: int,
    last: int,
    cost: Floats,
    value: Floats,
    breach: Floats,
    lost: Floats,
) -> tuple[Floats, int]:
    places, periods = inflow.shape
    nodes = 1 + 2 * places * periods
    transfers, count, work, s = np.zeros((nodes, 5)), 0, 0, first
    sending, tolerance = np.zeros((periods, places + 1)), 1e-9 + 1e-14 * terms.breach_price
    net = _empty_network(nodes, 10 * nodes + 2 * periods * len(terms.first_lanes))
    while s < last:
        _lay_out(net, terms, demand[s], ceiling[s])
        _leave_stock_where_it_is(net, terms, inflow, demand[s])
        work += net.arcs[0] + optimise(net, tolerance)
        while net.arcs[0] + nodes <= len(net.head) and _price_lanes(net, terms, sending, 2 * tolerance):
            work += nodes * places // 100 + optimise(net, tolerance)
        if net.arcs[0] + nodes > len(net.head):
            net = _empty_network(nodes, 2 * len(net.head))
            continue
        for arc in range(0, net.arcs[0], 2):
            flow = net.room[arc + 1]
            cost[s] += flow * net.cost[arc] * (flow > TINY)
            if arc >= _ARCS_A_PLACE * places * periods and flow > TINY:
                if count == len(transfers):
                    transfers = np.concatenate((transfers, transfers))
                origin, destination = max(net.head[arc + 1] - 1, 0) // 2, max(net.head[arc] - 1, 0) // 2
                row = transfers[count]
                row[0], row[1], row[4] = s, max(origin, destination) // places, flow
                row[2], row[3] = origin % places, destination % places
                count += 1
        for t in range(periods):
            for i in range(places):
                flows = net.room[_ARCS_A_PLACE * (t * places + i) + 1 :]
                value[s, i, t], lost[s, i, t] = net.value[1 + 2 * (t * places + i)], flows[_LOST]
                breach[s, i, t] = flows[_MISSING] - flows[_OVERFILLED] - flows[_OVERSTOCKED]
        s += 1
    return transfers[:count], work


@kernel
def _lay_out(net: Network, terms: _Terms, demand: Floats, ceiling: Floats) -> None:
    """Each place's own arcs, then the first lanes. An unlimited depot's lanes end at the outside, node 0."""
    places, periods = len(terms.holding), demand.shape[1]
    net.arcs[0] = 0
    for t in range(periods):
        for i in range(places):
            sends = 1 + 2 * (t * places + i)
            receives, later = sends + 1, sends + 2 * places if t < periods - 1 else 0
            may_lose = i > 0 and terms.shortage[i] < ENDLESS
            add_arc(net, sends, receives, ceiling[i - 1, t] if i and terms.caps_kept else ENDLESS, 0.0)
            add_arc(net, receives, later, ceiling[i - 1, t + 1] if i else ENDLESS, terms.holding[i])
            add_arc(net, 0, receives, demand[i - 1, t] if may_lose else 0.0, terms.shortage[i] if may_lose else 0.0)
            add_arc(net, 0, receives if i else sends, ENDLESS, terms.breach_price)
            add_arc(net, sends, 0, ENDLESS, terms.breach_price)
            add_arc(net, receives, 0, ENDLESS, terms.breach_price)
    for t in range(periods):
        for lane in range(len(terms.first_lanes)):
            i, j = terms.first_lanes[lane, 0], terms.first_lanes[lane, 1]
            tail = 1 + 2 * (t * places + i) if i or not terms.unlimited else 0
            head = 2 + 2 * (t * places + j) if j or not terms.unlimited else 0
            add_arc(net, tail, head, ENDLESS, terms.cost_into[j, i])


@kernel
def _leave_stock_where_it_is(net: Network, terms: _Terms, inflow: Floats, demand: Floats) -> None:
    """The first basis: no transshipment, and whatever is then short or has no room is lost or a breach."""
    places, periods = inflow.shape
    for node in range(len(net.value)):
        net.first_child[node] = 0
    for i in range(places):
        held = 0.0
        for step in range(2 * periods):
            t, receiving = divmod(step, 2)
            node, arcs = 1 + 2 * (t * places + i) + receiving, _ARCS_A_PLACE * (t * places + i)
            if i or not terms.unlimited:
                held += inflow[i, t] if not receiving else -demand[i - 1, t] if i else 0.0
            onward = arcs + (_CLOSING if receiving else _KEPT)
            if held < -TINY:
                arc = arcs + (_LOST if net.room[arcs + _LOST] >= -held else _MISSING)
                push(net, arc, -held)
                hang(net, node, arc ^ 1)
                held = 0.0
                continue
            held = max(held, 0.0)
            if held >= net.room[onward] - TINY:
                arc = arcs + (_OVERSTOCKED if receiving else _OVERFILLED)
                push(net, arc, max(held - net.room[onward], 0.0))
                hang(net, node, arc)
                held = net.room[onward]
            else:
                hang(net, node, onward)
            push(net, onward, held)
    node = net.first_child[0]
    while node:
        revalue(net, node)
        node = net.next_sibling[node]


@kernel
def _price_lanes(net: Network, terms: _Terms, sending: Floats, tolerance: float) -> int:
    """Give each receiving node its most gainful missing lane. Returns how many there were."""
    periods, places, added = len(sending), len(terms.cost_into), 0
    for t in range(periods):
        sending[t, places] = ENDLESS
        for i in range(places):
            sending[t, i] = net.value[1 + 2 * (t * places + i)] if i else ENDLESS
            sending[t, places] = min(sending[t, places], sending[t, i])
    for j in range(1, places):
        for t in range(periods):
            head = 2 + 2 * (t * places + j)
            cheapest, origin = net.value[head] - tolerance, 0
            if terms.next_cheapest[j] + sending[t, places] < cheapest:
                costs, values = terms.cost_into[j], sending[t]
                for i in range(places):
                    if costs[i] + values[i] < cheapest:
                        cheapest, origin = costs[i] + values[i], i
            if origin:
                add_arc(net, 1 + 2 * (t * places + origin), head, ENDLESS, terms.cost_into[j, origin])
                added += 1
    return added


@entry_kernel
def _empty_network(nodes: int, arcs: int) -> Network:
    head, count, tree = np.zeros(arcs, np.int64), np.zeros(1, np.int64), np.zeros((5, nodes), np.int64)
    return Network(
        head, np.zeros(arcs), np.zeros(arcs), count, np.zeros(nodes), tree[0], tree[1], tree[2], tree[3], tree[4]
    )
