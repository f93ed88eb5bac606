"""The recourse in a programme over the quantities: every scenario in full, or the cuts of the L-shaped method.

Call-outs are spread over the units moved, so with those the cost is an estimate.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.call_outs import spread_lane_cost
from sirp_core.engines.clock.first_stage import FirstStage
from sirp_core.engines.clock.flows import solve_flow
from sirp_core.engines.clock.network import Network
from sirp_core.engines.clock.programme import Programme
from sirp_core.engines.network_simplex import ROOT
from sirp_core.engines.numerics import BREACH_TOLERANCE, COST_TOLERANCE, LP_TOLERANCE, NO_INDEX
from sirp_core.model.arrays import Floats, Ints

_MOST_LISTED_LANES = 3_000
"""In all scenarios. More are priced in as they are needed."""
_LEAST_PROBABILITY = 1e-4
_FIRST_REACH = 0.1
"""Of a stop's size: how far its quantities may move in the first round."""
_NARROWER, _WIDER, _MUCH_WIDER = 0.5, 1.3, 4.0


class Verdict(NamedTuple):
    cost: float
    """In the user's money."""
    breached: bool
    settled: bool
    """The programme knew all that matters at this point."""


def breach_price(network: Network, first: FirstStage) -> float:
    """Also more than the first stage could save by it."""
    return network.breach_price + 2 * float(first.price.max()) + first.money * len(first.price)


class Scenarios:
    """The extensive form."""

    def __init__(self, network: Network, first: FirstStage, programme: Programme) -> None:
        self._network = network
        self._programme = programme
        self._weight = network.instance.scenarios.probability[:, None] / first.money
        self._money = first.money
        self._lane_cost = spread_lane_cost(network) if len(network.layers) else np.zeros((0, 0))
        self._columns: list[Ints] = []
        self._costs: list[Floats] = []
        count = len(network.supply)
        rows = programme.rows(network.supply[:, 1:], network.supply[:, 1:])
        self._balance = np.c_[np.full(count, NO_INDEX), rows]
        programme.put(self._balance[:, network.entry], first.quantity, -network.sign[:, None])
        every = np.arange(count)[:, None]
        self._add_arcs(every, network.tail, network.head, network.cost, network.capacity)
        self._breaches = np.zeros(0, np.int64)
        self._pricing = count * network.lane_count > _MOST_LISTED_LANES
        if self._pricing:
            price = breach_price(network, first) / first.money
            self._breaches = programme.columns(0.0, np.full((2, *rows.shape), np.inf), price)
            programme.put(rows, self._breaches, np.array([1.0, -1.0])[:, None, None])
        else:
            self._add_lanes(every, network.every_lane())

    def judge(self, x: Floats, budget: Budget) -> Verdict:
        cost = sum(float(np.vdot(cost, x[columns])) for cost, columns in zip(self._costs, self._columns, strict=True))
        breached = bool(x[self._breaches].sum() > BREACH_TOLERANCE)
        return Verdict(self._network.constant + cost * self._money, breached, not (self._pricing and self._price()))

    def widen(self) -> bool:
        """Let the quantities move further, if anything holds them back."""
        return False

    def release(self) -> None:
        """Before whole numbers are chosen, which leaves no duals."""
        self._pricing = False

    def _add_arcs(self, scenario: Ints, tail: Ints, head: Ints, cost: Floats, capacity: Floats | float) -> None:
        self._costs.append(self._weight[scenario, 0] * cost)
        self._columns.append(self._programme.columns(0.0, capacity, self._costs[-1]))
        self._programme.put(self._balance[scenario, tail], self._columns[-1], 1.0)
        self._programme.put(self._balance[scenario, head], self._columns[-1], -1.0)

    def _add_lanes(self, scenario: Ints, lanes: Ints) -> None:
        self._add_arcs(scenario, *self._network.ends(lanes), self._lane_cost[lanes[:, 1], lanes[:, 2]], np.inf)

    def _price(self) -> bool:
        """Add the most gainful missing lane into each node, and out of each. Returns whether there was one."""
        network = self._network
        duals = np.r_[self._programme.duals, 0.0][self._balance]
        lane_cost = np.where(np.isfinite(self._lane_cost), self._lane_cost, 0.0)
        present = (network.sends[:, :, None] >= 0) & (network.receives[:, None] >= 0) & np.isfinite(self._lane_cost)
        found = False
        for scenario, dual in enumerate(duals):
            gain = (
                dual[network.sends][:, :, None] - dual[network.receives][:, None] - self._weight[scenario] * lane_cost
            )
            gain[~present] = 0.0
            best = (gain == gain.max(axis=1, keepdims=True)) | (gain == gain.max(axis=2, keepdims=True))
            lanes = np.argwhere(best & (gain > 2 * LP_TOLERANCE))
            self._add_lanes(np.full(len(lanes), scenario), lanes)
            found |= bool(len(lanes))
        return found


