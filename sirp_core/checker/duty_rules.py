"""The rules that duties keep or break whatever the demand: times, drivers, loads, stops and orders.

What lies before the instance's `now` is history. It counts for hours, driving and what is aboard, but neither for
stocks, orders and purchases nor for any rule of a site or of time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core.checker import route_rules
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.duties import Stops
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty
from sirp_core.model.tolerances import is_late
from sirp_core.model.validation import MAX_NUMBER

_PLACE = "duty {duty}, vehicle {vehicle}{stop:? , stop %d}: "


def _of_duty(code: str, fault: str) -> Kind:
    return Kind(code, "violation", _PLACE + fault)


def _placed(fault: Notice, number: int, duty: Duty, stop: int | None) -> Notice:
    """About a duty or one of its stops, also where the rule is one of routes."""
    kind = replace(fault.kind, template=_PLACE + fault.kind.template.split(": ", maxsplit=1)[1])
    site = None if stop is None else duty.stops[stop - 1].site
    return replace(fault, kind=kind).about(duty=number, vehicle=duty.vehicle, stop=stop, site=site)


def _on(stops: Stops, duty: int, fault: Notice, stop: int | None = None) -> Notice:
    placed = _placed(fault, stops.numbers[duty], stops.duties[duty], stop)
    return placed.about(period=int(stops.period[duty]) + 1)


def _at(stops: Stops, k: int, fault: Notice) -> Notice:
    return _on(stops, stops.duty[k], fault, int(k - stops.first[stops.duty[k]]) + 1)


UNKNOWN_VEHICLE = _of_duty("unknown_vehicle", "the fleet has {vehicles:counted vehicle}")
UNKNOWN_DRIVER = _of_duty("unknown_driver", "there is no driver {driver!r}")
NO_DRIVER = _of_duty("no_driver", "names no driver")
NOT_A_TIME = _of_duty("not_a_time", "{minute:g} is not a minute from the first midnight on")
NOT_A_COUNT = _of_duty("not_a_count", "{breaks} is not a number of breaks")
NOT_HOME = _of_duty("not_home", "ends at {site!r}, and not at its home, {home!r}")
LOADS_ON_RETURN = _of_duty("loads_on_return", "the return home loads nothing; a loading is a stop of its own")


def unknown_in_duties(instance: Instance, duties: Sequence[Duty]) -> list[Notice]:
    """What makes duties impossible even to price."""
    return [
        _placed(fault, number, duty, stop)
        for number, duty in enumerate(duties, start=1)
        if duty.stops
        for stop, fault in _unknown_in(instance, duty)
    ]


def _unknown_in(instance: Instance, duty: Duty) -> Iterator[tuple[int | None, Notice]]:
    if not 1 <= duty.vehicle <= instance.vehicle_count:
        yield None, UNKNOWN_VEHICLE(vehicles=instance.vehicle_count)
        return
    if duty.driver is None and instance.drivers:
        yield None, NO_DRIVER()
    elif duty.driver is not None and all(driver.id != duty.driver for driver in instance.drivers):
        yield None, UNKNOWN_DRIVER(driver=duty.driver)
    if not 0 <= duty.start <= MAX_NUMBER:
        yield None, NOT_A_TIME(minute=duty.start)
    origin = home = clock_of(instance).home[instance.type_of(duty.vehicle)]
    for number, stop in enumerate(duty.stops, start=1):
        if (node := instance.node_of.get(stop.site)) is None:
            yield number, route_rules.UNKNOWN_SITE()
            return
        if node != origin and instance.travel_cost[origin, node] == np.inf:
            yield number, route_rules.NO_ROAD(origin=instance.node_ids[origin], destination=stop.site)
        if not 0 <= stop.arrival <= MAX_NUMBER:
            yield number, NOT_A_TIME(minute=stop.arrival)
        if stop.breaks < 0:
            yield number, NOT_A_COUNT(breaks=stop.breaks)
        yield from ((number, fault) for fault in route_rules.unknown_quantities(instance, stop))
        origin = node
    if origin != home:
        yield len(duty.stops), NOT_HOME(home=instance.node_ids[home])
    elif duty.stops[-1].quantity > 0:
        yield len(duty.stops), LOADS_ON_RETURN()


def duty_costs(stops: Stops) -> dict[str, float]:
    """The fields of `Costs` that are the same in every scenario."""
    instance = stops.instance
    factor = np.array([kind.cost_factor for kind in stops.kinds])[stops.duty]
    night_cost = np.array([driver.overnight_cost for driver in stops.drivers])[stops.duty]
    paid = stops.arrival[stops.last] - stops.start - np.bincount(stops.duty, stops.rest_minutes)
    price = np.nan_to_num(stops.clock.unit_cost, posinf=0.0)[stops.clock.depot_of[stops.node]]
    return {
        "travel": float(factor @ stops.along(instance.travel_cost)),
        "fixed": float(sum(kind.fixed_cost for kind in stops.kinds)),
        "changes": float(instance.visits.change_cost * (instance.announced & (stops.visits == 0)).sum()),
        "time": float(stops.rate @ paid),
        "overnight": float(night_cost @ stops.overnight),
        "purchase": float((price * stops.quantity)[stops.loads & ~stops.past].sum()),
    }


def duty_violations(stops: Stops) -> list[Notice]:
    found = []
    for duty in np.flatnonzero(~stops.past[stops.last]).tolist():
        faults = *_vehicle_faults(stops, duty), *_driver_faults(stops, duty)
        found += [_on(stops, duty, fault) for fault in faults]
        found += _driving_violations(stops, duty)
    for rules in (_time_violations, _load_violations, _stop_violations, _order_violations):
        found += rules(stops)
    return found


OVERLAPS = _of_duty("overlaps", "starts at {start:clock}, before the vehicle is back from duty {other} at {back:clock}")
ABSENT = _of_duty("absent", "the vehicle is absent from {start:clock}{end:clock | ? until %s}")
BEFORE_SHIFT = _of_duty("before_shift", "starts at {start:clock}, before its shift begins at {opens:clock}")
SECOND_DUTY = _of_duty("second_duty", "without drivers a vehicle has one duty a period, and {period} has duty {other}")


def _vehicle_faults(stops: Stops, number: int) -> Iterator[Notice]:
    instance = stops.instance
    duty = stops.duties[number]
    kind = stops.kinds[number]
    period = stops.period[number]
    first = int(instance.first_vehicle[stops.type[number]])
    if duty.vehicle >= first + (available := int(instance.available[stops.type[number], period])):
        yield route_rules.NO_VEHICLE(available=available, of_type=(kind.id, first))
    before = stops.vehicle_before[number]
    if before >= 0 and is_late(stops.duties[before].end, duty.start):
        yield OVERLAPS(start=duty.start, other=stops.numbers[before], back=stops.duties[before].end)
    for absence in instance.fleet.absences:
        if absence.vehicle == duty.vehicle and is_late(duty.end, absence.start) and is_late(absence.end, duty.start):
            yield ABSENT(start=absence.start, end=absence.end if np.isfinite(absence.end) else None)
    if kind.max_route_minutes is not None and is_late(duty.end, duty.start + kind.max_route_minutes):
        yield route_rules.TOO_LONG(minutes=duty.end - duty.start, most=kind.max_route_minutes, earlier=None)
    own = slice(stops.first[number], stops.last[number])
    delivers = stops.delivers[own][stops.delivers[own] | stops.loads[own]]
    if (trips := int((delivers & ~np.r_[False, delivers][:-1]).sum())) > kind.max_trips:
        yield route_rules.TOO_MANY_TRIPS(trips=trips, most=kind.max_trips)
    if instance.drivers:
        return
    opens, closes = (period * DAY + minute for minute in kind.shift)
    if is_late(opens, duty.start):
        yield BEFORE_SHIFT(start=duty.start, opens=opens)
    if is_late(duty.end, closes):
        yield route_rules.AFTER_SHIFT(back=duty.end, end=closes)
    if before >= 0 and stops.period[before] == period:
        yield SECOND_DUTY(other=stops.numbers[before])


MAY_NOT_DRIVE = _of_duty("may_not_drive", "driver {driver!r} may not drive a vehicle of type {vehicle_type!r}")
OUTSIDE_SHIFTS = _of_duty("outside_shifts", "no shift of driver {driver!r} lasts from {start:clock} to {end:clock}")
NOT_RESTED = _of_duty(
    "not_rested", "starts at {start:clock}, and driver {driver!r} is not rested from duty {other} until {rested:clock}"
)


def _driver_faults(stops: Stops, number: int) -> Iterator[Notice]:
    if (place := stops.driver[number]) < 0:
        return
    duty = stops.duties[number]
    if not stops.clock.drives[place, stops.type[number]]:
        yield MAY_NOT_DRIVE(driver=duty.driver, vehicle_type=stops.kinds[number].id)
    if not _inside(stops.clock.shifts[place], duty.start, duty.end):
        yield OUTSIDE_SHIFTS(driver=duty.driver, start=duty.start, end=duty.end)
    if (before := stops.driver_before[number]) >= 0:
        rested = stops.duties[before].end + stops.drivers[number].rest_minutes
        if is_late(rested, duty.start):
            yield NOT_RESTED(driver=duty.driver, start=duty.start, other=stops.numbers[before], rested=rested)


def _inside(spans: Floats, start: float, end: float) -> bool:
    return any(not is_late(opens, start) and not is_late(end, closes) for opens, closes in spans.tolist())


NO_BREAK = _of_duty("no_break", "reaches {site!r} after {minutes:g} minutes at the wheel with no break, above {most:g}")
DRIVES_TOO_LONG = _of_duty(
    "drives_too_long", "reaches {site!r} after {minutes:g} minutes at the wheel, and max_driving allows {most:g}"
)
NO_OVERNIGHT = _of_duty("no_overnight", "has an overnight rest on the way to {site!r}, but {cause}")


def _driving_violations(stops: Stops, number: int) -> Iterator[Notice]:
    """Each limit is named at the first stop that is beyond it."""
    driver = stops.drivers[number]
    own = np.arange(stops.first[number], stops.last[number] + 1)
    nights = stops.overnight[own]
    for kind, most, pauses in (
        (NO_BREAK, driver.break_after, stops.breaks[own] + nights),
        (DRIVES_TOO_LONG, driver.max_driving, nights),
    ):
        minutes = 0.0
        for k, leg, count in zip(own, stops.driving[own].tolist(), pauses.tolist(), strict=True):
            minutes = max(minutes + leg - (count and count * most), 0.0)
            if is_late(minutes, most) and not stops.past[k]:
                yield _at(stops, k, kind(minutes=minutes, most=most))
                break
    causes = {
        "its driver takes none": driver.overnight_minutes is None,
        "a duty has only one": nights.sum() > 1,
        "serves no site that allows one": not stops.clock.overnight[stops.node[own][stops.delivers[own]] - 1].any(),
    }
    if nights.any() and (cause := next((cause for cause, holds in causes.items() if holds), None)):
        yield _at(stops, own[nights][-1], NO_OVERNIGHT(cause=cause))


TOO_EARLY = _of_duty("too_early", "is at {site!r} at {arrival:clock}, {minutes:g} minutes before it can get there")
BEYOND_HORIZON = _of_duty("beyond_horizon", "delivers to site {site!r} at {arrival:clock}, after the last period")
NOT_ORDERED = _of_duty("not_ordered", "site {site!r} takes only orders, and has none for {arrival:clock}")
OUTSIDE_WINDOWS = _of_duty("outside_windows", "is at {site!r} at {arrival:clock}, outside its opening hours")


def _time_violations(stops: Stops) -> Iterator[Notice]:
    clock = stops.clock
    earliest = stops.previous(stops.departure, stops.start) + stops.leg_minutes
    for k in np.flatnonzero(~stops.past).tolist():
        if is_late(earliest[k], stops.arrival[k]):
            yield _at(stops, k, TOO_EARLY(arrival=stops.arrival[k], minutes=earliest[k] - stops.arrival[k]))

    ordered = set(clock.orders.served_by(stops.node - 1, stops.arrival)[1].tolist())
    closed = route_rules.is_closed(stops.instance, np.where(stops.delivers, stops.node - 1, 0), stops.day)
    for k in np.flatnonzero((stops.delivers | stops.loads) & ~stops.past).tolist():
        site = stops.node[k] - 1
        arrival = float(stops.arrival[k])
        if stops.delivers[k] and arrival >= clock.horizon:
            yield _at(stops, k, BEYOND_HORIZON(arrival=arrival))
        elif stops.delivers[k] and closed[k]:
            yield _at(stops, k, route_rules.CLOSED())
        elif stops.delivers[k] and not stops.instance.tracked[site] and k not in ordered:
            yield _at(stops, k, NOT_ORDERED(arrival=arrival))
        elif not _inside(clock.windows[stops.node[k]], arrival, arrival):
            yield _at(stops, k, OUTSIDE_WINDOWS(arrival=arrival))


NOT_ABOARD = _of_duty("not_aboard", "leaves {quantity:g}{product:of} at site {site!r}, but has only {aboard:g} aboard")
NOT_EMPTY = _of_duty("not_empty", "comes home with {aboard:g}{product:of} aboard, and its type keeps no load")
AT_A_YARD = _of_duty("at_a_yard", "{site!r} is a yard, where nothing is loaded")
NOT_AT_DEPOT = _of_duty("not_at_depot", "depot {site!r} has none{product:of} to load")


def _load_violations(stops: Stops) -> Iterator[Notice]:
    instance = stops.instance
    ids = instance.product_ids
    aboard = stops.aboard
    before = aboard + stops.quantity
    short = (stops.delivers & ~stops.past)[:, None] & (aboard < -instance.quantity_slack)
    for k, p in np.argwhere(short & (stops.quantity > instance.quantity_slack)):
        yield _at(stops, k, NOT_ABOARD(quantity=stops.quantity[k, p], product=ids[p], aboard=max(before[k, p], 0.0)))
    for duty, p in np.argwhere(aboard[stops.last] > instance.quantity_slack):
        if not stops.kinds[duty].keeps_load and stops.start[duty] >= instance.now:
            yield _at(stops, stops.last[duty], NOT_EMPTY(aboard=aboard[stops.last[duty], p], product=ids[p]))
    for k in np.flatnonzero(stops.loads & ~stops.past).tolist():
        depot = stops.clock.depot_of[stops.node[k]]
        lacking = np.isinf(stops.clock.unit_cost[depot]) & (stops.quantity[k] > instance.quantity_slack)
        faults = [NOT_AT_DEPOT(product=ids[p]) for p in np.flatnonzero(lacking)]
        if not instance.all_depots[depot].loads:
            faults = [AT_A_YARD()]
        elif not stops.clock.admits[stops.node[k], stops.type[stops.duty[k]]]:
            faults.append(route_rules.NOT_ADMITTED(vehicle_type=stops.kinds[stops.duty[k]].id))
        faults += route_rules.load_faults(instance, stops.kinds[stops.duty[k]], np.maximum(aboard[k], 0.0))
        yield from (_at(stops, k, fault) for fault in faults)


def _stop_violations(stops: Stops) -> Iterator[Notice]:
    instance = stops.instance
    to_come = stops.delivers & ~stops.past
    due = np.flatnonzero(to_come)
    columns = stops.node[due] - 1, stops.day[due], stops.type[stops.duty[due]], stops.quantity[due]
    yield from (_at(stops, due[k], fault) for k, fault in route_rules.delivery_faults(instance, *columns))
    yield from route_rules.count_violations(instance, stops.count_by_day(to_come), stops.missed_pins)


_ORDER = "{period}: site {site!r} ordered {ordered:g}{product:of} from {open:clock} to {close:clock}"
ORDER_MISSED = Kind("order_missed", "violation", _ORDER + ", and gets {delivered:g}")
ORDER_EXCEEDED = Kind("order_exceeded", "violation", _ORDER + ", at most {most:g}, and gets {delivered:g}")


def _order_violations(stops: Stops) -> Iterator[Notice]:
    instance = stops.instance
    orders = stops.clock.orders
    order, stop = orders.served_by(stops.node - 1, stops.arrival)
    delivered = np.zeros(orders.least.shape)
    np.add.at(delivered, order, stops.quantity[stop] * ~stops.past[stop, None])
    slack = instance.quantity_slack
    for rule, broken in (
        (ORDER_MISSED, (delivered < orders.least - slack) & (orders.close >= instance.now)[:, None]),
        (ORDER_EXCEEDED, delivered > orders.most + slack),
    ):
        for o, p in np.argwhere(broken).tolist():
            fault = rule(ordered=orders.least[o, p], most=orders.most[o, p], delivered=delivered[o, p])
            site = instance.sites.ids[orders.site[o]]
            fault = fault.about(period=int(orders.period[o]) + 1, site=site, product=instance.product_ids[p])
            yield fault.having(open=orders.open[o], close=orders.close[o])
