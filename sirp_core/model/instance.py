"""One planning problem, as docs/model.md states it.

Arrays over *sites* leave the depot out. Arrays over *nodes* have the depot first, so site i is node i + 1;
further depots follow the sites. A period has one *step*, unless the instance cuts it into more.
Periods count from 0 in arrays, and from 1 in plans, files and messages. An *inner* instance has every product axis that
is declared. That of a user has them only if it names `products`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.axes import Money, Price, Quantity, Table, clock_figures, transformed
from sirp_core.model.parts import (
    UNNAMED,
    Depot,
    Driver,
    Fleet,
    Product,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    VisitRules,
)
from sirp_core.model.tolerances import TOLERANCE, whole_lots

Formulation = Literal["expected", "paper"]
CapacityAt = Literal["delivery", "close"]
Minimise = Literal["cost", "cost_per_unit"]
DEPOT = 0
"""The depot's node."""


@dataclass(frozen=True, eq=False)
class Instance:
    """Make variants with `dataclasses.replace`."""

    depot: Depot
    sites: Sites
    fleet: Fleet
    travel_cost: Annotated[Floats, Money("node", "node", neutral=np.inf)]
    """The origin first. Infinite where there is no road."""
    scenarios: Scenarios
    transshipment: Transshipment | None = None
    formulation: Formulation = "expected"
    lot_size: Annotated[float | None, Quantity()] = None
    visits: VisitRules = field(default_factory=VisitRules)
    travel_minutes: Annotated[Floats | None, Table("node", "node", neutral=np.inf)] = None
    coordinates: Annotated[Floats | None, Table("node", "any")] = None
    """x and y. Costs come from `travel_cost` alone."""
    name: str = "instance"
    retain_cost: Annotated[float | None, Price()] = None
    """What a unit costs that a driver takes back to the depot. None allows no retains."""
    products: tuple[Product, ...] = ()
    steps: Annotated[int | None, Table(clock=True)] = None
    """In each period. Any number, 1 too, makes the instance one by the clock."""
    capacity_at: CapacityAt = "delivery"
    """With "close", capacity bounds only the stock with which a step closes."""
    minimise: Minimise = "cost"
    depots: tuple[Depot, ...] = ()
    """Those after the first."""
    drivers: tuple[Driver, ...] = ()
    now: Annotated[float, Table(clock=True)] = 0.0
    """Minutes after the first midnight. Nothing new is planned before it, and stops before it are history."""

    @property
    def site_count(self) -> int:
        return len(self.sites.ids)

    @property
    def periods(self) -> int:
        return self.step_count // self.steps_per_period

    @property
    def steps_per_period(self) -> int:
        return self.steps or 1

    @property
    def step_count(self) -> int:
        """Of all periods together."""
        return int(self.scenarios.demand.shape[2])

    @cached_property
    def clock_fields(self) -> tuple[str, ...]:
        """Those in use that make it an instance by the clock."""
        used = {
            "capacity_at": self.capacity_at != "delivery",
            "minimise": self.minimise != "cost",
            "depots": self.depots,
            "drivers": self.drivers,
            "absences": self.fleet.absences,
            "an order's window": self.visits.timed_orders,
            "home": any(kind.home is not None for kind in self.fleet.types),
            "a depot's vehicle_types": self.depot.vehicle_types is not None,
        }
        parts = (self, self.depot, self.visits, self.transshipment, self.fleet, *self.fleet.types)
        figures = [name for part in parts if part for name in clock_figures(part)]
        return tuple(dict.fromkeys([*figures, *(name for name, is_used in used.items() if is_used)]))

    @property
    def by_clock(self) -> bool:
        return bool(self.clock_fields)

    @property
    def all_depots(self) -> tuple[Depot, ...]:
        return (self.depot, *self.depots)

    @cached_property
    def depot_nodes(self) -> Ints:
        """[depot]"""
        return np.r_[DEPOT, 1 + self.site_count + np.arange(len(self.depots))]

    @property
    def site_nodes(self) -> slice:
        return slice(1, 1 + self.site_count)

    @cached_property
    def node_ids(self) -> tuple[str, ...]:
        return (self.depot.id, *self.sites.ids, *(depot.id for depot in self.depots))

    @cached_property
    def node_of(self) -> dict[str, int]:
        return {name: node for node, name in enumerate(self.node_ids)}

    @cached_property
    def site_of(self) -> dict[str, int]:
        return {name: site for site, name in enumerate(self.sites.ids)}

    # Products.

    @cached_property
    def product_ids(self) -> tuple[str | None, ...]:
        return tuple(product.id for product in self.products or (UNNAMED,))

    @property
    def names_products(self) -> bool:
        return self.product_ids != (None,)

    @cached_property
    def sizes(self) -> Floats:
        return np.array([product.size for product in self.products or (UNNAMED,)], dtype=float)

    @property
    def inner(self) -> "Instance":
        """In the shape that all code behind the public functions takes: every product axis is there."""
        # Not cached itself: an instance that held itself would keep its tables until the garbage collector ran.
        return self if self.products else self._with_unnamed_product

    @cached_property
    def _with_unnamed_product(self) -> "Instance":
        def add_axis(kind: Table, value: Any) -> Any:
            return np.asarray(value)[..., None] if "product" in kind.axes else value

        return replace(transformed(self, add_axis), products=(UNNAMED,))

    @property
    def declared(self) -> "Instance":
        """In the shape that users give and get: a product axis only if products are named."""

        def drop_axis(kind: Table, value: Any) -> Any:
            if kind.axes == ("product",):
                return None if np.isinf(value) else np.asarray(value).item()
            return value[..., 0] if "product" in kind.axes else value

        return replace(transformed(self, drop_axis), products=()) if self.products == (UNNAMED,) else self

    # Stock.

    @cached_property
    def opening_stock(self) -> Floats:
        """[node, product], infinite for an unlimited depot."""
        return self.by_node(self.sites.stock, [np.inf if one.stock is None else one.stock for one in self.all_depots])

    @cached_property
    def holding_cost(self) -> Floats:
        """[node, product], 0 for an unlimited depot."""
        cost = self.by_node((self.sites.holding_cost.T * self.tracked).T, [one.holding_cost for one in self.all_depots])
        return np.where(np.isfinite(self.opening_stock), cost, 0.0)

    def by_node(self, of_sites: np.ndarray, of_depots: Iterable[Any]) -> Floats:
        """A table over nodes, from one over sites and an entry for each depot."""
        first, *further = (np.broadcast_to(entry, of_sites[:1].shape) for entry in of_depots)
        return np.concatenate([first, of_sites, *further], dtype=float)

    @cached_property
    def supply(self) -> Floats:
        """[period, product], of the first depot."""
        return self.supply_of(self.depot)

    def supply_of(self, depot: Depot) -> Floats:
        return np.zeros((self.periods, *self.sites.stock.shape[1:])) if depot.supply is None else depot.supply

    @cached_property
    def tracked(self) -> Flags:
        """[site]: it has a stock, unlike a site that only takes orders."""
        return np.ones(self.site_count, bool) if self.visits.only_orders is None else ~self.visits.only_orders

    @cached_property
    def demand(self) -> Floats:
        """[scenario, site, step, product]: that of the scenarios, and none where no stock is tracked."""
        return self.scenarios.demand if self.tracked.all() else self.scenarios.demand * self.tracked[:, None, None]

    @cached_property
    def stocked(self) -> Flags:
        """[site, product]"""
        return np.ones(self.sites.stock.shape, bool) if self.sites.stocked is None else self.sites.stocked

    @cached_property
    def orders(self) -> Floats:
        """[site, period, product]"""
        shape = (self.site_count, self.periods, *self.sites.stock.shape[1:])
        return np.zeros(shape) if self.visits.orders is None else self.visits.orders

    @cached_property
    def refill_cost(self) -> Floats:
        """[site, product]"""
        cost = self.sites.refill_cost
        return np.zeros(self.sites.stock.shape) if cost is None else (cost.T * self.tracked).T

    @cached_property
    def reserve(self) -> Floats:
        """[site, product]: the stock held back, which is `min_stock`, or all there is if a site opens with less."""
        if self.sites.min_stock is None:
            return np.zeros(self.sites.stock.shape)
        return np.minimum(self.sites.min_stock, self.sites.stock)

    @cached_property
    def quantity_slack(self) -> Floats:
        """[product]: the checker's tolerance. A rare product is held to its own scale, as far as arithmetic allows."""
        demand = self.inner.scenarios.mean.max(axis=(0, 1)) * self.steps_per_period
        room = self.sites.capacity.max() or max(kind.capacity for kind in self.vehicle_types)
        scale = np.where(demand > 0, demand, room)
        return TOLERANCE * np.maximum(scale, scale.max() / 100)

    def ceiling(self, demand: Floats) -> Floats:
        """The most a site may hold under `demand` [..., site, period, product], at the opening and at each close.

        That is its capacity, except that a site which opens above capacity may keep the excess until demand takes it.
        """
        sold = np.insert(demand.cumsum(axis=-2), 0, 0.0, axis=-2)
        return np.maximum(self.sites.capacity[:, None], self.sites.stock[:, None] - sold)

    @cached_property
    def trades(self) -> Flags:
        """[node, product]: the carrier may collect it there, and bring it there."""
        of_depots = [np.isfinite(depot.unit_cost) & depot.loads for depot in self.all_depots]
        return self.by_node(self.stocked & self.tracked[:, None], of_depots).astype(bool)

    @cached_property
    def lane_cost(self) -> Floats:
        """[origin node, destination node]: the cost of transshipping a unit, infinite where there is no lane."""
        return self.new_lane_cost()

    def new_lane_cost(self) -> Floats:
        """The same, and not kept: with 5,000 sites it takes 0.2 GB."""
        terms = self.transshipment
        road = np.isfinite(self.travel_cost)
        if terms is None:
            return np.full(road.shape, np.inf)
        rate = np.full(len(road), float(terms.rate))
        rate[self.depot_nodes] = terms.return_rate or 0.0
        cost = np.multiply(rate, self.travel_cost, out=np.full(road.shape, np.inf), where=road)
        if terms.return_rate is None:
            cost[:, self.depot_nodes] = np.inf
        if terms.lanes is not None:
            cost[~terms.lanes] = np.inf
        if terms.max_travel_cost is not None:
            cost[self.travel_cost > terms.max_travel_cost] = np.inf
        absent = ~self.inner.trades.any(axis=1)
        cost[absent] = np.inf
        cost[:, absent] = np.inf
        np.fill_diagonal(cost, np.inf)
        return cost

    # The fleet and its visits.

    @cached_property
    def vehicle_types(self) -> tuple[VehicleType, ...]:
        """The fleet as types, with its defaults applied. Equal vehicles are one type, whose id is empty."""
        fleet = self.fleet
        return tuple(
            replace(
                kind,
                available=fleet.available if kind.available is None else kind.available,
                max_route_minutes=fleet.max_route_minutes if kind.max_route_minutes is None else kind.max_route_minutes,
            )
            for kind in fleet.types or (VehicleType("", fleet.vehicles, fleet.capacity, fleet.fixed_cost),)
        )

    @cached_property
    def vehicle_count(self) -> int:
        return sum(kind.vehicles for kind in self.vehicle_types)

    @cached_property
    def first_vehicle(self) -> Ints:
        """[type]: the number of its first vehicle. Those that can drive in a period are a type's first few."""
        return 1 + np.cumsum([0, *(kind.vehicles for kind in self.vehicle_types[:-1])])

    def type_of(self, vehicle: int) -> int:
        """The index in `vehicle_types` of a vehicle's type. A number beyond the fleet has the nearest type."""
        return max(int(np.searchsorted(self.first_vehicle, vehicle, side="right")) - 1, 0)

    def vehicle_type(self, vehicle: int) -> VehicleType:
        return self.vehicle_types[self.type_of(vehicle)]

    @cached_property
    def available(self) -> Ints:
        """[type, period]: the vehicles that can drive."""
        most = [np.full(self.periods, kind.vehicles).clip(0, kind.available) for kind in self.vehicle_types]
        return np.array(most, dtype=np.int64)

    @cached_property
    def admits(self) -> Flags:
        """[site, type]"""
        every = np.ones((self.site_count, len(self.vehicle_types)), bool)
        return every if self.visits.admits is None else self.visits.admits

    @cached_property
    def windows(self) -> Floats:
        """[site, period, window, (open, close)], padded with NaN."""
        always = np.broadcast_to([0.0, np.inf], (self.site_count, self.periods, 1, 2))
        return always if self.visits.windows is None else self.visits.windows

    def windows_of(self, site: int, period: int) -> list[list[float]]:
        """In order, and without the padding. The period counts from 0."""
        return sorted(window for window in self.windows[site, period].tolist() if not math.isnan(window[0]))

    @cached_property
    def service_minutes(self) -> Floats:
        """[site]"""
        own = self.visits.service_minutes
        return np.full(self.site_count, float(self.fleet.service_minutes)) if own is None else own

    @cached_property
    def max_stops(self) -> Ints:
        """[site]"""
        return np.ones(self.site_count, np.int64) if self.visits.max_stops is None else self.visits.max_stops

    @cached_property
    def pinned(self) -> Flags:
        return self._calendar(self.visits.pinned)

    @cached_property
    def announced(self) -> Flags:
        return self._calendar(self.visits.announced)

    @cached_property
    def open(self) -> Flags:
        """[site, period]: the site takes deliveries, and a vehicle that it admits can drive."""
        shut = self._calendar(self.visits.closed) | self._calendar(self.visits.forbidden)
        return ~shut & ~np.isnan(self.windows[..., 0]).all(axis=2) & (self.admits @ (self.available > 0))

    @cached_property
    def least_delivery(self) -> Floats:
        """[site, period]: the least total size of a stop; in whole lots if there is one product."""
        least = np.where(self.pinned, 0.0, self.visits.min_delivery)
        if self.lot_size and len(self.sizes) == 1:
            return whole_lots(least, self.lot_size * self.sizes[0], up=True)
        return least

    def _calendar(self, flags: Flags | None) -> Flags:
        return np.zeros((self.site_count, self.periods), dtype=bool) if flags is None else flags

    # Variants.

    def with_sites(self, **changes: Any) -> "Instance":
        return replace(self, sites=replace(self.sites, **changes))

    def with_visits(self, **changes: Any) -> "Instance":
        return replace(self, visits=replace(self.visits, **changes))

    def with_fleet(self, **changes: Any) -> "Instance":
        return replace(self, fleet=replace(self.fleet, **changes))

    def opening_with(self, stock: Floats) -> "Instance":
        """With another opening stock, [node, product]. A depot's figure that is not finite is unlimited."""
        depot, *depots = (
            replace(depot, stock=np.where(np.isfinite(stock[node]), stock[node], np.inf))
            for depot, node in zip(self.all_depots, self.depot_nodes, strict=True)
        )
        return replace(self, depot=depot, depots=tuple(depots)).with_sites(stock=stock[self.site_nodes])

    def during(self, first: int, scenarios: Scenarios) -> "Instance":
        """From period `first` (counted from 0) on, for as long as `scenarios` last. The opening stock is unchanged."""
        periods = slice(first, first + scenarios.demand.shape[2] // self.steps_per_period)

        def cut(kind: Table, value: Any) -> Any:
            return value[(slice(None),) * kind.axes.index("period") + (periods,)] if "period" in kind.axes else value

        return replace(transformed(self, cut), scenarios=scenarios)
