"""Summaries of a run of stops: its timing and its load. Every rule of a vehicle's period is decided from these."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import shared_kernel
from sirp_core.model.arrays import Floats, Record

NEVER = 1e9
"""Minutes."""
_TOLERANCE = 1e-6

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


class Timing(NamedTuple):
    """After Vidal, Crainic, Gendreau and Prins (2013)."""

    duration: float
    """The least, with the waiting that no later start avoids."""
    lateness: float
    earliest: float
    latest: float
    """The run takes no more than `duration`, and is no later, if it starts between these two."""


@shared_kernel
def merge(first: Timing, minutes: float, second: Timing) -> Timing:
    """One run, and then after `minutes` the other."""
    reach = first.duration - first.lateness + minutes
    wait = max(second.earliest - reach - first.latest, 0.0)
    late = max(first.earliest + reach - second.latest, 0.0)
    return Timing(
        first.duration + minutes + wait + second.duration,
        first.lateness + late + second.lateness,
        max(second.earliest - reach, first.earliest) - wait,
        min(second.latest - reach, first.latest) + late,
    )


@shared_kernel
def at_depot(kind: Record) -> Timing:
    return Timing(0.0, 0.0, kind["earliest"], kind["latest"])


@shared_kernel
def at_site(service_minutes: float, window: Floats) -> Timing:
    return Timing(service_minutes, 0.0, window[0], window[1])


@shared_kernel
def in_time(timing: Timing, kind: Record) -> bool:
    return timing.lateness <= _TOLERANCE and timing.duration <= kind["longest"] + _TOLERANCE


@shared_kernel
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
            other = _allot(compartments, loads, left, 1e9)
            unplaced = other if other <= unplaced else _allot(compartments, loads, left, 0.0)
    return max(total - capacity, unplaced, 0.0)


@shared_kernel
def _allot(compartments: Floats, loads: Floats, left: Floats, waste_price: float) -> float:
    """Each compartment to the product that is nearest to filling it. Space left empty counts `waste_price` more."""
    for product in range(len(loads)):
        left[product] = loads[product]
    for size in compartments:
        chosen, best = 0, np.inf
        for product in range(len(loads)):
            misfit = abs(left[product] - size) + waste_price * max(size - left[product] - 1e-9, 0.0)
            if left[product] <= 1e-9:
                misfit = 1e20 * (2 - left[product] / (loads[product] + 1e-9) + 1e3 * (loads[product] <= 1e-9))
            if misfit < best:
                chosen, best = product, misfit
        left[chosen] -= size
    unplaced = 0.0
    for product in range(len(loads)):
        unplaced += max(left[product], 0.0)
    return unplaced
