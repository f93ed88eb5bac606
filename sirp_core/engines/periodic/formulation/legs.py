"""The routes as legs between nodes.

That is exact for equal vehicles that make one trip. For the rules in `Routing.rich_rules` it is a relaxation: each leg
is driven by the cheapest type, each trip may carry what the largest does, and only the fleet's totals hold.
"""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.periodic.formulation.quantities import add_loads, cleaned
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Duties, Duty, Schedule
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.instance import DEPOT

_DAY = 1440.0
"""Minutes. Rows on time count in the longest duty, or in days if that is less, to keep their entries near 1."""
_NO_LIMIT = 1e3
"""Of those units. A fleet with a longer duty needs no row for its time."""


def add_legs(m: pyo.ConcreteModel, problem: Problem, directed: bool) -> None:
    """To a `visit_model`, add legs such that every visited site lies on a cycle.

    That each cycle passes the depot, within a vehicle's load and time, takes more rows: `tree.cuts` finds them as they
    are broken, and `add_flows` states them all at once.
    """
    routing = problem.routing
    types = routing.types
    road = np.isfinite(routing.cost)
    m.pairs = pyo.Set(initialize=[(a, b) for a in m.nodes for b in m.nodes if a < b or (directed and a > b)])
    m.trips = pyo.Var(m.periods, within=pyo.Integers, bounds=lambda m, t: (0, int(routing.most_trips[t])))
    stops = np.maximum(routing.max_stops.max(axis=1), 1)
    most = np.minimum.outer(stops, stops)
    most[DEPOT] = stops if directed else 2 * stops  # undirected, a depot leg can be there and back
    most[:, DEPOT] = stops
    most_driven = np.where(road, most, 0).tolist()
    m.leg = pyo.Var(m.pairs, m.periods, within=pyo.Integers, bounds=lambda m, a, b, t: (0, most_driven[a][b]))

    @m.Constraint(m.nodes, m.periods, (False, True) if directed else (False,))
    def degree(m: pyo.Block, i: int, t: int, inward: bool) -> object:
        passes = m.trips[t] if i == DEPOT else m.visit[i, t]
        others = (j for j in m.nodes if j != i)
        if directed:
            return sum(m.leg[j, i, t] if inward else m.leg[i, j, t] for j in others) == passes
        return sum(m.leg[min(i, j), max(i, j), t] for j in others) == 2 * passes

    add_loads(m, problem)
    if routing.rich_rules:
        m.used = pyo.Var(m.types, m.periods, within=pyo.Integers, bounds=lambda m, k, t: (0, routing.available[k, t]))
    else:
        m.used = pyo.Expression(m.types, m.periods, rule=lambda m, k, t: m.trips[t])

    def fleet_total(figure: Floats, t: int) -> pyo.Expression:
        return sum(figure[k] * m.used[k, t] for k in m.types)

    unit = _time_unit(problem)
    m.fleet = pyo.ConstraintList()
    for t in m.periods:
        m.fleet.add(sum(m.dropped[:, t]) <= fleet_total(types["capacity"] * types["max_trips"], t))
        if routing.rich_rules:
            m.fleet.add(m.trips[t] <= fleet_total(types["max_trips"], t))
        if routing.timed and types["longest"].max() < _NO_LIMIT * unit:
            minutes = _minutes(problem)
            driven = sum(minutes[pair] / unit * m.leg[pair, t] for pair in m.pairs)
            served = sum(routing.service_minutes[i] / unit * m.visit[i, t] for i in m.sites)
            m.fleet.add(driven + served <= fleet_total(types["longest"] / unit, t))

    factors = np.where(routing.available > 0, types["cost_factor"][:, None], types["cost_factor"].max())
    cheapest = factors.min(axis=0).tolist()
    cost = np.where(road, routing.cost, 0.0).tolist()
    m.routing_cost = pyo.Expression(
        expr=pyo.quicksum(cheapest[t] * cost[a][b] * leg for (a, b, t), leg in m.leg.items())
        + sum(fleet_total(types["fixed_cost"], t) for t in m.periods)
    )


def add_flows(m: pyo.ConcreteModel, problem: Problem) -> None:
    """Single-commodity flows: a directed leg carries what its trip has yet to spend of load, stops and time."""
    routing = problem.routing
    (kind,) = routing.types

    def spend(name: str, limit: float, at_stop: pyo.Var) -> None:
        b = pyo.Block()
        m.add_component(name, b)
        b.left = pyo.Var(m.pairs, m.periods, within=pyo.NonNegativeReals)
        b.on_legs = pyo.Constraint(
            m.pairs, m.periods, rule=lambda b, i, j, t: b.left[i, j, t] <= limit * m.leg[i, j, t]
        )

        @b.Constraint(m.sites, m.periods)
        def balance(b: pyo.Block, i: int, t: int) -> object:
            return sum(b.left[j, i, t] - b.left[i, j, t] for j in m.nodes if j != i) == at_stop[i, t]

    spend("cargo", kind["capacity"], m.dropped)
    spend("stops", problem.site_count, m.visit)
    if routing.timed:
        unit = _time_unit(problem)
        share = _minutes(problem) / unit

        @m.Expression(m.sites, m.periods)
        def time_spent(m: pyo.Block, i: int, t: int) -> object:
            driving = (
                sum(share[j, i] * m.leg[j, i, t] for j in m.nodes if j != i) + share[i, DEPOT] * m.leg[i, DEPOT, t]
            )
            return driving + routing.service_minutes[i] / unit * m.visit[i, t]

        spend("time", kind["longest"] / unit, m.time_spent)


def traced_schedule(problem: Problem, pairs: Ints, legs: Floats, directed: bool, quantity: Floats) -> Schedule:
    """The cycles through the depot, where `legs` [pair, period] says how often each of `pairs` is driven."""
    duties = []
    for t, driven in enumerate(np.round(legs).T):
        onward: defaultdict[int, list[int]] = defaultdict(list)
        for a, b in np.repeat(pairs, driven.astype(int), axis=0).tolist():
            onward[a].append(b)
            if not directed:
                onward[b].append(a)
        while onward[DEPOT]:
            path = [DEPOT]
            while len(path) == 1 or path[-1] != DEPOT:
                path.append(onward[path[-1]].pop(0))
                if not directed:
                    onward[path[-1]].remove(path[-2])
            duties.append(Duty(t, vehicle_type=0, trips=(tuple(path[1:-1]),)))
    return Schedule.sharing(Duties(problem, duties), cleaned(problem, quantity))


def _time_unit(problem: Problem) -> float:
    return float(min(problem.routing.types["longest"].max(), _DAY)) or 1.0


def _minutes(problem: Problem) -> Floats:
    """A leg that no duty has time for need not take longer than to show it."""
    routing = problem.routing
    return np.minimum(np.where(np.isfinite(routing.cost), routing.minutes, 0.0), 2 * routing.types["longest"].max() + 1)
