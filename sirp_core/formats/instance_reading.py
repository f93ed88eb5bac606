"""From the text of a `sirp-instance/1` file to an instance."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from sirp_core.formats.instance_file import CALENDARS, InstanceRecord, NodeRecord, VehicleTypeRecord
from sirp_core.formats.records import parse_json, suggestion
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import (
    Depot,
    Fleet,
    Instance,
    Product,
    Scenarios,
    Sites,
    Transshipment,
    VehicleType,
    VisitRules,
)
from sirp_core.model.validation import MAX_VEHICLE_TYPES, MAX_WINDOWS, check_size, validate


def rounded_distances(coordinates: Floats) -> Floats:
    """Euclidean distances, rounded half up."""
    x, y = coordinates.T
    return np.floor(np.hypot(x[:, None] - x, y[:, None] - y) + 0.5)


def instance_from_json(text: str) -> Instance:
    file = parse_json(InstanceRecord, text)
    n = len(file.sites)
    check_size(n, file.periods, len(file.scenarios), len(file.products) or 1)
    nodes: list[NodeRecord] = [file.depot, *file.sites]
    unplaced = [node.id for node in nodes if node.x is None or node.y is None]
    coordinates = None if unplaced else np.array([(node.x, node.y) for node in nodes], dtype=float)
    if file.travel_cost is not None:
        travel_cost = _roads("travel_cost", file.travel_cost, n + 1)
    elif coordinates is not None:
        travel_cost = rounded_distances(coordinates)
    else:
        raise InvalidInputError(f"{unplaced[0]!r} has no x and y, and there is no travel_cost")

    sites = _sites(file)
    instance = Instance(
        name=file.name,
        formulation=file.formulation,
        products=tuple(Product(**vars(product)) for product in file.products),
        depot=_depot(file),
        sites=sites,
        fleet=_fleet(file),
        travel_cost=travel_cost,
        travel_minutes=None if file.travel_minutes is None else _roads("travel_minutes", file.travel_minutes, n + 1),
        coordinates=coordinates,
        scenarios=_scenarios(file),
        transshipment=_transshipment(file, [node.id for node in nodes]),
        lot_size=file.lot_size,
        retain_cost=file.retain_cost,
        visits=_visits(file, sites.stocked),
    )
    validate(instance)
    return instance


def _check_products(file: InstanceRecord, place: str, value: Any) -> None:
    if not isinstance(value, dict):
        return
    if not file.products:
        raise InvalidInputError(f"{place}: is given by product, but the instance has no products")
    known = [product.id for product in file.products]
    for name in sorted(value.keys() - known):
        raise InvalidInputError(f"{place}: products does not list {name!r}{suggestion(name, known)}")


def _figure(file: InstanceRecord, place: str, value: Any, absent: float, stocked: Flags | None = None) -> Any:
    """[product]. One number stands for every product that is stocked."""
    _check_products(file, place, value)
    if isinstance(value, dict):
        return np.array([absent if (own := value.get(product.id)) is None else own for product in file.products])
    figure = absent if value is None else value
    if not file.products:
        return figure
    return np.full(len(file.products), figure) if stocked is None else np.where(stocked, figure, absent)


def _by_product(file: InstanceRecord, place: str, value: Any, read: Callable[[str, Any], Any], zeros: Floats) -> Floats:
    """[..., product], from what `read` makes of each product's list."""
    _check_products(file, place, value)
    if not file.products:
        return read(place, value)
    if not isinstance(value, dict):
        raise InvalidInputError(f"{place}: with products, this is an object by product id")
    ids = [product.id for product in file.products]
    return np.stack([read(f"{place}.{name}", value[name]) if name in value else zeros for name in ids], axis=-1)


def _depot(file: InstanceRecord) -> Depot:
    depot, supply = file.depot, None
    if depot.supply is not None:
        zeros = np.zeros(file.periods)
        supply = _by_product(file, "depot.supply", depot.supply, lambda *given: _series(file, *given), zeros)
    stock = None if depot.stock is None else _figure(file, "depot.stock", depot.stock, np.inf)
    return Depot(depot.id, stock, _figure(file, "depot.holding_cost", depot.holding_cost, 0.0), supply)


