"""The `sirp-instance/1` JSON file. Only what has a form of its own is spelt out here; `figures` gives the rest."""
# ruff: noqa: RUF012 - pydantic copies defaults

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from sirp_core.formats.figures import Layout, is_by_site, period_numbers, plain, record_with, regular
from sirp_core.formats.records import (
    Amount,
    Count,
    Id,
    Items,
    Name,
    Number,
    PerProduct,
    Record,
    did_you_mean,
    parse_json,
    to_json,
)
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.axes import Figure, Quantity, figures_of
from sirp_core.model.instance import DEPOT, Formulation, Instance
from sirp_core.model.parts import (
    UNNAMED,
    Depot,
    Fleet,
    Product,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    VisitRules,
)
from sirp_core.model.validation import MAX_VEHICLE_TYPES, MAX_WINDOWS, InvalidInputError, check_size, validate

_INSTANCE = regular(Instance, "coordinates", "travel_cost")
_SITES = regular(Sites, "stocked")
_TRANSSHIPMENT = regular(Transshipment, "lanes")
_VISITS = regular(VisitRules, "windows", "service_minutes", "admits", "orders")
_VISITS_BY_SITE = [figure for figure in _VISITS if is_by_site(figure)]
_VISITS_FOR_ALL = [figure for figure in _VISITS if not is_by_site(figure)]
_ORDER = Figure("quantity", Quantity("product"), float, None)
_ALWAYS_OPEN = {"open": 0.0, "close": None}


class _Product(Record):
    id: Id


class _Node(Record):
    id: Id
    x: Number | None = None
    y: Number | None = None


class _Depot(_Node):
    holding_cost: PerProduct[Amount | None] = None


class _Window(Record):
    open: Amount = 0.0
    close: Amount | None = None
    periods: Items[Count] | None = None


class _Order(Record):
    period: Count
    quantity: PerProduct[Amount]


class _Site(_Node):
    stock: PerProduct[Amount]
    capacity: PerProduct[Amount]
    orders: Items[_Order] = []
    windows: Items[_Window] | None = None
    service_minutes: Amount | None = None
    vehicle_types: Items[Name] | None = None


class _VehicleType(Record):
    id: Name
    """A fleet of one type need not name it."""
    shift: tuple[Amount, Amount | None] | None = None
    compartments: Items[Amount] | None = None


_ProductRecord: Any = record_with(_Product, regular(Product))
_DepotRecord: Any = record_with(_Depot, regular(Depot))
_SiteRecord: Any = record_with(_Site, [*_SITES, *_VISITS_BY_SITE])
_VehicleTypeRecord: Any = record_with(_VehicleType, regular(VehicleType))
_ScenarioRecord: Any = record_with(Record, regular(Scenarios))


class _Fleet(Record):
    vehicles: Count | None = None
    capacity: Amount | None = None
    types: Items[_VehicleTypeRecord] = []


class _Transshipment(Record):
    lanes: Items[tuple[Id, Id]] | None = None


_FleetRecord: Any = record_with(_Fleet, regular(Fleet))
_TransshipmentRecord: Any = record_with(_Transshipment, _TRANSSHIPMENT)


class _File(Record):
    format: Literal["sirp-instance/1"]
    name: str = "instance"
    formulation: Formulation = "expected"
    periods: Count
    products: Items[_ProductRecord] = []
    depot: _DepotRecord
    sites: Items[_SiteRecord]
    fleet: _FleetRecord
    travel_cost: Items[Items[Amount | None]] | None = None
    transshipment: _TransshipmentRecord | None = None
    scenarios: Items[_ScenarioRecord]


_FileRecord = record_with(_File, [*_INSTANCE, *_VISITS_FOR_ALL])


def rounded_distances(coordinates: Floats) -> Floats:
    """Euclidean distances, rounded half up."""
    x, y = coordinates.T
    return np.floor(np.hypot(x[:, None] - x, y[:, None] - y) + 0.5)


