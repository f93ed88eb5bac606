"""The master's routes as a choice among listed duties: far stronger than legs and exact, but only for a few sites."""

from collections import defaultdict
from itertools import combinations

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.duties import DutyChoice
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.formulation.rows import NO_ROWS, Rows
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.engines.periodic.tree.cuts.loads import Trips, separate_loads
from sirp_core.engines.periodic.tree.cuts.needs import Balances
from sirp_core.engines.periodic.tree.cuts.row_buffer import RowBuffer
from sirp_core.engines.periodic.tree.cuts.supply import separate_needs
from sirp_core.model.arrays import Floats, Ints

_TRIES, _ROOT_TRIES = 16, 255
"""Sets of sites from which a cut about their need is sought, for each run of periods."""


def add_counts(m: pyo.ConcreteModel, problem: Problem, duties: DutyChoice) -> None:
    """Add the trips so far, each site's visits so far, and a period's trips that stop at both of two sites.

    A branch on such a count divides the plans evenly.
    """
    routing, driven = problem.routing, duties.trips(m)
    m.counts = pyo.VarList(within=pyo.NonNegativeIntegers)

    def count(parts: list[pyo.Var], most: int) -> pyo.Var:
        total = m.counts.add()
        total.setub(int(most))
        m.rows.add(total == sum(parts))
        return total

    trips = list(m.used[0, :])
    if len(routing.types) > 1 or routing.types["max_trips"][0] > 1:
        trips = [count([times for load, times in driven if load.period == t], routing.most_trips[t]) for t in m.periods]
    for end in range(2, problem.periods + 1):
        count(trips[:end], routing.most_trips[:end].sum())
        for site in m.sites:
            count([m.visit[site, t] for t in range(end)], routing.max_stops[site, :end].sum())
    together = defaultdict(list)
    for load, times in driven:
        for pair in combinations(load.sites, 2) if routing.most_trips[load.period] > 1 else ():
            together[load.period, pair].append(times)
    for (t, pair), parts in together.items():
        count(parts, routing.max_stops[pair, t].min())


class ByDuties:
    """Reads a compiled model to which `duties` and their counts were added."""

    exact = True

    def __init__(self, problem: Problem, m: pyo.ConcreteModel, matrices: Matrices, duties: DutyChoice) -> None:
        self._m, self._matrices, self._duties = m, matrices, duties
        listed, capacity = duties.trips(m), np.maximum(problem.routing.types["capacity"], 1e-9)
        table = [
            (matrices.positions[id(driven)], load.period, sum(1 << site - 1 for site in load.sites), load.vehicle_type)
            for load, driven in listed
        ]
        column, period, sites, kind = np.array(table, np.int64).reshape(-1, 4).T.copy()
        quantity, items = matrices.where(m.quantity, *problem.most.shape), problem.items
        self._trips = Trips(
            column,
            period,
            sites,
            capacity[kind],
            np.unique(capacity),
            quantity,
            np.array(problem.most, order="C"),
            1 << items.node - 1,
            items.size,
        )
        counts = np.concatenate([matrices.where(variable) for variable in (m.used, m.counts, m.visit)])
        compartments = [matrices.where(m.holds)] if hasattr(m, "holds") else []
        self.decisions: tuple[Ints, ...] = (counts, np.unique(column), matrices.where(m.duty), *compartments)
        self.columns = matrices.where(m.duty)
        self.likely = ~np.isin(self.columns, column[np.bitwise_count(sites) > 2])

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        separate_loads(self._trips, x, least, buffer)
        return 4e-9 * self._trips.quantity.size * self._trips.site[-1]

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        tries, (items, periods) = _ROOT_TRIES if at_root else _TRIES, stocks.demand.shape
        separate_needs(self._trips, stocks, x, tries, turn, buffer)
        sets = 2 * min(tries, 2 * self._trips.site[-1]) + 3 * items * (periods + 2)
        return 1e-8 * sets * items * periods**2 * (periods + 1) / 2

    def schedule(self, x: Floats) -> Schedule:
        return self._duties.schedule(self._m, lambda variable: x[self._matrices.where(variable)])

    def against(self, schedule: Schedule) -> Rows:
        return NO_ROWS
