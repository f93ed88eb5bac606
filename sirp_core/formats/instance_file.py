"""The fields of the `sirp-instance/1` JSON file."""
# ruff: noqa: RUF012 - pydantic copies defaults

from typing import Literal

from sirp_core.formats.records import Amount, Count, Id, Items, Name, Number, PerProduct, Record
from sirp_core.model.instance import Formulation

CALENDARS = ("closed", "forbidden", "pinned", "announced")
"""A site's lists of periods."""


class ProductRecord(Record):
    id: Id
    size: Amount = 1.0


class NodeRecord(Record):
    id: Id
    x: Number | None = None
    y: Number | None = None


class DepotRecord(NodeRecord):
    stock: PerProduct[Amount | None] = None
    holding_cost: PerProduct[Amount | None] = None
    supply: PerProduct[Items[Amount]] | None = None


class WindowRecord(Record):
    open: Amount = 0.0
    close: Amount | None = None
    periods: Items[Count] | None = None


class OrderRecord(Record):
    period: Count
    quantity: PerProduct[Amount]


class SiteRecord(NodeRecord):
    stock: PerProduct[Amount]
    capacity: PerProduct[Amount]
    holding_cost: PerProduct[Amount] = 0.0
    shortage_cost: PerProduct[Amount | None] = None
    min_stock: PerProduct[Amount] = 0.0
    refill_cost: PerProduct[Amount] = 0.0
    closed: Items[Count] = []
    forbidden: Items[Count] = []
    pinned: Items[Count] = []
    announced: Items[Count] = []
    orders: Items[OrderRecord] = []
    windows: Items[WindowRecord] | None = None
    service_minutes: Amount | None = None
    vehicle_types: Items[Name] | None = None
    max_stops: Count = 1


class VehicleTypeRecord(Record):
    id: Name
    """A fleet of one type need not name it."""
    vehicles: Count
    capacity: Amount
    fixed_cost: Amount = 0.0
    cost_factor: Amount = 1.0
    available: Items[Count] | None = None
    max_trips: Count = 1
    reload_minutes: Amount = 0.0
    shift: tuple[Amount, Amount | None] | None = None
    max_route_minutes: Amount | None = None
    compartments: Items[Amount] | None = None


class FleetRecord(Record):
    vehicles: Count | None = None
    capacity: Amount | None = None
    fixed_cost: Amount = 0.0
    available: Items[Count] | None = None
    max_route_minutes: Amount | None = None
    service_minutes: Amount = 0.0
    types: Items[VehicleTypeRecord] = []


class TransshipmentRecord(Record):
    rate: Amount
    return_rate: Amount | None = None
    lanes: Items[tuple[Id, Id]] | None = None
    max_travel_cost: Amount | None = None
    fixed_cost: Amount = 0.0


class ScenarioRecord(Record):
    probability: Amount
    demand: PerProduct[Items[Items[Amount]]]


class InstanceRecord(Record):
    format: Literal["sirp-instance/1"]
    name: str = "instance"
    formulation: Formulation = "expected"
    periods: Count
    products: Items[ProductRecord] = []
    depot: DepotRecord
    sites: Items[SiteRecord]
    fleet: FleetRecord
    travel_cost: Items[Items[Amount | None]] | None = None
    travel_minutes: Items[Items[Amount | None]] | None = None
    transshipment: TransshipmentRecord | None = None
    lot_size: Amount | None = None
    min_delivery: Amount = 0.0
    retain_cost: Amount | None = None
    change_cost: Amount = 0.0
    scenarios: Items[ScenarioRecord]