def instance_from_json(text: str) -> Instance:
    file: _File = parse_json(_FileRecord, text)
    check_size(len(file.sites), file.periods, len(file.scenarios), len(file.products) or 1)
    layout = Layout(len(file.sites), file.periods, tuple(product.id for product in file.products) or (None,))
    nodes = [file.depot, *file.sites]
    unplaced = [node.id for node in nodes if node.x is None or node.y is None]
    coordinates = None if unplaced else np.array([(node.x, node.y) for node in nodes], dtype=float)
    if file.travel_cost is not None:
        travel_cost = layout.figure(figures_of(Instance)["travel_cost"], "travel_cost", file.travel_cost)
    elif coordinates is not None:
        travel_cost = rounded_distances(coordinates)
    else:
        raise InvalidInputError(f"{unplaced[0]!r} has no x and y, and there is no travel_cost")

    # A site stocks the products for which it has a capacity.
    listed = [site.capacity if isinstance(site.capacity, dict) else layout.product_ids for site in file.sites]
    stocked = np.array([[name in own for name in layout.product_ids] for own in listed])
    instance = Instance(
        name=file.name,
        formulation=file.formulation,
        products=tuple(Product(one.id, **layout.read(regular(Product), one)) for one in file.products) or (UNNAMED,),
        sites=Sites(
            tuple(site.id for site in file.sites),
            stocked=None if stocked.all() else stocked,
            **layout.read_rows(_SITES, file.sites, "sites", stocked),
        ),
        depot=Depot(file.depot.id, **layout.read(regular(Depot), file.depot, "depot.")),
        fleet=_read_fleet(layout, file.fleet),
        coordinates=coordinates,
        scenarios=Scenarios(**layout.read_rows(regular(Scenarios), file.scenarios, "scenarios")),
        transshipment=file.transshipment and _read_transshipment(layout, file.transshipment, nodes),
        visits=VisitRules(
            **layout.read(_VISITS_FOR_ALL, file),
            **layout.read_rows(_VISITS_BY_SITE, file.sites, "sites", stocked),
            windows=_read_windows(layout, file),
            service_minutes=_read_service_minutes(file),
            admits=_read_admits(file),
            orders=_read_orders(layout, file, stocked),
        ),
        travel_cost=travel_cost,
        **layout.read(_INSTANCE, file),
    ).declared
    validate(instance)
    return instance


def _read_fleet(layout: Layout, fleet: _Fleet) -> Fleet:
    for name in ("vehicles", "capacity"):
        if not fleet.types and getattr(fleet, name) is None:
            raise InvalidInputError(f"fleet.{name}: is missing; a fleet has vehicles and capacity, or types")
    if len(fleet.types) > MAX_VEHICLE_TYPES:
        raise InvalidInputError(f"fleet.types: there are {len(fleet.types):,}, and may be {MAX_VEHICLE_TYPES:,}")
    types = tuple(
        VehicleType(kind.id, **layout.read(regular(VehicleType), kind, f"fleet.types[{number}]."))
        for number, kind in enumerate(fleet.types)
    )
    return Fleet(types=types, **layout.read(regular(Fleet), fleet, "fleet."))


def _read_transshipment(layout: Layout, terms: _Transshipment, nodes: list[_Node]) -> Transshipment:
    lanes = None
    if terms.lanes is not None:
        node_of = {node.id: number for number, node in enumerate(nodes)}
        lanes = np.zeros((len(nodes), len(nodes)), dtype=bool)
        for number, lane in enumerate(terms.lanes):
            if unknown := [name for name in lane if name not in node_of]:
                raise InvalidInputError(f"transshipment.lanes[{number}]: there is no site {unknown[0]!r}")
            lanes[node_of[lane[0]], node_of[lane[1]]] = True
    return Transshipment(lanes=lanes, **layout.read(_TRANSSHIPMENT, terms, "transshipment."))


def _read_windows(layout: Layout, file: _File) -> Floats | None:
    if all(site.windows is None for site in file.sites):
        return None
    most = min(max(len(site.windows or ()) or 1 for site in file.sites), MAX_WINDOWS)
    windows = np.full((len(file.sites), file.periods, most, 2), np.nan)
    counts = np.zeros(windows.shape[:2], dtype=int)
    for i, site in enumerate(file.sites):
        for number, window in enumerate([_Window()] if site.windows is None else site.windows):
            listed = range(1, file.periods + 1) if window.periods is None else window.periods
            held = layout.flagged(f"sites[{i}].windows[{number}].periods", listed)
            if (counts[i, held] == MAX_WINDOWS).any():
                raise InvalidInputError(f"sites[{i}].windows: a site has up to {MAX_WINDOWS} in a period")
            windows[i, held, counts[i, held]] = window.open, np.inf if window.close is None else window.close
            counts[i, held] += 1
    return windows[:, :, : max(counts.max(), 1)].copy()


def _read_service_minutes(file: _File) -> Floats | None:
    own = np.array([site.service_minutes for site in file.sites], dtype=float)
    return None if np.isnan(own).all() else np.nan_to_num(own, nan=file.fleet.service_minutes or 0.0)


