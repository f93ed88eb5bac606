"""What the fleet could bring a site if it served no other. Every figure is an upper limit, fit for proofs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sirp_core.checker.violation import TOLERANCE
from sirp_core.diagnosis.causes import Cause
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance


@dataclass(frozen=True, eq=False)
class Reach:
    instance: Instance

    @cached_property
    def holds(self) -> Floats:
        """[type]: the room on one trip."""
        return np.array([min(kind.capacity, sum(kind.compartments) or np.inf) for kind in self.instance.vehicle_types])

    @cached_property
    def trips(self) -> Floats:
        """[period, type]"""
        return self.instance.available.T * np.array([kind.max_trips for kind in self.instance.vehicle_types], float)

    @cached_property
    def fleet_room(self) -> Floats:
        """[period]"""
        return self.trips @ self.holds

    @cached_property
    def visits(self) -> Flags:
        """[site, period, type]: such a vehicle could stop there."""
        return self._sifted[0]

    @cached_property
    def obstacles(self) -> dict[Cause, Flags]:
        """[site, period]: where each cause is the first that keeps every vehicle away."""
        return self._sifted[1]

    def obstacle(self, site: int, period: int) -> Cause | None:
        return next((cause for cause, flags in self.obstacles.items() if flags[site, period]), None)

    @cached_property
    def largest(self) -> Floats:
        """[site, period]: the room on the largest vehicle that could come."""
        return np.where(self.visits, self.holds, 0.0).max(axis=2)

    @cached_property
    def room(self) -> Floats:
        """[site, period]: on all the trips that could stop there."""
        every_trip = (self.visits * (self.trips * self.holds)).sum(axis=2)
        return np.minimum(self.largest * self.instance.max_stops[:, None], every_trip)

    @cached_property
    def most(self) -> Floats:
        """[site, period, product]: in units, if a product came alone."""
        instance = self.instance
        at_a_stop = whole_lots(instance, self.largest[..., None] / instance.sizes)
        most = np.minimum(at_a_stop * instance.max_stops[:, None, None], self.room[..., None] / instance.sizes)
        return most * instance.with_product_axis(instance.stocked)[:, None]

    @cached_property
    def _sifted(self) -> tuple[Flags, dict[Cause, Flags]]:
        instance, visits = self.instance, self.instance.visits
        windows = np.isfinite(instance.windows[..., 0]).sum(axis=2)
        shut = (windows == 0) | (False if visits.closed is None else visits.closed)
        in_time, in_window = self._times()
        allowed = {
            Cause.NO_DRIVING: self.trips > 0,
            Cause.NO_ROAD: self._joined()[:, None, None],
            Cause.CLOSED: ~shut[..., None],
            Cause.FORBIDDEN: True if visits.forbidden is None else ~visits.forbidden[..., None],
            Cause.NO_ENTRY: instance.admits[:, None],
            Cause.OUT_OF_REACH: in_time[:, None],
            Cause.NO_WINDOW: in_window,
            Cause.MINIMUM: at_most(visits.min_delivery, self.holds) | instance.pinned[..., None],
        }
        left, obstacles = np.ones((*shut.shape, len(self.holds)), dtype=bool), dict[Cause, Flags]()
        for cause, flags in allowed.items():
            before, left = left.any(axis=2), left & flags
            obstacles[cause] = np.asarray(before & ~left.any(axis=2))
        return left, obstacles

    def _joined(self) -> Flags:
        """[site]"""
        cost = self.instance.travel_cost
        if np.isfinite(cost[0] + cost[:, 0]).all():
            return np.ones(self.instance.site_count, dtype=bool)
        return np.isfinite(_from_depot(cost) + _from_depot(cost.T))

    def _times(self) -> tuple[Flags, Flags]:
        """Whether the quickest way there and back fits the day [site, type], and a window [site, period, type]."""
        instance, kinds = self.instance, self.instance.vehicle_types
        if instance.travel_minutes is None:
            return np.ones((1, 1), dtype=bool), np.ones((1, 1, 1), dtype=bool)
        service = instance.service_minutes
        legs = np.where(np.isfinite(instance.travel_cost), instance.travel_minutes, np.inf) + np.r_[0, service][:, None]
        # `back` begins with the service at the site. Beyond all roads the times are moot, and only kept finite.
        out, back = (np.nan_to_num(_from_depot(way), posinf=0.0) for way in (legs, legs.T))
        opens, closes = instance.windows[..., 0], instance.windows[..., 1]
        in_window = [
            at_most(
                np.maximum(opens, kind.shift[0] + out[:, None, None]),
                np.minimum(closes, kind.shift[1] - back[:, None, None]),
                of=kind.shift[1] if np.isfinite(kind.shift[1]) else 0.0,
            ).any(axis=2)
            for kind in kinds
        ]
        in_time = [
            at_most(out + back, np.inf if kind.max_route_minutes is None else kind.max_route_minutes)
            & at_most(kind.shift[0] + out + back, kind.shift[1])
            for kind in kinds
        ]
        return np.stack(in_time, axis=-1), np.stack(in_window, axis=-1)


def at_most(figure: Floats | float, limit: Floats | float, of: float = 0.0) -> Flags:
    """With the checker's tolerance, on the limit and on any larger figure `of` which it is a part."""
    return np.asarray(figure <= limit + TOLERANCE * (np.abs(limit) + of))


def whole_lots(instance: Instance, quantity: Floats) -> Floats:
    """Rounded down."""
    lot = instance.lot_size
    return np.floor(quantity / lot + TOLERANCE) * lot if lot else quantity


def lanes_of(instance: Instance, product: int) -> Flags:
    """[origin node, destination node]"""
    present = np.r_[True, instance.with_product_axis(instance.stocked)[:, product]]
    return np.isfinite(instance.new_lane_cost()) & present & present[:, None]


def _from_depot(legs: Floats) -> Floats:
    """[site]: the shortest way from node 0. Dijkstra's method on the full matrix, which SciPy would first copy."""
    shortest, unsettled = legs[0].astype(float), np.arange(len(legs)) > 0
    for _ in range(len(legs) - 1):
        node = np.flatnonzero(unsettled)[shortest[unsettled].argmin()]
        unsettled[node] = False
        np.minimum(shortest, shortest[node] + legs[node], out=shortest)
    return shortest[1:]
