"""What a valid instance is, and how large one may be."""

from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from sirp_core.model.axes import Table, tables
from sirp_core.model.instance import Instance

MAX_SITES = 5_000
MAX_PERIODS = 366
MAX_SCENARIOS = 20_000
MAX_VEHICLES = 10_000
MAX_PRODUCTS = 1_000
MAX_VEHICLE_TYPES = 1_000
MAX_COMPARTMENTS = 16
MAX_WINDOWS = 24
MAX_TRIPS = 100
MAX_DEMAND_CELLS = 20_000_000
MAX_NUMBER = 1e15


class InvalidInputError(ValueError):
    """An instance, a plan or an option is wrong. The message names the place and the cause."""


def check_size(sites: int, periods: int, scenarios: int, products: int = 1) -> None:
    cells = "sites x periods x scenarios" + (" x products" if products > 1 else "")
    for count, most, what in (
        (sites, MAX_SITES, "sites"),
        (periods, MAX_PERIODS, "periods"),
        (scenarios, MAX_SCENARIOS, "scenarios"),
        (products, MAX_PRODUCTS, "products"),
        (sites * periods * scenarios * products, MAX_DEMAND_CELLS, f"demand figures ({cells})"),
    ):
        if not 1 <= count <= most:
            raise InvalidInputError(f"{count:,} {what}: an instance has from 1 to {most:,}")


def validate(instance: Instance) -> None:
    """Raise `InvalidInputError` at the first thing that the model cannot mean."""
    if instance.scenarios.demand.ndim != 3 + bool(instance.products):
        by_product = " by products" if instance.names_products else ""
        raise InvalidInputError(f"demand: needs a table of sites by periods{by_product} for each scenario")
    check_size(instance.site_count, instance.periods, len(instance.scenarios), len(instance.product_ids))
    for fault in _faults(instance):
        raise InvalidInputError(fault)


def _faults(instance: Instance) -> Iterator[str]:
    """Each step may rely on those before it."""
    yield from _names(instance)
    yield from _figures(instance)
    for faults in (_terms, _fleet, _visits, _products):
        yield from faults(instance.inner)


def _names(instance: Instance) -> Iterator[str]:
    yield from _repeated("sites", instance.node_ids)
    yield from _repeated("products", instance.product_ids)
    yield from _repeated("fleet.types", [kind.id for kind in instance.fleet.types])
    if instance.formulation not in ("expected", "paper"):
        yield f"formulation: {instance.formulation!r} is neither 'expected' nor 'paper'"


def _repeated(place: str, ids: Iterable[str | None]) -> Iterator[str]:
    return (f"{place}: the id {name!r} is used twice" for name, count in Counter(ids).items() if count > 1)


def _figures(instance: Instance) -> Iterator[str]:
    """Every table has the shape that its axes give it, and holds numbers in range."""
    for place, kind, value in tables(instance):
        values = np.asarray(value)
        shape = _shape(instance, kind, values.shape)
        name = _name(place)
        if values.shape != shape and (values.ndim or kind.axes != ("product",)):
            yield f"{name}: has shape {values.shape}, not {shape}"
        if values.dtype == bool or place == "coordinates":
            continue
        values = values.astype(float, copy=False)
        valid = (values >= 0) & (values <= MAX_NUMBER)
        if kind.neutral == np.inf:
            valid |= np.isposinf(values)
        if name.endswith(("windows", "shifts")):
            valid |= np.isnan(values).all(axis=-1, keepdims=True)
        if not valid.all():
            wrong = tuple(np.argwhere(~valid)[0])
            index = "".join(f"[{position}]" for position in wrong)
            yield f"{name}{index}: {values[wrong]:g} is not a number from 0 to {MAX_NUMBER:g}"


def _name(place: str) -> str:
    """As in a file."""
    return place.removeprefix("visits.").removeprefix("scenarios.")


def _shape(instance: Instance, kind: Table, given: tuple[int, ...]) -> tuple[int, ...]:
    length = {
        "scenario": len(instance.scenarios),
        "node": len(instance.node_ids),
        "site": instance.site_count,
        "period": instance.periods,
        "step": instance.step_count,
        "product": len(instance.products),
        "type": len(instance.fleet.types) or 1,
    }
    axes = [axis for axis in kind.axes if axis != "product" or instance.products]
    return tuple(length.get(axis, given[k] if k < len(given) else 1) for k, axis in enumerate(axes))


def _terms(instance: Instance) -> Iterator[str]:
    if abs((total := instance.scenarios.probability.sum()) - 1) > 1e-6:
        yield f"scenarios: the probabilities add up to {total:.6g}, not 1"
    if instance.lot_size == 0:
        yield "lot_size: must be above 0; leave it out for continuous quantities"
    if instance.formulation == "paper" and (richer := _richer_fields(instance)):
        yield f"formulation: 'paper' does not support {', '.join(richer)}; use 'expected'"
    if instance.travel_minutes is not None:
        untimed = np.isinf(instance.travel_minutes) & np.isfinite(instance.travel_cost)
        for origin, destination in np.argwhere(untimed & ~np.eye(len(untimed), dtype=bool)):
            yield (
                f"travel_minutes[{origin}][{destination}]: has no time for the road from "
                f"{instance.node_ids[origin]!r} to {instance.node_ids[destination]!r}; "
                "where there is no road, travel_cost is null too"
            )


