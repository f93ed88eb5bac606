"""What looks wrong in an instance that may still have a plan."""

from collections.abc import Iterator
from itertools import compress

import numpy as np

from sirp_core.checker.violation import of_product
from sirp_core.diagnosis.causes import Cause, listed
from sirp_core.diagnosis.reach import Reach, at_most
from sirp_core.model.arrays import Flags
from sirp_core.model.instance import Instance


def warnings(instance: Instance) -> tuple[str, ...]:
    reach = Reach(instance)
    return (*_out_of_reach(reach), *_too_large(reach), *_odd_sites(instance), *_too_little(reach))


def _about(instance: Instance, flags: Flags, what: str) -> Iterator[str]:
    """`flags` are [site] or [site, product]."""
    if flags.any():
        sites = listed("site", compress(instance.sites.ids, flags.reshape(len(flags), -1).max(axis=1)))
        if instance.names_products and flags.ndim == 2:
            sites += f" ({listed('product', compress(instance.product_ids, flags.max(axis=0)))})"
        yield f"{sites}: {what}"


def _out_of_reach(reach: Reach) -> Iterator[str]:
    never = ~reach.visits.any(axis=(1, 2))
    for cause in (Cause.NO_ROAD, Cause.NO_ENTRY, Cause.OUT_OF_REACH, Cause.NO_WINDOW):
        clause = "no vehicle may enter" if cause is Cause.NO_ENTRY else cause.clause
        blocked = never & reach.obstacles[cause].max(axis=1)
        yield from _about(reach.instance, blocked, f"{clause}, so the fleet brings nothing; see {cause.settings}")


def _too_large(reach: Reach) -> Iterator[str]:
    instance, by_product = reach.instance, reach.instance.with_product_axis
    lot, least, sizes = instance.lot_size, instance.visits.min_delivery, instance.sizes
    room, wanted = by_product(instance.sites.capacity - instance.reserve), by_product(instance.stocked)
    hold = reach.holds[reach.trips.any(axis=0)].max(initial=0.0) or np.inf
    if instance.names_products and not lot:
        for name, size in compress(zip(instance.product_ids, sizes, strict=True), ~at_most(sizes, hold)):
            yield f"product {name!r}: its size, {size:g}, is more than any vehicle can carry ({hold:g})"
    for name, size in zip(instance.product_ids, sizes, strict=True):
        if lot and not at_most(lot * size, hold):
            takes = "" if name is None else f": a lot of {name!r} has the size {lot * size:g}"
            yield f"lot_size, {lot:g}, is more than any vehicle can carry ({hold:g}){takes}"
    if not at_most(least, hold):
        yield f"min_delivery, {least:g}, is more than any vehicle can carry ({hold:g})"
    for setting, small, sites in (
        (f"lot_size, {lot or 0:g},", ~at_most(lot or 0.0, room), wanted),
        (f"min_delivery, {least:g},", ~at_most(least, room @ sizes), wanted.any(axis=1)),
    ):
        if np.any(sites) and small[sites].all():
            yield f"{setting} is more than any site can hold"
        else:
            yield from _about(instance, small & sites, f"{setting} is more than the site can hold")
    large = ~at_most(by_product(instance.orders).max(axis=1), room)
    yield from _about(instance, large, "an order is more than the site can hold")


def _odd_sites(instance: Instance) -> Iterator[str]:
    sites, free = instance.sites, instance.travel_cost[1:, 1:] == 0
    together = (free & free.T & ~np.eye(len(free), dtype=bool)).sum(axis=1) > 0
    min_stock = 0 if sites.min_stock is None else sites.min_stock
    for what, flags in {
        "opening stock is above capacity, and is kept until demand takes it": sites.stock > sites.capacity,
        "opening stock is below min_stock, and all of it is held back": sites.stock < min_stock,
        "no demand is expected": instance.scenarios.mean.reshape(len(free), -1).sum(axis=1) == 0,
        "another site has the same address": together & np.nan_to_num(instance.travel_cost, posinf=0.0).any(),
    }.items():
        yield from _about(instance, flags, what)


def _too_little(reach: Reach) -> Iterator[str]:
    instance, by_product, sizes = reach.instance, reach.instance.with_product_axis, reach.instance.sizes
    forecast = by_product(instance.scenarios.mean)
    needed = np.maximum(forecast.cumsum(axis=1) - by_product(instance.sites.stock - instance.reserve)[:, None], 0)
    at_stops = (reach.largest.max(axis=1) * instance.max_stops)[:, None] * np.arange(1, instance.periods + 1)
    enough = at_most(needed @ sizes, at_stops).all(axis=1) & at_most(forecast.sum(axis=1) @ sizes, at_stops[:, -1])
    yield from _about(
        instance,
        ~enough & (at_stops[:, 0] > 0),
        "demand is more than a truckload for each stop that a period allows; raise max_stops for several stops",
    )
    limits = [("the fleet is too small: it can carry", reach.fleet_room.cumsum(), needed.sum(axis=0) @ sizes)]
    at_depot = by_product(instance.opening_stock)[0] + by_product(instance.supply).cumsum(axis=0)
    for p, name in enumerate(instance.product_ids):
        limits.append((f"the depot runs empty{of_product(name)}: it has", at_depot[:, p], needed[..., p].sum(axis=0)))
    for what, limit, need in limits:
        t = int(np.argmax(need - limit))
        if not at_most(need[t], limit[t]):
            yield f"{what} {limit[t]:,.6g} by period {t + 1}, and the sites are forecast to need {need[t]:,.6g}"
