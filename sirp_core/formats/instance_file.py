"""The `sirp-instance/1` JSON file."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sirp_core.formats.figures import Layout, plain, regular
from sirp_core.formats.instance_records import (
    DRIVER,
    INSTANCE,
    SITES,
    TRANSSHIPMENT,
    VISITS_BY_SITE,
    VISITS_FOR_ALL,
    DriverEntry,
    FileEntry,
    FleetEntry,
    InstanceRecord,
    NodeEntry,
    SiteEntry,
    TransshipmentEntry,
)
from sirp_core.formats.records import did_you_mean, parse_json, to_json
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.axes import figures_of
from sirp_core.model.clock import stacked
from sirp_core.model.instance import Instance
from sirp_core.model.parts import (
    UNNAMED,
    Absence,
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
from sirp_core.model.validation import (
    MAX_VEHICLE_TYPES,
    MAX_VEHICLES,
    InvalidInputError,
    check_size,
    validate,
)

_ORDER = figures_of(Order)["quantity"]
_WINDOWS = figures_of(VisitRules)["windows"]
_ALWAYS_OPEN = {"open": 0.0, "close": None}


def rounded_distances(coordinates: Floats) -> Floats:
    """Euclidean distances, rounded half up."""
    x, y = coordinates.T
    return np.floor(np.hypot(x[:, None] - x, y[:, None] - y) + 0.5)


def instance_from_json(text: str) -> Instance:
    file: FileEntry = parse_json(InstanceRecord, text)
    steps = 1 if file.steps is None else file.steps
    depots = 1 + len(file.depots)
    orders = sum(len(site.orders) for site in file.sites)
    products = len(file.products) or 1
    check_size(len(file.sites), file.periods, len(file.scenarios), products, steps, depots, len(file.drivers), orders)
    product_ids = tuple(product.id for product in file.products) or (None,)
    vehicles = sum(kind.vehicles for kind in file.fleet.types)
    layout = Layout(len(file.sites), file.periods, product_ids, depots, steps, min(vehicles, MAX_VEHICLES))
    nodes = [file.depot, *file.sites, *file.depots]
    unplaced = [node.id for node in nodes if node.x is None or node.y is None]
    coordinates = None if unplaced else np.array([(node.x, node.y) for node in nodes], dtype=float)
    if file.travel_cost is not None:
        travel_cost = layout.figure(figures_of(Instance)["travel_cost"], "travel_cost", file.travel_cost)
    elif coordinates is not None:
        travel_cost = rounded_distances(coordinates)
    else:
        raise InvalidInputError(f"{unplaced[0]!r} has no x and y, and there is no travel_cost")

    stocked = np.array([_stocked(layout, site, f"sites[{i}]") for i, site in enumerate(file.sites)])
    for site in file.sites:
        if isinstance(site.min_delivery, dict):
            site.product_min_delivery = site.min_delivery
            site.min_delivery = 0.0
    instance = layout.read(
        Instance,
        file,
        products=tuple(layout.read(Product, product) for product in file.products) or (UNNAMED,),
        sites=Sites(
            tuple(site.id for site in file.sites),
            stocked=None if stocked.all() else stocked,
            **layout.read_rows(SITES, file.sites, "sites", stocked),
        ),
        depot=layout.read(Depot, file.depot, "depot."),
        depots=tuple(layout.read(Depot, depot, f"depots[{number}].") for number, depot in enumerate(file.depots)),
        drivers=tuple(_read_driver(layout, one, f"drivers[{number}].") for number, one in enumerate(file.drivers)),
        fleet=_read_fleet(layout, file.fleet),
        coordinates=coordinates,
        scenarios=Scenarios(**layout.read_rows(regular(Scenarios), file.scenarios, "scenarios")),
        transshipment=file.transshipment and _read_transshipment(layout, file.transshipment, nodes),
        visits=layout.read(
            VisitRules,
            file,
            **layout.read_rows(VISITS_BY_SITE, file.sites, "sites", stocked),
            **_read_orders(layout, file, stocked),
            windows=_read_site_windows(layout, file),
            service_minutes=_own_or([site.service_minutes for site in file.sites], file.fleet.service_minutes),
            site_min_delivery=_own_or([site.min_delivery for site in file.sites], file.min_delivery),
            admits=_read_admits(file),
        ),
        travel_cost=travel_cost,
    ).declared
    if instance.fleet.types and instance.travel_minutes is not None and any(_clock_entries(file)):
        instance = replace(instance, steps=steps)
    validate(instance)
    return instance


def _clock_entries(file: FileEntry) -> Iterator[bool]:
    """A field of the clock asks for it even where it gives the default, of which the instance keeps no trace."""
    yield bool(file.model_fields_set & {"capacity_at", "minimise"})
    parts = [(Instance, file), (Depot, file.depot), (Transshipment, file.transshipment)]
    for owner, record in [*parts, *((VehicleType, kind) for kind in file.fleet.types)]:
        yield from (getattr(record, one.name, None) is not None for one in regular(owner) if one.kind.clock)


def _stocked(layout: Layout, site: SiteEntry, place: str) -> list[bool]:
    """[product]: those for which it has a capacity, or else those that it orders."""
    for name in () if site.only_orders else ("stock", "capacity"):
        if getattr(site, name) is None:
            raise InvalidInputError(f"{place}.{name}: Field required")
    figures = [site.capacity]
    if site.capacity is None and site.orders:
        figures = [order.quantity for order in site.orders]
    return [any(not isinstance(one, dict) or name in one for one in figures) for name in layout.product_ids]


def _read_fleet(layout: Layout, fleet: FleetEntry) -> Fleet:
    for name in ("vehicles", "capacity"):
        if not fleet.types and getattr(fleet, name) is None:
            raise InvalidInputError(f"fleet.{name}: is missing; a fleet has vehicles and capacity, or types")
    if len(fleet.types) > MAX_VEHICLE_TYPES:
        raise InvalidInputError(f"fleet.types: there are {len(fleet.types):,}, and may be {MAX_VEHICLE_TYPES:,}")
    types = tuple(layout.read(VehicleType, kind, f"fleet.types[{number}].") for number, kind in enumerate(fleet.types))
    absences = tuple(layout.read(Absence, absence) for absence in fleet.absences)
    return layout.read(Fleet, fleet, "fleet.", types=types, absences=absences)


def _read_transshipment(layout: Layout, terms: TransshipmentEntry, nodes: list[NodeEntry]) -> Transshipment:
    lanes = None
    if terms.lanes is not None:
        node_of = {node.id: number for number, node in enumerate(nodes)}
        lanes = np.zeros((len(nodes), len(nodes)), dtype=bool)
        for number, lane in enumerate(terms.lanes):
            if unknown := [name for name in lane if name not in node_of]:
                raise InvalidInputError(f"transshipment.lanes[{number}]: there is no site {unknown[0]!r}")
            lanes[node_of[lane[0]], node_of[lane[1]]] = True
    return layout.read(Transshipment, terms, "transshipment.", lanes=lanes)


def _read_driver(layout: Layout, driver: DriverEntry, place: str) -> Driver:
    terms: dict[str, Any] = {}
    if driver.breaks:
        terms |= {"break_after": driver.breaks.after, "break_minutes": driver.breaks.minutes}
    if driver.overnight:
        terms |= {"overnight_minutes": driver.overnight.minutes, "overnight_cost": driver.overnight.cost}
    return layout.read(Driver, driver, place, **terms)


def _read_site_windows(layout: Layout, file: FileEntry) -> Floats | None:
    if all(site.windows is None for site in file.sites):
        return None
    return stacked([layout.figure(_WINDOWS, f"sites[{i}].windows", site.windows) for i, site in enumerate(file.sites)])


def _own_or(own: Sequence[float | None], default: float | None) -> Floats | None:
    """[site], or None if no site has its own figure."""
    figures = np.array(own, dtype=float)
    return None if np.isnan(figures).all() else np.nan_to_num(figures, nan=default or 0.0)


def _read_admits(file: FileEntry) -> Flags | None:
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


def _read_orders(layout: Layout, file: FileEntry, stocked: Flags) -> dict[str, Any]:
    """The fields of `VisitRules`. Two plain orders for one period add up."""
    orders = np.zeros((len(file.sites), file.periods, len(layout.product_ids)))
    timed = []
    for i, site in enumerate(file.sites):
        for number, entry in enumerate(site.orders):
            place = f"sites[{i}].orders[{number}]"
            period = layout.flagged(place, [entry.period])
            order = layout.read(Order, entry, f"{place}.", stocked[i], site=site.id)
            if entry.open is None and entry.close is None and entry.at_most is None:
                orders[i, period] += order.quantity
            else:
                timed.append(order)
    return {"orders": orders if orders.any() else None, "timed_orders": tuple(timed)}


def instance_to_json(instance: Instance) -> str:
    """Optional fields are written only where they are used."""
    instance = instance.inner
    layout = Layout(instance.site_count, instance.periods, instance.product_ids)
    products = [{"id": one.id} | layout.written(regular(Product), one, "size") for one in instance.products]
    depot, *depots = (_written_depot(layout, instance, depot) for depot in instance.all_depots)
    timed_orders = defaultdict(list)
    for order in instance.visits.timed_orders:
        timed_orders[order.site].append(order)
    of_the_clock = {
        "steps": instance.steps_per_period if instance.by_clock else None,
        "capacity_at": instance.capacity_at if instance.capacity_at != Instance.capacity_at else None,
        "minimise": instance.minimise if instance.minimise != Instance.minimise else None,
        "depots": depots,
        "drivers": [_written_driver(layout, driver) for driver in instance.drivers],
    }
    return to_json(
        {
            "format": "sirp-instance/1",
            "name": instance.name,
            "formulation": instance.formulation,
            "periods": instance.periods,
            **({"products": products} if instance.names_products else {}),
            "depot": depot,
            **{name: value for name, value in of_the_clock.items() if value},
            "sites": [_written_site(layout, instance, i, timed_orders[name]) for name, i in instance.site_of.items()],
            "fleet": _written_fleet(layout, instance.fleet),
            "transshipment": _written_transshipment(layout, instance),
            **layout.written(VISITS_FOR_ALL, instance.visits),
            **layout.written(INSTANCE, instance),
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


def _names(part: object, *fields: str) -> dict[str, Any]:
    """Those of its fields that are set."""
    return {name: value for name in fields if (value := getattr(part, name)) is not None}


def _written_depot(layout: Layout, instance: Instance, depot: Depot) -> dict[str, Any]:
    figures = layout.written(regular(Depot), replace(depot, supply=instance.supply_of(depot)), "stock", "holding_cost")
    return _written_node(instance, instance.node_of[depot.id]) | figures | _names(depot, "vehicle_types")


def _written_driver(layout: Layout, driver: Driver) -> dict[str, Any]:
    written = _names(driver, "id", "vehicle_types") | layout.written(DRIVER, driver)
    if np.isfinite(driver.break_after):
        written["break"] = {"after": plain(driver.break_after), "minutes": plain(driver.break_minutes)}
    if driver.overnight_minutes is not None:
        written["overnight"] = {"minutes": plain(driver.overnight_minutes), "cost": plain(driver.overnight_cost)}
    return written


def _written_site(layout: Layout, instance: Instance, i: int, timed_orders: Sequence[Order]) -> dict[str, Any]:
    site = _written_node(instance, i + 1)
    site |= layout.written_row(SITES, instance.sites, i, instance.stocked[i])
    site |= layout.written_row(VISITS_BY_SITE, instance.visits, i, instance.stocked[i])
    if instance.orders[i].any():
        site["orders"] = [
            {"period": t + 1, "quantity": layout.json(_ORDER, quantity, quantity > 0)}
            for t, quantity in enumerate(instance.orders[i])
            if quantity.any()
        ]
    for order in timed_orders:
        site.setdefault("orders", []).append(layout.written(regular(Order), order, "open", listed=instance.stocked[i]))
    least = instance.visits.min_delivery if (own := instance.visits.site_min_delivery) is None else own[i]
    if not least and instance.names_products and "product_min_delivery" in site:
        site["min_delivery"] = site.pop("product_min_delivery")
    elif least != instance.visits.min_delivery:
        site["min_delivery"] = plain(least)
    if instance.visits.windows is not None and (windows := layout.json(_WINDOWS, instance.windows[i])) != [
        _ALWAYS_OPEN
    ]:
        site["windows"] = windows
    if instance.service_minutes[i] != instance.fleet.service_minutes:
        site["service_minutes"] = plain(instance.service_minutes[i])
    if not instance.admits[i].all():
        site["vehicle_types"] = [instance.vehicle_types[k].id for k in np.flatnonzero(instance.admits[i])]
    return site


def _written_fleet(layout: Layout, fleet: Fleet) -> dict[str, Any]:
    if not fleet.types:
        return layout.written(regular(Fleet), fleet, "vehicles", "capacity", "fixed_cost")
    types = [_names(kind, "id", "home") | layout.written(regular(VehicleType), kind) for kind in fleet.types]
    absences = [
        {"vehicle": int(one.vehicle), "from": plain(one.start), "until": plain(one.end)} for one in fleet.absences
    ]
    return {"types": types} | ({"absences": absences} if absences else {}) | layout.written(regular(Fleet), fleet)


def _written_transshipment(layout: Layout, instance: Instance) -> dict[str, Any] | None:
    if (terms := instance.transshipment) is None:
        return None
    written = layout.written(TRANSSHIPMENT, terms, "return_rate")
    if terms.lanes is not None:
        written["lanes"] = np.array(instance.node_ids, dtype=object)[np.argwhere(terms.lanes)].tolist()
    return written
