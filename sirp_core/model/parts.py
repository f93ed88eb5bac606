"""The parts of an instance, with the fields that docs/model.md describes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.axes import Money, Price, Quantity, Rate, Table


@dataclass(frozen=True)
class Product:
    id: str
    size: Annotated[float, Table()] = 1.0
    """What a unit takes of a vehicle's or a compartment's capacity."""


UNNAMED = Product(None)  # type: ignore[arg-type]
"""The only product of an inner instance, where the user names none."""


@dataclass(frozen=True, eq=False)
class Depot:
    id: str
    stock: Annotated[float | Floats | None, Quantity("product", neutral=np.inf)] = None
    """Opening stock. None, or infinity for one product of several, is unlimited: no balance, no holding cost."""
    holding_cost: Annotated[float | Floats, Price("product")] = 0.0
    supply: Annotated[Floats | None, Quantity("period", "product")] = None
    """What arrives in each period."""
    loads: Annotated[bool, Table(clock=True)] = True
    """If not, it is a yard: vehicles live there, and load nothing."""
    unit_cost: Annotated[float | Floats, Price("product", neutral=np.inf, clock=True)] = 0.0
    """For each unit that a vehicle loads. Infinite for a product that the depot does not have."""
    service_minutes: Annotated[float, Table(clock=True)] = 0.0
    minutes_per_unit: Annotated[float, Rate(clock=True)] = 0.0
    """A loading lasts `service_minutes`, and this for each unit of its size."""
    windows: Annotated[Floats | None, Table("period", "any", "any", neutral=np.inf, clock=True)] = None
    """[period, window, (open, close)], padded with NaN. A loading starts inside one."""
    vehicle_types: tuple[str, ...] | None = None
    """Those that can load there. None is all."""


@dataclass(frozen=True, eq=False)
class Sites:
    ids: tuple[str, ...]
    stock: Annotated[Floats, Quantity("site", "product")]
    capacity: Annotated[Floats, Quantity("site", "product")]
    holding_cost: Annotated[Floats, Price("site", "product")]
    shortage_cost: Annotated[Floats, Price("site", "product", neutral=np.inf)]
    """Infinite where lost sales are forbidden."""
    min_stock: Annotated[Floats | None, Quantity("site", "product")] = None
    """Held back: neither sold nor lent."""
    stocked: Annotated[Flags | None, Table("site", "product", neutral=True)] = None
    """Where not, the site has no stock, capacity or demand, and the product neither comes nor passes through."""
    refill_cost: Annotated[Floats | None, Price("site", "product", paper=False)] = None
    """For each unit of room that is left when the last period closes: what bringing it later will cost."""


@dataclass(frozen=True, eq=False)
class VehicleType:
    """Times are minutes after the period's midnight."""

    id: str
    vehicles: Annotated[int, Table()]
    capacity: Annotated[float, Quantity()]
    """On one trip."""
    fixed_cost: Annotated[float, Money()] = 0.0
    """For a vehicle's period, however many trips."""
    cost_factor: Annotated[float, Table()] = 1.0
    available: Annotated[Ints | None, Table("period")] = None
    max_trips: Annotated[int, Table()] = 1
    reload_minutes: Annotated[float, Table()] = 0.0
    shift: Annotated[tuple[float, float], Table("any", neutral=np.inf)] = (0.0, np.inf)
    """The earliest departure and the latest return."""
    max_route_minutes: Annotated[float | None, Table()] = None
    """From the first departure to the last return."""
    compartments: Annotated[tuple[float, ...], Quantity("any")] = ()
    """Their sizes. On a trip each holds one product."""
    home: str | None = None
    """The depot where its duties start and end. None is the first."""
    keeps_load: Annotated[bool, Table(clock=True)] = False
    """What is aboard stays aboard between duties. Otherwise each starts and ends empty."""
    load: Annotated[float | Floats, Quantity("product", clock=True)] = 0.0
    """What each vehicle has aboard at the start."""
    cost_per_minute: Annotated[float, Money(clock=True)] = 0.0

    @property
    def hold(self) -> float:
        """The most room that a trip has."""
        return min(self.capacity, sum(self.compartments) or np.inf)


@dataclass(frozen=True)
class Absence:
    """No duty of the vehicle overlaps it. Times are minutes after the first period's midnight."""

    vehicle: Annotated[int, Table()]
    start: Annotated[float, Table()] = 0.0
    end: Annotated[float, Table(neutral=np.inf)] = np.inf


@dataclass(frozen=True, eq=False)
class Driver:
    id: str
    vehicle_types: tuple[str, ...] | None = None
    """What the driver may drive. None is all."""
    shifts: Annotated[Floats | None, Table("period", "any", "any", neutral=np.inf)] = None
    """[period, shift, (open, close)], padded with NaN. A duty lies wholly inside one. None is always."""
    rest_minutes: Annotated[float, Table()] = 0.0
    """From the end of one duty to the start of the next."""
    cost_per_minute: Annotated[float, Money()] = 0.0
    max_driving: Annotated[float, Table(neutral=np.inf)] = np.inf
    """Minutes at the wheel in a duty, or on each side of its overnight rest."""
    break_after: Annotated[float, Table(neutral=np.inf)] = np.inf
    """The most minutes at the wheel without a break."""
    break_minutes: Annotated[float, Table()] = 0.0
    overnight_minutes: Annotated[float | None, Table()] = None
    """The unpaid rest away from home. None allows none."""
    overnight_cost: Annotated[float, Money()] = 0.0