class Cuts:
    """The L-shaped method, in which each quantity has a trust region that narrows when it turns back.

    Each set of places that lanes tie together has cuts of its own. For that, retains that leave it are written off.
    """

    def __init__(self, network: Network, first: FirstStage, programme: Programme) -> None:
        self._first = first
        self._programme = programme
        self._lane_cost = spread_lane_cost(network)
        self._group = _groups(network)
        apart = self._group[network.tail] != self._group[network.head]
        network = replace(network, head=np.where(apart & (network.tail != ROOT), ROOT, network.head))
        self._network = network
        self._estimate = programme.columns(np.full(self._group.max() + 1, -np.inf), np.inf, 1.0)
        self._centre = np.clip(first.given.quantity / first.unit, first.lower, first.upper)
        self._direction = np.zeros(self._centre.shape)
        sizes = self._centre.sum(axis=1, keepdims=True)
        self._reach = _FIRST_REACH * np.where(sizes > 0, sizes, first.upper) * np.ones(self._centre.shape)
        self._held = first.stops.delivers[:, None] & (first.lower < first.upper)

    def start(self, budget: Budget) -> None:
        """With cuts at the given quantities."""
        self._cut(self._centre, np.full(len(self._estimate), -np.inf), budget)
        self._hold()

    def judge(self, x: Floats, budget: Budget) -> Verdict:
        quantity = x[self._first.quantity]
        verdict = self._cut(quantity, x[self._estimate], budget)
        move = quantity - self._centre
        at_edge = self._held & (np.abs(move) >= self._reach - LP_TOLERANCE)
        turned = move * self._direction < -LP_TOLERANCE
        self._reach *= np.where(turned, _NARROWER, np.where(at_edge, _WIDER, 1.0))
        self._direction = np.where(np.abs(move) > LP_TOLERANCE, np.sign(move), self._direction)
        self._centre = quantity
        self._hold()
        return verdict._replace(settled=verdict.settled and not at_edge.any())

    def widen(self) -> bool:
        was_held = bool((self._held & (self._reach < self._first.upper)).any())
        self._reach *= _MUCH_WIDER
        self._hold()
        return was_held

    def release(self) -> None:
        self._held[:] = False
        self._hold()

    def _hold(self) -> None:
        first = self._first
        reach = np.where(self._held, self._reach, np.inf)
        lower, upper = (np.clip(self._centre + way * reach, first.lower, first.upper) for way in (-1, 1))
        self._programme.set_bounds(first.quantity, lower, upper)

    def _cut(self, quantity: Floats, estimate: Floats, budget: Budget) -> Verdict:
        network = self._network
        first = self._first
        group = self._group
        brought = network.brought(quantity)
        price = breach_price(network, first)
        cost, breach = np.zeros((2, len(estimate)))
        value = np.zeros(network.nodes)
        for scenario, probability in enumerate(network.instance.scenarios.probability.clip(_LEAST_PROBABILITY)):
            budget.check()
            flow = solve_flow(network, scenario, brought, self._lane_cost, price / probability)
            budget.work += flow.work
            paid = np.r_[network.cost * flow.along, self._lane_cost[flow.lanes[:, 1], flow.lanes[:, 2]] * flow.moved]
            owner = np.r_[np.maximum(network.tail, network.head), np.maximum(*network.ends(flow.lanes))]
            cost += probability * np.bincount(group[owner], paid, len(cost))
            breach += np.bincount(group, flow.breach, len(cost))
            value += probability * flow.value
        level = (cost + price * breach) / first.money
        slope = -network.sign[:, None] * value[network.entry] / first.money
        missed = level > estimate + COST_TOLERANCE * (1 + np.abs(level))
        side = level - np.bincount(group[network.entry].ravel(), (slope * quantity).ravel(), len(cost))
        rows = np.full(len(cost), NO_INDEX)
        rows[missed] = self._programme.rows(side[missed], np.inf, (self._estimate[missed], 1.0))
        self._programme.put(rows[group[network.entry]], first.quantity, -slope)
        return Verdict(network.constant + float(cost.sum()), bool(breach.max() > BREACH_TOLERANCE), not missed.any())


def _groups(network: Network) -> Ints:
    """[node]: a number for each set of places that lanes tie together."""
    ties = [np.zeros((2, 0), np.int64)]
    for sends in network.sends[: len(network.instance.sizes)]:
        inside = np.flatnonzero(sends > ROOT)
        ties.append(
            network.place[sends[inside]][np.array(np.nonzero(np.isfinite(network.lane_cost[inside][:, inside])))]
        )
    ends = np.hstack(ties)
    graph = coo_array((np.ones(ends.shape[1], bool), ends), shape=(network.place.max() + 1,) * 2)
    return connected_components(graph, directed=False)[1].astype(np.int64)[network.place]
