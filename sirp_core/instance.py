"""One planning problem, as docs/model.md states it.

Arrays over *sites* leave the depot out. Arrays over *nodes* have the depot first, so site i is node i + 1.
Periods count from 0 in arrays, and from 1 in plans, files and messages.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints

Formulation = Literal["expected", "paper"]


@dataclass(frozen=True, eq=False)
class Depot:
    id: str
    stock: float | None = None
    """Opening stock. None is unlimited: no balance, no holding cost."""
    holding_cost: float = 0.0
    supply: Floats | None = None
    """What arrives in each period."""


@dataclass(frozen=True, eq=False)
class Sites:
    ids: tuple[str, ...]
    stock: Floats
    capacity: Floats
    holding_cost: Floats
    shortage_cost: Floats
    """Infinite where lost sales are forbidden."""
    min_stock: Floats | None = None
    """Held back: neither sold nor lent."""


@dataclass(frozen=True, eq=False)
class Fleet:
    vehicles: int
    capacity: float
    fixed_cost: float = 0.0
    available: Ints | None = None
    """Vehicles in each period, where that varies; 0 is a period with no driving."""
    max_route_minutes: float | None = None
    """The longest route, driving and service together. Needs the instance's `travel_minutes`."""
    service_minutes: float = 0.0
    """Time spent at each stop."""


@dataclass(frozen=True, eq=False)
class Transshipment:
    rate: float
    return_rate: float | None = None
    """None allows no returns to the depot."""
    lanes: Flags | None = None
    """[origin node, destination node]: the only pairs allowed."""
    max_travel_cost: float | None = None
    """The longest lane, measured by its travel cost."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    demand: Floats
    """[scenario, site, period]"""
    probability: Floats

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def mean(self) -> Floats:
        """The forecast, [site, period]."""
        return np.einsum("s,sit->it", self.probability, self.demand)


@dataclass(frozen=True, eq=False)
class VisitRules:
    """Each table is [site, period]."""

    closed: Flags | None = None
    """The site takes no delivery from the fleet. Transshipments still reach it."""
    forbidden: Flags | None = None
    pinned: Flags | None = None
    min_delivery: float = 0.0
    """The least quantity of a stop. Pinned visits are exempt."""


@dataclass(frozen=True, eq=False)
class Instance:
    """Make variants with `dataclasses.replace`."""

    depot: Depot
    sites: Sites
    fleet: Fleet
    travel_cost: Floats
    """[origin node, destination node]"""
    scenarios: Scenarios
    transshipment: Transshipment | None = None
    formulation: Formulation = "expected"
    lot_size: float | None = None
    visits: VisitRules = field(default_factory=VisitRules)
    travel_minutes: Floats | None = None
    """[origin node, destination node]"""
    coordinates: Floats | None = None
    """[node, (x, y)]. Only carried along: costs come from `travel_cost`."""
    name: str = "instance"

    @property
    def site_count(self) -> int:
        return len(self.sites.ids)

    @property
    def periods(self) -> int:
        return int(self.scenarios.demand.shape[2])

    @cached_property
    def node_ids(self) -> tuple[str, ...]:
        return (self.depot.id, *self.sites.ids)

    @cached_property
    def node_of(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.node_ids)}

    @cached_property
    def supply(self) -> Floats:
        return np.zeros(self.periods) if self.depot.supply is None else self.depot.supply

    @cached_property
    def vehicles(self) -> Ints:
        """The vehicles that can drive in each period."""
        if self.fleet.available is None:
            return np.full(self.periods, self.fleet.vehicles, dtype=np.int64)
        return np.minimum(self.fleet.available, self.fleet.vehicles).astype(np.int64)

    @cached_property
    def pinned(self) -> Flags:
        return self._table(self.visits.pinned)

    @cached_property
    def open(self) -> Flags:
        """[site, period]: a vehicle may stop there."""
        return ~(self._table(self.visits.closed) | self._table(self.visits.forbidden)) & (self.vehicles > 0)

    @cached_property
    def least_delivery(self) -> Floats:
        """[site, period]: the least quantity of a stop, in whole lots."""
        least = self.visits.min_delivery
        if self.lot_size:
            least = np.ceil(least / self.lot_size - 1e-9) * self.lot_size
        return np.where(self.pinned, 0.0, least)

    @cached_property
    def reserve(self) -> Floats:
        """The stock each site holds back: its `min_stock`, or all it has if it opens with less."""
        if self.sites.min_stock is None:
            return np.zeros(self.site_count)
        return np.minimum(self.sites.min_stock, self.sites.stock)

    def ceiling(self, demand: Floats) -> Floats:
        """The most a site may hold under `demand` [..., site, period], at the opening and each period's close.

        That is its capacity, except that a site which opens above capacity may keep the excess until demand takes it.
        """
        sold = np.concatenate([np.zeros((*demand.shape[:-1], 1)), demand.cumsum(axis=-1)], axis=-1)
        return np.maximum(self.sites.capacity[:, None], self.sites.stock[:, None] - sold)

    @cached_property
    def lane_cost(self) -> Floats:
        """[origin node, destination node]: the cost of transshipping a unit, infinite where there is no lane."""
        terms = self.transshipment
        if terms is None:
            return np.full(self.travel_cost.shape, np.inf)
        cost = terms.rate * self.travel_cost
        cost[:, 0] = np.inf if terms.return_rate is None else terms.return_rate * self.travel_cost[:, 0]
        if terms.lanes is not None:
            cost[~terms.lanes] = np.inf
        if terms.max_travel_cost is not None:
            cost[self.travel_cost > terms.max_travel_cost] = np.inf
        np.fill_diagonal(cost, np.inf)
        return cost

    def _table(self, flags: Flags | None) -> Flags:
        return np.zeros((self.site_count, self.periods), dtype=bool) if flags is None else flags