@dataclass(frozen=True, eq=False)
class Fleet:
    """Equal vehicles, or else `types`. With those, `available` and `max_route_minutes` serve types that set none."""

    vehicles: Annotated[int, Table()] = 0
    capacity: Annotated[float, Quantity()] = 0.0
    fixed_cost: Annotated[float, Money()] = 0.0
    available: Annotated[Ints | None, Table("period")] = None
    """Vehicles in each period, where that varies; 0 is a period with no driving."""
    max_route_minutes: Annotated[float | None, Table()] = None
    """The longest route, driving and service together. Needs the instance's `travel_minutes`."""
    service_minutes: Annotated[float, Table()] = 0.0
    """Time spent at each stop."""
    types: tuple[VehicleType, ...] = ()
    absences: tuple[Absence, ...] = ()
    loads: Annotated[Floats | None, Quantity("vehicle", "product", clock=True)] = None
    """What each vehicle has aboard at the start, in place of its type's `load`."""


@dataclass(frozen=True, eq=False)
class Transshipment:
    rate: Annotated[float, Rate()]
    return_rate: Annotated[float | None, Rate()] = None
    """None allows no returns to the depot."""
    lanes: Annotated[Flags | None, Table("node", "node")] = None
    """The only pairs allowed, the origin first."""
    max_travel_cost: Annotated[float | None, Money()] = None
    """The longest lane, measured by its travel cost."""
    fixed_cost: Annotated[float, Money(paper=False)] = 0.0
    """The call-out: paid once for each lane, period and scenario in which anything moves."""
    minute: Annotated[float, Table(clock=True)] = 0.0
    """Of each period. Transshipments leave and arrive in the step that holds it."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    demand: Annotated[Floats, Quantity("scenario", "site", "step", "product")]
    probability: Annotated[Floats, Table("scenario")]

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def mean(self) -> Floats:
        """The forecast, [site, step, product]."""
        return np.einsum("s,s...->...", self.probability, self.demand)

    def expected(self, table: np.ndarray) -> Floats:
        """The mean of a table [scenario, ...]."""
        return np.tensordot(self.probability, table, 1)


@dataclass(frozen=True, eq=False)
class Order:
    """What arrives in its window adds up to between `quantity` and `at_most`."""

    site: str
    period: Annotated[int, Table()]
    """From 1."""
    quantity: Annotated[float | Floats, Quantity("product")]
    open: Annotated[float, Table()] = 0.0
    close: Annotated[float | None, Table()] = None
    """Minutes after the period's midnight, like `open`. None is the period's end."""
    at_most: Annotated[float | Floats | None, Quantity("product", neutral=np.inf)] = None


@dataclass(frozen=True, eq=False)
class VisitRules:
    closed: Annotated[Flags | None, Table("site", "period")] = None
    """The site takes no delivery from the fleet. Transshipments still reach it."""
    forbidden: Annotated[Flags | None, Table("site", "period")] = None
    pinned: Annotated[Flags | None, Table("site", "period")] = None
    min_delivery: Annotated[float, Quantity()] = 0.0
    """The least total size of a stop. Pinned visits are exempt."""
    windows: Annotated[Floats | None, Table("site", "period", "any", "any", neutral=np.inf)] = None
    """[site, period, window, (open, close)], padded with NaN. Service starts inside one. (0, inf) is always open."""
    service_minutes: Annotated[Floats | None, Table("site")] = None
    """In place of the fleet's."""
    admits: Annotated[Flags | None, Table("site", "type", neutral=True)] = None
    """The vehicle types that can get in."""
    max_stops: Annotated[Ints | None, Table("site", neutral=1, paper=False)] = None
    """In one period, each on a different trip."""
    orders: Annotated[Floats | None, Quantity("site", "period", "product", paper=False)] = None
    """The least that the period's deliveries add up to."""
    announced: Annotated[Flags | None, Table("site", "period")] = None
    """Visits that the site was told of. Each that is not made costs `change_cost`."""
    change_cost: Annotated[float, Money()] = 0.0
    minutes_per_unit: Annotated[Floats | None, Rate("site", clock=True)] = None
    """A stop lasts its service minutes, and this for each unit of its size."""
    site_min_delivery: Annotated[Floats | None, Quantity("site", clock=True)] = None
    """In place of `min_delivery`."""
    product_min_delivery: Annotated[Floats | None, Quantity("site", "product", clock=True)] = None
    """The least of each product that is left at all, in units."""
    overnight: Annotated[Flags | None, Table("site", clock=True)] = None
    """A duty that serves the site may have an overnight rest."""
    only_orders: Annotated[Flags | None, Table("site", clock=True)] = None
    """No stock is tracked, and deliveries are taken only inside the windows of orders."""
    timed_orders: tuple[Order, ...] = ()
