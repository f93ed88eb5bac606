"""The rules of a duty's timing, a trip's load and a site's stock, for kernels and Python alike."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import kernel
from sirp_core.engines.numerics import EPSILON, INFINITE, TIME_TOLERANCE
from sirp_core.model.arrays import Floats, Record

_AVOID_WASTE = 1e9
"""A price on empty space at which no compartment is left part empty while some product could fill it."""
_ALREADY_PLACED = 1e20
_NOT_CARRIED = 1e23
"""A compartment that no product needs is spare room for one that is aboard, before one that is not."""

VEHICLE_TYPE = np.dtype(
    [
        ("capacity", float),
        ("fixed_cost", float),
        ("cost_factor", float),
        ("max_trips", np.int64),
        ("reload_minutes", float),
        ("earliest", float),
        ("latest", float),
        ("longest", float),
    ]
)


class DurationSegment(NamedTuple):
    """The timing of a run of stops, after Vidal, Crainic, Gendreau and Prins (2013)."""

    duration: float
    """The least, with the waiting that no later start avoids."""
    time_warp: float
    """The minutes by which it is late, in all."""
    earliest: float
    latest: float
    """The run takes no more than `duration`, and is no later, if it starts between these two."""


@kernel
def merge(first: DurationSegment, minutes: float, second: DurationSegment) -> DurationSegment:
    """One run, and then after `minutes` the other."""
    reach = first.duration - first.time_warp + minutes
    wait = max(second.earliest - reach - first.latest, 0.0)
    late = max(first.earliest + reach - second.latest, 0.0)
    return DurationSegment(
        first.duration + minutes + wait + second.duration,
        first.time_warp + late + second.time_warp,
        max(second.earliest - reach, first.earliest) - wait,
        min(second.latest - reach, first.latest) + late,
    )


@kernel
def at_depot(kind: Record) -> DurationSegment:
    return DurationSegment(0.0, 0.0, kind["earliest"], kind["latest"])


@kernel
def at_site(service_minutes: float, window: Floats) -> DurationSegment:
    return DurationSegment(service_minutes, 0.0, window[0], window[1])


@kernel
def in_time(duty: DurationSegment, kind: Record) -> bool:
    return duty.time_warp <= TIME_TOLERANCE and duty.duration <= kind["longest"] + TIME_TOLERANCE


@kernel
def overload(capacity: float, compartments: Floats, loads: Floats, left: Floats) -> float:
    """By how much `loads` [product] exceed a vehicle. `compartments` are largest first, and padded with 0.

    They are allotted greedily, so an overload may be found where a cleverer allotment has none. `left` [product] is
    set to what does not fit a product's compartments, and is negative where they have room to spare.
    """
    total = 0.0
    for product in range(len(loads)):
        total += loads[product]
        left[product] = loads[product] - capacity
    unplaced = 0.0
    if len(compartments) and compartments[0] > 0:
        unplaced = _allot(compartments, loads, left, 0.0)
        if unplaced > 0:
            other = _allot(compartments, loads, left, _AVOID_WASTE)
            unplaced = other if other <= unplaced else _allot(compartments, loads, left, 0.0)
    return max(total - capacity, unplaced, 0.0)


@kernel
def _allot(compartments: Floats, loads: Floats, left: Floats, waste_price: float) -> float:
    """Each compartment to the product that is nearest to filling it. Space left empty counts `waste_price` more."""
    for product in range(len(loads)):
        left[product] = loads[product]
    for size in compartments:
        chosen = 0
        best = INFINITE
        for product in range(len(loads)):
            misfit = abs(left[product] - size) + waste_price * max(size - left[product] - EPSILON, 0.0)
            if left[product] <= EPSILON:
                misfit = _ALREADY_PLACED * (2 - left[product] / (loads[product] + EPSILON))
                misfit += _NOT_CARRIED if loads[product] <= EPSILON else 0.0
            if misfit < best:
                chosen = product
                best = misfit
        left[chosen] -= size
    unplaced = 0.0
    for product in range(len(loads)):
        unplaced += max(left[product], 0.0)
    return unplaced


@kernel
def serve(held: Floats, ceiling: Floats | float, demand: Floats) -> tuple[Floats, Floats, Floats]:
    """From the stock `held` after a delivery: the closing stock, what had no room, and what is short."""
    kept = np.minimum(held, ceiling)
    closing = np.maximum(kept - demand, 0.0)
    return closing, held - kept, closing - (kept - demand)
