"""The prepared problem: scaled, with the held-back stock taken out and the formulation turned into bounds and costs.

An *item* is one product at one site. Periods count from 0.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sirp_core.engines.numerics import EPSILON, NEVER, NO_INDEX
from sirp_core.model.arrays import Flags, Floats, Ints, Records
from sirp_core.model.axes import Money, Price, Table
from sirp_core.model.instance import DEPOT

_CAPS: dict[type, float] = {Money: 1e7, Price: 1e6}
_NOISE_BITS = 13
_LEAST_COST = 10.0
_USUAL_COST = 1e3
_MOST_COST = 1e5
"""Of a plan, in units that suit it."""
_MOST_COST_A_VISIT = 100.0
"""A large network may cost more, for its size alone: so much for each site and period."""


@dataclass(frozen=True)
class Units:
    """The engine's own, in which a typical demand is 1 and a typical way out from the depot costs 100.

    Costs far above that are capped, since no LP solver can weigh them against the rest. Lowering a cost keeps every
    bound valid, and a plan's own cost always comes from the checker.
    """

    quantity: float
    money: float

    def scaled(self, kind: Table, value: Any) -> Any:
        """Rounded to 40 bits, which removes the noise by which litres would differ from pallets."""
        if not (kind.quantity_power or kind.money_power):
            return value
        figures = np.array(value, dtype=float, ndmin=1, order="C")
        finite = np.isfinite(figures)
        figures *= self.quantity**-kind.quantity_power * self.money**-kind.money_power
        np.minimum(figures, _CAPS.get(type(kind), np.inf), out=figures, where=finite)
        bits = figures.view(np.int64)
        bits += 1 << (_NOISE_BITS - 1)
        bits &= -1 << _NOISE_BITS
        return figures if np.ndim(value) else float(figures[0])


@dataclass(frozen=True, eq=False)
class Items:
    """In order of node, then product. Every site has at least one."""

    node: Ints
    product: Ints
    size: Floats
    index: Ints
    """[node, product]: the item, or NO_INDEX."""

    def __len__(self) -> int:
        return len(self.node)

    @cached_property
    def first(self) -> Ints:
        """[node, and one more]: a node's items run from its entry to the next."""
        return np.searchsorted(self.node, np.arange(len(self.index) + 1))

    @cached_property
    def of_product(self) -> tuple[Ints, ...]:
        return tuple(column[column != NO_INDEX] for column in self.index.T)

    def nodes_with(self, product: int) -> Ints:
        """The depot, then the sites that stock it."""
        return np.r_[DEPOT, self.node[self.of_product[product]]]

    def by_site(self, table: Floats) -> Floats:
        """[site, ...]: the sums of `table` [item, ...]."""
        return np.add.reduceat(table, self.first[1:-1])

    def by_node(self, table: Floats) -> Floats:
        """The same, after a row of zeros for the depot."""
        return np.insert(self.by_site(table), DEPOT, 0.0, axis=0)


@dataclass(frozen=True, eq=False)
class Stocks:
    """The stock balances that deliveries feed, with their limits and prices. What is infinite is not allowed."""

    demand: Floats
    """[scenario, item, period], as are `most_kept` and `most_closing`."""
    most_kept: Floats
    most_closing: Floats
    probability: Floats
    opening: Floats
    """[item], as are the prices and `brim`."""
    holding: Floats
    shortage: Floats
    refill: Floats
    """The price of each unit by which the last closing stock is below `brim`. A bound may leave this cost out."""
    brim: Floats
    limited: Flags
    """[product]: the depot can run out."""
    depot_inflow: Floats
    """[product, period]: the supply, and in the first period the opening stock."""
    depot_holding: Floats
    lane_cost: Floats
    """[origin node, destination node]"""
    call_out: float
    retain_cost: float

    @cached_property
    def mean(self) -> Floats:
        return np.einsum("s,sit->it", self.probability, self.demand)

    @property
    def full(self) -> Floats:
        """[scenario, item, period]: the most that can stay at a site after a delivery."""
        return np.minimum(self.most_kept, self.most_closing + self.demand)

    @property
    def depot_total(self) -> Floats:
        """[product, period]: all that the depot has received so far."""
        return np.where(self.limited[:, None], self.depot_inflow.cumsum(axis=1), np.inf)

    @cached_property
    def has_lanes(self) -> bool:
        return bool(np.isfinite(self.lane_cost).any())

    def lanes_between(self, nodes: Ints) -> Floats:
        return self.lane_cost if len(nodes) == len(self.lane_cost) else self.lane_cost[np.ix_(nodes, nodes)]

    def scenario(self, number: int) -> "Stocks":
        return self._as_one(self.demand[number], self.most_kept[number], self.most_closing[number])

    def averaged(self) -> "Stocks":
        """One scenario which, by convexity, costs no more than all of them do on average."""
        tables = self.most_kept, self.most_closing
        weights = np.maximum(self.probability, np.finfo(float).tiny)  # as 0 times infinity is no number
        return self._as_one(self.mean, *(np.tensordot(weights, table, 1) for table in tables))

    def _as_one(self, demand: Floats, kept: Floats, closing: Floats) -> "Stocks":
        return replace(
            self, demand=demand[None], most_kept=kept[None], most_closing=closing[None], probability=np.ones(1)
        )


