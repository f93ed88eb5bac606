"""From an instance to the text of a `sirp-instance/1` file. Optional fields are written only where they are used."""

from dataclasses import asdict, fields
from typing import Any

import numpy as np

from sirp_core.formats.instance_file import CALENDARS
from sirp_core.formats.records import to_json
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance, VehicleType


def instance_to_json(instance: Instance) -> str:
    scenarios, visits = instance.scenarios, instance.visits
    return to_json(
        {
            "format": "sirp-instance/1",
            "name": instance.name,
            "formulation": instance.formulation,
            "periods": instance.periods,
            **({"products": [asdict(product) for product in instance.products]} if instance.products else {}),
            "depot": _depot(instance),
            "sites": [_site(instance, i) | _visit_rules(instance, i) for i in range(instance.site_count)],
            "fleet": _fleet(instance),
            "transshipment": _transshipment(instance),
            **_used(lot_size=instance.lot_size, min_delivery=visits.min_delivery or None),
            **_used(retain_cost=instance.retain_cost, change_cost=visits.change_cost or None),
            **_used(travel_cost=instance.travel_cost, travel_minutes=instance.travel_minutes),
            "scenarios": [
                {"probability": _plain(probability), "demand": _by_product(instance, demand)}
                for probability, demand in zip(scenarios.probability, scenarios.demand, strict=True)
            ],
        }
    )


def _plain(value: Any) -> Any:
    """As JSON has it, with null for infinity."""
    table = np.asarray(value)
    if table.dtype.kind == "f" and np.isinf(table).any():
        table = np.where(np.isinf(table), None, table)  # type: ignore[call-overload]
    return table.tolist()


def _used(**given: Any) -> dict[str, Any]:
    return {name: _plain(value) for name, value in given.items() if value is not None}


def _by_product(instance: Instance, table: Any, listed: Flags | None = None) -> Any:
    if not instance.products or np.ndim(table) == 0:
        return _plain(table)
    return {name: _plain(table[..., p]) for p, name in enumerate(instance.product_ids) if listed is None or listed[p]}


def _node(instance: Instance, node: int) -> dict[str, Any]:
    x, y = (None, None) if instance.coordinates is None else instance.coordinates[node]
    return {"id": instance.node_ids[node]} | _used(x=x, y=y)


def _depot(instance: Instance) -> dict[str, Any]:
    figures = {"stock": instance.depot.stock, "holding_cost": instance.depot.holding_cost, "supply": instance.supply}
    return _node(instance, 0) | {name: _by_product(instance, table) for name, table in figures.items()}


def _site(instance: Instance, i: int) -> dict[str, Any]:
    sites, names = instance.sites, ["stock", "capacity", "holding_cost", "shortage_cost"]
    for name in ("min_stock", "refill_cost"):
        if (table := getattr(sites, name)) is not None and table[i].any():
            names.append(name)
    figures = {name: _by_product(instance, getattr(sites, name)[i], instance.stocked[i]) for name in names}
    return _node(instance, i + 1) | figures


def _visit_rules(instance: Instance, i: int) -> dict[str, Any]:
    visits = instance.visits
    rules: dict[str, Any] = {
        name: _periods(flags[i])
        for name in CALENDARS
        if (flags := getattr(visits, name)) is not None and flags[i].any()
    }
    if visits.orders is not None and visits.orders[i].any():
        rules["orders"] = [
            {"period": t + 1, "quantity": _by_product(instance, quantity, quantity > 0)}
            for t, quantity in enumerate(visits.orders[i])
            if quantity.any()
        ]
    if visits.windows is not None and (windows := _windows(visits.windows[i])) != [{"open": 0.0, "close": None}]:
        rules["windows"] = windows
    if instance.service_minutes[i] != instance.fleet.service_minutes:
        rules["service_minutes"] = _plain(instance.service_minutes[i])
    if not instance.admits[i].all():
        rules["vehicle_types"] = [instance.vehicle_types[k].id for k in np.flatnonzero(instance.admits[i])]
    if instance.max_stops[i] != 1:
        rules["max_stops"] = int(instance.max_stops[i])
    return rules


def _periods(flags: Flags) -> list[int]:
    return (np.flatnonzero(flags) + 1).tolist()


def _windows(windows: Floats) -> list[dict[str, Any]]:
    """From one site's [period, window, (open, close)]."""
    records = []
    for window in np.unique(windows[~np.isnan(windows[..., 0])], axis=0):
        held = (windows == window).all(axis=2).any(axis=1)
        records.append(_used(open=window[0], close=window[1], periods=None if held.all() else _periods(held)))
    return records


def _fleet(instance: Instance) -> dict[str, Any]:
    fleet = instance.fleet
    shared = _used(
        available=fleet.available,
        max_route_minutes=fleet.max_route_minutes,
        service_minutes=fleet.service_minutes or None,
    )
    if fleet.types:
        return {"types": [_vehicle_type(kind) for kind in fleet.types]} | shared
    return _used(vehicles=fleet.vehicles, capacity=fleet.capacity, fixed_cost=fleet.fixed_cost) | shared


def _vehicle_type(kind: VehicleType) -> dict[str, Any]:
    given = ((field, getattr(kind, field.name)) for field in fields(kind))
    return {field.name: _plain(value) for field, value in given if _plain(value) != _plain(field.default)}


def _transshipment(instance: Instance) -> dict[str, Any] | None:
    if (terms := instance.transshipment) is None:
        return None
    lanes = None if terms.lanes is None else np.array(instance.node_ids, dtype=object)[np.argwhere(terms.lanes)]
    optional = _used(max_travel_cost=terms.max_travel_cost, lanes=lanes, fixed_cost=terms.fixed_cost or None)
    return {"rate": terms.rate, "return_rate": terms.return_rate} | optional
