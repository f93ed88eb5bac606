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

from sirp_core.engines.routing.stops import Call, Duty, hold, trip_loads
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import Instance
from sirp_core.model.parts import VehicleType
from sirp_core.model.prices import round_trips

# A penalty times a violation must stay exact in floating point, or PyVRP's local search cycles and never returns.
_USUAL_LEG = 10_000
_DEAREST = 1_000_000
"""A leg, a fixed cost or a prize above this counts as this."""
_NO_ROAD = 20_000_000
"""Longer than any route may be."""
_FINEST = 2_000_000
"""The most units in a full vehicle, and up to the last time limit."""
_PENALTIES = pyvrp.PenaltyParams(solutions_between_updates=50, min_penalty=1e-3, max_penalty=4 * _DEAREST)
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Limit:
    seconds: float
    iterations: float
    seed: int

    def halved(self) -> "Limit":
        return Limit(self.seconds / 2, self.iterations / 2, self.seed)


class Model:
    """A period as PyVRP's data. A stop is a client for each of its windows, and a type has its own reload depot."""

    def __init__(self, instance: Instance, period: int, calls: list[Call], fleet: list[Duty], insist: bool) -> None:
        self._instance, self._calls = instance, calls
        self._sites = sites = np.unique([call.site for call in calls])
        self._legs = np.ix_(np.append(0, sites + 1), np.append(0, sites + 1))
        kinds = [instance.vehicle_types[kind] for kind in {duty.kind for duty in fleet}]

        reach = round_trips(instance)[sites]
        leg = float(np.median(reach[np.isfinite(reach)])) / 2 if np.isfinite(reach).any() else 0.0
        usual = max(max(leg * kind.cost_factor, kind.fixed_cost / 20) for kind in kinds)
        self._per_money = _USUAL_LEG / (usual or 1.0)
        self._windows = instance.windows[:, period]
        times = np.r_[self._windows[sites].ravel(), [x for k in kinds for x in (*k.shift, k.max_route_minutes or 0)]]
        latest = times[np.isfinite(times)].max(initial=0.0)
        self._per_minute = _power_of_ten(latest) if latest else 0.0

        self._vehicles: dict[tuple[int, bytes], list[Duty]] = {}
        for duty in fleet:
            self._vehicles.setdefault(self._key(duty), []).append(duty)
        loads, capacities = self._load_dimensions([alike[0] for alike in self._vehicles.values()])
        clients, groups = self._clients(loads, insist)
        depots = [pyvrp.Depot(0)]
        depots += [pyvrp.Depot(0, service_duration=self._late(kind.reload_minutes)) for kind in instance.vehicle_types]
        vehicles = [self._vehicle(alike, room) for alike, room in zip(self._vehicles.values(), capacities, strict=True)]
        costs: list[Any] = [self._costs(kind) for kind in range(len(instance.vehicle_types))]
        minutes = np.zeros(costs[0].shape) if instance.travel_minutes is None else instance.travel_minutes[self._legs]
        durations: Any = _up(np.nan_to_num(minutes, posinf=0.0).clip(max=2 * latest) * self._per_minute)
        np.fill_diagonal(durations, 0)
        places = [pyvrp.Location(0, 0)] * len(durations)
        self._data = pyvrp.ProblemData(places, clients, depots, vehicles, costs, [durations] * len(costs), groups)

    def solve(self, start: list[Duty], limit: Limit, began: float, give_up: bool) -> pyvrp.Solution:
        iterations = -1

        def stop(best_cost: int) -> bool:
            nonlocal iterations
            iterations += 1
            share = 0.5 if give_up and best_cost == np.iinfo(np.int64).max else 1.0
            return iterations >= share * limit.iterations or time.monotonic() - began >= share * limit.seconds

        routes = list(self._routes(start))
        first = pyvrp.Solution(self._data, routes) if routes else None
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", PenaltyBoundWarning)
            params = pyvrp.SolveParams(penalty=_PENALTIES)
            return pyvrp.solve(self._data, stop, limit.seed % 2**32, False, params=params, initial_solution=first).best

    def duties(self, solution: pyvrp.Solution) -> list[Duty]:
        """Those that keep the rules."""
        found, vehicles = [], list(self._vehicles.values())
        for route in filter(pyvrp.Route.is_feasible, solution.routes()):
            trips: dict[int, list[Call]] = {}
            for visit in route:
                if visit.is_client():
                    trips.setdefault(visit.trip, []).append(self._call_of[visit.idx])
            found.append(replace(vehicles[route.vehicle_type()][0], trips=list(trips.values())))
        return found

    def _routes(self, duties: list[Duty]) -> Iterator[pyvrp.Route]:
        """Each stop is put in the first of its windows that is not over when the vehicle can be there."""
        data, free = self._data, {key: len(alike) for key, alike in self._vehicles.items()}
        for duty in duties:
            if not free.get(key := self._key(duty)):
                continue
            free[key] -= 1
            number, minutes = list(free).index(key), data.duration_matrix(0)
            clock, here, visits = data.vehicle_type(number).tw_early, 0, []
            for trip in duty.trips[: self._instance.vehicle_types[duty.kind].max_trips]:
                for call in trip:
                    choices = [(index, data.client(index)) for index in self._clients_of[call]]
                    clock += minutes[here, choices[0][1].location]
                    index, client = next((pair for pair in choices if pair[1].tw_late >= clock), choices[-1])
                    clock, here = max(clock, client.tw_early) + client.service_duration, client.location
                    visits.append(pyvrp.Activity(pyvrp.ActivityType.CLIENT, index))
                clock, here = clock + minutes[here, 0] + data.depot(1 + duty.kind).service_duration, 0
                visits.append(pyvrp.Activity(pyvrp.ActivityType.DEPOT, 1 + duty.kind))
            yield pyvrp.Route(data, visits[:-1], number)

    def _load_dimensions(self, vehicles: list[Duty]) -> tuple[Ints, Ints]:
        """[call, dimension] and [vehicle, dimension]: the hold, each product's compartments, and each split site."""
        instance, sites = self._instance, np.array([call.site for call in self._calls])
        loads = trip_loads(instance, [[call] for call in self._calls])
        holds = np.array([hold(instance.vehicle_types[duty.kind]) for duty in vehicles])
        lot = instance.lot_size * instance.sizes.min() if instance.lot_size else 1.0
        scale = _power_of_ten(min(holds.max(), loads.sum()) / lot or 1.0) / lot
        total = _up(loads.sum(axis=1) * scale)
        room = _down(np.minimum(holds * scale, total.sum()))
        # Rounding must not stop a full load from fitting the largest vehicle that may bring it.
        admitted = instance.admits[sites][:, [duty.kind for duty in vehicles]]
        full = loads.sum(axis=1) <= (admitted * holds).max(axis=1) * (1 + 1e-9)
        taken, offered = [np.where(full, np.minimum(total, (admitted * room).max(axis=1)), total)], [room]
        if vehicles[0].room is not None:
            taken += list(_up(loads.T * scale))
            offered += list(_down(np.minimum(np.array([duty.room for duty in vehicles]).T * scale, total.sum())))
        for site in np.flatnonzero(np.bincount(sites) > 1):
            if np.sort(taken[0][sites == site])[:2].sum() <= room.max():
                taken.append((sites == site) * _FINEST)
                offered.append(np.full(len(vehicles), _FINEST))
        return np.transpose(taken), np.transpose(offered)

    def _clients(self, loads: Ints, insist: bool) -> tuple[list[pyvrp.Client], list[pyvrp.ClientGroup]]:
        clients: list[pyvrp.Client] = []
        groups: list[pyvrp.ClientGroup] = []
        self._call_of: list[Call] = []
        self._clients_of: dict[Call, range] = {}
        for call, load in zip(self._calls, loads.tolist(), strict=True):
            windows = sorted(window for window in self._windows[call.site].tolist() if not math.isnan(window[0]))
            must = math.isinf(call.prize)
            required, group = must and insist, len(groups) if len(windows) > 1 else None
            self._clients_of[call] = members = range(len(clients), len(clients) + len(windows))
            self._call_of += [call] * len(windows)
            clients += [
                pyvrp.Client(
                    1 + int(np.searchsorted(self._sites, call.site)),
                    delivery=load,
                    service_duration=self._late(self._instance.service_minutes[call.site]),
                    tw_early=min(self._late(opens), self._early(closes)),
                    tw_late=self._early(closes),
                    prize=0 if required else 3 * _DEAREST if must else int(self._money(call.prize)),
                    required=required and group is None,
                    group=group,
                )
                for opens, closes in windows
            ]
            if group is not None:
                groups.append(pyvrp.ClientGroup(list(members), required))
        return clients, groups

    def _vehicle(self, alike: list[Duty], room: Ints) -> pyvrp.VehicleType:
        number = alike[0].kind
        kind: VehicleType = self._instance.vehicle_types[number]
        blocked = (self._costs(number) == _NO_ROAD).any()
        return pyvrp.VehicleType(
            min(len(alike), len(self._calls)),
            room.tolist(),
            fixed_cost=int(self._money(kind.fixed_cost)),
            tw_early=min(self._late(kind.shift[0]), self._early(kind.shift[1])),
            tw_late=self._early(kind.shift[1]),
            shift_duration=self._early(math.inf if kind.max_route_minutes is None else kind.max_route_minutes),
            max_distance=_NO_ROAD - 1 if blocked else np.iinfo(np.int64).max,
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
        return np.where(road, cost, _NO_ROAD) * ~np.eye(len(road), dtype=bool)

    def _money(self, amount: float | Floats) -> Ints:
        return np.rint(np.clip(amount * self._per_money, 0, _DEAREST)).astype(np.int64)

    def _late(self, minutes: float) -> int:
        return int(_up(min(minutes * self._per_minute, 2 * _FINEST)))

    def _early(self, minutes: float) -> int:
        return int(_down(minutes * self._per_minute)) if math.isfinite(minutes) else np.iinfo(np.int64).max

    @staticmethod
    def _key(duty: Duty) -> tuple[int, bytes]:
        return duty.kind, b"" if duty.room is None else duty.room.tobytes()


def _power_of_ten(largest: float) -> float:
    """The finest scale that keeps round figures exact."""
    return 10.0 ** math.floor(math.log10(_FINEST / largest))


def _up(value: float | Floats) -> Ints:
    return np.ceil(value - _ROUNDING).astype(np.int64)


def _down(value: float | Floats) -> Ints:
    return np.floor(value + _ROUNDING).astype(np.int64)
