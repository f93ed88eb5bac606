"""What firms do today: each period, fill up the sites that are below their reorder point, and route them with PyVRP."""

import warnings
from dataclasses import dataclass

import numpy as np
import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning
from pyvrp.stop import MaxIterations, MaxRuntime, MultipleCriteria

from sirp_core.arrays import Floats, Ints
from sirp_core.instance import Instance
from sirp_core.plan import Route, Stop
from sirp_core.simulation.policies import Decision, Effort

_ITERATIONS_A_SITE = 15
# PyVRP counts in integers: these stand for a full vehicle, the longest arc and the longest route.
_FULL_LOAD = _LONGEST_ARC = _LONGEST_ROUTE = 10_000


@dataclass(frozen=True)
class ReorderPoint:
    """A site's reorder point is its forecast until the next chance of a delivery, plus `safety_level` deviations."""

    safety_level: float
    effort: Effort

    def __call__(self, instance: Instance) -> Decision:
        points = self._reorder_points(instance)
        stock, mean = instance.sites.stock, instance.scenarios.mean
        deliveries = np.zeros(mean.shape)
        routes: tuple[Route, ...] = ()
        for t in range(instance.periods):
            due = instance.open[:, t] & ((stock < points[:, t]) | instance.pinned[:, t])
            fill = _whole_lots(instance, np.clip(instance.sites.capacity - stock, 0, instance.fleet.capacity))
            due &= instance.pinned[:, t] | ((fill > 0) & (fill >= instance.least_delivery[:, t]))
            if t > 0:
                deliveries[due, t] = fill[due]
            elif due.any():
                urgency = (points[:, 0] - stock).clip(min=0) / np.maximum(points[:, 0], 1e-9) + instance.pinned[:, 0]
                routes = _route(instance, np.flatnonzero(due), _rationed(instance, fill * due), urgency, self.effort)
                for stop in (stop for route in routes for stop in route.stops):
                    deliveries[instance.node_of[stop.site] - 1, 0] = stop.quantity
            stock = np.maximum(stock + deliveries[:, t] - mean[:, t], instance.reserve)
        return Decision(routes, deliveries)

    def _reorder_points(self, instance: Instance) -> Floats:
        """[site, period]"""
        scenarios = instance.scenarios
        exposed = scenarios.demand.copy()
        for t in range(instance.periods - 2, -1, -1):
            exposed[:, :, t] += exposed[:, :, t + 1] * ~instance.open[:, t + 1]
        mean = np.tensordot(scenarios.probability, exposed, 1)
        deviation = np.sqrt(np.tensordot(scenarios.probability, (exposed - mean) ** 2, 1))
        return instance.reserve[:, None] + mean + self.safety_level * deviation


def _whole_lots(instance: Instance, quantity: Floats) -> Floats:
    return np.floor(quantity / instance.lot_size + 1e-9) * instance.lot_size if instance.lot_size else quantity


def _rationed(instance: Instance, fill: Floats) -> Floats:
    """Where the fleet or the depot cannot fill every site that is due, each gets the same share."""
    room = instance.vehicles[0] * instance.fleet.capacity
    # Several vehicles cannot all be packed to the brim.
    most = room * (1.0 if instance.vehicles[0] == 1 else 0.97)
    if instance.depot.stock is not None:
        most = min(most, instance.depot.stock + instance.supply[0])
    return _whole_lots(instance, fill * most / fill.sum()) if fill.sum() > most else fill


def _route(instance: Instance, sites: Ints, fill: Floats, urgency: Floats, effort: Effort) -> tuple[Route, ...]:
    """Every site, or else the most urgent that the vehicles can reach."""
    sites = sites[instance.pinned[sites, 0] | ((fill > 0) & (fill >= instance.least_delivery[:, 0]))[sites]]
    if not len(sites):
        return ()
    fleet, nodes = instance.fleet, np.append(0, sites + 1)
    cost = instance.travel_cost[np.ix_(nodes, nodes)] * (1 - np.eye(len(nodes)))
    cost_unit = (max(cost.max(), fleet.fixed_cost / 10) or 1.0) / _LONGEST_ARC
    duration, service = np.zeros(cost.shape), 0
    if fleet.max_route_minutes is not None and instance.travel_minutes is not None:
        scale = _LONGEST_ROUTE / fleet.max_route_minutes
        duration = np.ceil(instance.travel_minutes[np.ix_(nodes, nodes)] * scale) * (1 - np.eye(len(nodes)))
        service = int(np.ceil(fleet.service_minutes * scale))
    fixed = round(fleet.fixed_cost / cost_unit)
    # A load is counted in whole lots where it can be, since rounding would waste the last of a vehicle.
    lots = fleet.capacity / instance.lot_size if instance.lot_size else np.inf
    full = lots * max(1, _FULL_LOAD // lots) if lots < 100 * _FULL_LOAD else _FULL_LOAD
    clients = [
        pyvrp.Client(
            location,
            delivery=[int(np.ceil(fill[site] * full / fleet.capacity - 1e-6))],
            service_duration=service,
            prize=int((fixed + 3 * _LONGEST_ARC) * (1 + urgency[site])),
            required=False,
        )
        for location, site in enumerate(sites, start=1)
    ]
    vehicles = pyvrp.VehicleType(
        int(instance.vehicles[0]), [int(full + 1e-6)], fixed_cost=fixed, shift_duration=_LONGEST_ROUTE
    )
    matrices = [np.rint(cost / cost_unit).astype(np.int64)], [duration.astype(np.int64)]
    data = pyvrp.ProblemData([pyvrp.Location(0, 0) for _ in nodes], clients, [pyvrp.Depot(0)], [vehicles], *matrices)
    limit = MultipleCriteria([MaxIterations(_ITERATIONS_A_SITE * len(sites)), MaxRuntime(effort.time_limit)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PenaltyBoundWarning)
        best = pyvrp.solve(data, limit, seed=effort.seed % 2**32, collect_stats=False).best
    tours = [[sites[visit.idx] for visit in tour if visit.is_client()] for tour in best.routes() if tour.is_feasible()]
    return tuple(
        Route(1, vehicle, tuple(Stop(instance.sites.ids[site], float(fill[site])) for site in tour))
        for vehicle, tour in enumerate(tours, start=1)
    )
