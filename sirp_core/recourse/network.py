"""A scenario's recourse LP, solved as the minimum-cost flow that it is.

This gives the optimum and the duals of `model.second_stage` in memory that does not grow with the lanes. Balances are
elastic: what no recourse can mend is charged a prohibitive price and reported as a `breach`.
"""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sirp_core.arrays import Floats, Ints
from sirp_core.compiling import entry_kernel, kernel
from sirp_core.instance import Instance
from sirp_core.recourse.shortest_paths import ENDLESS, TINY, Network, add_arc, balance

BREACH_TOLERANCE = 3e-7
_SECONDS_A_NODE = 1.2e-7


class _Terms(NamedTuple):
    """Arrays have the depot first."""

    lane_cost: Floats
    nearest: Ints
    holding: Floats
    shortage: Floats
    idle_value: Floats
    """[place, period, sends or receives]: what a unit is worth where nothing is short or full."""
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
        idle = np.zeros((len(lanes), instance.periods + 1, 2))
        for t in reversed(range(instance.periods)):
            idle[:, t, 1] = idle[:, t + 1, 0] - holding
            idle[:, t, 0] = np.maximum(idle[:, t, 1], (idle[:, t, 1] - lanes).max(axis=1))
        # A simple path has at most one lane a node, but long chains of the dearest lanes do not occur in an optimum
        # except where lanes are few, and then so are their links.
        dearest = lanes[lanes < ENDLESS].max(initial=0.0) * min(len(lanes), 50) + holding.max()
        price = 2 * (dearest * instance.periods + shortage[shortage < ENDLESS].max(initial=0.0)) + 1e4
        nearest = np.stack([np.argsort(lanes, kind="stable"), np.argsort(lanes.T, kind="stable")])
        self._terms = _Terms(lanes, nearest, holding, shortage, idle, instance.depot.stock is None, expected, price)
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
        pieces = [whole[len(whole) * k // 4 : len(whole) * (k + 1) // 4] for k in range(4)]
        parts = list(pool.map(part, pieces)) if pool and spread else [part(whole)]
        work = sum(steps for _, steps in parts) * _SECONDS_A_NODE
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
    transfers, count, work, s, space = np.zeros((nodes, 5)), 0, 0, first, 10 * nodes
    while s < last:
        net = Network(
            terms.lane_cost,
            terms.nearest,
            np.empty(space, np.int64),
            np.empty(space),
            np.empty(space),
            np.empty(space, np.int64),
            np.full(nodes, -1, np.int64),
            np.zeros(1, np.int64),
            np.zeros(nodes),
            np.zeros(nodes),
        )
        _lay_out(net, terms, inflow, demand[s], ceiling[s])
        first_lane = net.arcs[0]
        steps = balance(net, periods)
        if steps < 0:
            space *= 2
            continue
        work += steps
        for arc in range(0, net.arcs[0], 2):
            flow = net.room[arc + 1]
            cost[s] += flow * net.cost[arc]
            if arc >= first_lane and flow > TINY:
                if count == len(transfers):
                    transfers = np.concatenate((transfers, transfers))
                t, origin = divmod((net.head[arc + 1] - 1) // 2, places)
                row = transfers[count]
                row[0], row[1], row[2], row[3], row[4] = s, t, origin, (net.head[arc] - 1) // 2 % places, flow
                count += 1
        for t in range(periods):
            for i in range(places):
                arc = 10 * (t * places + i)
                value[s, i, t] = net.value[1 + 2 * (t * places + i)]
                lost[s, i, t] = net.room[arc + 5]
                if i or not terms.unlimited:
                    breach[s, i, t] = net.room[arc + 7] - net.room[arc + 9]
        s += 1
    return transfers[:count], work


@kernel
def _lay_out(net: Network, terms: _Terms, inflow: Floats, demand: Floats, ceiling: Floats) -> None:
    """Five arcs a place and period: kept, closing, lost, missing, no room. Stock starts by staying where it is."""
    places, periods = inflow.shape
    for t in range(periods):
        for i in range(places):
            sends = 1 + 2 * (t * places + i)
            receives = sends + 1
            outside = i == 0 and terms.unlimited
            wanted = demand[i - 1, t] if i else 0.0
            net.value[sends], net.value[receives] = terms.idle_value[i, t, 0], terms.idle_value[i, t, 1]
            net.excess[sends] += 0.0 if outside else inflow[i, t]
            net.excess[receives] -= wanted

            most = ceiling[i - 1, t] if i and terms.caps_kept else ENDLESS
            stays = net.value[sends] == net.value[receives]
            add_arc(net, sends, receives, most, 0.0, min(max(net.excess[sends], 0.0), most) if stays else 0.0)
            most = ceiling[i - 1, t + 1] if i else ENDLESS
            later = 0 if outside or t == periods - 1 else sends + 2 * places
            add_arc(net, receives, later, most, terms.holding[i], min(max(net.excess[receives], 0.0), most))
            add_arc(net, 0, receives, wanted if terms.shortage[i] < ENDLESS else 0.0, terms.shortage[i], 0.0)
            add_arc(net, 0, receives if i else sends, ENDLESS, 0.0 if outside else terms.breach_price, 0.0)
            add_arc(net, sends, 0, ENDLESS, terms.breach_price, 0.0)
