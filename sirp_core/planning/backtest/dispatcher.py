"""A dispatcher's rule by the clock: shift after shift, serve the sites in the order in which they run dry."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sirp_core import Driver, Duty, DutyStop, Instance
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.clock import DAY, clock_of
from sirp_core.model.compartments import assign_compartments
from sirp_core.model.duties import Stops
from sirp_core.model.prices import round_trips, stock_value
from sirp_core.model.tolerances import whole_lots
from sirp_core.planning.backtest.simulator import Decision
from sirp_core.planning.duty_building import home_of, loadings, retimed

_LEAD_MINUTES = 240.0
"""From the start of a shift until a site can count on it."""
_LONGEST_WAIT = 90.0
_SMALLER = 0.9 ** np.arange(25)
"""Shares of a fill, tried in turn until it fits the vehicle."""


@dataclass(frozen=True)
class InOrderOfRunningDry:
    """A site must go if it has an order, or would be dry before the next shift, at `safety_level` deviations of demand.

    It is filled. Any other may go, if `prize_share` times the value of what it takes pays for the detour.
    """

    safety_level: float
    prize_share: float

    def __call__(self, instance: Instance) -> Decision:
        desk = _Desk(instance, self)
        for vehicle, driver, opens, closes in desk.shifts():
            duty = Duty(vehicle, opens, (), driver.id or None)
            for _ in range(instance.vehicle_type(vehicle).max_trips):
                duty = desk.with_a_trip(duty, driver, closes) or duty
            desk.duties += [desk.closed(duty)] if duty.stops else []
        return Decision((), np.zeros(0), duties=tuple(desk.duties))


class _Desk:
    def __init__(self, instance: Instance, rule: InOrderOfRunningDry) -> None:
        self.instance = instance
        self.clock = clock_of(instance)
        self.duties: list[Duty] = []
        scenarios = instance.scenarios
        self._sold = scenarios.mean.cumsum(axis=1)
        spread = np.tensordot(scenarios.probability, (scenarios.demand.cumsum(axis=2) - self._sold) ** 2, 1)
        self._feared = self._sold + rule.safety_level * np.sqrt(spread)
        self._brought = np.zeros(instance.sites.stock.shape)
        self._stops = np.zeros(instance.site_count, np.int64)
        self._prize = rule.prize_share * stock_value(instance)
        self._own_trip = round_trips(instance)
        types = (DAY * np.arange(instance.periods)[:, None] + kind.shift for kind in instance.vehicle_types)
        self._shifts = self.clock.shifts or tuple(types)

    def shifts(self) -> Iterator[tuple[int, Driver, float, float]]:
        """Those that begin in the first period, each with the vehicle that is free first once it is its turn."""
        instance = self.instance
        todays = [
            (*span, owner) for owner, spans in enumerate(self._shifts) for span in spans.tolist() if span[0] < DAY
        ]
        for opens, closes, owner in sorted(todays):
            driver = instance.drivers[owner] if instance.drivers else Driver("")
            kinds = np.flatnonzero(self.clock.drives[owner]) if instance.drivers else [owner]
            vehicles = [int(instance.first_vehicle[k]) + n for k in kinds for n in range(instance.available[k, 0])]
            rested = [duty.end + driver.rest_minutes for duty in self.duties if duty.driver == driver.id]
            opens = max([opens, *rested])
            free = sorted((self._free(vehicle, opens), vehicle) for vehicle in vehicles)
            for (start, end), vehicle in free[: 1 if instance.drivers else None]:
                longest = instance.vehicle_type(vehicle).max_route_minutes or np.inf
                yield vehicle, driver, start, min(closes, end, start + longest)

    def _free(self, vehicle: int, opens: float) -> tuple[float, float]:
        start = max([opens, *(duty.end for duty in self.duties if duty.vehicle == vehicle)])
        for away in sorted(self.instance.fleet.absences, key=lambda away: away.start):
            if away.vehicle == vehicle and away.end > start:
                if away.start > start:
                    return start, away.start
                start = away.end
        return start, np.inf

    def closed(self, duty: Duty) -> Duty:
        back = DutyStop(home_of(self.instance, duty.vehicle), duty.start)
        return retimed(self.instance, replace(duty, stops=(*duty.stops, back)))

    def with_a_trip(self, duty: Duty, driver: Driver, closes: float) -> Duty | None:
        """None if no site that must go can be served."""
        instance = self.instance
        time = duty.stops[-1].arrival if duty.stops else duty.start
        dry = self._dry_at()
        must = dry < self._next_chance(duty.start)
        admitted = self.clock.admits[instance.site_nodes, instance.type_of(duty.vehicle)]
        sites = np.argsort(dry, kind="stable")
        trip: dict[int, Floats] = {}
        longer = None
        for site in sites[(admitted & (self._stops < instance.max_stops))[sites]].tolist():
            if not (trip or must[site]):
                break
            fill = self._fill(site, time, duty.vehicle, sum(trip.values()))
            detour = 2 * instance.travel_cost[[1 + each for each in trip], 1 + site].min(initial=np.inf)
            worth = self._own_trip[site] if must[site] else self._prize[site] @ fill
            if fill.any() and (not trip or detour <= worth):
                tried = self._driving(duty, trip | {site: fill}, time)
                if self._can_drive(tried, driver, closes):
                    trip[site] = fill
                    longer = replace(tried, stops=tried.stops[:-1])
        for site, fill in trip.items():
            self._brought[site] += fill
            self._stops[site] += 1
        return longer

    def _step(self, minute: float) -> Ints:
        return self.clock.step_of(np.array(minute))

    def _dry_at(self) -> Floats:
        """[site]. For one with an order that is yet to be served, when that opens."""
        instance = self.instance
        is_dry = (self._feared > (instance.sites.stock - instance.reserve + self._brought)[:, None]).any(axis=2)
        dry = np.where(is_dry.any(axis=1), self.clock.step_minutes * is_dry.argmax(axis=1), np.inf)
        orders = self.clock.orders
        np.minimum.at(
            dry, orders.site, np.where((orders.period == 0) & (self._stops[orders.site] == 0), orders.open, np.inf)
        )
        return np.where(instance.pinned[:, 0] & (self._stops == 0), 0.0, dry)

    def _next_chance(self, start: float) -> Floats:
        """[site]: when it could next be served by a later shift."""
        opens = np.concatenate([spans[:, 0] for spans in self._shifts])
        soonest = min(opens[opens > start + _LEAD_MINUTES].min(initial=np.inf), start + DAY) + _LEAD_MINUTES
        windows = self.clock.windows[self.instance.site_nodes]
        return np.array([own[own[:, 1] >= soonest, 0].clip(min=soonest).min(initial=np.inf) for own in windows])

    def _fill(self, site: int, time: float, vehicle: int, aboard: Floats | float) -> Floats:
        """[product]: what there is room for, at the site and on the vehicle."""
        instance = self.instance
        kind = instance.vehicle_type(vehicle)
        stock = np.maximum(instance.sites.stock[site] - self._sold[site, self._step(time)], instance.reserve[site])
        room = (instance.sites.capacity[site] - stock - self._brought[site]).clip(min=0)
        room *= min(1.0, (kind.hold - np.sum(aboard * instance.sizes)) / (room @ instance.sizes or 1.0))
        for share in _SMALLER:
            fill = whole_lots(share * room, instance.lot_size)
            fill = np.where(fill >= self.clock.least_quantity[site], fill, 0.0)
            if not kind.compartments or assign_compartments((aboard + fill) * instance.sizes, kind.compartments):
                return fill * (fill @ instance.sizes >= max(self.clock.least_size[site], 0.01 * kind.hold))
        return np.zeros(len(room))

    def _driving(self, duty: Duty, trip: dict[int, Floats], time: float) -> Duty:
        instance = self.instance
        drops = [
            DutyStop(instance.sites.ids[site], time).carrying(instance.product_ids, fill) for site, fill in trip.items()
        ]
        origin = duty.stops[-1].site if duty.stops else home_of(instance, duty.vehicle)
        loads = loadings(instance, duty.vehicle, origin, drops[0].site, np.sum(list(trip.values()), axis=0), time)
        return self.closed(replace(duty, stops=(*duty.stops, *loads, *drops)))

    def _can_drive(self, duty: Duty, driver: Driver, closes: float) -> bool:
        stops = Stops.of(self.instance, [duty])
        waits = stops.arrival - stops.previous(stops.departure, stops.start) - stops.leg_minutes
        is_open = all(
            (self.clock.windows[node][:, 1] >= arrival).any()
            for node, arrival in zip(stops.node[:-1], stops.arrival, strict=False)
        )
        in_time = duty.end <= closes and stops.driving.sum() <= driver.max_driving * (1 + stops.overnight.sum())
        return bool(
            is_open
            and in_time
            and waits.max() <= _LONGEST_WAIT
            and stops.aboard.min() > -stops.instance.quantity_slack.max()
        )
