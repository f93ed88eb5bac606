"""The first-stage decision as the solver's parts pass it around."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sirp_core.arrays import Flags, Floats, Ints
from sirp_core.instance import Instance
from sirp_core.plan import Route, Stop

Tour = tuple[int, ...]
"""The nodes of one route in driving order, without the depot."""


@dataclass(frozen=True, eq=False)
class Schedule:
    tours: tuple[tuple[Tour, ...], ...]
    """[period][vehicle]"""
    quantity: Floats
    """[site, period]"""

    @cached_property
    def visited(self) -> Flags:
        flags = np.zeros(self.quantity.shape, dtype=bool)
        for t, tours in enumerate(self.tours):
            flags[[node - 1 for tour in tours for node in tour], t] = True
        return flags

    def routing_cost(self, instance: Instance) -> float:
        tours = [tour for period in self.tours for tour in period]
        return sum(along(instance.travel_cost, tour) + instance.fleet.fixed_cost for tour in tours)

    def to_routes(self, instance: Instance, unit: float) -> tuple[Route, ...]:
        """Routes in the user's ids and units, the quantities cleared of rounding noise."""
        lot = instance.lot_size
        quantity = np.maximum(self.quantity, 0.0) * unit
        if lot:
            quantity = np.round(quantity / lot) * lot
        quantity = np.round(quantity, 9 - int(np.floor(np.log10(min(unit, lot or unit))))) + 0.0
        return tuple(
            Route(t + 1, k + 1, tuple(Stop(instance.node_ids[node], float(quantity[node - 1, t])) for node in tour))
            for t, tours in enumerate(self.tours)
            for k, tour in enumerate(tours)
        )

    @classmethod
    def from_routes(cls, instance: Instance, routes: Sequence[Route], unit: float) -> "Schedule":
        """As much of `routes` as the instance allows: they may come from another day's plan."""
        tours: list[list[Tour]] = [[] for _ in range(instance.periods)]
        quantity = np.zeros((instance.site_count, instance.periods))
        free = instance.open.copy()
        for route in routes:
            t = route.period - 1
            if not 0 <= t < instance.periods or len(tours[t]) >= instance.vehicles[t]:
                continue
            tour = []
            for stop in route.stops:
                node = instance.node_of.get(stop.site, 0)
                if node and free[node - 1, t] and np.isfinite(stop.quantity):
                    free[node - 1, t] = False
                    quantity[node - 1, t] = max(stop.quantity, 0.0) / unit
                    tour.append(node)
            if tour:
                tours[t].append(tuple(tour))
        return cls(tuple(map(tuple, tours)), quantity)


def trace_tours(pairs: Ints, legs: Floats, directed: bool) -> tuple[tuple[Tour, ...], ...]:
    """The cycles through the depot, where `legs` [pair, period] says how often each of `pairs` is driven."""
    periods = []
    for driven in legs.T:
        onward: defaultdict[int, list[int]] = defaultdict(list)
        for a, b in np.repeat(pairs, driven.astype(int), axis=0).tolist():
            onward[a].append(b)
            if not directed:
                onward[b].append(a)
        tours = []
        while onward[0]:
            path = [0]
            while len(path) == 1 or path[-1]:
                path.append(onward[path[-1]].pop(0))
                if not directed:
                    onward[path[-1]].remove(path[-2])
            tours.append(tuple(path[1:-1]))
        periods.append(tuple(tours))
    return tuple(periods)


def along(matrix: Floats, tour: Tour) -> float:
    """The sum of `matrix` over a tour's legs, from the depot and back."""
    return float(matrix[(0, *tour), (*tour, 0)].sum())


def too_long(instance: Instance, tour: Tour) -> bool:
    fleet = instance.fleet
    if fleet.max_route_minutes is None or instance.travel_minutes is None:
        return False
    minutes = along(instance.travel_minutes, tour) + fleet.service_minutes * len(tour)
    return minutes > fleet.max_route_minutes * (1 + 1e-9)


def most_delivery(instance: Instance) -> Floats:
    """[site, period]: the most that any feasible plan leaves at a stop."""
    sites, scenarios = instance.sites, instance.scenarios
    most = np.where(instance.open, instance.fleet.capacity, 0.0)
    if instance.formulation == "paper":
        demand = scenarios.mean[None]
        most = np.minimum(most, scenarios.mean[:, ::-1].cumsum(axis=1)[:, ::-1])
        room = instance.ceiling(demand)[:, :, 1:] + demand
    else:
        demand = scenarios.demand
        lends = np.isfinite(instance.lane_cost[1:].min(axis=1))
        room = np.where(lends[:, None], np.inf, instance.ceiling(demand)[:, :, :-1])
    unsold = np.maximum(sites.stock[:, None] - (demand.cumsum(axis=2) - demand), 0.0)
    most = np.minimum(most, (room - unsold).min(axis=0))
    if instance.lot_size:
        most = np.floor(most / instance.lot_size + 1e-7) * instance.lot_size
    return np.maximum(most, 0.0)
