"""What the fleet could bring a site if it served no other. Every figure is an upper limit, fit for proofs."""

from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np

from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.prices import from_depot, round_trips
from sirp_core.model.tolerances import at_most, whole_lots


class Cause(StrEnum):
    """Why a site gets no more: the published `shortage_reason`, a clause, and the settings that bear on it."""

    clause: str
    settings: str

    def __new__(cls, label: str, clause: str = "", settings: str = "") -> Self:
        cause = str.__new__(cls, label)
        cause._value_ = label
        cause.clause = clause
        cause.settings = settings
        return cause

    NO_DRIVING = "no driving", "no vehicle drives then", "the fleet's vehicles and days off"
    NO_ROAD = "no road", "there is no road from the depot and back", "the distances"
    CLOSED = "site closed", "the site is closed then", "the closed days and opening hours"
    FORBIDDEN = "visit forbidden", "a visit is forbidden then", "the forbidden visits"
    NO_ENTRY = "no vehicle may enter", "no vehicle that drives then may enter", "vehicle_types"
    OUT_OF_REACH = (
        "out of reach",
        "no route gets there and back within the longest duration or the shift",
        "max_route_minutes and shift",
    )
    NO_WINDOW = (
        "no window can be met",
        "no vehicle can be there within its opening hours",
        "the opening hours and shift",
    )
    LOT = "lot too large", "one lot is more than the site or a vehicle can hold", "lot_size"
    MINIMUM = (
        "min_delivery too large",
        "the smallest delivery is more than the site or a vehicle can hold",
        "min_delivery",
    )
    DEPOT_EMPTY = "depot empty", "the depot has no more", "the depot's stock and supply"
    SITE_FULL = "site full", "the site has no room for more", "the sites' capacity"
    FLEET_FULL = "fleet full", "every vehicle is full", "the fleet's vehicles, capacity and max_trips"
    VEHICLE_FULL = "vehicle full", "the vehicle that comes is full", "the vehicles' capacity, and max_stops"
    SHIFTS_FULL = "shifts are full", "no vehicle has time for another stop", "shift, max_route_minutes and vehicles"
    DETOUR = (
        "cheaper than the detour",
        "a visit would cost more than it saves",
        "shortage_cost, against the fleet's fixed_cost and travel cost",
    )
    STOCK = "cheaper than more stock", "more stock would cost more than it saves", "shortage_cost, against holding_cost"
    TOO_LATE = "dry before the delivery", "sites run dry before a vehicle comes", "the vehicles, shifts and hours"
    NO_DELIVERY = "no delivery", "sites run dry on days when no vehicle comes", "the vehicles, shifts and hours"


@dataclass(frozen=True, eq=False)
class Reach:
    instance: Instance

    @cached_property
    def holds(self) -> Floats:
        """[type]: the room on one trip."""
        return np.array([kind.hold for kind in self.instance.vehicle_types])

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
        every_trip = np.where(self.visits, self.trips * self.holds, 0.0).sum(axis=2)
        return np.minimum(self.largest * self.instance.max_stops[:, None], every_trip)

    @cached_property
    def most(self) -> Floats:
        """[site, period, product]: in units, if a product came alone."""
        instance = self.instance
        at_a_stop = whole_lots(self.largest[..., None] / instance.sizes, instance.lot_size)
        most = np.minimum(at_a_stop * instance.max_stops[:, None, None], self.room[..., None] / instance.sizes)
        return np.where(instance.stocked[:, None], most, 0.0)

    def lanes(self, product: int) -> Flags:
        """[origin node, destination node]"""
        present = np.insert(self.instance.stocked[:, product], DEPOT, True)
        return np.isfinite(self.instance.new_lane_cost()) & present & present[:, None]

    @cached_property
    def _sifted(self) -> tuple[Flags, dict[Cause, Flags]]:
        instance = self.instance
        visits = instance.visits
        windows = np.isfinite(instance.windows[..., 0]).sum(axis=2)
        shut = (windows == 0) | (False if visits.closed is None else visits.closed)
        in_time, in_window = self._times()
        allowed = {
            Cause.NO_DRIVING: self.trips > 0,
            Cause.NO_ROAD: np.isfinite(round_trips(instance))[:, None, None],
            Cause.CLOSED: ~shut[..., None],
            Cause.FORBIDDEN: True if visits.forbidden is None else ~visits.forbidden[..., None],
            Cause.NO_ENTRY: instance.admits[:, None],
            Cause.OUT_OF_REACH: in_time[:, None],
            Cause.NO_WINDOW: in_window,
            Cause.MINIMUM: at_most(visits.min_delivery, self.holds) | instance.pinned[..., None],
        }
        left = np.ones((*shut.shape, len(self.holds)), dtype=bool)
        obstacles = {}
        for cause, flags in allowed.items():
            before = left.any(axis=2)
            left = left & flags
            obstacles[cause] = np.asarray(before & ~left.any(axis=2))
        return left, obstacles

    def _times(self) -> tuple[Flags, Flags]:
        """Whether the quickest way there and back fits the day [site, type], and a window [site, period, type]."""
        instance = self.instance
        if instance.travel_minutes is None:
            return np.ones((1, 1), dtype=bool), np.ones((1, 1, 1), dtype=bool)
        service = instance.service_minutes
        legs = np.where(np.isfinite(instance.travel_cost), instance.travel_minutes, np.inf) + np.r_[0, service][:, None]
        # `back` begins with the service at the site. Beyond all roads the times are moot, and only kept finite.
        out, back = (np.nan_to_num(from_depot(way)[1:], posinf=0.0) for way in (legs, legs.T))
        opens, closes = np.moveaxis(instance.windows, -1, 0)
        in_window = [
            at_most(
                np.maximum(opens, kind.shift[0] + out[:, None, None]),
                np.minimum(closes, kind.shift[1] - back[:, None, None]),
                of=kind.shift[1] if np.isfinite(kind.shift[1]) else 0.0,
            ).any(axis=2)
            for kind in instance.vehicle_types
        ]
        in_time = [
            at_most(out + back, np.inf if kind.max_route_minutes is None else kind.max_route_minutes)
            & at_most(kind.shift[0] + out + back, kind.shift[1])
            for kind in instance.vehicle_types
        ]
        return np.stack(in_time, axis=-1), np.stack(in_window, axis=-1)
