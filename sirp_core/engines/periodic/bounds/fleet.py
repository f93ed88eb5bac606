"""The fleet's side of the decomposition: prices of stops at which no trip collects more than it costs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.trips import (
    NONE,
    Roads,
    Trips,
    add_usage,
    find_labels,
    join_labels,
    new_labels,
    shorten,
)
from sirp_core.engines.periodic.problem.problem import Problem, Routing
from sirp_core.engines.periodic.problem.segments import NEVER
from sirp_core.model.arrays import Flags, Floats, Ints

Map = Callable[..., Any]
"""`map`, or a pool's."""

_LEVELS_A_TANK = 12
_LEVELS = (24, 240)
"""The fewest and the most that fill the largest vehicle."""
_BENDS = (0.35, 0.7, 1.0)
"""Where a stop's price may bend, as shares of what the site holds. It also may at the first level."""
_NEAREST = 10
_BLOCK = 32


class Charges(NamedTuple):
    """What a trip pays besides its legs, each [period, type]."""

    a_trip: Floats
    a_minute: Floats


@dataclass(frozen=True, eq=False)
class Offer:
    slopes: Floats
    """[period, site, bend]: a stop's price is the sum of each times its load up to that bend."""
    reachable: Flags
    """[period, site]"""
    trips: tuple[Trips, ...]
    """[period]: those that come nearest to a gain."""


class Usage(NamedTuple):
    loads: Floats
    """[period, site, bend]: of the stops, each up to the bend."""
    trips: Floats
    """[period, type], like the next."""
    minutes: Floats


def level_count(problem: Problem) -> int:
    largest = problem.routing.types["capacity"].max()
    return int(np.clip(_LEVELS_A_TANK * largest / max(np.median(_tanks(problem)), 1e-9), *_LEVELS))


