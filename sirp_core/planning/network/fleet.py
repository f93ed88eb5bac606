"""The fleet's settings, as an instance's vehicles."""

import datetime as dt

import numpy as np

from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import DAY_MINUTES
from schemas.settings.sections import VehicleType as Terms
from sirp_core import Fleet, VehicleType
from sirp_core.model.arrays import Floats, Ints
from sirp_core.planning.network.network import Network

_SMALL_DELIVERY = 0.25
"""Of what a site holds. It tells how many stops a trip is likely to have at most."""


def fleet(network: Network, start: dt.date, periods: int, *, held_to_period: bool = True) -> Fleet:
    """Equal vehicles stay the plain kind for as long as no rule needs more.

    With `held_to_period`, a vehicle that has no limit of its own is back within a period's length.
    """
    settings, by_the_clock = network.fleet, bool(network.hours)
    base, leaves, length, types = cost_per_km(network), departure(network), period_minutes(network), []
    for name, terms in settings.vehicle_types.items():
        limit, shift = terms.max_route_minutes, terms.shift_minutes or (leaves, np.inf)
        if held_to_period and not has_own_limit(terms):
            if by_the_clock:
                shift = (leaves, leaves + length)
            elif _longest_likely_duty(network, terms) > length:
                limit = length
        types.append(
            VehicleType(
                name,
                terms.vehicles,
                terms.capacity,
                terms.fixed_cost,
                terms.cost_per_km / base if base else 1.0,
                _available(network, terms, start, periods),
                terms.max_trips,
                terms.reload_minutes,
                shift,
                limit,
                terms.compartments,
            )
        )
    if settings.types or settings.shift or settings.max_trips > 1 or settings.compartments or by_the_clock:
        return Fleet(service_minutes=settings.service_minutes, types=tuple(types))
    (kind,) = types
    return Fleet(
        kind.vehicles, kind.capacity, kind.fixed_cost, kind.available, kind.max_route_minutes, settings.service_minutes
    )


def has_own_limit(terms: Terms) -> bool:
    return terms.max_route_minutes is not None or terms.shift is not None


def is_held_to_period(network: Network) -> bool:
    """Whether `held_to_period` changes anything."""
    return any(
        not has_own_limit(terms) and (network.hours or _longest_likely_duty(network, terms) > period_minutes(network))
        for terms in network.fleet.vehicle_types.values()
    )


def cost_per_km(network: Network) -> float:
    """What an instance's travel costs are priced at: the fleet's own figure, or if that is 0 the dearest type's."""
    return network.fleet.cost_per_km or max(terms.cost_per_km for terms in network.fleet.vehicle_types.values())


def period_minutes(network: Network) -> float:
    return DAY_MINUTES * {"day": 1, "week": 7, "month": 28}[network.calendar.period]


def departure(network: Network) -> float:
    """When vehicles without a shift may leave. Unless the user set it, that is early enough for any opening time."""
    time = network.fleet.departure
    minutes = 60.0 * time.hour + time.minute + time.second / 60
    if "departure" in network.fleet.model_fields_set:
        return minutes
    drive = network.geography.minutes[0]
    in_time = [
        opens - drive[node]
        for node, hours in network.hours.items()
        for spans in hours.days
        for opens, closes in spans
        if closes - opens < DAY_MINUTES and np.isfinite(drive[node])
    ]
    return max(0.0, float(np.floor(min([minutes, *in_time]))))


def _available(network: Network, terms: Terms, start: dt.date, periods: int) -> Ints | None:
    """A week or a month has as many vehicles as its best day."""
    vehicles_on, calendar = terms.vehicles_on | dict.fromkeys(terms.days_off, 0), network.calendar

    def on(day: dt.date) -> int:
        return min(terms.vehicles, vehicles_on.get(day, vehicles_on.get(WEEKDAYS[day.weekday()], terms.vehicles)))

    available = np.array([max(map(on, calendar.days(date))) for date in calendar.dates(start, periods)])
    return available if (available < terms.vehicles).any() else None


def _longest_likely_duty(network: Network, terms: Terms) -> float:
    """Generously: the furthest site and back, and the longest legs of a tour for as many stops as a load serves.

    Checking durations slows the search, so a limit that this does not reach is left out.
    """
    minutes = network.geography.minutes
    minutes = np.where(np.isfinite(minutes), minutes, minutes[np.isfinite(minutes)].max())
    room = network.with_product_axis(network.figure("capacity")[1:]) @ network.sizes
    stops = 1 + int((np.sort(_SMALL_DELIVERY * room).cumsum() < terms.capacity).sum())
    between = np.sort(_nearest_neighbour_legs(minutes))[-stops:].sum() + np.sort(network.service_minutes)[-stops:].sum()
    return terms.max_trips * float((minutes[0] + minutes[:, 0]).max() + between + terms.reload_minutes)


def _nearest_neighbour_legs(minutes: Floats) -> list[float]:
    node, left, legs = 0, np.arange(1, len(minutes)), []
    while len(left):
        nearest = int(minutes[node, left].argmin())
        legs.append(float(minutes[node, left[nearest]]))
        node, left = left[nearest], np.delete(left, nearest)
    return legs
