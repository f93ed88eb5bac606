"""What a planner can do to a sketch. Each step gives a new one, or raises InputError."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal, Self

import numpy as np

from schemas.errors import InputError
from schemas.limits import MAX_MAGNITUDE
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY
from sirp_core.planning.edited_trips import differences
from sirp_core.planning.sketches.desk import Desk, Verdict
from sirp_core.planning.sketches.places import Insertion, Place, best_insertion, insertions, what_fits
from sirp_core.planning.sketches.sketch import ANY_TIME, Amounts, Phoned, Sketch, Tour, Window

_OFFERS = 4


@dataclass(frozen=True)
class Call:
    """A stop of a sketch."""

    tour: int
    trip: int
    """Like `tour`, from 0."""
    site: str


@dataclass(frozen=True)
class Move:
    kind: Literal["move"]
    stop: Call
    to: Place

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        tour, quantities = _found(desk, sketch, self.stop)
        rest, place = self._lifted(desk, sketch)
        found = best_insertion(desk, rest, self.stop.site, quantities, place)
        return _kept(found, self.stop.site) if self.stop.site in tour.kept else found.sketch

    def offers(self, desk: Desk, sketch: Sketch, verdict: Verdict) -> Iterator[Self]:
        rest, place = self._lifted(desk, sketch)
        for each in _sound(insertions(desk, rest, self.stop.site, _found(desk, sketch, self.stop)[1], place)):
            if differences(desk.all_trips(each.sketch), desk.all_trips(sketch)):
                yield replace(self, to=self._renumbered(desk, sketch, each.place, +1))

    def _lifted(self, desk: Desk, sketch: Sketch) -> tuple[Sketch, Place]:
        """Without the stop; and its destination, which the planner named while the stop was still there."""
        _check_place(desk, self.to)
        return _with_stop(desk, sketch, self.stop, None), self._renumbered(desk, sketch, self.to, -1)

    def _renumbered(self, desk: Desk, sketch: Sketch, place: Place, by: int) -> Place:
        """A trip or a duty ends with its only stop, and those after it then have other numbers."""
        tour = sketch.tours[self.stop.tour]
        trips = desk.trips(tour)
        if place.duty is None or tour.crew != (place.period, place.vehicle) or len(trips[self.stop.trip]) > 1:
            return place
        duty = list(sketch.of_vehicle(*tour.crew)).index(tour)
        if len(trips) == 1:
            return replace(place, duty=place.duty + by * (place.duty + (by > 0) > duty))
        if place.duty == duty and place.trip is not None:
            return replace(place, trip=place.trip + by * (place.trip + (by > 0) > self.stop.trip))
        return place


@dataclass(frozen=True)
class Add:
    kind: Literal["add"]
    site: str
    to: Place
    quantities: Amounts | None = None
    """By default, what the site and the vehicle have room for."""
    ordered: bool = False
    """The site has phoned for it. Its stop is locked, and replaces the site's others of that period."""
    window: Window = ANY_TIME
    """Of an order by the clock. One that closes before it opens ends on the next day."""

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        rest, wanted = self._prepared(desk, sketch, None)
        found = best_insertion(desk, rest, self.site, wanted, self.to, self.quantities is None)
        return _kept(found, self.site) if self.ordered else found.sketch

    def offers(self, desk: Desk, sketch: Sketch, verdict: Verdict) -> Iterator[Self]:
        rest, wanted = self._prepared(desk, sketch, verdict)
        for each in _sound(insertions(desk, rest, self.site, wanted, self.to, self.quantities is None)):
            yield replace(self, to=each.place, quantities=self.quantities or tuple(each.quantities.tolist()))

    def _prepared(self, desk: Desk, sketch: Sketch, verdict: Verdict | None) -> tuple[Sketch, Floats]:
        """The sketch that the stop goes into, and what it is to bring."""
        _check_place(desk, self.to)
        if self.site not in desk.instance.site_of:
            raise InputError(f"There is no site {self.site!r} in this region.")
        if self.ordered:
            return self._with_order(desk, sketch)
        if self.quantities is not None:
            return sketch, _checked(desk, self.quantities)
        wanted = what_fits(desk, sketch, verdict or desk.verdict(sketch), self.site, self.to.period)
        if not wanted.any():
            raise InputError(f"{self.site} is expected to be full then. Give a quantity, or choose another day.")
        return sketch, wanted

    def _with_order(self, desk: Desk, sketch: Sketch) -> tuple[Sketch, Floats]:
        """Of the products that it does not order, the site gets what it was to get."""
        site, period = self.site, self.to.period
        ordered = _checked(desk, self.quantities or ())
        opens, closes = self.window
        if not (0 <= opens < DAY and 0 <= closes <= DAY and (desk.by_clock or self.window == ANY_TIME)):
            raise InputError("An order's window is two times of day, and needs a plan by the clock.")
        order = Phoned(site, period, tuple(ordered.tolist()), (opens, closes + DAY if closes < opens else closes))
        others = (each for each in sketch.orders if each is not sketch.order_of(site, period))
        rest = without_site(desk, sketch, site, period)
        planned = desk.brought(site, sketch.stops_in(period)) - desk.brought(site, rest.stops_in(period))
        return replace(rest, orders=(*others, order)), np.where(ordered > 0, ordered, planned)


@dataclass(frozen=True)
class Resize:
    """It also locks the stop."""

    kind: Literal["resize"]
    stop: Call
    quantities: Amounts

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        locked = Lock("lock", self.stop.tour, self.stop.site).applied(desk, sketch)
        return _with_stop(desk, locked, self.stop, _checked(desk, self.quantities))


