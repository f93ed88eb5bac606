"""What a run warns of that only the workspace knows: its dates, files and settings."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from schemas.wording import exact, number
from sirp_core import Evaluation, Instance, Route
from sirp_core.checker.timetable import duties, timetable
from sirp_core.diagnosis import UnmetOrder
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.network import Network
from sirp_core.planning.network.fleet import has_own_limit, period_minutes
from sirp_core.planning.network.instances import timed

_NEARLY_ALL = 0.95
_NEAR_THE_LIMIT = 0.75
"""A duty that takes this share of its period was probably cut short by it."""


def unmet_orders(
    network: Network, start: dt.date, instance: Instance, routes: Sequence[Route], unmet: Sequence[UnmetOrder]
) -> Iterator[str]:
    """An order that was left out of the instance may have been met all the same."""
    delivered = instance.with_product_axis(deliveries_of(instance, routes))
    cuts = defaultdict(list)
    for order in unmet:
        cuts[order.period, order.site, order.product].append(order)
    for (period, site, product), orders in sorted(cuts.items(), key=lambda item: item[0][0]):
        gets = delivered[instance.node_of[site] - 1, period - 1, instance.product_ids.index(product)]
        if gets < orders[0].ordered * (1 - 1e-6):
            what = f"{orders[0].ordered:,.10g}" + (f" of {product}" if product else "")
            yield (
                f"The order of {site} for {what} on {network.calendar.shift(start, period - 1)} cannot be met, and it "
                f"gets {f'{gets:,.10g}' if gets else 'nothing'}: {'; '.join(order.reason for order in orders)}."
            )


def orders_without_room(
    network: Network, start: dt.date, instance: Instance, routes: Sequence[Route], checked: Evaluation
) -> Iterator[str]:
    """The model counts an order as met once it is brought, even if the driver then takes it back."""
    assert checked.retained is not None
    ordered, brought = map(instance.with_product_axis, (instance.orders, deliveries_of(instance, routes)))
    left = brought - np.tensordot(instance.scenarios.probability, instance.with_product_axis(checked.retained), 1)
    for site, period, product in np.argwhere(left < _NEARLY_ALL * ordered - 1e-6).tolist():
        cell, name = (site, period, product), instance.product_ids[product]
        yield (
            f"The order of {instance.sites.ids[site]}{f' for {name}' if name else ''} on "
            f"{network.calendar.shift(start, period)} is not likely to fit: of the {exact(brought[cell])} that are "
            f"brought, about {number(brought[cell] - left[cell])} will come back."
        )


def long_duties(network: Network, start: dt.date, instance: Instance, routes: Sequence[Route]) -> Iterator[str]:
    """Vehicles that are away for longer than a period, or that would be if they were not held to it."""
    length, period, instance = period_minutes(network), network.calendar.period, timed(network, instance)
    times, own_limit = timetable(instance, routes), list(map(has_own_limit, network.fleet.vehicle_types.values()))
    away = {}
    for duty in duties(routes):
        first, last = times[duty[0]], times[duty[-1]]
        if first and last:
            away[routes[duty[0]].period, routes[duty[0]].vehicle] = last.back - first.departure
    speed = f"fleet.speed_kmh ({network.fleet.speed_kmh:g}) and the distances"
    if over := [duty for duty, minutes in away.items() if minutes > length * (1 + 1e-6)]:
        when, vehicle = max(over, key=away.__getitem__)
        yield (
            f"Routes last longer than a {period} ({len(over)} in all): vehicle {vehicle} takes "
            f"{away[when, vehicle] / 60:.1f} hours from {network.calendar.shift(start, when - 1)}, but counts as free "
            f"again the next {period}. Check {speed}, or set fleet.max_route_minutes or a longer plan.period."
        )
    elif not all(own_limit):
        minutes = network.geography.minutes
        trips = minutes[0] + minutes[:, 0]
        held = [minutes for (_, vehicle), minutes in away.items() if not own_limit[instance.type_of(vehicle)]]
        if max(held, default=0) > _NEAR_THE_LIMIT * length or (np.isfinite(trips) & (trips > length)).any():
            yield (
                f"Routes are held to {length / 60:g} hours, so that a vehicle is back for the next {period}, and that "
                f"limits this plan. Check {speed}; fleet.max_route_minutes or fleet.shift sets a limit of your own."
            )


def unused_inputs(network: Network) -> Iterator[str]:
    depot = network.node_ids[0]
    counts = network.records.stock[network.records.stock["site_id"] == depot]
    dated = {*network.product_of(network.records.supply), *network.product_of(counts)}
    for number, product in enumerate(network.product_ids):
        if np.isnan(network.figure("stock")[0, number]) and (
            number in dated or network.figure("supply")[0, number] > 0
        ):
            stock = "stock in the sites file" if product is None else f"stock of {product}"
            yield f"{depot} has no {stock}, so it is unlimited; its supply and counts are not used."
    if network.nodes["hours"].notna()[0]:
        yield f"The hours of the depot {depot} are not used. Set fleet.shift and fleet.days_off instead."
    for column, key in (("vehicles", "vehicles"), ("vehicle_capacity", "capacity")):
        types = network.fleet.types.values()
        if types and network.nodes[column].notna()[0] and all(getattr(own, key) is not None for own in types):
            yield f"The {column} of the depot {depot} is not used, since each of fleet.types has its own."
