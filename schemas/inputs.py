"""The input tables once they have been read: typed, in sirp's column names, and free of bad rows."""

from typing import Any, Literal

import pandera.pandas as pa

from schemas.limits import MAX_MAGNITUDE

InputKind = Literal[
    "sites",
    "site_products",
    "demand",
    "stock",
    "supply",
    "distances",
    "forecast",
    "scenarios",
    "visits",
    "delivered",
    "levels",
    "orders",
    "events",
    "drivers",
    "absences",
    "regressors",
]

LISTS: tuple[InputKind, ...] = ("sites", "site_products")
"""Every other input is checked against these, so they are read with any file."""
HISTORIES = ("demand", "stock", "delivered", "levels")
"""These add up over time. Of every other kind, the warehouse holds what the files now say."""
FIGURES = ("capacity", "stock", "holding_cost", "shortage_cost", "min_stock", "supply", "unit_cost", "min_delivery")
"""The columns of the sites file that may differ by product."""

HOURLY = "<f4"

_AMOUNT: dict[str, Any] = {"ge": 0, "le": MAX_MAGNITUDE}


class InputTable(pa.DataFrameModel):
    class Config:
        strict = True


class Sites(InputTable):
    site_id: str = pa.Field(unique=True)
    name: str = pa.Field(nullable=True)
    kind: str = pa.Field(isin=["depot", "site", "yard"])
    region: str = pa.Field(nullable=True)
    latitude: float = pa.Field(ge=-90, le=90, nullable=True)
    longitude: float = pa.Field(ge=-180, le=180, nullable=True)
    x: float = pa.Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, nullable=True)
    y: float = pa.Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE, nullable=True)
    capacity: float = pa.Field(**_AMOUNT, nullable=True)
    stock: float = pa.Field(**_AMOUNT, nullable=True)
    holding_cost: float = pa.Field(**_AMOUNT, nullable=True)
    shortage_cost: float = pa.Field(**_AMOUNT, nullable=True)
    min_stock: float = pa.Field(**_AMOUNT)
    supply: float = pa.Field(**_AMOUNT, nullable=True)
    closed_days: str = pa.Field(nullable=True)
    vehicles: float = pa.Field(**_AMOUNT, nullable=True)
    vehicle_capacity: float = pa.Field(gt=0, le=MAX_MAGNITUDE, nullable=True)
    hours: str = pa.Field(nullable=True)
    service_minutes: float = pa.Field(**_AMOUNT, nullable=True)
    vehicle_types: str = pa.Field(nullable=True)
    max_stops: float = pa.Field(ge=1, nullable=True)
    address: str = pa.Field(nullable=True)
    unit_cost: float = pa.Field(**_AMOUNT, nullable=True)
    min_delivery: float = pa.Field(**_AMOUNT, nullable=True)
    minutes_per_unit: float = pa.Field(**_AMOUNT, nullable=True)
    overnight: bool
    trading_hours: str = pa.Field(nullable=True)


class SiteProducts(InputTable):
    """`stock` is infinite for a product of which a depot has no end."""

    site_id: str
    product: str = pa.Field(nullable=True)
    tank_id: str = pa.Field(nullable=True)
    capacity: float = pa.Field(**_AMOUNT, nullable=True)
    stock: float = pa.Field(ge=0, nullable=True)
    holding_cost: float = pa.Field(**_AMOUNT, nullable=True)
    shortage_cost: float = pa.Field(**_AMOUNT, nullable=True)
    min_stock: float = pa.Field(**_AMOUNT, nullable=True)
    supply: float = pa.Field(**_AMOUNT, nullable=True)
    unit_cost: float = pa.Field(**_AMOUNT, nullable=True)
    min_delivery: float = pa.Field(**_AMOUNT, nullable=True)


class Quantities(InputTable):
    """A forecast or supply. `product` is there if the workspace names products."""

    date: pa.DateTime
    site_id: pa.Category
    quantity: float = pa.Field(**_AMOUNT)
    product: pa.Category | None


