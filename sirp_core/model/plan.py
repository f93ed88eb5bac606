"""What a solve returns. Periods, vehicles and scenarios count from 1, and sites go by their ids, as in plan files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from schemas.notices import Notice, texts
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.tolerances import TOLERANCE

Status = Literal["optimal", "feasible", "infeasible", "unknown"]


@dataclass(frozen=True)
class Stop:
    site: str
    quantity: float
    """In units, of all products together."""
    quantities: Mapping[str, float] | None = field(default=None, hash=False)
    """By product id, where the instance names products."""

    @classmethod
    def of(cls, site: str, product_ids: Sequence[str | None], quantities: Iterable[float]) -> "Stop":
        """From a quantity for each of `Instance.product_ids`."""
        amounts = dict(zip(product_ids, map(float, quantities), strict=True))
        named = {product: amount for product, amount in amounts.items() if product is not None and amount}
        return cls(site, sum(amounts.values()), None if None in amounts else named)

    def quantity_of(self, product: str | None) -> float:
        return self.quantity if product is None else (self.quantities or {}).get(product, 0.0)


@dataclass(frozen=True)
class Route:
    """One trip, from the depot and back."""

    period: int
    vehicle: int
    stops: tuple[Stop, ...]
    trip: int = 1
    """Its place in the vehicle's period."""

    @property
    def load(self) -> float:
        return sum(stop.quantity for stop in self.stops)


@dataclass(frozen=True)
class DutyStop:
    """A delivery at a site, a loading at a depot, or the return home."""

    site: str
    arrival: float
    """When service starts, in minutes after the first period's midnight."""
    quantity: float = 0.0
    quantities: Mapping[str, float] | None = field(default=None, hash=False)
    breaks: int = 0
    """Taken on the way here, like the `overnight` rest."""
    overnight: bool = False
    locked: bool = False
    """A solve that starts from it keeps it in its duty, with its quantities."""

    def quantity_of(self, product: str | None) -> float:
        return self.quantity if product is None else (self.quantities or {}).get(product, 0.0)

    def carrying(self, product_ids: Sequence[str | None], quantities: Iterable[float]) -> Self:
        """With a quantity for each of `Instance.product_ids`."""
        stop = Stop.of(self.site, product_ids, quantities)
        return replace(self, quantity=stop.quantity, quantities=stop.quantities)


@dataclass(frozen=True)
class Duty:
    """One vehicle and one driver, from home and back. The last stop is the return."""

    vehicle: int
    start: float
    stops: tuple[DutyStop, ...]
    driver: str | None = None
    locked: bool = False
    """A solve that starts from it keeps it whole."""

    @property
    def end(self) -> float:
        return self.stops[-1].arrival if self.stops else self.start


@dataclass(frozen=True, slots=True)
class Transfer:
    """One transshipment in one scenario."""

    scenario: int
    period: int
    from_site: str
    to_site: str
    quantity: float
    product: str | None = None


@dataclass(frozen=True, slots=True)
class LostSale:
    scenario: int
    period: int
    site: str
    quantity: float
    product: str | None = None
    step: int | None = None
    """Of its period, from 1, in a plan by the clock."""


@dataclass(frozen=True, slots=True)
class Retain:
    """What a driver takes back from a site in one scenario."""

    scenario: int
    period: int
    site: str
    quantity: float
    product: str | None = None
    step: int | None = None
    depot: str | None = None
    """Where it goes, in a plan by the clock."""


@dataclass(frozen=True)
class Costs:
    """Expected costs by kind."""

    travel: float
    fixed: float
    holding: float
    transshipment: float
    """Call-outs included."""
    shortage: float
    retain: float = 0.0
    changes: float = 0.0
    """Of announced visits that are not made."""
    refill: float = 0.0
    """Of the room that is left at the end."""
    time: float = 0.0
    """Of drivers' and vehicles' paid minutes."""
    overnight: float = 0.0
    purchase: float = 0.0
    """Of what vehicles load."""

    @property
    def total(self) -> float:
        return sum(vars(self).values())