def _richer_fields(instance: Instance) -> list[str]:
    """Those in use that the `paper` formulation lacks."""
    used = {
        "products": instance.names_products,
        "retain_cost": instance.retain_cost is not None,
        "fleet.types": bool(instance.fleet.types),
        "a null in travel_cost": np.isinf(instance.travel_cost[~np.eye(len(instance.node_ids), dtype=bool)]).any(),
        "windows": _has_windows(instance),
        "a site's service_minutes": (instance.service_minutes != instance.fleet.service_minutes).any(),
        "vehicle_types": not instance.admits.all(),
        "change_cost": instance.visits.change_cost > 0 and instance.announced.any(),
    }
    for place, kind, value in tables(instance):
        if not kind.paper:
            used[_name(place).removeprefix("sites.")] = np.any(value != kind.neutral)
    return [name for name, is_used in used.items() if is_used]


def _has_windows(instance: Instance) -> bool:
    windows = instance.visits.windows
    return windows is not None and not ((windows[..., 0] == 0) & np.isinf(windows[..., -1])).any(axis=2).all()


def _fleet(instance: Instance) -> Iterator[str]:
    fleet = instance.fleet
    timed = instance.travel_minutes is not None
    if (vehicles := sum(kind.vehicles for kind in instance.vehicle_types)) > MAX_VEHICLES:
        yield f"fleet.vehicles: {vehicles} is not from 0 to {MAX_VEHICLES:,}"
    if len(fleet.types) > MAX_VEHICLE_TYPES:
        yield f"fleet.types: there are {len(fleet.types):,}, and may be {MAX_VEHICLE_TYPES:,}"
    if fleet.types and (fleet.vehicles or fleet.capacity or fleet.fixed_cost):
        yield "fleet: types replaces vehicles, capacity and fixed_cost; give those for each type"
    if fleet.max_route_minutes is not None and not timed:
        yield "fleet.max_route_minutes: needs travel_minutes"
    for number, kind in enumerate(fleet.types):
        place = f"fleet.types[{number}]"
        if not 1 <= kind.max_trips <= MAX_TRIPS:
            yield f"{place}.max_trips: {kind.max_trips} is not from 1 to {MAX_TRIPS}"
        if len(kind.shift) != 2 or np.isinf(kind.shift[0]) or kind.shift[0] > kind.shift[1]:
            yield f"{place}.shift: is [earliest departure, latest return]; 06:00 on the next day is minute 1800"
        if len(kind.compartments) > MAX_COMPARTMENTS or not all(kind.compartments):
            yield f"{place}.compartments: there may be {MAX_COMPARTMENTS}, each with a size above 0"
        if not timed and (kind.max_route_minutes is not None or np.isfinite(kind.shift[1])):
            yield f"{place}.{'shift' if kind.max_route_minutes is None else 'max_route_minutes'}: needs travel_minutes"


def _visits(instance: Instance) -> Iterator[str]:
    ids = instance.sites.ids
    windows = instance.visits.windows
    for i in np.flatnonzero(instance.max_stops < 1):
        yield f"site {ids[i]!r}: max_stops must be at least 1"
    if windows is None:
        return
    if windows.shape[3] != 2 or not 1 <= windows.shape[2] <= MAX_WINDOWS:
        yield f"windows: a site has up to {MAX_WINDOWS} in a period, each an opening and a closing minute"
    for i, t, k in np.argwhere((windows[..., 0] > windows[..., 1]) | np.isinf(windows[..., 0])):
        yield (
            f"site {ids[i]!r}: a window closes at minute {windows[i, t, k, 1]:g}, before it opens at "
            f"{windows[i, t, k, 0]:g}; 06:00 on the next day is minute 1800"
        )
    if instance.travel_minutes is None and ((windows[..., 0] > 0) | np.isfinite(windows[..., 1])).any():
        yield "windows: need travel_minutes"


def _products(instance: Instance) -> Iterator[str]:
    sites = instance.sites
    for product in instance.products:
        if not product.size:
            yield f"product {product.id!r}: size must be above 0"
    if sites.min_stock is not None:
        for i, p in np.argwhere(sites.min_stock > sites.capacity):
            of = f" of {instance.product_ids[p]!r}" if instance.names_products else ""
            yield f"site {sites.ids[i]!r}: min_stock{of} is above capacity"
    if sites.stocked is None:
        return
    for what, present in (
        ("demand for", instance.scenarios.demand.any(axis=(0, 2))),
        ("an order for", instance.orders.any(axis=1)),
        ("stock of", sites.stock > 0),
        ("room for", sites.capacity > 0),
    ):
        for i, p in np.argwhere(present & ~sites.stocked):
            name = repr(instance.product_ids[p]) if instance.names_products else "the product"
            yield f"site {sites.ids[i]!r}: has {what} {name}, but does not stock it; give it a capacity for that"
