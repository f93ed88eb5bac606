"""Planning by the clock from some moment of a day that has begun: what was driven stands, and the rest may change."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.records import positions
from sirp_core import Absence, Duty, DutyStop, Instance
from sirp_core.checker import unknown_in_duties
from sirp_core.checker.duty_rules import duty_violations
from sirp_core.model.arrays import Floats
from sirp_core.model.clock import DAY
from sirp_core.model.duties import Stops
from sirp_core.model.routes import amounts
from sirp_core.planning.absences import leaving_out
from sirp_core.planning.input_checks import DAILY
from sirp_core.planning.ledger import books_of, moment_reached
from sirp_core.planning.network import Network
from sirp_core.planning.network.clock_instance import absent_spans, off_duty

_DAYS_BACK = 7
"""No earlier duty, nor the rest after it, reaches into a plan."""


@dataclass(frozen=True, eq=False)
class Published:
    """A duty of a run, with its times counted from another plan's first midnight."""

    duty: Duty
    period: int
    """From 0, and negative before that plan."""
    committed: bool = False
    aboard: Floats | float = 0.0
    """[product]: at its start."""
    is_whole: bool = True
    """Otherwise it was cut short, and has no return home."""
    trips: tuple[int, ...] = ()
    """The route of each stop."""

    @property
    def crew(self) -> tuple[int, int]:
        """Its period, from 1, and its vehicle."""
        return self.period + 1, self.duty.vehicle


@dataclass(frozen=True, eq=False)
class Resumed:
    instance: Instance
    start: tuple[Duty, ...]
    """The duties under way, whose trips are locked, and those in force for later."""
    firm: tuple[Duty, ...]
    """Those of `start` that are committed, and that can still be driven as they are."""
    begun: tuple[Published, ...]
    """Those of the plan's own periods that began before its `now`."""


def from_now(
    networks: Sequence[Network], start: dt.date, at: dt.datetime | None = None, without: Sequence[str] = ()
) -> list[Network]:
    """Each that goes by the clock with its `now`, and without those names. All do if either is given."""
    if (at or without) and not networks[0].can_go_by_clock:
        raise InputError(f"--at and --without need {DAILY}.")
    timed = [network for network in networks if at or without or network.by_clock]
    if timed:
        now = at or max(moment_reached(network, start) for network in timed)
        networks = [network.at(now) if network in timed else network for network in networks]
    return leaving_out(networks, without, start) if without else list(networks)


def published_duties(network: Network, start: dt.date, rows: pd.DataFrame) -> Iterator[Published]:
    """From rows of `duty_stops`. Stops at places that the network no longer has are left out."""
    rows = rows[(rows["date"] >= pd.Timestamp(start) - pd.Timedelta(days=_DAYS_BACK))]
    rows = rows.assign(minute=network.local_time(start).elapsed_at_utc(rows["arrival_utc"]))
    rows = rows.assign(product=network.product_of(rows)).sort_values("stop_number")
    rows = rows[(rows["product"] >= 0) & (positions(network.place_ids, rows["site_id"]) >= 0)]
    for _, own in rows.groupby(["date", "vehicle", "duty"]):
        calls = own.drop_duplicates("stop_number").to_dict("records")
        moved, aboard = table = np.zeros((2, len(calls), len(network.products)))
        table[:, pd.factorize(own["stop_number"])[0], own["product"]] = own[["quantity", "aboard"]].to_numpy().T
        stops = [
            DutyStop(call["site_id"], call["minute"], breaks=int(call["breaks"]), overnight=call["overnight"]).carrying(
                network.product_ids, quantities
            )
            for call, quantities in zip(calls, moved, strict=True)
        ]
        first = calls[0]
        driver = first["driver"] if isinstance(first["driver"], str) else None
        duty = Duty(int(first["vehicle"]), first["minute"], tuple(stops[1:]), driver)
        period = (first["date"] - pd.Timestamp(start)).days
        trips = tuple(int(call["trip"]) for call in calls[1:])
        yield Published(duty, period, first["committed"], aboard[0], calls[-1]["action"] == "end", trips)


def resume(network: Network, start: dt.date, instance: Instance) -> Resumed:
    """A duty that has begun goes on in the instance if it can. Any other stands as it is, and keeps its crew busy."""
    now = instance.now
    in_force = list(published_duties(network, start, network.records.duty_stops))
    has_begun = [each for each in in_force if each.committed and (each.period < 0 or each.duty.start < now)]
    begun = sorted((_until_absent(network, start, each, now) for each in has_begun), key=lambda each: each.duty.start)
    loaded = _with_loads(network, start, instance, ())
    going_on = {}
    for number, each in enumerate(begun):
        is_last = not any(_share_a_crew(each.duty, later.duty) for later in begun[number + 1 :])
        if each.period >= 0 and each.is_whole and is_last and not unknown_in_duties(instance, [each.duty]):
            duty = under_way(loaded, each.duty)
            if duty and _drivable(_with_loads(network, start, instance, [each]), [duty]):
                going_on[each] = duty
    standing = [each for each in begun if each not in going_on]
    instance = with_crews_taken(
        _with_loads(network, start, instance, list(going_on)), standing, list(going_on.values())
    )
    # The books have all of an earlier day's duty.
    instance = with_stops_to_come(instance, [each.duty for each in standing if each.period >= 0])

    later = [each for each in in_force if each not in has_begun and now <= each.duty.start < DAY * instance.periods]
    later = [each for each in later if not unknown_in_duties(instance, [each.duty])]
    duties = (*going_on.values(), *(each.duty for each in later))
    committed = {*going_on.values(), *(each.duty for each in later if each.committed)}
    firm = _drivable(instance, [duty for duty in duties if duty in committed])
    return Resumed(instance, duties, firm, tuple(each for each in begun if each.period >= 0))