def _sites(file: InstanceRecord) -> Sites:
    def column(name: str, absent: float, stocked: Flags | None = None) -> Floats:
        return np.array(
            [
                _figure(file, f"sites[{i}].{name}", getattr(site, name), absent, _row(stocked, i))
                for i, site in enumerate(file.sites)
            ]
        )

    capacity = column("capacity", np.nan)
    stocked = ~np.isnan(capacity) if np.isnan(capacity).any() else None
    return Sites(
        tuple(site.id for site in file.sites),
        stock=column("stock", 0.0, stocked),
        capacity=np.nan_to_num(capacity),
        holding_cost=column("holding_cost", 0.0),
        shortage_cost=column("shortage_cost", np.inf),
        min_stock=column("min_stock", 0.0, stocked),
        stocked=stocked,
        refill_cost=refill if (refill := column("refill_cost", 0.0, stocked)).any() else None,
    )


def _row(stocked: Flags | None, site: int) -> Flags | None:
    return None if stocked is None else stocked[site]


def _scenarios(file: InstanceRecord) -> Scenarios:
    zeros = np.zeros((len(file.sites), file.periods))
    demand = [
        _by_product(file, f"scenarios[{s}].demand", one.demand, lambda at, rows: _table(at, rows, zeros.shape), zeros)
        for s, one in enumerate(file.scenarios)
    ]
    return Scenarios(np.array(demand), np.array([one.probability for one in file.scenarios]))


def _fleet(file: InstanceRecord) -> Fleet:
    fleet = file.fleet
    for name in ("vehicles", "capacity"):
        if not fleet.types and getattr(fleet, name) is None:
            raise InvalidInputError(f"fleet.{name}: is missing; a fleet has vehicles and capacity, or types")
    if len(fleet.types) > MAX_VEHICLE_TYPES:
        raise InvalidInputError(f"fleet.types: there are {len(fleet.types):,}, and may be {MAX_VEHICLE_TYPES:,}")

    def vehicle_type(place: str, kind: VehicleTypeRecord) -> VehicleType:
        start, end = kind.shift or (0.0, None)
        converted: dict[str, Any] = {
            "available": _series(file, f"{place}.available", kind.available),
            "shift": (start, np.inf if end is None else end),
            "compartments": tuple(kind.compartments or ()),
        }
        return VehicleType(**vars(kind) | converted)

    return Fleet(
        fleet.vehicles or 0,
        fleet.capacity or 0.0,
        fleet.fixed_cost,
        _series(file, "fleet.available", fleet.available),
        fleet.max_route_minutes,
        fleet.service_minutes,
        tuple(vehicle_type(f"fleet.types[{number}]", kind) for number, kind in enumerate(fleet.types)),
    )


def _visits(file: InstanceRecord, stocked: Flags | None) -> VisitRules:
    calendars: dict[str, Any] = {
        name: np.array([_periods(file, f"sites[{i}].{name}", getattr(site, name)) for i, site in enumerate(file.sites)])
        for name in CALENDARS
    }
    service = [site.service_minutes for site in file.sites]
    service_minutes = np.array([file.fleet.service_minutes if own is None else own for own in service])
    max_stops = np.array([site.max_stops for site in file.sites])
    return VisitRules(
        **calendars,
        min_delivery=file.min_delivery,
        change_cost=file.change_cost,
        windows=_windows(file),
        service_minutes=service_minutes if any(own is not None for own in service) else None,
        admits=_admits(file),
        max_stops=max_stops if (max_stops != 1).any() else None,
        orders=_orders(file, stocked),
    )


