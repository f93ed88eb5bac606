"""The fleet's settings, as an instance's vehicles."""

import datetime as dt

import numpy as np

from schemas.settings.base import WEEKDAYS
from schemas.settings.fleet import VehicleType as Terms
from schemas.settings.hours import DAY_MINUTES, parse_hours
from sirp_core import Fleet, VehicleType
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.planning.network.network import Network

A_ROUND = 180.0
"""Minutes that a vehicle is left for the day's last stops, or for orders that only say by when they must come."""
_SMALL_DELIVERY = 0.25
"""Of what a site holds. It tells how many stops a trip is likely to have at most."""


def build_fleet(network: Network, start: dt.date, periods: int, has_windows: bool) -> Fleet:
    """Equal vehicles stay the plain kind for as long as no rule needs more."""
    settings = network.fleet
    base_cost = cost_per_km(network)
    types = []
    for name, terms in settings.vehicle_types.items():
        shift, limit = _time_limits(network, terms, has_windows)
        types.append(
            VehicleType(
                name,
                terms.vehicles,
                terms.capacity,
                terms.fixed_cost,
                terms.cost_per_km / base_cost if base_cost else 1.0,
                _available(network, terms, start, periods),
                terms.max_trips,
                terms.reload_minutes,
                shift,
                limit,
                terms.compartments,
            )
        )
    if settings.types or settings.shift or settings.max_trips > 1 or settings.compartments or has_windows:
        return Fleet(service_minutes=settings.service_minutes, types=tuple(types))
    (kind,) = types
    return Fleet(
        kind.vehicles, kind.capacity, kind.fixed_cost, kind.available, kind.max_route_minutes, settings.service_minutes
    )


def types_without_a_limit(network: Network) -> frozenset[str]:
    """Those with neither a shift nor a longest duration of the user's. Any limit that they get is sirp's."""
    types = network.fleet.vehicle_types
    return frozenset(name for name, terms in types.items() if terms.max_route_minutes is None and terms.shift is None)


def may_pass_midnight(network: Network) -> bool:
    """Whether a vehicle that waits for no site could still be out on the next date."""

    def latest_return(terms: Terms) -> float:
        if terms.shift_minutes:
            return terms.shift_minutes[1]
        return departure(network) + min(terms.max_route_minutes or np.inf, _longest_likely_duty(network, terms))

    return max(map(latest_return, network.fleet.vehicle_types.values())) > DAY_MINUTES


def cost_per_km(network: Network) -> float:
    """What an instance's travel costs are priced at: the fleet's own figure, or if that is 0 the dearest type's."""
    return network.fleet.cost_per_km or max(terms.cost_per_km for terms in network.fleet.vehicle_types.values())


def travel_costs(network: Network, km: Floats) -> Floats:
    return np.multiply(cost_per_km(network), km, out=np.full(km.shape, np.inf), where=np.isfinite(km))


def departure(network: Network) -> float:
    """When vehicles without a shift may leave. Unless the user set it, that is early enough for any opening time."""
    time = network.fleet.departure
    minutes = 60.0 * time.hour + time.minute + time.second / 60
    if "departure" in network.fleet.model_fields_set:
        return minutes
    way_out = _way_out(network)
    in_time = [opens - way_out[node] for node, opens in _opening_times(network)]
    return max(0.0, float(np.floor(min([minutes, *filter(np.isfinite, in_time)]))))


def last_needed_return(network: Network) -> float:
    """When a vehicle is back from the site that opens latest for its distance."""
    back = network.between_places.minutes[:, _homes(network)].min(axis=1)
    back[1 : len(network.nodes)] += network.service_minutes
    return max(filter(np.isfinite, (opens + back[node] for node, opens in _opening_times(network))), default=0.0)