def as_driven(duties: Sequence[Duty], begun: Sequence[Published], now: float) -> tuple[list[Duty], list[Published]]:
    """A plan's duties, less those that had ended and got no more to do; and the begun ones that are not among them."""
    ended = {(each.duty.vehicle, each.duty.start): each.duty for each in begun if each.duty.end < now}

    def is_idle(duty: Duty) -> bool:
        return (duty.vehicle, duty.start) in ended and not any(
            stop.quantity for stop in duty.stops if stop.arrival >= now
        )

    own = [duty for duty in duties if duty.stops and not is_idle(duty)]
    planned = {(duty.vehicle, duty.start) for duty in own}
    return own, [each for each in begun if each.duty.stops and (each.duty.vehicle, each.duty.start) not in planned]


def _until_absent(network: Network, start: dt.date, published: Published, now: float) -> Published:
    """Cut short where its vehicle or its driver has dropped out."""
    duty = published.duty
    crew = ("vehicle", duty.vehicle), ("driver_id", duty.driver or "")
    away, back = np.concatenate([absent_spans(network, start, *each) for each in crew]).T
    cut = away.min(where=(back > duty.start) & (away < duty.end) & (away <= now), initial=np.inf)
    if np.isinf(cut):
        return published
    stops = tuple(stop for stop in duty.stops if stop.arrival < cut)
    return replace(published, duty=replace(duty, stops=stops), is_whole=False, trips=published.trips[: len(stops)])


def _share_a_crew(one: Duty, other: Duty) -> bool:
    return one.vehicle == other.vehicle or (one.driver is not None and one.driver == other.driver)


def under_way(instance: Instance, duty: Duty) -> Duty | None:
    """With the rest of its trip locked. One that has ended waits at home, if it may make another trip."""
    now = instance.now
    if duty.end < now:
        trips = np.count_nonzero(np.diff([stop.site in instance.site_of for stop in duty.stops], prepend=0) > 0)
        waiting = replace(duty, stops=(*duty.stops, DutyStop(duty.stops[-1].site, now)))
        return waiting if trips < instance.vehicle_type(duty.vehicle).max_trips else None
    past = [stop for stop in duty.stops if stop.arrival < now]
    trip = [
        replace(stop, locked=True)
        for stop in takewhile(lambda stop: stop.site in instance.site_of, duty.stops[len(past) :])
    ]
    return replace(duty, stops=(*past, *trip, *duty.stops[len(past) + len(trip) :]))


def _drivable(instance: Instance, duties: Sequence[Duty]) -> tuple[Duty, ...]:
    """Those that break no rule of their own."""
    while broken := {fault.subject.duty for fault in duty_violations(Stops.of(instance, duties))} - {None}:
        duties = [duty for number, duty in enumerate(duties, start=1) if number not in broken]
    return tuple(duties)


def _with_loads(network: Network, start: dt.date, instance: Instance, going_on: Sequence[Published]) -> Instance:
    """What the books have aboard each vehicle that keeps its load; for a duty that goes on, what it started with."""
    keeps = [instance.vehicle_type(number + 1) for number in range(instance.vehicle_count)]
    calls = books_of(network, start).calls
    if calls is None or not any(kind.keeps_load for kind in keeps):
        return instance
    last = calls[calls["vehicle"] <= len(keeps)].drop_duplicates(["vehicle", "product"], keep="last")
    loads = np.zeros((len(keeps), len(instance.sizes)))
    loads[last["vehicle"].to_numpy(np.int64) - 1, last["product"]] = last["aboard"].clip(lower=0)
    for each in going_on:
        loads[each.duty.vehicle - 1] = each.aboard
    room = np.array([kind.hold * kind.keeps_load for kind in keeps])
    loads *= (room / np.maximum(loads @ instance.sizes, np.maximum(room, 1)))[:, None]
    return instance.with_fleet(loads=loads)


def with_crews_taken(instance: Instance, standing: Sequence[Published], going_on: Sequence[Duty] = ()) -> Instance:
    """With the vehicles and drivers of those duties away until they are back and rested, unless they are `going_on`."""
    absences = list(instance.fleet.absences)
    drivers = {driver.id: driver for driver in instance.drivers}
    for each in standing:
        duty = each.duty
        if duty.driver in drivers and all(other.driver != duty.driver for other in going_on):
            resting = np.array([[0.0, max(duty.end + drivers[duty.driver].rest_minutes, 0.0)]])
            drivers[duty.driver] = off_duty(instance, drivers[duty.driver], resting)
        # Without drivers, a vehicle has one duty a period.
        shift = instance.vehicle_type(duty.vehicle).shift
        back = duty.end if drivers or not each.is_whole else max(duty.end, DAY * (each.period + 1) + shift[0])
        is_free = back <= instance.now or any(other.vehicle == duty.vehicle for other in going_on)
        if not is_free and duty.vehicle <= instance.vehicle_count:
            absences.append(Absence(duty.vehicle, 0.0, back))
    return replace(instance.with_fleet(absences=tuple(absences)), drivers=tuple(drivers.values()))


def with_stops_to_come(instance: Instance, duties: Sequence[Duty]) -> Instance:
    """With what duties outside it have yet to load and to bring counted as done."""
    stock = instance.opening_stock.copy()
    for stop in (stop for duty in duties for stop in duty.stops if stop.arrival >= instance.now):
        stock[instance.node_of[stop.site]] += amounts(instance, stop) * (1 if stop.site in instance.site_of else -1)
    return instance.opening_with(stock.clip(min=0))