def _windows(file: InstanceRecord) -> Floats | None:
    if all(site.windows is None for site in file.sites):
        return None
    most = min(max(len(site.windows or ()) or 1 for site in file.sites), MAX_WINDOWS)
    windows = np.full((len(file.sites), file.periods, most, 2), np.nan)
    counts = np.zeros(windows.shape[:2], dtype=int)
    for i, site in enumerate(file.sites):
        if site.windows is None:
            windows[i, :, 0], counts[i] = (0.0, np.inf), 1
        for number, window in enumerate(site.windows or ()):
            listed = range(1, file.periods + 1) if window.periods is None else window.periods
            held = _periods(file, f"sites[{i}].windows[{number}].periods", listed)
            if (counts[i, held] == MAX_WINDOWS).any():
                raise InvalidInputError(f"sites[{i}].windows: a site has up to {MAX_WINDOWS} in a period")
            windows[i, held, counts[i, held]] = window.open, np.inf if window.close is None else window.close
            counts[i, held] += 1
    return windows[:, :, : max(counts.max(), 1)].copy()


def _admits(file: InstanceRecord) -> Flags | None:
    if all(site.vehicle_types is None for site in file.sites):
        return None
    known = [kind.id for kind in file.fleet.types]
    admits = np.ones((len(file.sites), len(known) or 1), dtype=bool)
    for i, site in enumerate(file.sites):
        if site.vehicle_types is not None:
            for name in sorted(set(site.vehicle_types) - set(known)):
                cause = f"fleet.types does not list {name!r}{suggestion(name, known)}"
                raise InvalidInputError(f"sites[{i}].vehicle_types: {cause}")
            admits[i] = [name in site.vehicle_types for name in known] or False
    return admits


def _orders(file: InstanceRecord, stocked: Flags | None) -> Floats | None:
    """Two orders for one period add up."""
    if not any(site.orders for site in file.sites):
        return None
    orders = np.zeros((len(file.sites), file.periods, *([len(file.products)] if file.products else [])))
    for i, site in enumerate(file.sites):
        for number, order in enumerate(site.orders):
            place = f"sites[{i}].orders[{number}]"
            quantity = _figure(file, f"{place}.quantity", order.quantity, 0.0, _row(stocked, i))
            orders[i, _periods(file, place, [order.period])] += quantity
    return orders


def _transshipment(file: InstanceRecord, ids: list[str]) -> Transshipment | None:
    if (terms := file.transshipment) is None:
        return None
    lanes = None
    if terms.lanes is not None:
        node_of = {name: node for node, name in enumerate(ids)}
        lanes = np.zeros((len(ids), len(ids)), dtype=bool)
        for number, lane in enumerate(terms.lanes):
            if unknown := [name for name in lane if name not in node_of]:
                raise InvalidInputError(f"transshipment.lanes[{number}]: there is no site {unknown[0]!r}")
            lanes[node_of[lane[0]], node_of[lane[1]]] = True
    return Transshipment(terms.rate, terms.return_rate, lanes, terms.max_travel_cost, terms.fixed_cost)


def _roads(place: str, rows: Sequence[Sequence[float | None]], nodes: int) -> Floats:
    """A null is no road, except on the diagonal, which is never driven."""
    table = _table(place, rows, (nodes, nodes))
    np.fill_diagonal(table, np.nan_to_num(table.diagonal()))
    table[np.isnan(table)] = np.inf
    return table


def _table(place: str, rows: Sequence[Sequence[float | None]], shape: tuple[int, ...]) -> Floats:
    if len(rows) != shape[0]:
        raise InvalidInputError(f"{place}: has {len(rows)} rows, not {shape[0]}")
    for number, row in enumerate(rows):
        if len(row) != shape[1]:
            raise InvalidInputError(f"{place}[{number}]: has {len(row)} values, not {shape[1]}")
    return np.array(rows, dtype=float)


def _series(file: InstanceRecord, place: str, values: Sequence[float] | None) -> np.ndarray | None:
    if values is not None and len(values) != file.periods:
        raise InvalidInputError(f"{place}: has {len(values)} values for {file.periods} periods")
    return None if values is None else np.array(values)


def _periods(file: InstanceRecord, place: str, periods: Iterable[int]) -> Flags:
    flags = np.zeros(file.periods, dtype=bool)
    for period in periods:
        if not 1 <= period <= file.periods:
            raise InvalidInputError(f"{place}: period {period} is not from 1 to {file.periods}")
        flags[period - 1] = True
    return flags
