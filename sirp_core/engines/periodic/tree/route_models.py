"""How the master states what is driven: by legs, which suits any size, or by listed duties, which is far stronger."""

from collections import defaultdict
from itertools import combinations
from typing import Protocol

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.numerics import EPSILON
from sirp_core.engines.periodic.formulation.duties import DutyChoice
from sirp_core.engines.periodic.formulation.legs import traced_schedule
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.problem.problem import Problem, Routing
from sirp_core.engines.periodic.problem.rules import at_depot, at_site, in_time, merge
from sirp_core.engines.periodic.problem.schedule import Schedule, Trip
from sirp_core.engines.periodic.tree.cuts.capacity import LegColumns, TripColumns, separate_legs, separate_trips
from sirp_core.engines.periodic.tree.cuts.needs import Balances, separate_leg_needs
from sirp_core.engines.periodic.tree.cuts.pool import RowBuffer
from sirp_core.engines.periodic.tree.cuts.trip_needs import separate_trip_needs
from sirp_core.engines.rows import NO_ROWS, Rows, stack, table_rows
from sirp_core.engines.tables import are_near
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT

NEAREST, _SHORT_TRIP = 4, 2
"""The LP begins with so many of each node's cheapest legs and lanes, or with the duties of so many stops a trip."""
_SEEDS = 3
"""Sites from which a set is grown for a need cut over legs, for each run of periods."""
_TRIES, _ROOT_TRIES = 16, 255
"""Sets of sites from which a need cut over listed trips is sought, for each run of periods."""
_INNER_LEG_WEIGHT = 3.0
"""In a duration cut. Undirected, it must outweigh driving both depot legs there and back."""
_WORK_A_LEG, _NEED_WORK_A_LEG, _WORK_A_SET, _NEED_WORK_A_SET = 3e-8, 1e-7, 4e-9, 1e-8


class RouteModel(Protocol):
    decisions: tuple[Ints, ...]
    """Its integer columns, in the order in which they are branched on."""
    exact: bool
    """It states all the fleet's rules."""
    columns: Ints
    """The legs or the duties."""
    likely: Flags
    """Those of them with which the LP begins."""

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        """Write rows that `x` breaks by `least` of a trip, missing none if `x` is whole. Returns the work."""

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        """Write cuts on the trips that sets of sites need. Each `turn` tries others. Returns the work."""

    def schedule(self, x: Floats) -> Schedule | None:
        """The plan at a whole `x` that breaks no such row; None unless `exact`."""

    def duration_cuts(self, schedule: Schedule) -> Rows:
        """Against any of its routes that take too long."""


class LegModel(RouteModel):
    """Reads a compiled model to which `add_legs` was applied."""

    def __init__(self, problem: Problem, m: pyo.ConcreteModel, matrices: Matrices) -> None:
        routing = problem.routing
        periods = problem.periods
        self._problem = problem
        self._pairs = np.array(list(m.pairs))
        self._legs = matrices.where(m.leg, -1, periods)
        trips = matrices.where(m.trips)
        visit = matrices.where(m.visit, -1, periods)
        origin, destination = self._pairs.T
        leg = np.zeros((periods, *routing.cost.shape), np.int64)
        leg[:, destination, origin] = self._legs.T
        leg[:, origin, destination] = self._legs.T
        self.layout = LegColumns(
            leg=leg,
            passes=np.vstack([trips, visit]).T.copy(),
            quantity=matrices.where(m.quantity, -1, periods).T.copy(),
            first_item=problem.items.first,
            size=problem.items.size,
            directed=not routing.symmetric,
            capacity=max(float(routing.types["capacity"].max()), EPSILON),
        )
        self.exact = not routing.rich_rules
        self.columns = self._legs.ravel()
        self.likely = are_near(routing.cost, NEAREST)[origin, destination].repeat(periods)
        if routing.rich_rules:
            trips = np.r_[matrices.where(m.used), trips]
        # With one vehicle, whether it drives decides most. With more, a short trip answers such a branch cheaply.
        counts = (trips, visit.ravel()) if routing.most_trips.max() <= 1 else (np.r_[trips, visit.ravel()],)
        self.decisions = (*counts, self.columns)

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        separate_legs(self.layout, x, least, buffer)
        return _WORK_A_LEG * self.layout.leg.size

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        separate_leg_needs(self.layout, stocks, x, _SEEDS, turn, buffer)
        return _NEED_WORK_A_LEG * self.layout.leg.size

    def schedule(self, x: Floats) -> Schedule | None:
        if not self.exact:
            return None
        quantity = x[self.layout.quantity.T]
        return traced_schedule(self._problem, self._pairs, x[self._legs], self.layout.directed, quantity)

    def duration_cuts(self, schedule: Schedule) -> Rows:
        """Forbid each such route in every period: with all its inner legs driven, it may not have both its depot legs.

        Only that very route is cut. Where times break the triangle inequality, one with more stops can be quicker.
        """
        routing = self._problem.routing
        late = [trip for t, _, (trip,) in schedule.duties.listed if routing.timed and not _in_time(routing, t, trip)]
        cuts = []
        for trip in dict.fromkeys(late):
            legs = self.layout.leg[:, (DEPOT, *trip), (*trip, DEPOT)]
            weights = np.full(len(trip) + 1, 1.0 if self.layout.directed else _INNER_LEG_WEIGHT)
            weights[[0, -1]] = 1.0
            most = weights.sum() - 1
            if len(trip) == 1 and not self.layout.directed:  # one column stands for both its legs
                legs = legs[:, :1]
                weights = weights[:1]
            cuts.append(table_rows(legs, -np.tile(weights, (len(legs), 1)), lower=-most))
        return stack(cuts)


