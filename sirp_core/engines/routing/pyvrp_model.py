"""A period as PyVRP's problem.

PyVRP counts in integers. Loads and times are rounded against the plan, so that what it finds feasible is.
"""

import math
import time
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyvrp
from pyvrp.exceptions import PenaltyBoundWarning

from sirp_core.engines.routing.stops import Delivery, Duty, trip_loads
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.prices import round_trips
from sirp_core.model.tolerances import ROUNDING

# A penalty times a violation must stay exact in floating point, or PyVRP's local search cycles and never returns.
_USUAL_LEG = 10_000
_DEAREST = 1_000_000
"""A leg, a fixed cost or a prize above this counts as this."""
_TOP_PRIZE = 3 * _DEAREST
"""For a stop that must be made if it can be."""
_UNLIMITED = np.iinfo(np.int64).max
_NO_ROAD = 20_000_000
"""Longer than any route may be."""
_FINEST = 2_000_000
"""The most units in a full vehicle, and up to the last time limit."""
_PENALTIES = pyvrp.PenaltyParams(solutions_between_updates=50, min_penalty=1e-3, max_penalty=4 * _DEAREST)
_NOISE = 1e-6
"""Of one of PyVRP's units."""


@dataclass(frozen=True)
class SearchLimit:
    seconds: float
    iterations: float
    seed: int

    def halved(self) -> "SearchLimit":
        return SearchLimit(self.seconds / 2, self.iterations / 2, self.seed)