@dataclass(frozen=True)
class Remove:
    """It also withdraws the order that the site phoned for."""

    kind: Literal["remove"]
    stop: Call

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        rest = _with_stop(desk, sketch, self.stop, None)
        withdrawn = [order for order in desk.missed(rest) if order.site == self.stop.site]
        return replace(rest, orders=tuple(order for order in rest.orders if order not in withdrawn))


@dataclass(frozen=True)
class Lock:
    kind: Literal["lock"]
    tour: int
    site: str | None = None
    """None is the whole tour."""
    locked: bool = True

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        tour = _tour(sketch, self.tour)
        if self.site is None:
            return sketch.replacing(tour, replace(tour, locked=self.locked))
        kept = tour.kept | {self.site} if self.locked else tour.kept - {self.site}
        return sketch.replacing(tour, replace(tour, kept=kept))


@dataclass(frozen=True)
class TakeOut:
    """Its stops stay where they are, as a broken rule, until they are moved or replanned."""

    kind: Literal["take_out"]
    period: int
    vehicle: int
    out: bool = True

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        _check_place(desk, Place(self.period, self.vehicle))
        crew = self.period, self.vehicle
        if any(tour.duty.start < desk.instance.now < tour.duty.end for tour in sketch.of_vehicle(*crew)):
            raise InputError(
                f"Vehicle {self.vehicle} is on the road. To plan on from where it stands: "
                f"sirp run --at now --without {self.vehicle}"
            )
        return replace(sketch, out=sketch.out | {crew} if self.out else sketch.out - {crew})


@dataclass(frozen=True)
class Reschedule:
    """Of a duty by the clock."""

    kind: Literal["reschedule"]
    tour: int
    later: float = 0.0
    """Minutes; negative for earlier."""
    driver: str | None = None
    """None keeps the one that it has."""

    def applied(self, desk: Desk, sketch: Sketch) -> Sketch:
        instance = desk.instance
        tour = _tour(sketch, self.tour)
        start = tour.duty.start + self.later
        if not desk.by_clock or desk.has_begun(tour) or not instance.now <= start < MAX_MAGNITUDE:
            raise InputError("Only a duty by the clock that has not begun can be given another start or driver.")
        if self.driver not in (None, *(driver.id for driver in instance.drivers)):
            raise InputError(f"There is no driver {self.driver!r} in this region.")
        driven_by = replace(tour, duty=replace(tour.duty, driver=self.driver or tour.duty.driver))
        return sketch.replacing(tour, desk.shifted(driven_by, self.later))


Step = Move | Add | Resize | Remove | Lock | TakeOut | Reschedule


def without_site(desk: Desk, sketch: Sketch, site: str, period: int) -> Sketch:
    """Without those of its stops in the period that are yet to be driven."""
    while calls := [
        Call(number, trip, site)
        for number, tour in enumerate(sketch.tours)
        if tour.period == period
        for trip, run in enumerate(desk.runs(tour))
        if any(stop.site == site and not desk.is_driven(tour, stop) for stop in run)
    ]:
        sketch = _with_stop(desk, sketch, calls[0], None)
    return sketch


def _sound(found: Iterator[Insertion]) -> Iterator[Insertion]:
    return islice((each for each in found if each.is_sound), _OFFERS)


def _kept(found: Insertion, site: str) -> Sketch:
    return found.sketch.replacing(found.tour, replace(found.tour, kept=found.tour.kept | {site}))


def _tour(sketch: Sketch, number: int) -> Tour:
    if not 0 <= number < len(sketch.tours):
        raise InputError("The plan has no such route.")
    return sketch.tours[number]


def _found(desk: Desk, sketch: Sketch, call: Call) -> tuple[Tour, Floats]:
    tour = _tour(sketch, call.tour)
    stops = [stop for stop in dict(enumerate(desk.runs(tour))).get(call.trip, ()) if stop.site == call.site]
    if not stops:
        raise InputError(f"That trip has no stop at {call.site}.")
    if desk.is_driven(tour, stops[0]):
        raise InputError(f"The stop at {call.site} has been driven, and cannot change.")
    return tour, desk.trips(tour)[call.trip][call.site]


def _with_stop(desk: Desk, sketch: Sketch, call: Call, quantities: Floats | None) -> Sketch:
    """None drops it."""
    tour, _ = _found(desk, sketch, call)
    trips = desk.trips(tour)
    if quantities is None:
        del trips[call.trip][call.site]
    else:
        trips[call.trip][call.site] = quantities
    return sketch.replacing(tour, desk.with_trips(sketch, tour, trips))


def _checked(desk: Desk, amounts: Amounts) -> Floats:
    quantities = np.array(amounts, dtype=float)
    if len(quantities) != len(desk.instance.sizes) or not ((quantities >= 0) & (quantities <= MAX_MAGNITUDE)).all():
        raise InputError("Give a quantity of 0 or more for each product.")
    if not quantities.any():
        raise InputError("Give a quantity above 0. To bring nothing, remove the stop.")
    return quantities


def _check_place(desk: Desk, place: Place) -> None:
    if not desk.draft.open.start <= place.period <= desk.instance.periods:
        raise InputError("That period is over, or lies beyond the plan.")
    if place.vehicle is not None and not 1 <= place.vehicle <= desk.instance.vehicle_count:
        raise InputError(f"There is no vehicle {place.vehicle} in this region.")
