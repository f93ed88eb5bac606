"""What looks wrong in an instance that may still have a plan."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.diagnosis import by_clock
from sirp_core.diagnosis.reach import Cause, Reach
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.tolerances import at_most


def instance_warnings(instance: Instance) -> tuple[Notice, ...]:
    reach = Reach(instance.inner)
    if instance.by_clock:
        return (*by_clock.warnings(reach.instance), *_too_large(reach), *_odd_sites(reach.instance))
    return (*_out_of_reach(reach), *_too_large(reach), *_odd_sites(reach.instance), *_too_little(reach))


def _of_sites(code: str, what: str) -> Kind:
    return Kind(code, "warning", "{sites:named site}{products:named product | ? (%s)}: " + what)


def _about(instance: Instance, flags: Flags, kind: Kind, **values: Any) -> Iterator[Notice]:
    """`flags` are [site], or [site, product] where the products are to be named too."""
    if flags.any():
        sites = tuple(compress(instance.sites.ids, flags.reshape(len(flags), -1).max(axis=1)))
        named = instance.names_products and flags.shape == instance.stocked.shape
        products = tuple(compress(instance.product_ids, flags.max(axis=0))) if named else None
        yield kind(sites=sites, products=products, **values)


NEVER_REACHED = _of_sites("never_reached", "{clause}, so the fleet brings nothing; see {cause.settings}")


def _out_of_reach(reach: Reach) -> Iterator[Notice]:
    never = ~reach.visits.any(axis=(1, 2))
    for cause in (Cause.NO_ROAD, Cause.NO_ENTRY, Cause.OUT_OF_REACH, Cause.NO_WINDOW):
        clause = "no vehicle may enter" if cause is Cause.NO_ENTRY else cause.clause
        blocked = never & reach.obstacles[cause].max(axis=1)
        yield from _about(reach.instance, blocked, NEVER_REACHED, cause=cause, clause=clause)


UNIT_TOO_LARGE = Kind(
    "unit_too_large",
    "warning",
    "product {product!r}: its size, {size:g}, is more than any vehicle can carry ({hold:g})",
)
FITS_NO_VEHICLE = Kind(
    "fits_no_vehicle",
    "warning",
    "{setting}, {size:g}, is more than any vehicle can carry ({hold:g}){lot:? : a lot of %r has the size %g}",
)
FITS_NO_SITE = Kind("fits_no_site", "warning", "{setting}, {size:g}, is more than any site can hold")
DOES_NOT_FIT = _of_sites("does_not_fit", "{setting}, {size:g}, is more than the site can hold")
ORDER_TOO_LARGE = _of_sites("order_too_large", "an order is more than the site can hold")


def _too_large(reach: Reach) -> Iterator[Notice]:
    instance = reach.instance
    lot = instance.lot_size or 0.0
    least = instance.visits.min_delivery
    hold = reach.holds[reach.trips.any(axis=0)].max(initial=0.0) or np.inf
    for product in instance.products:
        if not at_most(lot * product.size, hold):
            taken = (product.id, lot * product.size) if instance.names_products else None
            yield FITS_NO_VEHICLE(setting="lot_size", size=lot, hold=hold, lot=taken)
        elif instance.names_products and not lot and not at_most(product.size, hold):
            yield UNIT_TOO_LARGE(product=product.id, size=product.size, hold=hold)
    if not at_most(least, hold):
        yield FITS_NO_VEHICLE(setting="min_delivery", size=least, hold=hold, lot=None)

    room = instance.sites.capacity - instance.reserve
    for setting, size, small, stocked in (
        ("lot_size", lot, ~at_most(lot, room), instance.stocked),
        ("min_delivery", least, ~at_most(least, room @ instance.sizes), np.asarray(instance.stocked.any(axis=1))),
    ):
        if stocked.any() and small[stocked].all():
            yield FITS_NO_SITE(setting=setting, size=size)
        else:
            yield from _about(instance, small & stocked, DOES_NOT_FIT, setting=setting, size=size)
    yield from _about(instance, ~at_most(instance.orders.max(axis=1), room), ORDER_TOO_LARGE)


OPENS_OVERFULL = _of_sites("opens_overfull", "opening stock is above capacity, and is kept until demand takes it")
OPENS_LOW = _of_sites("opens_low", "opening stock is below min_stock, and all of it is held back")
NO_DEMAND = _of_sites("no_demand", "no demand is expected")
SAME_ADDRESS = _of_sites("same_address", "another site has the same address")


def _odd_sites(instance: Instance) -> Iterator[Notice]:
    sites = instance.sites
    yield from _about(instance, sites.stock > sites.capacity, OPENS_OVERFULL)
    if sites.min_stock is not None:
        yield from _about(instance, sites.stock < sites.min_stock, OPENS_LOW)
    yield from _about(instance, (instance.scenarios.mean.sum(axis=(1, 2)) == 0) & instance.tracked, NO_DEMAND)
    # Where all driving is free, a cost of 0 says nothing of where a site is.
    if np.nan_to_num(instance.travel_cost, posinf=0.0).any():
        free = instance.travel_cost[instance.site_nodes, instance.site_nodes] == 0
        yield from _about(instance, (free & free.T & ~np.eye(len(free), dtype=bool)).max(axis=1), SAME_ADDRESS)


_AGAINST_NEED = "{limit:,.6g} by {period}, and the sites are forecast to need {need:,.6g}"
FLEET_TOO_SMALL = Kind("fleet_too_small", "warning", "the fleet is too small: it can carry " + _AGAINST_NEED)
DEPOT_RUNS_EMPTY = Kind("depot_runs_empty", "warning", "the depot runs empty{product:of}: it has " + _AGAINST_NEED)
TOO_FEW_STOPS = _of_sites(
    "too_few_stops",
    "demand is more than a truckload for each stop that a period allows; raise max_stops for several stops",
)


def _too_little(reach: Reach) -> Iterator[Notice]:
    instance = reach.instance
    sizes = instance.sizes
    forecast = instance.scenarios.mean
    needed = np.maximum(forecast.cumsum(axis=1) - (instance.sites.stock - instance.reserve)[:, None], 0)
    at_stops = (reach.largest.max(axis=1) * instance.max_stops)[:, None] * np.arange(1, instance.periods + 1)
    enough = at_most(needed @ sizes, at_stops).all(axis=1) & at_most(forecast.sum(axis=1) @ sizes, at_stops[:, -1])
    yield from _about(instance, ~enough & (at_stops[:, 0] > 0), TOO_FEW_STOPS)
    yield from _at_worst(FLEET_TOO_SMALL, reach.fleet_room.cumsum(), needed.sum(axis=0) @ sizes)
    at_depot = instance.opening_stock[DEPOT] + instance.supply.cumsum(axis=0)
    for p, product in enumerate(instance.product_ids):
        yield from _at_worst(DEPOT_RUNS_EMPTY, at_depot[:, p], needed[..., p].sum(axis=0), product)


def _at_worst(kind: Kind, limit: Floats, need: Floats, product: str | None = None) -> Iterator[Notice]:
    """Both are [period], and add up over the periods."""
    t = int(np.argmax(need - limit))
    if not at_most(need[t], limit[t]):
        yield kind(period=t + 1, product=product, limit=limit[t], need=need[t])
