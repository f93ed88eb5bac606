"""The times of duties as columns of a linear programme, for where they bear on the quantities or the cost.

Each time stays on its side of everything that would change its meaning: steps, windows, orders, shifts and absences.
"""

import numpy as np

from sirp_core.engines.clock.network import quantity_unit
from sirp_core.engines.clock.programme import Programme
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.clock import DAY, MOMENT
from sirp_core.model.duties import Stops

_HASTE = 1e-6
"""Scaled, for a minute: of equally good times, those of the shortest duty are taken, and then the earliest."""
_EARLINESS = 3e-7
_DIGITS = 7


class Times:
    def __init__(self, stops: Stops, programme: Programme, quantity: Ints, fixed: Flags, money: float) -> None:
        """`quantity` [stop, product] are columns. A stop that is `fixed` keeps its time."""
        self._stops = stops
        self._given = np.r_[stops.start, stops.arrival]
        self._columns = None
        pumping = stops.clock.minutes_per_unit[stops.node] * (stops.delivers | stops.loads)
        if not (pumping.any() or stops.rate.any()):
            return
        count = len(stops.duties)
        limits = np.concatenate([_duty_limits(stops), _stop_limits(stops)])
        limits[count + stops.last, 1] = limits[:count, 1]
        limits[:count, 1] = _last_starts(stops)
        begun = np.array([duty.locked for duty in stops.duties]) | (stops.start < stops.instance.now)
        stays = np.r_[begun, fixed]
        self._lower = np.where(stays, self._given, limits[:, 0].clip(stops.instance.now).clip(max=self._given))
        self._upper = np.where(stays, self._given, limits[:, 1].clip(self._given))
        cost = np.zeros(len(limits))
        cost[:count] = -stops.rate / money - _HASTE
        cost[count + stops.last] = _EARLINESS - cost[:count]
        self._columns = programme.columns(self._lower, self._upper, cost)
        start, arrival = np.split(self._columns, [count])

        stay = np.where(stops.delivers | stops.loads, stops.setup_minutes, 0.0)
        least = np.where(fixed, -np.inf, stops.previous(stay, 0.0) + stops.leg_minutes)
        legs = programme.rows(least, np.inf, (arrival, 1.0), (stops.previous(arrival, start), -1.0))
        per_unit = np.outer(stops.previous(pumping, 0.0), stops.instance.sizes * quantity_unit(stops.instance))
        programme.put(legs[:, None], np.roll(quantity, 1, axis=0), -per_unit)
        end = arrival[stops.last]
        longest = np.array(
            [np.inf if kind.max_route_minutes is None else kind.max_route_minutes for kind in stops.kinds]
        )
        programme.rows(-np.inf, np.where(fixed[stops.last], np.inf, longest), (end, 1.0), (start, -1.0))
        rest = np.array([driver.rest_minutes for driver in stops.drivers])
        for before, pause in ((stops.vehicle_before, np.zeros(count)), (stops.driver_before, rest)):
            tied = (before >= 0) & ~(begun & fixed[stops.last[before]])
            programme.rows(pause[tied], np.inf, (start[tied], 1.0), (end[before[tied]], -1.0))

    def of(self, x: Floats) -> list[Floats]:
        """The starts [duty] and the arrivals [stop]."""
        times = self._given
        if self._columns is not None:
            times = np.clip(x[self._columns].round(_DIGITS), self._lower, self._upper)
        return np.split(times, [len(self._stops.duties)])

    def cost(self, x: Floats) -> float:
        stops = self._stops
        start, arrival = self.of(x)
        return float(stops.rate @ (arrival[stops.last] - start - np.bincount(stops.duty, stops.rest_minutes)))


def _around(spans: Floats, start: float, end: float) -> Floats:
    """The span that holds both times with the most to spare, or comes the nearest to it."""
    spare = np.minimum(start - spans[:, 0], spans[:, 1] - end)
    return spans[spare.argmax()] if len(spans) else np.array([start, end])


def _last_starts(stops: Stops) -> Floats:
    """[duty]: the end of its period, as duties count them."""
    instance = stops.instance
    ends = DAY * (stops.period + 1) - MOMENT + [0.0 if instance.drivers else kind.shift[0] for kind in stops.kinds]
    return np.where(stops.period == instance.periods - 1, np.inf, ends)


def _duty_limits(stops: Stops) -> Floats:
    """[duty, (earliest start, latest return)]"""
    limits = np.zeros((len(stops.duties), 2))
    for number, duty in enumerate(stops.duties):
        midnight = DAY * stops.period[number]
        opens, closes = midnight + np.array(stops.kinds[number].shift)
        if (driver := stops.driver[number]) >= 0:
            opens, closes = _around(stops.clock.shifts[driver], duty.start, duty.end)
        for absence in stops.instance.fleet.absences:
            if absence.vehicle == duty.vehicle and absence.end <= duty.start + MOMENT:
                opens = max(opens, absence.end)
            elif absence.vehicle == duty.vehicle:
                closes = min(closes, absence.start)
        limits[number] = max(opens, midnight), closes
    return limits


def _stop_limits(stops: Stops) -> Floats:
    """[stop, (earliest, latest)]"""
    clock = stops.clock
    opens = stops.step.astype(float) * clock.step_minutes
    limits = np.c_[opens, opens + clock.step_minutes - MOMENT]
    limits[~stops.delivers & (stops.step == stops.instance.step_count - 1), 1] = np.inf
    has_stock = np.isfinite(stops.instance.opening_stock[stops.node]).any(axis=1)
    limits[~stops.delivers & ~(stops.loads & has_stock)] = 0.0, np.inf
    orders = clock.orders
    for k in np.flatnonzero(stops.delivers | stops.loads):
        arrival = stops.arrival[k]
        opens, closes = _around(clock.windows[stops.node[k]], arrival, arrival)
        for order in np.flatnonzero(orders.site == stops.node[k] - 1):
            if arrival <= orders.open[order] - MOMENT / 2:
                closes = min(closes, orders.open[order] - MOMENT)
            elif arrival >= orders.close[order] + MOMENT / 2:
                opens = max(opens, orders.close[order] + MOMENT)
            else:
                opens = max(opens, orders.open[order])
                closes = min(closes, orders.close[order])
        limits[k] = max(limits[k, 0], opens), min(limits[k, 1], closes)
    return limits
