"""What an instance file may hold. Only what has a form of its own is spelt out here; `figures` gives the rest."""

from typing import Any, Literal

from pydantic import Field, StrictBool

from sirp_core.formats.figures import WindowEntry, is_by_site, record_with, regular
from sirp_core.formats.records import Amount, Count, Id, Items, Name, Number, PerProduct, Record
from sirp_core.model.instance import CapacityAt, Formulation, Instance, Minimise
from sirp_core.model.parts import (
    Depot,
    Driver,
    Fleet,
    Order,
    Product,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    VisitRules,
)

INSTANCE = regular(Instance, "coordinates", "travel_cost")
SITES = regular(Sites, "stocked")
TRANSSHIPMENT = regular(Transshipment, "lanes")
_VISITS = regular(VisitRules, "windows", "service_minutes", "admits", "orders", "site_min_delivery")
VISITS_BY_SITE = [figure for figure in _VISITS if is_by_site(figure)]
VISITS_FOR_ALL = [figure for figure in _VISITS if not is_by_site(figure)]
DRIVER = regular(Driver, "break_after", "break_minutes", "overnight_minutes", "overnight_cost")


class _Product(Record):
    id: Id


class NodeEntry(Record):
    id: Id
    x: Number | None = None
    y: Number | None = None


class _Depot(NodeEntry):
    holding_cost: PerProduct[Amount | None] = None
    vehicle_types: Items[Name] | None = None


_OrderRecord: Any = record_with(Record, regular(Order))


class SiteEntry(NodeEntry):
    stock: PerProduct[Amount] | None = None
    capacity: PerProduct[Amount] | None = None
    """Like `stock`, it may be left out only with `only_orders`."""
    min_delivery: PerProduct[Amount] | None = None
    product_min_delivery: PerProduct[Amount] | None = None
    only_orders: StrictBool | None = None
    orders: Items[_OrderRecord] = ()
    windows: Items[WindowEntry] | None = None
    service_minutes: Amount | None = None
    vehicle_types: Items[Name] | None = None


class _VehicleType(Record):
    id: Name
    """A fleet of one type need not name it."""
    shift: tuple[Amount, Amount | None] | None = None
    compartments: Items[Amount] | None = None
    home: Id | None = None


class _Break(Record):
    after: Amount
    minutes: Amount


class _Overnight(Record):
    minutes: Amount
    cost: Amount = 0.0


class DriverEntry(Record):
    id: Id
    vehicle_types: Items[Name] | None = None
    breaks: _Break | None = Field(None, alias="break")
    overnight: _Overnight | None = None


class _Absence(Record):
    vehicle: Count
    start: Amount = Field(0.0, alias="from")
    end: Amount | None = Field(None, alias="until")


_ProductRecord: Any = record_with(_Product, regular(Product))
_DepotRecord: Any = record_with(_Depot, regular(Depot))
_DriverRecord: Any = record_with(DriverEntry, DRIVER)
_SiteRecord: Any = record_with(SiteEntry, [*SITES, *VISITS_BY_SITE])
_VehicleTypeRecord: Any = record_with(_VehicleType, regular(VehicleType))
_ScenarioRecord: Any = record_with(Record, regular(Scenarios))


class FleetEntry(Record):
    vehicles: Count | None = None
    capacity: Amount | None = None
    types: Items[_VehicleTypeRecord] = ()
    absences: Items[_Absence] = ()


class TransshipmentEntry(Record):
    lanes: Items[tuple[Id, Id]] | None = None


_FleetRecord: Any = record_with(FleetEntry, regular(Fleet))
_TransshipmentRecord: Any = record_with(TransshipmentEntry, TRANSSHIPMENT)


class FileEntry(Record):
    format: Literal["sirp-instance/1"]
    name: str = "instance"
    formulation: Formulation = "expected"
    periods: Count
    products: Items[_ProductRecord] = ()
    depot: _DepotRecord
    sites: Items[_SiteRecord]
    fleet: _FleetRecord
    travel_cost: Items[Items[Amount | None]] | None = None
    transshipment: _TransshipmentRecord | None = None
    scenarios: Items[_ScenarioRecord]
    min_delivery: Amount | None = None
    steps: Count | None = None
    capacity_at: CapacityAt = "delivery"
    minimise: Minimise = "cost"
    depots: Items[_DepotRecord] = ()
    drivers: Items[_DriverRecord] = ()


InstanceRecord = record_with(FileEntry, [*INSTANCE, *VISITS_FOR_ALL])
