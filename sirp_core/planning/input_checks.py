"""A region's inputs, held against each other and against common sense before anything is planned from them."""

import math
from collections.abc import Iterator

import numpy as np

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.settings.hours import DAY_MINUTES
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.planning.network import Network

_MOST_FILLS_A_DAY = 5
"""For each stop that it may get. No site sells so many times what it holds."""
_MOST_OVERFILLED = 20
"""A capacity may have been lowered below the stock, but not by this factor."""
_MOST_FLEETS_NEEDED = 50
_SHARE_THAT_STOPS = 0.2
"""Of a product's demand. If the sites with absurd figures have less, the plan for the others is worth having."""

DAILY = 'plan.period = "day" and the formulation "expected"'
"""What planning by the clock needs."""
_ALSO = "{others:listed | ? (and likewise %s)}"
SELLS_TOO_MUCH = Kind(
    "sells_too_much",
    "warning",
    "{name} is forecast to sell {figure:number} a day, and has a capacity of {capacity:exact}"
    + _ALSO
    + ". Most likely "
    "demand and capacity are in different units, or the quantities are running totals or sums of money. If both are "
    "right, give such a site as its capacity what it takes in over a day, and a max_stops of {stops} or more.",
)
HOLDS_TOO_MUCH = Kind(
    "holds_too_much",
    "warning",
    "{name} opens with {figure:number}, and has a capacity of {capacity:exact}"
    + _ALSO
    + ". Most likely its capacity is "
    "in another unit than its stock, counts or deliveries.",
)
UNLIMITED_DEPOT = Kind(
    "unlimited_depot",
    "warning",
    "{site} has no stock{product:of}, so it is unlimited; its supply and counts are not used.",
)
NEEDS_THE_CLOCK = Kind(
    "needs_the_clock",
    "warning",
    f"Not used, as they need {DAILY}: {{inputs:each %s}}.",
)
NO_DRIVERS = Kind(
    "no_drivers", "warning", "The rules under [drivers] are not used, as data.drivers has no driver for these sites."
)
DEPOT_FLEET = Kind(
    "depot_fleet", "warning", "The {column} of the depot {site} is not used, since each of fleet.types has its own."
)


def check_inputs(network: Network, instance: Instance) -> tuple[Notice, ...]:
    """Raises InputError where a plan would be absurd. A what-if's uplift is meant, and is left out of account."""
    usual = np.median(instance.scenarios.mean, axis=1) / ((1 + network.settings.scenarios.uplift) or 1.0)
    found = (*_absurd_sites(network, instance, usual), *_unused(network))
    carried = sum(kind.vehicles * kind.capacity * kind.max_trips for kind in instance.vehicle_types)
    needed = usual.sum(axis=0) @ instance.sizes
    daily = usual @ instance.sizes * DAY_MINUTES / network.calendar.minutes
    # Vehicles that each carry what a site sells in a day are merely too few.
    too_small = max(kind.capacity for kind in instance.vehicle_types) < daily.mean()
    if too_small and 0 < _MOST_FLEETS_NEEDED * carried < daily.sum():
        raise InputError(
            f"The whole fleet carries {carried:,.6g} a {network.calendar.period}, and the sites sell {needed:,.6g}. "
            "Most likely fleet.capacity is in another unit than demand: give it in that of demand, or give the product "
            "a size under [products]."
        )
    return found


def _absurd_sites(network: Network, instance: Instance, usual: Floats) -> Iterator[Notice]:
    """`usual` [site, product] is a period's demand."""
    capacity = instance.sites.capacity
    daily = usual * DAY_MINUTES / network.calendar.minutes

    def about(kind: Kind, figure: Floats, limit: Floats) -> Iterator[Notice]:
        absurd = (figure > limit) & (capacity > 0)
        if not absurd.any():
            return
        first = tuple(np.argwhere(absurd)[0])
        name, *others = network.series_names(absurd)
        stops = math.ceil(figure[first] / capacity[first])
        notice = kind(name=name, others=others or None, figure=figure[first], capacity=capacity[first], stops=stops)
        if (usual.sum(axis=0, where=absurd) > _SHARE_THAT_STOPS * usual.sum(axis=0)).any():
            raise InputError(str(notice))
        yield notice

    # In the paper's model, what is sold in the period of its delivery takes no room.
    if instance.formulation == "expected":
        yield from about(SELLS_TOO_MUCH, daily, _MOST_FILLS_A_DAY * capacity * instance.max_stops[:, None])
    yield from about(HOLDS_TOO_MUCH, instance.sites.stock, _MOST_OVERFILLED * capacity)


def _unused(network: Network) -> Iterator[Notice]:
    depot = network.node_ids[DEPOT]
    counts = network.records.stock[network.records.stock["site_id"] == depot]
    dated = {*network.product_of(network.records.supply), *network.product_of(counts)}
    supply = network.figure("supply")[DEPOT]
    for number in np.flatnonzero(np.isnan(network.figure("stock")[DEPOT])):
        if number in dated or supply[number] > 0:
            yield UNLIMITED_DEPOT(site=depot, product=network.product_ids[number])
    if network.clock_inputs and not network.by_clock:
        if network.further:
            raise InputError(f"Region {network.region} has several depots or a yard, which need {DAILY}.")
        yield NEEDS_THE_CLOCK(inputs=network.clock_inputs)
    if network.settings.drivers.model_dump(exclude_defaults=True) and network.records.drivers.empty:
        yield NO_DRIVERS()
    types = network.settings.fleet_of(network.region).types.values()
    for place in (network, *network.further):
        for column, key in (("vehicles", "vehicles"), ("vehicle_capacity", "capacity")):
            is_a_default = place is network and any(getattr(own, key) is None for own in types)
            if types and key in place.own_fleet and not is_a_default:
                yield DEPOT_FLEET(site=place.node_ids[DEPOT], column=column)
