"""Planning the rest of a sketch around what is locked.

The clock engine has locks of its own. The periodic engine has none, so there they are stated in the instance. A locked
delivery is brought by a free vehicle that is exactly full, which leaves the stock right. A locked stop also has a
stand-in at the same place, which only its own vehicle can serve, and which takes that vehicle's room and time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from sirp_core import Absence, Duty, Fleet, Instance, Order, Route, Stop, VehicleType
from sirp_core.checker.route_rules import visits_and_deliveries
from sirp_core.model.axes import Table, transformed
from sirp_core.model.clock import DAY, MOMENT
from sirp_core.model.instance import DEPOT
from sirp_core.model.routes import deliveries_of, route_costs, units_of
from sirp_core.planning.driving_tables import duty_period
from sirp_core.planning.replanning import as_driven, under_way
from sirp_core.planning.service import Start
from sirp_core.planning.sketches.desk import Desk
from sirp_core.planning.sketches.sketch import Phoned, Sketch, Tour
from sirp_core.planning.timed_orders import unmet_orders, with_orders

_FREE = 0
"""Stands for the vehicle that brings the locked deliveries."""


class Replan(Protocol):
    instance: Instance
    start: Start
    offset: float
    """What a plan of the instance costs less than its sketch."""

    def sketch_of(self, found: Sequence[Any]) -> Sketch:
        """From the solver's routes or duties."""


def replan_of(desk: Desk, sketch: Sketch) -> Replan:
    """A phoned order counts as locked, and the locks on a vehicle that is taken out do not."""

    def as_held(tour: Tour) -> Tour:
        if tour.crew in sketch.out and not desk.has_begun(tour):
            return replace(tour, locked=False, kept=frozenset())
        ordered = {order.site for order in sketch.orders if order.period == tour.period}
        return replace(tour, kept=tour.kept | (ordered & {stop.site for stop in tour.duty.stops}))

    return (_ByClock if desk.by_clock else _ByDay)(desk, sketch.with_tours(map(as_held, sketch.tours)))


