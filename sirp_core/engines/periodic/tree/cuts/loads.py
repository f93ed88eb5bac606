"""Capacity cuts over listed trips. A set of sites is a bit mask, site 1 being the lowest bit."""

from typing import NamedTuple

import numpy as np

from sirp_core.engines.compiling import entry_kernel
from sirp_core.engines.periodic.tree.cuts.row_buffer import RowBuffer, finish, has_room, write
from sirp_core.model.arrays import Floats, Ints


class Trips(NamedTuple):
    """Every trip that can be driven, and what it may carry."""

    column: Ints
    """[trip]: how often it is driven, which is whole in a plan. The trips of one duty may share a column."""
    period: Ints
    sites: Ints
    capacity: Floats
    capacities: Floats
    """The distinct ones."""
    quantity: Ints
    """[item, period]: columns."""
    most: Floats
    """[item, period]"""
    site: Ints
    """[item]: the set of just its site."""
    size: Floats


@entry_kernel
def separate_loads(trips: Trips, x: Floats, least: float, buffer: RowBuffer) -> None:
    """A set of sites gets no more than the trips that touch it can bring. No set is overlooked."""
    items, periods = trips.quantity.shape
    sets = 2 * trips.site[items - 1]
    wanted, useful, scale = np.zeros(sets), np.zeros(sets), trips.capacities[-1]
    for t in range(periods):
        for sites in range(sets):
            wanted[sites] = useful[sites] = 0.0
            for item in range(items):
                if sites & trips.site[item]:
                    wanted[sites] += trips.size[item] * x[trips.quantity[item, t]]
                    useful[sites] += trips.size[item] * trips.most[item, t]
        for trip in range(len(trips.column)):
            if trips.period[trip] == t and x[trips.column[trip]] > 1e-10:
                for sites in range(sets):
                    brought = min(trips.capacity[trip], useful[sites & trips.sites[trip]])
                    wanted[sites] -= x[trips.column[trip]] * brought
        for _ in range(2):
            worst = 0
            for sites in range(sets):
                if wanted[sites] > wanted[worst] + 1e-10:
                    worst = sites
            if wanted[worst] <= least * scale or not has_room(buffer):
                break
            wanted[worst] = 0.0
            for trip in range(len(trips.column)):
                if trips.period[trip] == t:
                    write(buffer, trips.column[trip], min(trips.capacity[trip], useful[worst & trips.sites[trip]]))
            for item in range(items):
                if worst & trips.site[item]:
                    write(buffer, trips.quantity[item, t], -trips.size[item])
            finish(buffer, 0.0)