class TimedQuantities(Quantities):
    """Counts, levels or deliveries. `minute` is the clock time after midnight, and null where none is written."""

    minute: float = pa.Field(ge=0, le=1440, nullable=True)
    share: float | None = pa.Field(nullable=True)
    """Of the capacity, where a count or a level is written so."""


class Orders(Quantities):
    """`opens` and `closes` are minutes after the date's midnight."""

    opens: float = pa.Field(ge=0, nullable=True)
    closes: float = pa.Field(ge=0, nullable=True)
    at_most: float = pa.Field(**_AMOUNT, nullable=True)


class Drivers(InputTable):
    driver_id: str
    region: str = pa.Field(nullable=True)
    shift: str
    vehicle_types: str = pa.Field(nullable=True)
    cost_per_hour: float = pa.Field(**_AMOUNT, nullable=True)
    rest_hours: float = pa.Field(**_AMOUNT, nullable=True)
    max_driving_hours: float = pa.Field(gt=0, le=MAX_MAGNITUDE, nullable=True)


class Absences(InputTable):
    """Of a driver, a vehicle or both, in local time. One without `ends_at` lasts until further notice."""

    driver_id: str = pa.Field(nullable=True)
    vehicle: float = pa.Field(ge=1, nullable=True)
    region: str = pa.Field(nullable=True)
    starts_at: pa.DateTime
    ends_at: pa.DateTime = pa.Field(nullable=True)


class Events(InputTable):
    date: pa.DateTime
    event: pa.Category
    site_id: pa.Category = pa.Field(nullable=True)
    product: pa.Category | None = pa.Field(nullable=True)


class Regressors(InputTable):
    """A null site, region or product means all."""

    date: pa.DateTime
    name: pa.Category
    value: float = pa.Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)
    site_id: pa.Category = pa.Field(nullable=True)
    region: pa.Category = pa.Field(nullable=True)
    product: pa.Category | None = pa.Field(nullable=True)


class Demand(Quantities):
    sold_out: bool
    itemised: bool | None
    """The file lists single sales, so a site that it has no row for sold nothing."""
    part: pa.Category | None
    """The one till or pump that the file is about. Different parts add up."""
    since: float | None
    until: float | None
    """The minutes of the file's first and last sale of that date. Spans that do not meet add up."""
    by_hour: object | None
    """What was sold in each hour of the date, as the bytes of 24 `HOURLY` numbers."""


class Scenarios(Quantities):
    scenario: pa.Category
    probability: float = pa.Field(ge=0, le=1)


class Distances(InputTable):
    """Infinite where there is no road."""

    from_site: pa.Category
    to_site: pa.Category
    km: float = pa.Field(ge=0)
    minutes: float = pa.Field(ge=0, nullable=True)


class Visits(InputTable):
    date: pa.DateTime
    site_id: pa.Category
    rule: pa.Category = pa.Field(isin=["pinned", "forbidden", "closed"])
    quantity: float = pa.Field(**_AMOUNT, nullable=True)
    product: pa.Category | None = pa.Field(nullable=True)


MODELS: dict[InputKind, type[InputTable]] = {
    "sites": Sites,
    "demand": Demand,
    "stock": TimedQuantities,
    "supply": Quantities,
    "distances": Distances,
    "forecast": Quantities,
    "scenarios": Scenarios,
    "visits": Visits,
    "site_products": SiteProducts,
    "delivered": TimedQuantities,
    "levels": TimedQuantities,
    "orders": Orders,
    "events": Events,
    "drivers": Drivers,
    "absences": Absences,
    "regressors": Regressors,
}

COLUMN_NAMES = {
    *(
        name
        for model in (Sites, SiteProducts, Quantities, Scenarios, Events, Distances, Drivers, Regressors)
        for name in model.__annotations__
    ),
    *("sold_out", "rule", "coordinates", "unit", "time", "year", "month", "week", "day"),
    *("from", "until", "at_most", "vehicle"),
}
"""What the settings may map a header to."""