class _ByClock:
    def __init__(self, desk: Desk, sketch: Sketch) -> None:
        self._desk = desk
        self._sketch = sketch
        draft = desk.draft
        instance = draft.instance
        absences = [Absence(crew[1], *desk.absence(sketch, *crew)) for crew in sketch.out]
        for vehicle in range(1, instance.vehicle_count + 1):
            # No duty may begin in the hours that have gone by since the plan was made.
            begun = [tour.duty.end for tour in sketch.tours if tour.duty.vehicle == vehicle and desk.has_begun(tour)]
            if (free_from := max([instance.now, *begun])) < desk.instance.now:
                absences.append(Absence(vehicle, free_from, desk.instance.now))
        self.instance = replace(
            with_orders(instance, (*self._orders(), *map(self._order, sketch.orders))),
            fleet=replace(instance.fleet, absences=(*instance.fleet.absences, *absences)),
        )
        self.start: Start = [duty for tour in sketch.tours for duty in self._locked(tour)]
        self.offset = 0.0

    def _orders(self) -> Iterator[Order]:
        """Today's, unless they were phoned anew. Where the published plan does not meet them, its own."""
        draft = self._desk.draft
        duties = [each.duty for each in draft.duties]
        unmet = {notice.subject.site for notice in unmet_orders(draft.network, draft.start, draft.today, duties)}
        for instance, of_unmet in ((draft.today, False), (draft.instance, True)):
            for order in instance.visits.timed_orders:
                if (order.site in unmet) == of_unmet and not self._sketch.order_of(order.site, order.period):
                    yield order

    def _order(self, phoned: Phoned) -> Order:
        instance = self._desk.draft.instance
        window = np.clip(self._desk.window(phoned), instance.now, DAY * instance.periods - MOMENT)
        day = int(window[0] // DAY)
        return Order(phoned.site, day + 1, np.array(phoned.quantities), *(window - DAY * day).tolist())

    def _locked(self, tour: Tour) -> Iterator[Duty]:
        now = self.instance.now
        if tour.crew in self._sketch.out and not self._desk.has_begun(tour):
            return
        for duty in self._desk.draft.own_duties([tour.duty]):
            duty = under_way(self.instance, duty) or duty if duty.start < now < duty.end else duty
            stops = tuple(replace(stop, locked=stop.locked or stop.site in tour.kept) for stop in duty.stops)
            is_driven = self._desk.has_begun(tour) and now < self._desk.instance.now
            yield replace(duty, stops=stops, locked=tour.locked or is_driven)

    def sketch_of(self, found: Sequence[Duty]) -> Sketch:
        desk = self._desk
        own, others = as_driven(found, desk.draft.begun, self.instance.now)
        tours = [Tour(each.period + 1, each.duty) for each in others]
        for duty in own:
            plain = replace(duty, stops=tuple(replace(stop, locked=False) for stop in duty.stops), locked=False)
            period = duty_period(self.instance, desk.local_time, duty) + 1
            before = list(self._sketch.of_vehicle(period, duty.vehicle))
            kept = {stop.site for stop in duty.stops if any(stop.site in tour.kept for tour in before)}
            locked = any(tour.locked and abs(tour.duty.start - duty.start) < 1 for tour in before)
            tours.append(Tour(period, plain, locked, frozenset(kept)))
        return self._sketch.with_tours(tours)


class _ByDay:
    def __init__(self, desk: Desk, sketch: Sketch) -> None:
        self._desk = desk
        self._sketch = sketch
        self._whole = [tour for tour in sketch.tours if tour.locked or desk.has_begun(tour)]
        self._stand_ins: dict[str, str] = {}
        """The site of each."""
        instance = desk.draft.ruled
        # An order that came after the run binds as far as the published plan meets it.
        met = np.minimum(desk.draft.today.orders, deliveries_of(instance, desk.routes(desk.base.tours)))
        orders = np.maximum(instance.orders, met)
        # Where a locked stop sees to one, `_with_pools` states that stop in its place.
        for order in sketch.orders:
            orders[instance.site_of[order.site], order.period - 1] = order.quantities
        self._stated = self.instance = instance.with_visits(orders=orders)
        self._pools: list[tuple[int | None, list[int]]] = []
        """For each type of the instance: its period, or None for all others, and the vehicles that it stands for."""
        self.offset = sum(route_costs(instance, desk.routes(self._whole)))
        self.start: Start = desk.routes(sketch.tours)
        if self._whole or sketch.out or desk.draft.open.start > 1 or any(tour.kept for tour in sketch.tours):
            self._state_locks()

    def _state_locks(self) -> None:
        desk, instance = self._desk, self._stated
        # A site's other stops of the period are held too, since only their sum is known to the engine.
        held = {(tour.period, stop.site) for tour in self._whole for run in desk.runs(tour) for stop in run}
        held |= {(tour.period, site) for tour in self._sketch.tours for site in tour.kept}
        open_tours = [tour for tour in self._sketch.tours if tour not in self._whole]
        routes = desk.routes([tour for tour in open_tours if tour.crew not in self._sketch.out])
        locked = [
            replace(route, stops=(stop,))
            for route in routes
            for stop in route.stops
            if (route.period, stop.site) in held
        ]
        names = [f"{route.stops[0].site} (locked stop {number})" for number, route in enumerate(locked, start=1)]
        self._stand_ins = {name: route.stops[0].site for name, route in zip(names, locked, strict=True)}
        name_of = {(*_trip(route), route.stops[0].site): name for name, route in zip(names, locked, strict=True)}
        fixed = [*desk.routes(self._whole), *locked]
        self._pools = list(self._pooled({(route.period, route.vehicle) for route in locked}, fixed))
        self.instance = self._with_pools(_with_stand_ins(instance, locked, names), locked, fixed)

        first = self.instance.first_vehicle.tolist()
        number = {
            (period, vehicle): first[kind] + place
            for kind, (period, vehicles) in enumerate(self._pools)
            for place, vehicle in enumerate(vehicles)
        }
        start = []
        for route in routes:
            if vehicle := number.get((route.period, route.vehicle)) or number.get((None, route.vehicle)):
                stops = (replace(stop, site=name_of.get((*_trip(route), stop.site), stop.site)) for stop in route.stops)
                start.append(replace(route, vehicle=vehicle, stops=tuple(stops)))
        for t, delivered in enumerate(deliveries_of(instance, fixed).transpose(1, 0, 2), start=1):
            sites = dict.fromkeys(stop.site for route in fixed if route.period == t for stop in route.stops)
            stops = (Stop.of(site, instance.product_ids, delivered[instance.site_of[site]]) for site in sites)
            start += [Route(t, number[t, _FREE], tuple(stops))] if sites else []
        self.start = start

    def _pooled(self, bound: set[tuple[int, int]], fixed: Sequence[Route]) -> Iterator[tuple[int | None, list[int]]]:
        """A period with a lock has types of its own, so that a site can admit other vehicles then than otherwise."""
        instance = self._stated
        away = self._sketch.out | {tour.crew for tour in self._whole}
        over = range(1, self._desk.draft.open.start)
        for first, kind in zip(instance.first_vehicle.tolist(), instance.vehicle_types, strict=True):
            yield None, list(range(first, first + kind.vehicles))
        for period in sorted({period for period, _ in away | bound} | set(over)):
            for first, count in zip(instance.first_vehicle.tolist(), instance.available[:, period - 1], strict=True):
                vehicles = range(first, first + count * (period not in over))
                yield period, [vehicle for vehicle in vehicles if (period, vehicle) not in away | bound]
            yield from ((period, [vehicle]) for at, vehicle in sorted(bound) if at == period)
            if any(route.period == period for route in fixed):
                yield period, [_FREE]

    def _with_pools(self, instance: Instance, locked: Sequence[Route], fixed: Sequence[Route]) -> Instance:
        """`instance` has the stand-ins of the `locked` stops. All that `fixed` leaves goes by the free vehicles."""
        stated = self._stated
        real = slice(stated.site_count)
        delivered = deliveries_of(stated, fixed)
        is_held = visits_and_deliveries(stated, fixed)[0] > 0
        usual = ~np.isin(np.arange(1, stated.periods + 1), [period or 0 for period, _ in self._pools])
        self._pools = [(period, vehicles) for period, vehicles in self._pools if vehicles]
        types = []
        admits = np.zeros((instance.site_count, len(self._pools)), bool)
        for number, (period, vehicles) in enumerate(self._pools):
            when = usual if period is None else np.arange(1, stated.periods + 1) == period
            held = is_held[:, when].any(axis=1)
            if vehicles == [_FREE]:
                size = float(delivered[:, when].sum(axis=(0, 1)) @ stated.sizes)
                types.append(VehicleType(str(number), 1, size or 1.0, cost_factor=0.0, available=when.astype(int)))
                admits[real, number] = held
                continue
            kind = stated.type_of(vehicles[0])
            available = np.minimum(stated.available[kind], len(vehicles)) * when
            types.append(
                replace(stated.vehicle_types[kind], id=str(number), vehicles=len(vehicles), available=available)
            )
            admits[real, number] = stated.admits[:, kind] & ~held
            admits[real.stop :, number] = [(route.period, [route.vehicle]) == (period, vehicles) for route in locked]

        orders, pinned, windows = instance.orders.copy(), instance.pinned.copy(), instance.windows.copy()
        orders[real][is_held] = delivered[is_held]
        pinned[real] |= is_held
        windows[real][is_held] = np.nan
        windows[real][is_held, 0] = 0.0, np.inf
        visits = replace(instance.visits, admits=admits, orders=orders, pinned=pinned)
        if stated.visits.windows is not None:
            visits = replace(visits, windows=windows)
        return replace(
            instance, fleet=Fleet(service_minutes=stated.fleet.service_minutes, types=tuple(types)), visits=visits
        )

    def sketch_of(self, found: Sequence[Route]) -> Sketch:
        routes = list(found)
        if self._pools:
            vehicles = [vehicle for _, own in self._pools for vehicle in own]
            routes = [
                replace(
                    route,
                    vehicle=vehicles[route.vehicle - 1],
                    stops=tuple(replace(stop, site=self._stand_ins.get(stop.site, stop.site)) for stop in route.stops),
                )
                for route in found
                if vehicles[route.vehicle - 1] != _FREE
            ]
        kept = {tour.crew: tour.kept for tour in self._sketch.tours}
        tours = [replace(tour, kept=kept.get(tour.crew, frozenset())) for tour in self._desk.tours_of(routes)]
        return self._sketch.with_tours([*self._whole, *tours])


def _trip(route: Route) -> tuple[int, int, int]:
    return route.period, route.vehicle, route.trip


def _with_stand_ins(instance: Instance, locked: Sequence[Route], names: Sequence[str]) -> Instance:
    """Each must get what its one stop leaves, in that period, and sells it at once. The depot is given it twice."""
    count = instance.site_count
    sites = np.array([*range(count), *(instance.site_of[route.stops[0].site] for route in locked)])

    def with_copies(kind: Table, value: Any) -> Any:
        for axis, name in enumerate(kind.axes):
            if name in ("site", "node"):
                value = np.take(value, sites if name == "site" else np.r_[DEPOT, sites + 1], axis)
        return value

    wanted = np.zeros((len(locked), instance.periods, len(instance.sizes)))
    when = np.zeros(wanted.shape[:2], bool)
    for number, route in enumerate(locked):
        wanted[number, route.period - 1] = units_of(instance, route)
        when[number, route.period - 1] = True

    def with_rows(table: np.ndarray, rows: np.ndarray | float) -> np.ndarray:
        return np.concatenate([table, np.broadcast_to(rows, (len(locked), *table.shape[1:]))])

    larger = transformed(instance, with_copies)
    larger.scenarios.demand[:, count:] = wanted
    own = instance.sites
    if carrier := larger.transshipment:
        is_real = np.arange(1 + len(sites)) <= count
        carrier = replace(carrier, lanes=np.outer(is_real, is_real) & (carrier.lanes is None or carrier.lanes))
    return replace(
        larger,
        transshipment=carrier,
        depot=replace(instance.depot, supply=instance.supply + wanted.sum(axis=0)),
        sites=replace(
            larger.sites,
            ids=(*own.ids, *names),
            stock=with_rows(own.stock, 0.0),
            capacity=with_rows(own.capacity, wanted.sum(axis=1)),
            shortage_cost=with_rows(own.shortage_cost, np.inf),
            min_stock=None if own.min_stock is None else with_rows(own.min_stock, 0.0),
        ),
        visits=replace(
            larger.visits,
            closed=with_rows(~instance.open, ~when),
            pinned=with_rows(instance.pinned, when),
            announced=with_rows(instance.announced, False),
            orders=with_rows(instance.orders, wanted),
        ),
    )