def _read_admits(file: _File) -> Flags | None:
    if all(site.vehicle_types is None for site in file.sites):
        return None
    known = [kind.id for kind in file.fleet.types]
    admits = np.ones((len(file.sites), len(known) or 1), dtype=bool)
    for i, site in enumerate(file.sites):
        if site.vehicle_types is not None:
            for name in sorted(set(site.vehicle_types) - set(known)):
                cause = f"fleet.types does not list {name!r}{did_you_mean(name, known)}"
                raise InvalidInputError(f"sites[{i}].vehicle_types: {cause}")
            admits[i] = [name in site.vehicle_types for name in known] or False
    return admits


def _read_orders(layout: Layout, file: _File, stocked: Flags) -> Floats | None:
    """Two orders for one period add up."""
    if not any(site.orders for site in file.sites):
        return None
    orders = np.zeros((len(file.sites), file.periods, len(layout.product_ids)))
    for i, site in enumerate(file.sites):
        for number, order in enumerate(site.orders):
            place = f"sites[{i}].orders[{number}]"
            quantity = layout.figure(_ORDER, f"{place}.quantity", order.quantity, stocked[i])
            orders[i, layout.flagged(place, [order.period])] += quantity
    return orders


def instance_to_json(instance: Instance) -> str:
    """Optional fields are written only where they are used."""
    instance = instance.inner
    layout = Layout(instance.site_count, instance.periods, instance.product_ids)
    products = [{"id": one.id} | layout.written(regular(Product), one, "size") for one in instance.products]
    depot = replace(instance.depot, supply=instance.supply)
    return to_json(
        {
            "format": "sirp-instance/1",
            "name": instance.name,
            "formulation": instance.formulation,
            "periods": instance.periods,
            **({"products": products} if instance.names_products else {}),
            "depot": _written_node(instance, DEPOT) | layout.written(regular(Depot), depot, "stock", "holding_cost"),
            "sites": [_written_site(layout, instance, i) for i in range(instance.site_count)],
            "fleet": _written_fleet(layout, instance.fleet),
            "transshipment": _written_transshipment(layout, instance),
            **layout.written(_VISITS_FOR_ALL, instance.visits),
            **layout.written(_INSTANCE, instance),
            "travel_cost": plain(instance.travel_cost),
            "scenarios": [
                layout.written_row(regular(Scenarios), instance.scenarios, s, None)
                for s in range(len(instance.scenarios))
            ],
        }
    )


def _written_node(instance: Instance, node: int) -> dict[str, Any]:
    place = {} if instance.coordinates is None else dict(zip("xy", plain(instance.coordinates[node]), strict=True))
    return {"id": instance.node_ids[node]} | place


def _written_site(layout: Layout, instance: Instance, i: int) -> dict[str, Any]:
    site = _written_node(instance, i + 1)
    site |= layout.written_row(_SITES, instance.sites, i, instance.stocked[i])
    site |= layout.written_row(_VISITS_BY_SITE, instance.visits, i, instance.stocked[i])
    if instance.orders[i].any():
        site["orders"] = [
            {"period": t + 1, "quantity": layout.json(_ORDER, quantity, quantity > 0)}
            for t, quantity in enumerate(instance.orders[i])
            if quantity.any()
        ]
    if instance.visits.windows is not None and (windows := _written_windows(instance.windows[i])) != [_ALWAYS_OPEN]:
        site["windows"] = windows
    if instance.service_minutes[i] != instance.fleet.service_minutes:
        site["service_minutes"] = plain(instance.service_minutes[i])
    if not instance.admits[i].all():
        site["vehicle_types"] = [instance.vehicle_types[k].id for k in np.flatnonzero(instance.admits[i])]
    return site


def _written_windows(windows: Floats) -> list[dict[str, Any]]:
    """From one site's [period, window, (open, close)]."""
    records = []
    for window in np.unique(windows[~np.isnan(windows[..., 0])], axis=0):
        held = (windows == window).all(axis=2).any(axis=1)
        periods = {} if held.all() else {"periods": period_numbers(held)}
        records.append({"open": plain(window[0]), "close": plain(window[1])} | periods)
    return records


def _written_fleet(layout: Layout, fleet: Fleet) -> dict[str, Any]:
    if not fleet.types:
        return layout.written(regular(Fleet), fleet, "vehicles", "capacity", "fixed_cost")
    types = [{"id": kind.id} | layout.written(regular(VehicleType), kind) for kind in fleet.types]
    return {"types": types} | layout.written(regular(Fleet), fleet)


def _written_transshipment(layout: Layout, instance: Instance) -> dict[str, Any] | None:
    if (terms := instance.transshipment) is None:
        return None
    written = layout.written(_TRANSSHIPMENT, terms, "return_rate")
    if terms.lanes is not None:
        written["lanes"] = np.array(instance.node_ids, dtype=object)[np.argwhere(terms.lanes)].tolist()
    return written