def _time_limits(network: Network, terms: Terms, has_windows: bool) -> tuple[tuple[float, float], float | None]:
    """A type's shift and its longest duration, such that a vehicle is back for the next period where it can be.

    Opening hours make departures differ from day to day, so then a duration is not enough: each duty has to end by
    the time at which the next may begin. Where that would shut a site out, the roster keeps the duties apart instead.
    """
    limit = terms.max_route_minutes
    if terms.shift_minutes:
        return terms.shift_minutes, limit
    length = network.calendar.minutes
    leaves = departure(network)
    if has_windows and (limit or length) <= length and last_needed_return(network) <= leaves + length:
        return (leaves, leaves + length), limit
    if limit is None and (has_windows or _longest_likely_duty(network, terms) > length):
        limit = length
    return (leaves, np.inf), limit


def _opening_times(network: Network) -> list[tuple[int, float]]:
    """The place and time of each span that is not a whole day: of sites, and by the clock of depots and orders too."""
    hours = dict(network.hours)
    ordered = []
    if network.by_clock:
        depots = network.places.loc[network.places["kind"] == "depot", "hours"].dropna()
        hours |= dict(zip(depots.index, map(parse_hours, depots), strict=True))
        orders = network.records.orders.dropna(subset=["opens", "closes"], how="all")
        orders = orders[orders["date"] >= network.newest_period]
        times = orders["opens"].fillna(orders["closes"] - A_ROUND)
        ordered = list(zip(network.node_of(orders["site_id"]).tolist(), times, strict=True))
    spans = ((node, *span) for node, own in hours.items() for day in own.days for span in day)
    return [(node, opens) for node, opens, closes in spans if closes - opens < DAY_MINUTES] + ordered


def _homes(network: Network) -> list[int]:
    names = {terms.home or network.homes[0] for terms in network.fleet.vehicle_types.values()}
    return [node for node, name in enumerate(network.place_ids) if name in names] or [DEPOT]


def _way_out(network: Network) -> Floats:
    """[place]: the minutes from home to a depot, or by way of a full loading to a site."""
    minutes = network.between_places.minutes
    if not network.by_clock:
        return minutes[DEPOT]
    places = network.places
    empty = minutes[_homes(network)].min(axis=0)
    load = max(terms.capacity for terms in network.fleet.vehicle_types.values())
    loading = places["service_minutes"].fillna(0) + load * places["minutes_per_unit"].fillna(0)
    loaded = np.where(places["kind"] == "depot", empty + loading, np.inf)
    return np.where(places["kind"] == "site", (loaded[:, None] + minutes).min(axis=0), empty)


def _available(network: Network, terms: Terms, start: dt.date, periods: int) -> Ints | None:
    """A week or a month has as many vehicles as its best day. By the day, none leaves a depot that is closed."""
    closed = "" if network.by_clock else network.nodes["closed_days"].fillna("")[DEPOT]
    days_off = (*terms.days_off, *(name for name in WEEKDAYS if name[:3] in closed))
    vehicles_on = terms.vehicles_on | dict.fromkeys(days_off, 0)
    calendar = network.calendar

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
    small = _SMALL_DELIVERY * network.figure("capacity")[1:] @ network.sizes
    # A plan brings no more than it expects to be sold, however large the tank.
    sold = network.recent_sales @ network.sizes
    stops = 1 + int((np.sort(np.minimum(small, np.where(sold > 0, sold, np.inf))).cumsum() < terms.capacity).sum())
    between = np.sort(_nearest_neighbour_legs(minutes))[-stops:].sum() + np.sort(network.service_minutes)[-stops:].sum()
    return terms.max_trips * float((minutes[DEPOT] + minutes[:, DEPOT]).max() + between + terms.reload_minutes)


def _nearest_neighbour_legs(minutes: Floats) -> list[float]:
    node = DEPOT
    left = np.arange(1, len(minutes))
    legs = []
    while len(left):
        nearest = int(minutes[node, left].argmin())
        legs.append(float(minutes[node, left[nearest]]))
        node = left[nearest]
        left = np.delete(left, nearest)
    return legs
