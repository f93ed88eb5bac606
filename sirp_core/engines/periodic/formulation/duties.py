"""The routes as a choice among listed duties. That states every rule of the fleet exactly, for a small network."""

from collections import Counter, defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.quantities import add_loads, cleaned
from sirp_core.engines.periodic.problem.problem import Problem, Routing
from sirp_core.engines.periodic.problem.schedule import Duties, Duty, Schedule, Trip
from sirp_core.model.arrays import Floats, Ints


class TripKey(NamedTuple):
    """A trip as far as its load goes, for which neither the order of its stops nor the rest of its duty matters."""

    period: int
    vehicle_type: int
    sites: Trip


class DutyChoice:
    """Which duties are driven, as in set partitioning.

    That no trip is overloaded takes more rows, which `tree.cuts.capacity` finds. They are exact where a site has one
    stop a period and a vehicle one hold.
    """

    def __init__(self, problem: Problem, costs: dict[Duty, float]) -> None:
        self._problem = problem
        self._duties = list(costs)
        self._costs = list(costs.values())

    @property
    def columns(self) -> int:
        return len(self._duties)

    def add_to(self, m: pyo.ConcreteModel) -> None:
        """`m` is a `visit_model`."""
        routing = self._problem.routing
        most = [int(min(routing.available[d.vehicle_type, d.period], _most_stops(routing, d))) for d in self._duties]
        m.duty = pyo.Var(range(len(most)), within=pyo.Integers, bounds=lambda m, number: (0, most[number]))
        m.used = pyo.Var(m.types, m.periods, within=pyo.Integers, bounds=lambda m, k, t: (0, routing.available[k, t]))
        m.rows = pyo.ConstraintList()
        self._add_loads(m)
        vehicles = defaultdict(list)
        visits = defaultdict(list)
        for number, duty in enumerate(self._duties):
            vehicles[duty.vehicle_type, duty.period].append(m.duty[number])
        for key, driven in self.trips(m):
            for site in key.sites:
                visits[site, key.period].append(driven)
        for totals, parts in ((m.used, vehicles), (m.visit, visits)):
            for cell, total in totals.items():
                m.rows.add(total == sum(parts[cell]))
        m.routing_cost = pyo.Expression(expr=sum(cost * m.duty[number] for number, cost in enumerate(self._costs)))

    def trips(self, m: pyo.ConcreteModel) -> list[tuple[TripKey, pyo.Var]]:
        """Each with how often it is driven."""
        return [(_key(duty, trip), m.duty[number]) for number, duty in enumerate(self._duties) for trip in duty.trips]

    def schedule(self, m: pyo.ConcreteModel, value: Callable[[pyo.Var], Floats]) -> Schedule:
        problem = self._problem
        quantity = cleaned(problem, value(m.quantity).reshape(problem.most.shape))
        return Schedule.sharing(Duties(problem, self._chosen(value(m.duty))), quantity)

    def _add_loads(self, m: pyo.ConcreteModel) -> None:
        add_loads(m, self._problem)

    def _chosen(self, driven: Floats) -> list[Duty]:
        return [self._duties[number] for number in np.flatnonzero(driven.round()) for _ in range(round(driven[number]))]