@dataclass(frozen=True, eq=False)
class Routing:
    """The roads, the fleet, and where and when it may stop."""

    cost: Floats
    """[origin node, destination node], infinite where there is no road."""
    minutes: Floats
    """Likewise; empty if time limits nothing."""
    service_minutes: Floats
    """[node]"""
    windows: Floats
    """[node, period, window, (open, close)], in order. Padding closes before it opens."""
    types: Records
    """Of `rules.VEHICLE_TYPE`."""
    compartments: Floats
    """[type, compartment], as `rules.overload` takes them."""
    available: Ints
    """[type, period]"""
    admits: Flags
    """[node, type]"""
    max_stops: Ints
    """[node, period]; 0 where no vehicle may stop."""
    pinned: Flags
    """[node, period]: there must be a stop."""
    stop_cost: Floats
    """[node, period]: what each stop costs, besides the way there."""
    miss_cost: Floats
    """[node, period]: what it costs to make no stop."""
    least_load: Floats
    """[node, period]: of each stop."""

    def visit_cost(self, stops: Ints) -> float:
        """Of so many stops [node, period]."""
        return float(np.where(stops > 0, stops * self.stop_cost, self.miss_cost).sum())

    @property
    def timed(self) -> bool:
        return bool(len(self.minutes))

    @cached_property
    def most_trips(self) -> Ints:
        """[period]"""
        return self.types["max_trips"] @ self.available

    @cached_property
    def symmetric(self) -> bool:
        return all(np.array_equal(matrix, matrix.T) for matrix in (self.cost, self.minutes))

    @cached_property
    def rich_rules(self) -> tuple[str, ...]:
        """Those in use that a model of legs alone cannot state, by their names in the instance file."""
        opens, closes = self.windows[self.max_stops > 0][:, 0].T
        rules = {
            "fleet.types": len(self.types) > 1,
            "max_trips": (self.types["max_trips"] > 1).any(),
            "compartments": self.compartments.any(),
            "windows": (opens > 0).any() or (closes < NEVER).any(),
            "max_stops": (self.max_stops > 1).any(),
        }
        return tuple(name for name, used in rules.items() if used)


@dataclass(frozen=True, eq=False)
class Problem:
    units: Units
    constant: float
    """What holding the reserves costs. No plan can change it."""
    items: Items
    routing: Routing
    recourse: Stocks
    cover: Stocks | None
    """Balances that the deliveries must keep unaided, as under the paper's forecast."""
    least: Floats
    """[item, period]: what must be delivered."""
    most: Floats
    """[item, period]: no more is ever of use."""
    lot: float
    """0 for none."""

    @property
    def site_count(self) -> int:
        return len(self.routing.cost) - 1

    @property
    def periods(self) -> int:
        return self.most.shape[1]

    @property
    def products(self) -> int:
        return self.items.index.shape[1]

    @property
    def binding(self) -> Stocks:
        """The balances that decide when a site needs a visit."""
        return self.cover or self.recourse

    def money(self, cost: float) -> float:
        """A plan's cost, or a bound, in the user's currency."""
        return (cost + self.constant) * self.units.money

    def scaled(self, money: float) -> float:
        return money / self.units.money - self.constant

    def better_money_unit(self, money: float) -> float | None:
        """One in which a plan of that cost is neither lost in the tolerances nor cut by the caps; None if this is."""
        cost = self.scaled(money)
        most = max(_MOST_COST, _MOST_COST_A_VISIT * self.site_count * self.periods)
        if _LEAST_COST <= cost <= most or not EPSILON * money < cost * self.units.money < np.inf:
            return None
        return cost * self.units.money / _USUAL_COST


def can_send(items: Items, stocks: Stocks) -> Flags:
    """[item]: some lane leads away from it."""
    sends = np.zeros(len(items), bool)
    for product, members in enumerate(items.of_product if stocks.has_lanes else ()):
        sends[members] = np.isfinite(stocks.lanes_between(items.nodes_with(product))[1:].min(axis=1, initial=np.inf))
    return sends
