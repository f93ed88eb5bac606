"""Stops, and what of them fits on a trip."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.tolerances import ROUNDING, whole_lots

_ALLOTMENTS = 64
"""The ways of sharing out the compartments that are kept as each is added."""
_TIE_BREAK = 1e-9


@dataclass(frozen=True, eq=False)
class Delivery:
    """A stop to be made."""

    site: int
    quantities: Floats
    prize: float


@dataclass(frozen=True, eq=False)
class Duty:
    """A vehicle's period."""

    kind: int
    trips: list[list[Delivery]]
    room: Floats | None = None
    """[product]: the compartments that each is given, added up. None leaves that open."""


def trip_loads(instance: Instance, trips: Sequence[Sequence[Delivery]]) -> Floats:
    """[trip, product]"""
    return np.array([sum(delivery.quantities for delivery in trip) for trip in trips]) * instance.sizes


def compartment_room(kind: VehicleType, loads: Floats) -> Floats:
    """[product]: the compartments that each gets, added up, so as to carry the most of `loads` [trip, product]."""
    count = loads.shape[1]
    if not kind.compartments:
        return np.full(count, float(kind.capacity))
    rooms = np.zeros((1, count))
    for size in sorted(kind.compartments, reverse=True):
        rooms = np.unique((rooms[:, None] + size * np.eye(count)).reshape(-1, count), axis=0)
        # Room to spare is shared as the loads are.
        merit = np.minimum(rooms[:, None], loads) + _TIE_BREAK * np.sqrt(rooms[:, None] * loads)
        rooms = rooms[np.argsort(-merit.sum(axis=(1, 2)), kind="stable")[:_ALLOTMENTS]]
    return rooms[0]


def split_into_stops(instance: Instance, period: int, site: int, wanted: Floats) -> list[Floats]:
    """As much of `wanted` [product] as `max_stops` full trips bring, in whole lots, and no stop below the least."""
    sizes = instance.sizes
    least = instance.least_delivery[site, period] * (1 - ROUNDING)
    usable = np.flatnonzero(instance.admits[site] & (instance.available[:, period] > 0))

    def carried(kind: VehicleType, quantities: Floats) -> Floats:
        if kind.compartments:
            quantities = np.minimum(quantities, compartment_room(kind, (quantities * sizes)[None]) / sizes)
        room = quantities @ sizes
        return whole_lots(quantities * kind.capacity / room if room > kind.capacity else quantities, instance.lot_size)

    def fullest(quantities: Floats) -> Floats:
        return max((carried(instance.vehicle_types[kind], quantities) for kind in usable), key=sizes.dot)

    stops = []
    left = whole_lots(wanted, instance.lot_size)
    for remaining in range(instance.max_stops[site], 0, -1):
        stop = fullest(left)
        if remaining > 1 and 0 < (left - stop) @ sizes < least <= (half := fullest(left / 2)) @ sizes:
            stop = half
        if stop @ sizes < least or stop @ sizes <= ROUNDING * (wanted @ sizes):
            break
        stops.append(stop)
        left = (left - stop).clip(min=0)
    return [np.zeros(len(sizes))] if instance.pinned[site, period] and not stops else stops