class DutyChoiceWithDrops(DutyChoice):
    """With the quantities of every stop of every trip, which states all the fleet's rules at once."""

    def __init__(self, problem: Problem, costs: dict[Duty, float]) -> None:
        super().__init__(problem, costs)
        routing = problem.routing
        items = problem.items
        self._uses: defaultdict[TripKey, Counter[int]] = defaultdict(Counter)
        for number, duty in enumerate(self._duties):
            for trip in duty.trips:
                self._uses[_key(duty, trip)][number] += 1
        # Where every site allows several stops, the same trip can be driven more than once.
        self._trips = [key for key in self._uses for _ in range(routing.max_stops[key.sites, key.period].min())]
        self._drops = [
            (number, item)
            for number, key in enumerate(self._trips)
            for site in key.sites
            for item in range(items.first[site], items.first[site + 1])
        ]

    @property
    def columns(self) -> int:
        return len(self._duties) + len(self._trips) + len(self._drops)

    def trips(self, m: pyo.ConcreteModel) -> list[tuple[TripKey, pyo.Var]]:
        return list(zip(self._trips, m.driven.values(), strict=True))

    def _add_loads(self, m: pyo.ConcreteModel) -> None:
        problem = self._problem
        m.driven = pyo.Var(range(len(self._trips)), within=pyo.Binary)
        m.drop = pyo.Var(self._drops, within=pyo.NonNegativeIntegers if problem.lot else pyo.NonNegativeReals)
        m.holds = pyo.VarList(within=pyo.Binary)
        unit = problem.lot or 1.0

        delivered = defaultdict(list)
        carried = defaultdict(list)
        for number, item in self._drops:
            t = self._trips[number].period
            drop = unit * m.drop[number, item]
            m.rows.add(drop <= problem.most[item, t] * m.driven[number])
            delivered[item, t].append(drop)
            carried[number].append((item, problem.items.size[item] * drop))
        copies: defaultdict[TripKey, list[pyo.Var]] = defaultdict(list)
        for number, key in enumerate(self._trips):
            if copies[key]:  # copies are alike, so they may as well be driven in order
                m.rows.add(m.driven[number] <= copies[key][-1])
            copies[key].append(m.driven[number])
            self._limit_load(m, key, m.driven[number], carried[number])
        for key, uses in self._uses.items():
            m.rows.add(sum(copies[key]) == sum(times * m.duty[number] for number, times in uses.items()))
        for cell, quantity in m.quantity.items():
            m.rows.add(quantity == sum(delivered[cell]))

    def _limit_load(
        self, m: pyo.ConcreteModel, key: TripKey, driven: pyo.Var, cargo: list[tuple[int, pyo.Expression]]
    ) -> None:
        routing = self._problem.routing
        items = self._problem.items

        def total(group: Ints, value: int) -> pyo.Expression:
            return sum(room for item, room in cargo if group[item] == value)

        m.rows.add(sum(room for _, room in cargo) <= routing.types["capacity"][key.vehicle_type] * driven)
        for site in key.sites:
            if least := routing.least_load[site, key.period]:
                m.rows.add(total(items.node, site) >= least * driven)
        sizes = [size for size in routing.compartments[key.vehicle_type] if size]
        products = sorted({int(items.product[item]) for item, _ in cargo})
        if sizes and len(products) > 1:
            holds = [[m.holds.add() for _ in products] for _ in sizes]
            for compartment in holds:
                m.rows.add(sum(compartment) == driven)
            for column, product in enumerate(products):
                room = sum(size * compartment[column] for size, compartment in zip(sizes, holds, strict=True))
                m.rows.add(total(items.product, product) <= room)

    def schedule(self, m: pyo.ConcreteModel, value: Callable[[pyo.Var], Floats]) -> Schedule:
        problem = self._problem
        chosen = self._chosen(value(m.duty))
        drops = dict(zip(m.drop, value(m.drop) * (problem.lot or 1.0), strict=True))
        unused = defaultdict(list)
        for number in np.flatnonzero(value(m.driven).round()).tolist():
            unused[self._trips[number]].append(number)
        rows = []
        for duty in chosen:
            for trip in duty.trips:
                number = unused[_key(duty, trip)].pop()
                rows += [[drops.get((number, item), 0.0) for item in problem.items.index[site]] for site in trip]
        return Schedule(Duties(problem, chosen), cleaned(problem, np.reshape(rows, (-1, problem.products))))


def _key(duty: Duty, trip: Trip) -> TripKey:
    return TripKey(duty.period, duty.vehicle_type, tuple(sorted(trip)))


def _most_stops(routing: Routing, duty: Duty) -> int:
    return routing.max_stops[duty.trips[0][0], duty.period]