class DutyModel(RouteModel):
    """Reads a compiled model to which `duties` and their counts were added."""

    def __init__(self, problem: Problem, m: pyo.ConcreteModel, matrices: Matrices, duties: DutyChoice) -> None:
        self._m = m
        self._matrices = matrices
        self._duties = duties
        capacity = np.maximum(problem.routing.types["capacity"], EPSILON)
        table = [
            (matrices.positions[id(driven)], key.period, sum(1 << site - 1 for site in key.sites), key.vehicle_type)
            for key, driven in duties.trips(m)
        ]
        column, period, sites, vehicle_type = np.array(table, np.int64).reshape(-1, 4).T.copy()
        self.layout = TripColumns(
            column=column,
            period=period,
            sites=sites,
            capacity=capacity[vehicle_type],
            capacities=np.unique(capacity),
            quantity=matrices.where(m.quantity, *problem.most.shape),
            most=np.array(problem.most, order="C"),
            site=1 << problem.items.node - 1,
            size=problem.items.size,
        )
        self.exact = True
        self.columns = matrices.where(m.duty)
        self.likely = ~np.isin(self.columns, column[np.bitwise_count(sites) > _SHORT_TRIP])
        counts = np.concatenate([matrices.where(variable) for variable in (m.used, m.counts, m.visit)])
        compartments = [matrices.where(m.holds)] if hasattr(m, "holds") else []
        self.decisions = (counts, np.unique(column), self.columns, *compartments)

    def separate(self, x: Floats, least: float, buffer: RowBuffer) -> float:
        separate_trips(self.layout, x, least, buffer)
        return _WORK_A_SET * self.layout.quantity.size * self.layout.site[-1]

    def separate_needs(self, stocks: Balances, x: Floats, at_root: bool, turn: int, buffer: RowBuffer) -> float:
        tries = _ROOT_TRIES if at_root else _TRIES
        separate_trip_needs(self.layout, stocks, x, tries, turn, buffer)
        items, periods = stocks.demand.shape
        sets = 2 * min(tries, 2 * self.layout.site[-1]) + 3 * items * (periods + 2)
        runs = periods * (periods + 1) / 2
        return _NEED_WORK_A_SET * sets * runs * items * periods

    def schedule(self, x: Floats) -> Schedule:
        return self._duties.schedule(self._m, lambda variable: x[self._matrices.where(variable)])

    def duration_cuts(self, schedule: Schedule) -> Rows:
        return NO_ROWS


def add_counts(m: pyo.ConcreteModel, problem: Problem, duties: DutyChoice) -> None:
    """Add the trips so far, each site's visits so far, and a period's trips that stop at both of two sites.

    A branch on such a count divides the plans evenly; the last is Ryan and Foster's.
    """
    routing = problem.routing
    driven = duties.trips(m)
    m.counts = pyo.VarList(within=pyo.NonNegativeIntegers)

    def count(parts: list[pyo.Var], most: int) -> pyo.Var:
        total = m.counts.add()
        total.setub(int(most))
        m.rows.add(total == sum(parts))
        return total

    trips = list(m.used[0, :])
    if len(routing.types) > 1 or routing.types["max_trips"][0] > 1:
        trips = [count([times for key, times in driven if key.period == t], routing.most_trips[t]) for t in m.periods]
    for end in range(2, problem.periods + 1):
        count(trips[:end], routing.most_trips[:end].sum())
        for site in m.sites:
            count([m.visit[site, t] for t in range(end)], routing.max_stops[site, :end].sum())
    together = defaultdict(list)
    for key, times in driven:
        if routing.most_trips[key.period] > 1:
            for pair in combinations(key.sites, 2):
                together[key.period, pair].append(times)
    for (t, pair), parts in together.items():
        count(parts, routing.max_stops[pair, t].min())


def _in_time(routing: Routing, t: int, trip: Trip) -> bool:
    (kind,) = routing.types
    timing = at_depot(kind)
    for origin, node in zip((DEPOT, *trip), trip, strict=False):
        stop = at_site(routing.service_minutes[node], routing.windows[node, t, 0])
        timing = merge(timing, routing.minutes[origin, node], stop)
    return in_time(merge(timing, routing.minutes[trip[-1], DEPOT], at_depot(kind)), kind)
