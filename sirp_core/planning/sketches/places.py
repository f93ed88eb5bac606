"""Where a stop can go, and where it goes best."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from schemas.errors import InputError
from sirp_core import Instance
from sirp_core.model.arrays import Floats
from sirp_core.model.compartments import assign_compartments
from sirp_core.model.routes import amounts
from sirp_core.model.tolerances import at_most, whole_lots
from sirp_core.planning.duty_building import home_of
from sirp_core.planning.edited_trips import Trip
from sirp_core.planning.sketches.desk import Desk, Verdict
from sirp_core.planning.sketches.sketch import Phoned, Sketch, Tour

_TRIED_IN_A_TRIP = 4
_TRIED = 40
"""Places that are held to the rules, the shortest detours first."""
_CUTS = np.linspace(1, 0, 20, endpoint=False)
"""The shares of a vehicle's room that are tried, until its compartments can keep the products apart."""


@dataclass(frozen=True)
class Place:
    """Whatever is left out is chosen: the shortest detour that breaks no rule."""

    period: int
    vehicle: int | None = None
    duty: int | None = None
    """From 0, among the vehicle's in that period. One after its last is a new duty."""
    trip: int | None = None
    """From 0. One after the duty's last is a new trip."""
    position: int | None = None
    """How many of the trip's other stops come before it."""


@dataclass(frozen=True, eq=False)
class Insertion:
    place: Place
    """With nothing left out."""
    quantities: Floats
    sketch: Sketch
    tour: Tour
    """Of `sketch`: the one that has the stop."""
    is_sound: bool
    """The tour breaks no rule that it kept before."""


@dataclass(frozen=True, eq=False)
class _Gap:
    place: Place
    tour: Tour
    cost: float
    load: Floats
    """[product]: what its trip carries."""


def insertions(
    desk: Desk, sketch: Sketch, site: str, wanted: Floats, place: Place, may_cut: bool = False
) -> Iterator[Insertion]:
    """The cheapest first, and one sound one for each trip. With `may_cut`, a vehicle brings what it has room for."""
    instance = desk.instance
    order = sketch.order_of(site, place.period) if desk.by_clock else None
    missed = set(desk.missed(sketch)) - {order}
    gaps = _gaps(desk, sketch, site, place, desk.window(order)[0] if order else 0.0)
    size = float(wanted @ instance.sizes)
    tried: Counter[Place] = Counter()

    def rank(gap: _Gap) -> tuple[bool, float]:
        return not at_most(size, _room(instance, gap)), gap.cost

    def is_worth_trying(gap: _Gap) -> bool:
        tried[trip := replace(gap.place, position=None)] += 1
        return tried[trip] <= _TRIED_IN_A_TRIP

    def is_sound(was: Tour, tour: Tour) -> bool:
        changed = sketch.replacing(was, tour)
        return missed.issuperset(desk.missed(changed)) and desk.faults(changed, tour) <= desk.faults(sketch, was)

    for gap in islice(filter(is_worth_trying, sorted(gaps, key=rank)), _TRIED):
        quantities = _cut_to_fit(instance, gap, wanted) if may_cut else wanted
        with suppress(InputError):
            if tour := desk.with_trips(sketch, gap.tour, _trips_with(desk, gap, site, quantities)):
                ways = (tour, *_started_earlier(desk, tour, gap.tour, order))
                sound = next((way for way in ways if is_sound(gap.tour, way)), None)
                if sound:
                    tried[replace(gap.place, position=None)] = _TRIED_IN_A_TRIP
                tour = sound or tour
                yield Insertion(gap.place, quantities, sketch.replacing(gap.tour, tour), tour, bool(sound))


def _room(instance: Instance, gap: _Gap) -> float:
    return instance.vehicle_type(gap.tour.duty.vehicle).hold - float(gap.load @ instance.sizes)


def _cut_to_fit(instance: Instance, gap: _Gap, wanted: Floats) -> Floats:
    """All that is wanted, if the trip has no room for any of it."""
    compartments = instance.vehicle_type(gap.tour.duty.vehicle).compartments
    for share in _CUTS * np.clip(_room(instance, gap) / (wanted @ instance.sizes), 0, 1):
        cut = whole_lots(share * wanted, instance.lot_size or 1.0)
        if cut.any() and (not compartments or assign_compartments((gap.load + cut) * instance.sizes, compartments)):
            return cut
    return wanted