class Fleet:
    def __init__(self, problem: Problem, budget: Budget) -> None:
        self._routing, self._budget = problem.routing, budget
        routing, capacity = problem.routing, problem.routing.types["capacity"]
        self._levels = level_count(problem)
        self.level = max(float(capacity.max()), 1e-9) / self._levels
        """The load that one level stands for."""
        self._full = np.ceil(capacity / self.level * (1 - 1e-12)).astype(np.int64)
        self.tank = np.clip(np.ceil(_tanks(problem) / self.level), 2, self._levels)
        """[site]: the levels that it holds."""
        ones = np.ones(len(self.tank))
        self.bends = np.column_stack([ones, np.ceil(np.outer(self.tank, _BENDS)), np.inf * ones])
        """[site, bend], in levels."""
        self._loads = np.minimum(self.bends[:, :, None], np.arange(self.tank.max() + 2))
        self.ways = _shortest_ways(routing.cost, budget)
        self.round_trip = self.ways[0] + self.ways[:, 0]
        self._directions = [self.ways] if routing.symmetric else [np.ascontiguousarray(self.ways.T), self.ways]
        self._pace = _least_minutes_a_cost(routing)
        nodes = len(self.ways)
        self._every = np.arange(1, nodes), np.zeros(nodes, np.int64), np.full(nodes, nodes - 1)
        self._known = np.zeros((nodes, nodes), bool)
        few = min(_NEAREST + 1, nodes - 1)
        for node in range(1, nodes):
            self._known[node, 1 + np.argpartition(self.ways[node, 1:], few - 1)[:few]] = True
        self._near = self._known_legs()

    def offer(self, slopes: Floats, charges: Charges, every_leg: bool, each: Map) -> Offer:
        """Lower or raise `slopes`. The offer is proven only with `every_leg`; otherwise the likely ones are tried."""
        roads = [Roads(cost, *(self._every if every_leg else self._near)) for cost in self._directions]
        shares, trips = zip(*each(partial(self._period, roads), range(len(slopes)), slopes, *charges), strict=True)
        margin = np.array([best.margin[1:] for best in trips])
        reachable = margin < np.sqrt(NONE)
        slopes = slopes * np.array(shares)[:, 1:, None]
        slopes[:, :, -1] += np.where(reachable, np.maximum(margin, 0.0), 0.0)
        if every_leg:
            for best in trips:
                self._known[best.stops[:, :-1], best.stops[:, 1:]] = True
            self._near = self._known_legs()
        return Offer(slopes, reachable, trips)

    def usage(self, offer: Offer, load: Floats) -> Usage:
        """If each site's `load` [period, site] went by its share of its own best trip."""
        loads = np.zeros((len(load), len(self.ways), self.bends.shape[1]))
        totals = np.zeros((len(load), 3, len(self._full)))
        bends, minutes = np.vstack([self.bends[:1], self.bends]), self._routing.service_minutes
        for t, best in enumerate(offer.trips):
            weight = np.append(0.0, load[t] * offer.reachable[t]) / np.maximum(self._full[best.kind], 1)
            add_usage(best, weight, bends, self.ways, minutes, loads[t], totals[t])
        trips, travel, service = totals.swapaxes(0, 1)
        return Usage(loads[:, 1:], trips, self._pace * travel + service)

    def _period(
        self, roads: list[Roads], t: int, slopes: Floats, a_trip: Floats, a_minute: Floats
    ) -> tuple[Floats, Trips]:
        """The share of its price that each node may keep, and the best trips."""
        routing, nodes = self._routing, len(self.ways)
        curved, prize = np.append(0, self.tank).astype(np.int64), np.zeros((nodes, self._loads.shape[2]))
        prize[1:] = np.matmul(slopes[:, None], self._loads)[:, 0]
        stops = np.zeros((2, nodes, self._levels + 1), np.int64)
        best = Trips(np.full(nodes, NONE), stops[0], stops[1], np.zeros(nodes, np.int64))
        share, margin, labels = np.ones(nodes), np.zeros(nodes), [new_labels(self._levels, nodes) for _ in roads]
        for kind in np.flatnonzero(routing.available[:, t] * self._full).tolist():
            factor, full = routing.types["cost_factor"][kind] + a_minute[kind] * self._pace, self._full[kind]
            allowed = routing.admits[:, kind] & (routing.max_stops[:, t] > 0)
            net = prize - a_minute[kind] * routing.service_minutes[:, None]
            for way, found in zip(roads, labels, strict=True):
                self._budget.check()
                find_labels(way, factor, net, curved, allowed, full, found)
            join_labels(labels[0], labels[-1], full, a_trip[kind], kind, best, margin)
            # A trip through the node costs at least this, and collects at most `-margin` more than it costs.
            least = np.maximum(a_trip[kind] + factor * self.round_trip, 0.0)
            np.minimum(share, np.divide(least, least - margin, out=np.ones(nodes), where=margin < 0), out=share)
        return share, best

    def _known_legs(self) -> tuple[Ints, Ints, Ints]:
        node, origin = np.nonzero((self._known | self._known.T)[:, 1:])
        first = np.searchsorted(node, np.arange(len(self._known) + 1))
        return origin + 1, first[:-1], first[1:]


def suits(problem: Problem) -> bool:
    """Where one load fills a great many sites, a relaxed trip circles among a few, and the tree's bound is better."""
    return level_count(problem) < _LEVELS[1]


def _tanks(problem: Problem) -> Floats:
    return problem.items.by_site(problem.binding.full.max(axis=(0, 2)) * problem.items.size)


def _shortest_ways(cost: Floats, budget: Budget) -> Floats:
    """Over these, leaving a stop out of a trip never makes it dearer. A missing way is merely very dear."""
    ways = np.minimum(cost, 1e9, order="C")
    for first in range(0, len(ways), _BLOCK):
        budget.check()
        shorten(ways, first, min(first + _BLOCK, len(ways)))
    return ways


def _least_minutes_a_cost(routing: Routing) -> float:
    least = np.inf
    for minutes, cost in zip(routing.minutes, routing.cost, strict=False):
        paid = (cost > 0) & (minutes < NEVER)
        least = (minutes[paid] / cost[paid]).min(initial=least)
    return float(least) if np.isfinite(least) else 0.0