@dataclass(frozen=True)
class Progress:
    """The state of a solve when one of its bounds changed."""

    seconds: float
    upper_bound: float | None
    lower_bound: float | None
    routes: tuple[Route, ...] | None = field(default=None, repr=False)
    """The best plan so far, fit to be another solve's `start`. Set for `on_progress`; a plan's log leaves it out."""
    duties: tuple[Duty, ...] | None = field(default=None, repr=False)
    """The same by the clock, where these are the `start`."""

    @property
    def gap(self) -> float | None:
        return relative_gap(self.upper_bound, self.lower_bound)


@dataclass(frozen=True)
class Plan:
    status: Status
    objective: float | None = None
    lower_bound: float | None = None
    routes: tuple[Route, ...] = ()
    transshipments: tuple[Transfer, ...] = field(default=(), repr=False)
    lost_sales: tuple[LostSale, ...] = field(default=(), repr=False)
    costs: Costs | None = None
    fill_rate: float | None = None
    """The share of expected demand that is served."""
    reason: str | None = None
    """Why there is no plan, in a planner's words."""
    warnings: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    """`seconds`, `nodes`, `optimality_cuts`, `feasibility_cuts` and more."""
    progress: tuple[Progress, ...] = field(default=(), repr=False)
    retains: tuple[Retain, ...] = field(default=(), repr=False)
    notices: tuple[Notice, ...] = field(default=(), repr=False, compare=False)
    """What `warnings` and `reason` are worded from. A plan file keeps only the words."""
    duties: tuple[Duty, ...] = ()
    """Of a plan by the clock, whose `routes` are derived from them."""
    by_clock: bool = field(default=False, repr=False, compare=False)
    """Its file lists `duties` even if there are none."""

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective, self.lower_bound)

    def summary(self) -> str:
        if self.objective is None:
            return f"{self.status}: {self.reason}"
        bound = "no bound" if self.gap is None else f"bound {self.lower_bound:,.2f}, gap {self.gap:.2%}"
        stops = sum(len(route.stops) for route in self.routes)
        cost = f"expected cost {self.objective:,.2f}"
        if self.costs and not math.isclose(self.objective, self.costs.total, rel_tol=TOLERANCE):
            cost = f"cost per unit {self.objective:.6g}"
        return f"{self.status}: {cost} ({bound}); {len(self.routes)} routes, {stops} stops"


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The checker's verdict. Its figures are None when the routes cannot be followed in some scenario."""

    violations: tuple[str, ...]
    costs: Costs | None = None
    fill_rate: float | None = None
    transshipments: tuple[Transfer, ...] = field(default=(), repr=False)
    lost_sales: tuple[LostSale, ...] = field(default=(), repr=False)
    scenario_costs: Floats | None = field(default=None, repr=False)
    """[scenario]: the whole cost, routes included."""
    closing_stock: Floats | None = field(default=None, repr=False)
    """[scenario, site, step], and a last axis where the instance names products; like `lost` and `retained`."""
    lost: Floats | None = field(default=None, repr=False)
    retains: tuple[Retain, ...] = field(default=(), repr=False)
    retained: Floats | None = field(default=None, repr=False)
    notices: tuple[Notice, ...] = field(default=(), repr=False)
    """What `violations` are worded from."""
    objective: float | None = None
    """What the instance minimises: the expected cost, or that for each unit of size delivered."""

    @classmethod
    def of(cls, notices: Iterable[Notice], **figures: Any) -> Self:
        broken = tuple(dict.fromkeys(notices))
        return cls(texts(broken), notices=broken, **figures)

    @property
    def feasible(self) -> bool:
        return not self.violations

    def declared_for(self, instance: Instance) -> Self:
        """From the inner shape to that which users get: a product axis only if the instance names products."""
        if instance.names_products or self.closing_stock is None or self.lost is None or self.retained is None:
            return self
        return replace(
            self, closing_stock=self.closing_stock[..., 0], lost=self.lost[..., 0], retained=self.retained[..., 0]
        )


def relative_gap(upper: float | None, lower: float | None) -> float | None:
    """The share by which a cost lies above its bound. None if there is no such share: a bound of 0 proves nothing."""
    if upper is None or lower is None:
        return None
    if upper <= lower:
        return 0.0
    return (upper - lower) / lower if lower > 0 else None