def _trips_with(desk: Desk, gap: _Gap, site: str, quantities: Floats) -> list[Trip]:
    """A site that is on the trip already gets both at one stop."""
    trips = [*desk.trips(gap.tour), {}]
    number = gap.place.trip or 0
    stops = list(trips[number].items())
    stops.insert(gap.place.position or 0, (site, quantities))
    trips[number] = dict(stops) | {site: quantities + trips[number].get(site, 0.0)}
    return trips


def _started_earlier(desk: Desk, tour: Tour, was: Tour, order: Phoned | None) -> Iterator[Tour]:
    """A duty by the clock that has grown may have to start earlier: to be back as before, or in time for an order."""
    delays = [tour.duty.end - was.duty.end] if desk.by_clock and was.duty.stops else []
    if order:
        arrivals = [stop.arrival for stop in tour.duty.stops if stop.site == order.site]
        delays += [arrival - edge for arrival in arrivals for edge in reversed(desk.window(order))]
    return (desk.shifted(tour, -delay) for delay in delays if 0 < delay <= tour.duty.start - desk.instance.now)


def best_insertion(
    desk: Desk, sketch: Sketch, site: str, wanted: Floats, place: Place, may_cut: bool = False
) -> Insertion:
    """If every place breaks a rule, the nearest."""
    first = None
    for each in insertions(desk, sketch, site, wanted, place, may_cut):
        if each.is_sound:
            return each
        first = first or each
    if first is None:
        raise InputError(f"No vehicle can make a stop at {site} there: none is at hand, or no road leads there.")
    return first


def what_fits(desk: Desk, sketch: Sketch, verdict: Verdict, site: str, period: int) -> Floats:
    """[product]: the room that the site is expected to open the period with, less what it gets then."""
    instance = desk.instance
    number = instance.site_of[site]
    stock = instance.sites.stock[number]
    if period > 1 and verdict.priced and (closing := verdict.priced.checked.closing_stock) is not None:
        stock = instance.scenarios.probability @ closing[:, number, (period - 1) * instance.steps_per_period - 1]
    room = instance.sites.capacity[number] - stock - desk.brought(site, sketch.stops_in(period))
    return whole_lots(room.clip(min=0), instance.lot_size or 1.0)


def _gaps(desk: Desk, sketch: Sketch, site: str, place: Place, earliest: float) -> Iterator[_Gap]:
    instance = desk.instance
    cost = instance.travel_cost
    node = instance.node_of[site]
    for vehicle, number, tour in _tours(desk, sketch, place, earliest):
        kind = instance.vehicle_type(vehicle)
        home = instance.node_of[home_of(instance, vehicle)]
        runs = desk.runs(tour)
        may_add_trip = len(runs) < kind.max_trips or place.trip == len(runs)
        for trip, run in enumerate([*runs, []] if may_add_trip else runs):
            path = np.array([home, *(instance.node_of[stop.site] for stop in run), home])
            with np.errstate(invalid="ignore"):
                detours = cost[path[:-1], node] + cost[node, path[1:]] - cost[path[:-1], path[1:]] * bool(run)
            load = sum((amounts(instance, stop) for stop in run), np.zeros(len(instance.sizes)))
            driven = sum(desk.is_driven(tour, stop) for stop in run)
            for position in range(driven + (0 < driven == len(run)), len(path) - 1):
                if place.trip in (None, trip) and place.position in (None, position):
                    extra = kind.cost_factor * detours[position] + (0.0 if runs else kind.fixed_cost)
                    yield _Gap(Place(place.period, vehicle, number, trip, position), tour, extra, load)


def _tours(desk: Desk, sketch: Sketch, place: Place, earliest: float) -> Iterator[tuple[int, int, Tour]]:
    """Those that may take a stop, each with its vehicle and its number. Idle vehicles of one type are all alike."""
    instance = desk.instance
    idle_types = set()
    for vehicle in [place.vehicle] if place.vehicle else range(1, instance.vehicle_count + 1):
        tours = list(sketch.of_vehicle(place.period, vehicle))
        kind = instance.type_of(vehicle)
        if not place.vehicle and ((place.period, vehicle) in sketch.out or (not tours and kind in idle_types)):
            continue
        if not tours:
            idle_types.add(kind)
        if not tours or instance.drivers:
            tours.append(desk.idle_tour(sketch, place.period, vehicle, earliest))
        for number, tour in enumerate(tours):
            is_over = bool(tour.duty.stops) and desk.is_driven(tour, tour.duty.stops[-1])
            if place.duty in (None, number) and not is_over and not (tour.locked and not place.vehicle):
                yield vehicle, number, tour
