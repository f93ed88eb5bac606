"""What sketches of one draft are made with, and judged by. All that differs between the engines' plans is here."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import groupby

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from sirp_core import Duty, DutyStop, Instance, Plan, Route, Stop, evaluate
from sirp_core.checker import route_violations, unknown_in_duties, unknown_references
from sirp_core.checker.duty_rules import duty_violations
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY, MOMENT
from sirp_core.model.duties import Stops
from sirp_core.model.prices import allowing_lost_sales
from sirp_core.model.routes import amounts
from sirp_core.model.tolerances import at_most
from sirp_core.planning.drafts import Draft, Priced
from sirp_core.planning.driving_tables import listed_routes
from sirp_core.planning.duty_building import retimed
from sirp_core.planning.edited_duties import new_duty, rebuilt
from sirp_core.planning.edited_trips import Trip, Trips, routes_of
from sirp_core.planning.edits import Evaluate, Review, price, review_driven
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network.instances import timed
from sirp_core.planning.replanning import Published
from sirp_core.planning.service import Start
from sirp_core.planning.sketches.sketch import Phoned, Sketch, Tour

TAKEN_OUT = Kind("taken_out", "violation", "{period}, vehicle {vehicle}: is taken out. Move its stops, or replan")
PHONED_MISSED = Kind(
    "phoned_missed",
    "violation",
    "{period}: site {site!r} does not get its phoned order in full and in time. To withdraw it, remove its stop",
)


@dataclass(frozen=True, eq=False)
class Verdict:
    sketch: Sketch
    notices: tuple[Notice, ...]
    priced: Priced | None
    """Also of a plan that breaks a rule, as far as its stock can be followed."""

    @property
    def cost(self) -> float:
        costs = self.priced and self.priced.checked.costs
        return costs.total if costs else np.inf

    @property
    def broken(self) -> list[Notice]:
        return [notice for notice in self.notices if notice.kind.severity == "violation"]


@dataclass(frozen=True, eq=False)
class Desk:
    draft: Draft

    @property
    def by_clock(self) -> bool:
        return self.draft.instance.by_clock

    @cached_property
    def instance(self) -> Instance:
        """With times of day. By the clock, all that has been driven is before its `now`."""
        draft = self.draft
        if self.by_clock:
            return replace(draft.ruled, now=max(draft.instance.now, draft.driven_until))
        return timed(draft.network, draft.ruled)

    @cached_property
    def local_time(self) -> LocalTime:
        return self.draft.network.local_time(self.draft.start) if self.by_clock else LocalTime(self.draft.start)

    @cached_property
    def base(self) -> Sketch:
        """As it was published."""
        out = Sketch((), frozenset(crew for _, crew in self._left_out))
        if self.by_clock:
            return out.with_tours(Tour(each.period + 1, each.duty) for each in self.draft.duties)
        return out.with_tours(self.tours_of(routes_of(self.instance, self.draft.trips)))

    @cached_property
    def _left_out(self) -> list[tuple[Hashable, tuple[int, int]]]:
        """Each row of the run's `run_absences`, with a period that its vehicle is out for until the day's end."""
        rows = self.draft.tables["run_absences"].dropna(subset="vehicle").to_dict("index")
        return [
            (label, (period, int(row["vehicle"])))
            for label, row in rows.items()
            for period, date in enumerate(self.draft.dates, start=1)
            if row["starts_at"] < pd.Timestamp(date) + pd.Timedelta(days=1) <= row["ends_at"]
        ]

    def tours_of(self, routes: Sequence[Route]) -> list[Tour]:
        return [Tour(each.period + 1, each.duty) for each in listed_routes(self.instance, routes, self._midnights)]

    @cached_property
    def _midnights(self) -> Floats:
        return self.local_time.wall(pd.Series(pd.to_datetime(self.draft.dates)))

    def has_begun(self, tour: Tour) -> bool:
        return tour.period < self.draft.open.start or bool(tour.duty.start < self.instance.now)

    def is_driven(self, tour: Tour, stop: DutyStop) -> bool:
        return tour.period < self.draft.open.start or bool(stop.arrival < self.instance.now)

    # Trips.

    def runs(self, tour: Tour) -> list[list[DutyStop]]:
        """The deliveries of each trip."""
        parts = groupby(tour.duty.stops, lambda stop: stop.site in self.instance.site_of)
        return [list(run) for delivers, run in parts if delivers]

    def trips(self, tour: Tour) -> list[Trip]:
        trips: list[Trip] = []
        for run in self.runs(tour):
            trip: Trip = {}
            for stop in run:
                trip[stop.site] = trip.get(stop.site, 0.0) + amounts(self.instance, stop)
            trips.append(trip)
        return trips

    def all_trips(self, sketch: Sketch) -> Trips:
        """Numbered on through each vehicle's period."""
        counts: Counter[tuple[int, int]] = Counter()
        trips = {}
        for tour in sketch.tours:
            for trip in self.trips(tour):
                counts[tour.crew] += 1
                trips[*tour.crew, counts[tour.crew]] = trip
        return trips

    def idle_tour(self, sketch: Sketch, period: int, vehicle: int, earliest: float) -> Tour:
        """A further duty of the vehicle, with no stops as yet."""
        if not self.by_clock:
            return Tour(period, Duty(vehicle, self._midnights[period - 1], ()))
        back = [tour.duty.end for tour in sketch.tours if tour.duty.vehicle == vehicle and tour.period <= period]
        working = {tour.duty.driver for tour in sketch.tours if tour.period == period}
        fresh = tuple(driver for driver in self.instance.drivers if driver.id not in working)
        later = replace(
            self.instance, now=max(self.instance.now, earliest, *back), drivers=fresh or self.instance.drivers
        )
        return Tour(period, new_duty(later, period - 1, vehicle, sketch.duties))

    def with_trips(self, sketch: Sketch, tour: Tour, trips: Sequence[Trip]) -> Tour | None:
        """Loaded and timed anew. `trips` follow the tour's own, so one that is dropped is left empty."""
        instance = self.instance
        if not any(trips) and not self.has_begun(tour):
            return None
        if self.by_clock:
            delivers = np.array([stop.site in instance.site_of for stop in tour.duty.stops], dtype=int)
            numbers = np.minimum((np.diff(delivers, prepend=0) < 0).cumsum(), len(self.runs(tour)) - 1)
            was = Published(tour.duty, tour.period - 1, False, self._aboard(sketch, tour), trips=tuple(numbers))
            duty = self._waiting_for_orders(sketch, tour.period, rebuilt(instance, was, dict(enumerate(trips))))
            self._refuse(unknown_in_duties(instance, [duty]))
        else:
            routes = self._routes(tour, trips)
            self._refuse(unknown_references(instance, routes))
            duty = self.tours_of(routes)[0].duty
        return replace(tour, duty=duty, kept=tour.kept & {site for trip in trips for site in trip})

    def _waiting_for_orders(self, sketch: Sketch, period: int, duty: Duty) -> Duty:
        def in_time(stop: DutyStop) -> DutyStop:
            order = sketch.order_of(stop.site, period)
            is_early = order and self.instance.now <= stop.arrival < (opens := self.window(order)[0])
            return replace(stop, arrival=opens) if is_early else stop

        stops = tuple(map(in_time, duty.stops))
        return duty if stops == duty.stops else retimed(self.instance, replace(duty, stops=stops))

    def shifted(self, tour: Tour, minutes: float) -> Tour:
        """By the clock: so much later, as far as the opening hours allow."""
        stops = tuple(replace(stop, arrival=stop.arrival + minutes) for stop in tour.duty.stops)
        duty = replace(tour.duty, start=tour.duty.start + minutes, stops=stops)
        return replace(tour, duty=retimed(self.instance, duty))

    def _aboard(self, sketch: Sketch, tour: Tour) -> Floats:
        """[product]: what the vehicle starts with."""
        if not self.instance.vehicle_type(tour.duty.vehicle).keeps_load:
            return np.zeros(len(self.instance.sizes))
        duties = [duty for duty in sketch.duties if duty.start < tour.duty.start]
        start = replace(tour.duty, stops=(DutyStop(self.instance.depot.id, tour.duty.start),))
        return Stops.of(self.draft.ruled, [*self.draft.own_duties(duties), start]).aboard[-1].clip(min=0)

    def _routes(self, tour: Tour, trips: Sequence[Trip]) -> tuple[Route, ...]:
        numbered = enumerate(filter(None, trips), start=1)
        return routes_of(self.instance, {(*tour.crew, number): trip for number, trip in numbered})

    def _refuse(self, faults: Sequence[Notice]) -> None:
        if faults:
            raise InputError(f"That cannot be driven: {self.worded(without_place(faults[0]))}.")

    def driven(self, sketch: Sketch) -> Start | None:
        """As a commit takes it. None if that is as it was published."""
        if sketch.duties == self.base.duties:
            return None
        return sketch.duties if self.by_clock else self.routes(sketch.tours)

    def routes(self, tours: Sequence[Tour]) -> list[Route]:
        """Of a plan by the day."""
        return [
            Route(*tour.crew, tuple(Stop(stop.site, stop.quantity, stop.quantities) for stop in run), number)
            for tour in tours
            for number, run in enumerate(self.runs(tour), start=1)
        ]

    # Orders.

    def brought(self, site: str, stops: Iterable[DutyStop]) -> Floats:
        """[product]"""
        nothing = np.zeros(len(self.instance.sizes))
        return sum((amounts(self.instance, stop) for stop in stops if stop.site == site), nothing)

    def window(self, order: Phoned) -> tuple[float, float]:
        """By the clock: the plan's minutes at which it opens and closes."""
        return _elapsed(self.local_time, order)

    def missed(self, sketch: Sketch) -> list[Phoned]:
        def is_met(order: Phoned) -> bool:
            stops = sketch.stops_in(order.period)
            if self.by_clock:
                opens, closes = self.window(order)
                every = (stop for duty in sketch.duties for stop in duty.stops)
                stops = [stop for stop in every if opens - MOMENT < stop.arrival < closes + MOMENT]
            return bool(at_most(np.array(order.quantities), self.brought(order.site, stops)).all())

        return [order for order in sketch.orders if not is_met(order)]

    # Rules.

    def faults(self, sketch: Sketch, tour: Tour) -> set[str]:
        """Quickly: the codes of the rules that a tour of the sketch breaks whatever the demand."""
        if self.by_clock:
            vehicle, driver = tour.duty.vehicle, tour.duty.driver
            crew = [duty for duty in sketch.duties if duty.vehicle == vehicle or (driver and duty.driver == driver)]
            found = duty_violations(Stops.of(self.draft.ruled, self.draft.own_duties(crew)))
        else:
            found = route_violations(self.draft.ruled, self.routes([tour]))
        return {notice.kind.code for notice in found if notice.subject.vehicle}

    def verdict(self, sketch: Sketch) -> Verdict:
        driven = self.driven(sketch)
        notices, priced = price(self.draft, driven, evaluate)
        if priced is None:
            priced = self._despite_faults(sketch)
        return Verdict(sketch, (*self._own_faults(sketch), *notices), priced)

    def review(self, sketch: Sketch, evaluate: Evaluate = evaluate) -> Review:
        """The tables to commit, unless it breaks a rule."""
        if faults := tuple(self._own_faults(sketch)):
            return Review(faults, {})
        found = review_driven(self.draft, self.driven(sketch), evaluate)
        if not found.tables or sketch.out == self.base.out or not self.draft.network.can_go_by_clock:
            return found
        lifted = {label for label, crew in self._left_out if crew not in sketch.out}
        standing = {crew for label, crew in self._left_out if label not in lifted}
        spans = [(crew[1], *self.absence(sketch, *crew)) for crew in sketch.out - standing]
        vehicles, starts, ends = np.reshape(spans, (-1, 3)).T
        local = self.local_time.local
        rows = pd.DataFrame({"vehicle": vehicles, "starts_at": local(starts), "ends_at": local(ends)})
        absences = pd.concat([found.tables["run_absences"].drop(list(lifted)), rows], ignore_index=True)
        return replace(found, tables=found.tables | {"run_absences": absences})

    def absence(self, sketch: Sketch, period: int, vehicle: int) -> tuple[float, float]:
        """The minutes for which a vehicle is taken out. It finishes the night before."""
        earlier = [tour.duty.end for tour in sketch.of_vehicle(period - 1, vehicle)]
        own = [tour.duty.end for tour in self.base.of_vehicle(period, vehicle)]
        return max(DAY * (period - 1), self.instance.now, *earlier), max([DAY * period, *own])

    def _own_faults(self, sketch: Sketch) -> Iterator[Notice]:
        for period, vehicle in sorted(sketch.out & {tour.crew for tour in sketch.tours if not self.has_begun(tour)}):
            yield TAKEN_OUT(period=period, vehicle=vehicle)
        for order in self.missed(sketch):
            yield PHONED_MISSED(period=order.period, site=order.site)

    def _despite_faults(self, sketch: Sketch) -> Priced | None:
        """What a plan that breaks a rule would cost, if whatever does not fit came back."""
        instance = self.draft.ruled
        lenient = replace(allowing_lost_sales(instance), retain_cost=instance.retain_cost or 0.0)
        if self.by_clock:
            plan = Plan("feasible", duties=self.draft.own_duties(sketch.duties))
        else:
            plan = Plan("feasible", routes=tuple(self.routes(sketch.tours)))
        checked = evaluate(lenient, plan.duties or plan.routes)
        return Priced(lenient, plan, checked) if checked.costs else None

    def worded(self, notice: Notice) -> str:
        return self.draft.network.worded([notice], self.draft.start)[0]


@lru_cache
def _elapsed(local_time: LocalTime, order: Phoned) -> tuple[float, float]:
    opens, closes = local_time.elapsed(DAY * (order.period - 1) + np.array(order.window)).tolist()
    return opens, closes


def without_place(notice: Notice) -> Notice:
    """A rule of the checker's, worded for showing at the thing that breaks it."""
    place, _, fault = notice.kind.template.partition(": ")
    begins_with_place = fault and place.startswith(("{period", "duty {", "scenario {", "{scenario"))
    return replace(notice, kind=replace(notice.kind, template=fault)) if begins_with_place else notice
