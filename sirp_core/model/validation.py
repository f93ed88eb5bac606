"""What a valid instance is, and how large one may be."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import get_args

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.axes import Table, tables
from sirp_core.model.clock import DAY
from sirp_core.model.instance import CapacityAt, Formulation, Instance, Minimise
from sirp_core.model.tolerances import at_most

MAX_SITES = 5_000
MAX_PERIODS = 366
MAX_SCENARIOS = 20_000
MAX_VEHICLES = 10_000
MAX_PRODUCTS = 1_000
MAX_VEHICLE_TYPES = 1_000
MAX_COMPARTMENTS = 16
MAX_WINDOWS = 24
MAX_TRIPS = 100
MAX_STEPS = 1_440
MAX_DEPOTS = 100
MAX_DRIVERS = 1_000
MAX_ORDERS = 2_000_000
MAX_DEMAND_CELLS = 20_000_000
MAX_NUMBER = 1e15


class InvalidInputError(ValueError):
    """An instance, a plan or an option is wrong. The message names the place and the cause."""


def check_size(
    sites: int,
    periods: int,
    scenarios: int,
    products: int = 1,
    steps: int = 1,
    depots: int = 1,
    drivers: int = 0,
    orders: int = 0,
) -> None:
    cells = "sites x periods x scenarios" + (" x products" if products > 1 else "") + (" x steps" if steps > 1 else "")
    for count, least, most, what in (
        (steps, 1, MAX_STEPS, "steps in a period"),
        (depots, 1, MAX_DEPOTS, "depots"),
        (drivers, 0, MAX_DRIVERS, "drivers"),
        (orders, 0, MAX_ORDERS, "orders"),
        (sites, 1, MAX_SITES, "sites"),
        (periods, 1, MAX_PERIODS, "periods"),
        (scenarios, 1, MAX_SCENARIOS, "scenarios"),
        (products, 1, MAX_PRODUCTS, "products"),
        (sites * periods * scenarios * products * steps, 1, MAX_DEMAND_CELLS, f"demand figures ({cells})"),
    ):
        if not least <= count <= most:
            raise InvalidInputError(f"{count:,} {what}: an instance has from {least} to {most:,}")


def validate(instance: Instance) -> None:
    """Raise `InvalidInputError` at the first thing that the model cannot mean."""
    if instance.scenarios.demand.ndim != 3 + bool(instance.products):
        by_product = " by products" if instance.names_products else ""
        raise InvalidInputError(f"demand: needs a table of sites by periods{by_product} for each scenario")
    steps = 1 if instance.steps is None else instance.steps
    if steps > 0 and instance.step_count % steps:
        raise InvalidInputError(
            f"demand: has {instance.step_count} columns, which are not whole periods of {steps} steps"
        )
    of_the_clock = steps, len(instance.all_depots), len(instance.drivers), len(instance.visits.timed_orders)
    check_size(instance.site_count, instance.periods, len(instance.scenarios), len(instance.product_ids), *of_the_clock)
    for fault in _faults(instance):
        raise InvalidInputError(fault)


def _faults(instance: Instance) -> Iterator[str]:
    """Each step may rely on those before it."""
    yield from _names(instance)
    yield from _figures(instance)
    for faults in (_terms, _fleet, _visits, _products, _clock):
        yield from faults(instance.inner)


def _names(instance: Instance) -> Iterator[str]:
    yield from _repeated("sites", instance.node_ids)
    yield from _repeated("products", instance.product_ids)
    yield from _repeated("fleet.types", [kind.id for kind in instance.fleet.types])
    yield from _repeated("drivers", [driver.id for driver in instance.drivers])
    for name, choice in (("formulation", Formulation), ("capacity_at", CapacityAt), ("minimise", Minimise)):
        if (given := getattr(instance, name)) not in get_args(choice):
            yield "{}: {!r} is neither {!r} nor {!r}".format(name, given, *get_args(choice))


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
        "vehicle": instance.vehicle_count,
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
    return [*instance.clock_fields, *(name for name, is_used in used.items() if is_used)]


def _has_windows(instance: Instance) -> bool:
    windows = instance.visits.windows
    return windows is not None and not ((windows[..., 0] == 0) & np.isinf(windows[..., -1])).any(axis=2).all()


def _fleet(instance: Instance) -> Iterator[str]:
    fleet = instance.fleet
    timed = instance.travel_minutes is not None
    if (vehicles := instance.vehicle_count) > MAX_VEHICLES:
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
    yield from _windows("site", ids, windows)
    if instance.travel_minutes is None and ((windows[..., 0] > 0) | np.isfinite(windows[..., 1])).any():
        yield "windows: need travel_minutes"


def _windows(owner: str, ids: Sequence[str], windows: Floats) -> Iterator[str]:
    """`windows` are [owner, period, window, (open, close)]."""
    if windows.shape[3] != 2 or not 1 <= windows.shape[2] <= MAX_WINDOWS:
        yield f"windows: a {owner} has up to {MAX_WINDOWS} in a period, each an opening and a closing minute"
    for i, t, k in np.argwhere((windows[..., 0] > windows[..., 1]) | np.isinf(windows[..., 0])):
        yield (
            f"{owner} {ids[i]!r}: a window closes at minute {windows[i, t, k, 1]:g}, before it opens at "
            f"{windows[i, t, k, 0]:g}; 06:00 on the next day is minute 1800"
        )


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


def _clock(instance: Instance) -> Iterator[str]:
    if not instance.by_clock:
        return
    for name, is_given in (
        ("travel_minutes", instance.travel_minutes is not None),
        ("fleet.types", instance.fleet.types),
    ):
        if not is_given:
            yield f"{name}: is missing; with {instance.clock_fields[0]} the instance goes by the clock, and needs it"
    if instance.transshipment and instance.transshipment.minute >= DAY:
        yield f"transshipment.minute: {instance.transshipment.minute:g} is not a minute of the day, below {DAY:g}"
    known = {kind.id for kind in instance.fleet.types}
    for owner, name, types, windows in (
        *(("depot", depot.id, depot.vehicle_types, depot.windows) for depot in instance.all_depots),
        *(("driver", driver.id, driver.vehicle_types, driver.shifts) for driver in instance.drivers),
    ):
        for unknown in sorted(set(types or ()) - known):
            yield f"{owner} {name!r}: has the vehicle type {unknown!r}, which fleet.types does not list"
        if windows is not None:
            yield from _windows(owner, [name], windows[None])
    for driver in instance.drivers:
        if not driver.break_after:
            yield f"driver {driver.id!r}: break.after must be above 0"
    yield from _fleet_by_clock(instance)
    yield from _timed_orders(instance)


def _fleet_by_clock(instance: Instance) -> Iterator[str]:
    for number, kind in enumerate(instance.fleet.types):
        if kind.home not in (None, *(depot.id for depot in instance.all_depots)):
            yield f"fleet.types[{number}].home: there is no depot {kind.home!r}"
        loads = instance.fleet.loads
        own = kind.load if loads is None else loads[instance.first_vehicle[number] - 1 :][: kind.vehicles]
        size = float(np.max((own * instance.sizes).sum(axis=-1), initial=0.0))
        if kind.keeps_load and not at_most(size, kind.hold):
            yield f"fleet.types[{number}].load: its size, {size:g}, is more than the vehicle holds ({kind.hold:g})"
    for number, absence in enumerate(instance.fleet.absences):
        if not 1 <= absence.vehicle <= instance.vehicle_count:
            yield f"fleet.absences[{number}]: there is no vehicle {absence.vehicle}"
        if absence.end < absence.start:
            yield f"fleet.absences[{number}]: ends at minute {absence.end:g}, before it begins at {absence.start:g}"


def _timed_orders(instance: Instance) -> Iterator[str]:
    for order in instance.visits.timed_orders:
        place = f"site {order.site!r}: an order for period {order.period}"
        if order.site not in instance.site_of or not 1 <= order.period <= instance.periods:
            yield f"{place}: the instance has no such site and period"
        if order.open > (close := DAY if order.close is None else order.close):
            yield f"{place} closes at minute {close:g}, before it opens at {order.open:g}"
        if order.at_most is not None and np.any(order.at_most < order.quantity):
            yield f"{place} has an at_most below its quantity"
        if np.any(order.quantity * ~instance.stocked[instance.site_of[order.site]]):
            yield f"{place} is for a product that it does not stock; give it a capacity for that"
