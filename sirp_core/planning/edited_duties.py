"""A planner's trips, as the duties of a plan by the clock."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from schemas.notices import Kind, Notice
from sirp_core import Duty, DutyStop, Instance
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.routes import amounts
from sirp_core.planning.duty_building import home_of, loadings, retimed
from sirp_core.planning.edited_trips import Trip, Trips, differences
from sirp_core.planning.replanning import Published

_SAME_STOP = 180.0
"""Minutes. A stop that has moved further is another."""

DRIVEN = Kind(
    "already_driven",
    "violation",
    "{period}, vehicle {vehicle}: its stop at {site!r} has been driven, and cannot change. To correct what was left "
    "there, use data.delivered; to plan on from there, `sirp run --at`.",
)


def edited_duties(instance: Instance, published: Sequence[Published], planned: Trips, trips: Trips) -> list[Duty]:
    """A trip stays in the duty that had its number. A new one follows the vehicle's last, or makes a duty."""
    owner = {(*each.crew, number): each for each in reversed(published) for number in each.trips}
    last = {each.crew: each for each in published if each.is_whole}
    given: dict[Published | None, Trips] = defaultdict(dict)
    for key, trip in sorted(trips.items()):
        if trip:
            given[owner.get(key) or last.get(key[:2])][key] = trip

    duties = []
    for each in published:
        before = {key: trip for key, trip in planned.items() if owner.get(key) is each}
        if not differences(before, given[each]):
            duties.append(each.duty)
        elif given[each] or each.duty.start < instance.now:
            duties.append(rebuilt(instance, each, {key[2]: trip for key, trip in given[each].items()}))
    for (period, vehicle), keys in groupby(given[None], lambda key: key[:2]):
        empty = Published(new_duty(instance, period - 1, vehicle, duties), period - 1)
        duties.append(rebuilt(instance, empty, {key[2]: trips[key] for key in keys}))
    return duties


def undoing(instance: Instance, driven: Sequence[Published], duties: Sequence[Duty], now: float) -> Iterator[Notice]:
    """The deliveries of `driven` before `now` that `duties` do not have."""

    def is_same(stop: DutyStop, other: DutyStop) -> bool:
        is_near = other.site == stop.site and abs(other.arrival - stop.arrival) < _SAME_STOP
        return is_near and np.allclose(amounts(instance, other), amounts(instance, stop))

    for each in driven:
        kept = [stop for duty in duties if duty.vehicle == each.duty.vehicle for stop in duty.stops]
        for stop in each.duty.stops:
            if stop.arrival < now and stop.site in instance.site_of and not any(is_same(stop, one) for one in kept):
                yield DRIVEN(period=each.period + 1, vehicle=each.duty.vehicle, site=stop.site)


def rebuilt(instance: Instance, was: Published, trips: dict[int, Trip]) -> Duty:
    """Driven stops keep their times. A trip in its old order keeps its times where it can, and others go at once."""
    duty = was.duty
    now = max(instance.now, duty.start)
    nothing = np.zeros(len(instance.sizes))
    stops = [
        stop.carrying(instance.product_ids, trips.get(number, {}).get(stop.site, nothing))
        if stop.site in instance.site_of
        else stop
        for stop, number in zip(duty.stops, was.trips, strict=True)
        if stop.arrival < instance.now
    ]
    aboard = was.aboard + _taken_on(instance, stops)
    keeps_load = instance.vehicle_type(duty.vehicle).keeps_load
    home = home_of(instance, duty.vehicle)
    for number, trip in trips.items():
        old = [stop for stop, own in zip(duty.stops, was.trips, strict=True) if own == number]
        done = {stop.site for stop in old if stop.arrival < instance.now}
        times = {stop.site: stop.arrival for stop in old if stop.arrival >= instance.now}
        in_order = [site for site in times if site in trip] == [site for site in trip if site in times]
        to_do = {site: quantities for site, quantities in trip.items() if site not in done}
        if not to_do:
            continue
        needed = sum(to_do.values())
        depots = [stop for stop in old if stop.site not in instance.site_of and stop.quantity and stop.site not in done]
        wanted = np.maximum(needed - aboard, 0.0)
        if keeps_load and depots:
            # Later duties count on what this loading left over.
            left_over = _taken_on(instance, [stop for stop in old if stop.site in instance.site_of or stop in depots])
            wanted = np.maximum(wanted, needed + left_over)
        origin = stops[-1].site if stops else home
        usual = [stop.site for stop in depots]
        loads = list(loadings(instance, duty.vehicle, origin, next(iter(to_do)), wanted, now, usual))
        stops += loads
        stops += [
            DutyStop(site, times.get(site, now) if in_order else now).carrying(instance.product_ids, quantities)
            for site, quantities in to_do.items()
        ]
        aboard = aboard + _taken_on(instance, loads) - needed
    return retimed(instance, replace(duty, stops=(*stops, DutyStop(home, now))))


def _taken_on(instance: Instance, stops: Sequence[DutyStop]) -> Floats | float:
    """[product]: what they load, less what they leave."""
    return sum(amounts(instance, stop) * (-1 if stop.site in instance.site_of else 1) for stop in stops)


def new_duty(instance: Instance, period: int, vehicle: int, others: Sequence[Duty]) -> Duty:
    """With no stops as yet. Its driver is the one who can start first, of those with no other duty in the shift."""
    earliest = max(instance.now, DAY * period)
    if not instance.drivers:
        return Duty(vehicle, max(earliest, DAY * period + instance.vehicle_type(vehicle).shift[0]), ())
    clock = clock_of(instance)
    free = [
        Duty(vehicle, max(opens, earliest), (), driver.id)
        for driver, shifts, drives in zip(instance.drivers, clock.shifts, clock.drives, strict=True)
        for opens, closes in shifts.tolist()
        if drives[instance.type_of(vehicle)] and closes > earliest and opens < DAY * (period + 1)
        if not any(
            duty.driver == driver.id and duty.end > max(opens, earliest) and duty.start < closes for duty in others
        )
    ]
    return min(free, key=lambda duty: duty.start, default=Duty(vehicle, earliest, ()))
