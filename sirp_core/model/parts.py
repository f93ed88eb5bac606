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

    @property
    def hold(self) -> float:
        """The most room that a trip has."""
        return min(self.capacity, sum(self.compartments) or np.inf)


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


@dataclass(frozen=True, eq=False)
class Scenarios:
    demand: Annotated[Floats, Quantity("scenario", "site", "period", "product")]
    probability: Annotated[Floats, Table("scenario")]

    def __len__(self) -> int:
        return len(self.probability)

    @cached_property
    def mean(self) -> Floats:
        """The forecast, [site, period, product]."""
        return np.einsum("s,s...->...", self.probability, self.demand)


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
