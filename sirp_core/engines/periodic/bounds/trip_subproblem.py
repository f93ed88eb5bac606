"""The trips' side of the decomposition: prices of stops at which no trip collects more than it costs."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import EPSILON, INFINITE, NEVER, NO_ROAD, TINY
from sirp_core.engines.periodic.bounds import q_routes
from sirp_core.engines.periodic.bounds.q_routes import Arcs, BestTrips
from sirp_core.engines.periodic.problem.problem import Problem, Routing
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT

Map = Callable[..., Any]
"""`map`, or a pool's."""

_LEVELS_A_TANK = 12
_FEWEST_LEVELS, _MOST_LEVELS = 24, 240
"""That fill the largest vehicle."""
_BREAKPOINTS = (0.35, 0.7, 1.0)
"""Where a stop's price may bend, as shares of what the site holds. It also may at the first level."""
_NEAREST = 10
"""The legs into each site that are tried from the first step on."""
_BLOCK = 32
"""Nodes of the shortest ways between two looks at the clock."""


class TripCharges(NamedTuple):
    """What a trip pays besides its legs, each [period, type]."""

    a_trip: Floats
    a_minute: Floats


class StopPrices(NamedTuple):
    slopes: Floats
    """[period, site, breakpoint]: a stop's price is the sum of each times its load up to that breakpoint."""
    reachable: Flags
    """[period, site]"""
    trips: tuple[BestTrips, ...]
    """[period]: those of least reduced cost."""


class TripUsage(NamedTuple):
    loads: Floats
    """[period, site, breakpoint]: of the stops, each up to the breakpoint."""
    trips: Floats
    """[period, type]"""
    minutes: Floats


def level_count(problem: Problem) -> int:
    levels = _LEVELS_A_TANK * problem.routing.types["capacity"].max() / max(np.median(_tanks(problem)), EPSILON)
    return int(np.clip(levels, _FEWEST_LEVELS, _MOST_LEVELS))


def q_routes_are_tight(problem: Problem) -> bool:
    """Where one load fills a great many sites, a q-route circles among a few, and the tree's bound is better."""
    return level_count(problem) < _MOST_LEVELS