class PyvrpModel:
    """A period as PyVRP's data. A stop is a client for each of its windows, and a type has its own reload depot."""

    def __init__(
        self, instance: Instance, period: int, deliveries: list[Delivery], fleet: list[Duty], required: bool
    ) -> None:
        self._instance = instance
        self._deliveries = deliveries
        self._sites = sites = np.unique([delivery.site for delivery in deliveries])
        self._legs = np.ix_(np.append(DEPOT, sites + 1), np.append(DEPOT, sites + 1))
        kinds = [instance.vehicle_types[kind] for kind in {duty.kind for duty in fleet}]

        reach = round_trips(instance)[sites]
        leg = float(np.median(reach[np.isfinite(reach)])) / 2 if np.isfinite(reach).any() else 0.0
        usual = max(max(leg * kind.cost_factor, kind.fixed_cost / 20) for kind in kinds)
        self._per_money = _USUAL_LEG / (usual or 1.0)
        self._period = period
        times = np.r_[
            instance.windows[sites, period].ravel(), [x for k in kinds for x in (*k.shift, k.max_route_minutes or 0)]
        ]
        latest = times[np.isfinite(times)].max(initial=0.0)
        self._per_minute = _power_of_ten(latest) if latest else 0.0

        self._vehicles: dict[tuple[int, bytes], list[Duty]] = {}
        for duty in fleet:
            self._vehicles.setdefault(self._key(duty), []).append(duty)
        loads, capacities = self._load_dimensions([alike[0] for alike in self._vehicles.values()])
        clients, groups = self._clients(loads, required)
        depots = [pyvrp.Depot(DEPOT)]
        depots += [
            pyvrp.Depot(DEPOT, service_duration=self._late(kind.reload_minutes)) for kind in instance.vehicle_types
        ]
        vehicles = [self._vehicle(alike, room) for alike, room in zip(self._vehicles.values(), capacities, strict=True)]
        costs: list[Any] = [self._costs(kind) for kind in range(len(instance.vehicle_types))]
        minutes = np.zeros(costs[0].shape) if instance.travel_minutes is None else instance.travel_minutes[self._legs]
        durations: Any = _up(np.nan_to_num(minutes, posinf=0.0).clip(max=2 * latest) * self._per_minute)
        np.fill_diagonal(durations, 0)
        places = [pyvrp.Location(0, 0)] * len(durations)
        self._data = pyvrp.ProblemData(places, clients, depots, vehicles, costs, [durations] * len(costs), groups)

    def solve(self, start: list[Duty], limit: SearchLimit, began: float, give_up: bool) -> pyvrp.Solution:
        iterations = -1

        def stop(best_cost: int) -> bool:
            nonlocal iterations
            iterations += 1
            share = 0.5 if give_up and best_cost == _UNLIMITED else 1.0
            return iterations >= share * limit.iterations or time.monotonic() - began >= share * limit.seconds

        routes = list(self._routes(start))
        first = pyvrp.Solution(self._data, routes) if routes else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PenaltyBoundWarning)
            params = pyvrp.SolveParams(penalty=_PENALTIES)
            return pyvrp.solve(self._data, stop, limit.seed % 2**32, False, params=params, initial_solution=first).best

    def duties(self, solution: pyvrp.Solution) -> list[Duty]:
        """Those that keep the rules."""
        found = []
        vehicles = list(self._vehicles.values())
        for route in filter(pyvrp.Route.is_feasible, solution.routes()):
            trips: dict[int, list[Delivery]] = {}
            for visit in route:
                if visit.is_client():
                    trips.setdefault(visit.trip, []).append(self._delivery_of[visit.idx])
            found.append(replace(vehicles[route.vehicle_type()][0], trips=list(trips.values())))
        return found

    def _routes(self, duties: list[Duty]) -> Iterator[pyvrp.Route]:
        """Each stop is put in the first of its windows that is not over when the vehicle can be there."""
        data = self._data
        free = {key: len(alike) for key, alike in self._vehicles.items()}
        for duty in duties:
            if not free.get(key := self._key(duty)):
                continue
            free[key] -= 1
            number = list(free).index(key)
            minutes = data.duration_matrix(0)
            clock = data.vehicle_type(number).tw_early
            here = DEPOT
            visits = []
            for trip in duty.trips[: self._instance.vehicle_types[duty.kind].max_trips]:
                for delivery in trip:
                    choices = [(index, data.client(index)) for index in self._clients_of[delivery]]
                    clock += minutes[here, choices[0][1].location]
                    index, client = next((pair for pair in choices if pair[1].tw_late >= clock), choices[-1])
                    clock = max(clock, client.tw_early) + client.service_duration
                    here = client.location
                    visits.append(pyvrp.Activity(pyvrp.ActivityType.CLIENT, index))
                clock = clock + minutes[here, DEPOT] + data.depot(1 + duty.kind).service_duration
                here = DEPOT
                visits.append(pyvrp.Activity(pyvrp.ActivityType.DEPOT, 1 + duty.kind))
            yield pyvrp.Route(data, visits[:-1], number)

    def _load_dimensions(self, vehicles: list[Duty]) -> tuple[Ints, Ints]:
        """[delivery, dimension] and [vehicle, dimension]: the hold, each product's compartments, each split site."""
        instance = self._instance
        sites = np.array([delivery.site for delivery in self._deliveries])
        loads = trip_loads(instance, [[delivery] for delivery in self._deliveries])
        holds = np.array([instance.vehicle_types[duty.kind].hold for duty in vehicles])
        lot = instance.lot_size * instance.sizes.min() if instance.lot_size else 1.0
        scale = _power_of_ten(min(holds.max(), loads.sum()) / lot or 1.0) / lot
        total = _up(loads.sum(axis=1) * scale)
        room = _down(np.minimum(holds * scale, total.sum()))
        # Rounding must not stop a full load from fitting the largest vehicle that may bring it.
        admitted = instance.admits[sites][:, [duty.kind for duty in vehicles]]
        full = loads.sum(axis=1) <= np.where(admitted, holds, 0).max(axis=1) * (1 + ROUNDING)
        taken = [np.where(full, np.minimum(total, np.where(admitted, room, 0).max(axis=1)), total)]
        offered = [room]
        if vehicles[0].room is not None:
            taken += list(_up(loads.T * scale))
            offered += list(_down(np.minimum(np.array([duty.room for duty in vehicles]).T * scale, total.sum())))
        for site in np.flatnonzero(np.bincount(sites) > 1):
            if np.sort(taken[0][sites == site])[:2].sum() <= room.max():
                taken.append(np.where(sites == site, _FINEST, 0))
                offered.append(np.full(len(vehicles), _FINEST))
        return np.transpose(taken), np.transpose(offered)

    def _clients(self, loads: Ints, required: bool) -> tuple[list[pyvrp.Client], list[pyvrp.ClientGroup]]:
        clients: list[pyvrp.Client] = []
        groups: list[pyvrp.ClientGroup] = []
        self._delivery_of: list[Delivery] = []
        self._clients_of: dict[Delivery, range] = {}
        for delivery, load in zip(self._deliveries, loads.tolist(), strict=True):
            windows = self._instance.windows_of(delivery.site, self._period)
            must = math.isinf(delivery.prize)
            is_required = must and required
            group = len(groups) if len(windows) > 1 else None
            self._clients_of[delivery] = members = range(len(clients), len(clients) + len(windows))
            self._delivery_of += [delivery] * len(windows)
            clients += [
                pyvrp.Client(
                    1 + int(np.searchsorted(self._sites, delivery.site)),
                    delivery=load,
                    service_duration=self._late(self._instance.service_minutes[delivery.site]),
                    tw_early=min(self._late(opens), self._early(closes)),
                    tw_late=self._early(closes),
                    prize=0 if is_required else _TOP_PRIZE if must else int(self._money(delivery.prize)),
                    required=is_required and group is None,
                    group=group,
                )
                for opens, closes in windows
            ]
            if group is not None:
                groups.append(pyvrp.ClientGroup(list(members), is_required))
        return clients, groups

    def _vehicle(self, alike: list[Duty], room: Ints) -> pyvrp.VehicleType:
        number = alike[0].kind
        kind: VehicleType = self._instance.vehicle_types[number]
        blocked = (self._costs(number) == _NO_ROAD).any()
        return pyvrp.VehicleType(
            min(len(alike), len(self._deliveries)),
            room.tolist(),
            fixed_cost=int(self._money(kind.fixed_cost)),
            tw_early=min(self._late(kind.shift[0]), self._early(kind.shift[1])),
            tw_late=self._early(kind.shift[1]),
            shift_duration=self._early(math.inf if kind.max_route_minutes is None else kind.max_route_minutes),
            max_distance=_NO_ROAD - 1 if blocked else _UNLIMITED,
            profile=number,
            reload_depots=[1 + number] if kind.max_trips > 1 else [],
            max_reloads=kind.max_trips - 1,
        )

    def _costs(self, kind: int) -> Ints:
        instance = self._instance
        travel = instance.travel_cost[self._legs]
        admitted = np.append(True, instance.admits[self._sites, kind])
        road = np.isfinite(travel) & admitted & admitted[:, None]
        if instance.travel_minutes is not None:
            road &= np.isfinite(instance.travel_minutes[self._legs])
        cost = self._money(np.where(road, travel, 0.0) * instance.vehicle_types[kind].cost_factor)
        return np.where(np.eye(len(road), dtype=bool), 0, np.where(road, cost, _NO_ROAD))

    def _money(self, amount: float | Floats) -> Ints:
        return np.rint(np.clip(amount * self._per_money, 0, _DEAREST)).astype(np.int64)

    def _late(self, minutes: float) -> int:
        return int(_up(min(minutes * self._per_minute, 2 * _FINEST)))

    def _early(self, minutes: float) -> int:
        return int(_down(minutes * self._per_minute)) if math.isfinite(minutes) else _UNLIMITED

    @staticmethod
    def _key(duty: Duty) -> tuple[int, bytes]:
        return duty.kind, b"" if duty.room is None else duty.room.tobytes()


def _power_of_ten(largest: float) -> float:
    """The finest scale that keeps round figures exact."""
    return 10.0 ** math.floor(math.log10(_FINEST / largest))


def _up(value: float | Floats) -> Ints:
    return np.ceil(value - _NOISE).astype(np.int64)


def _down(value: float | Floats) -> Ints:
    return np.floor(value + _NOISE).astype(np.int64)