class TripSubproblem:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._routing = routing = problem.routing
        self._budget = budget
        capacity = routing.types["capacity"]
        self._levels = level_count(problem)
        self.level = max(float(capacity.max()), EPSILON) / self._levels
        """The load that one level stands for."""
        self._full = np.ceil(capacity / self.level * (1 - TINY)).astype(np.int64)
        self.tank = np.clip(np.ceil(_tanks(problem) / self.level), 2, self._levels)
        """[site]: the levels that it holds."""
        ones = np.ones(len(self.tank))
        self.breakpoints = np.column_stack([ones, np.ceil(np.outer(self.tank, _BREAKPOINTS)), np.inf * ones])
        """[site, breakpoint], in levels."""
        self._loads = np.minimum(self.breakpoints[:, :, None], np.arange(self.tank.max() + 2))
        self.ways = _shortest_ways(routing.cost, budget)
        self.round_trip = self.ways[DEPOT] + self.ways[:, DEPOT]
        self._directions = [self.ways] if routing.symmetric else [np.ascontiguousarray(self.ways.T), self.ways]
        self._minutes_a_cost = _least_minutes_a_cost(routing)
        nodes = len(self.ways)
        self._every_leg = np.arange(1, nodes), np.zeros(nodes, np.int64), np.full(nodes, nodes - 1)
        self._likely = np.zeros((nodes, nodes), bool)
        few = min(_NEAREST + 1, nodes - 1)
        for node in range(1, nodes):
            self._likely[node, 1 + np.argpartition(self.ways[node, 1:], few - 1)[:few]] = True
        self._likely_legs = _legs_into(self._likely)

    def solve(self, slopes: Floats, charges: TripCharges, every_leg: bool, each: Map) -> StopPrices:
        """Lower or raise `slopes`. The prices are proven only with `every_leg`; otherwise the likely ones are tried."""
        arcs = [Arcs(cost, *(self._every_leg if every_leg else self._likely_legs)) for cost in self._directions]
        shares, trips = zip(*each(partial(self._period, arcs), range(len(slopes)), slopes, *charges), strict=True)
        reduced_cost = np.array([best.reduced_cost[1:] for best in trips])
        reachable = reduced_cost < np.sqrt(INFINITE)
        slopes = slopes * np.array(shares)[:, 1:, None]
        slopes[:, :, -1] += np.where(reachable, np.maximum(reduced_cost, 0.0), 0.0)
        if every_leg:
            for best in trips:
                self._likely[best.stops[:, :-1], best.stops[:, 1:]] = True
            self._likely_legs = _legs_into(self._likely)
        return StopPrices(slopes, reachable, trips)

    def usage(self, prices: StopPrices, load: Floats) -> TripUsage:
        """If each site's `load` [period, site] went by its share of its own best trip."""
        loads = np.zeros((len(load), *self.breakpoints.shape))
        totals = np.zeros((len(load), 3, len(self._full)))
        minutes = self._routing.service_minutes
        for t, best in enumerate(prices.trips):
            weight = np.append(0.0, np.where(prices.reachable[t], load[t], 0.0))
            weight /= np.maximum(self._full[best.vehicle_type], 1)
            q_routes.add_usage(best, weight, self.breakpoints, self.ways, minutes, loads[t], totals[t])
        trips, travel, service = totals.swapaxes(0, 1)
        return TripUsage(loads, trips, self._minutes_a_cost * travel + service)

    def _period(
        self, arcs: list[Arcs], t: int, slopes: Floats, a_trip: Floats, a_minute: Floats
    ) -> tuple[Floats, BestTrips]:
        """The share of its price that each node may keep, and the best trips."""
        routing = self._routing
        nodes = len(self.ways)
        straight_from = np.append(0, self.tank).astype(np.int64)
        prize = np.zeros((nodes, self._loads.shape[2]))
        prize[1:] = np.matmul(slopes[:, None], self._loads)[:, 0]
        stops, levels = np.zeros((2, nodes, self._levels + 1), np.int64)
        best = BestTrips(np.full(nodes, INFINITE), stops, levels, np.zeros(nodes, np.int64))
        share = np.ones(nodes)
        reduced_cost = np.zeros(nodes)
        labels = [q_routes.new_labels(self._levels, nodes) for _ in arcs]
        for k in np.flatnonzero(routing.available[:, t] * self._full).tolist():
            factor = routing.types["cost_factor"][k] + a_minute[k] * self._minutes_a_cost
            allowed = routing.admits[:, k] & (routing.max_stops[:, t] > 0)
            net = prize - a_minute[k] * routing.service_minutes[:, None]
            for direction, found in zip(arcs, labels, strict=True):
                self._budget.check()
                q_routes.find_labels(direction, factor, net, straight_from, allowed, self._full[k], found)
            q_routes.join_labels(labels[0], labels[-1], self._full[k], a_trip[k], k, best, reduced_cost)
            # A trip through the node costs at least this, and collects at most `-reduced_cost` more than it costs.
            least = np.maximum(a_trip[k] + factor * self.round_trip, 0.0)
            kept = np.divide(least, least - reduced_cost, out=np.ones(nodes), where=reduced_cost < 0)
            share = np.minimum(share, kept)
        return share, best


def _legs_into(likely: Flags) -> tuple[Ints, Ints, Ints]:
    """As `Arcs` lists them."""
    node, origin = np.nonzero((likely | likely.T)[:, 1:])
    first = np.searchsorted(node, np.arange(len(likely) + 1))
    return origin + 1, first[:-1], first[1:]


def _tanks(problem: Problem) -> Floats:
    return problem.items.by_site(problem.binding.full.max(axis=(0, 2)) * problem.items.size)


def _shortest_ways(cost: Floats, budget: Budget) -> Floats:
    """Over these, leaving a stop out of a trip never makes it dearer. A missing way is merely very dear."""
    ways = np.minimum(cost, NO_ROAD, order="C")
    for first in range(0, len(ways), _BLOCK):
        budget.check()
        q_routes.shorten(ways, first, min(first + _BLOCK, len(ways)))
    return ways


def _least_minutes_a_cost(routing: Routing) -> float:
    least = np.inf
    for minutes, cost in zip(routing.minutes, routing.cost, strict=False):
        paid = (cost > 0) & (minutes < NEVER)
        least = (minutes[paid] / cost[paid]).min(initial=least)
    return float(least) if np.isfinite(least) else 0.0
