"""The extensive form: every scenario and every routing row in one MIP, for HiGHS. It cross-checks the tree."""

from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo

from sirp_core.errors import InvalidInputError
from sirp_core.instance import Instance
from sirp_core.solver.budget import Budget, OutOfTimeError
from sirp_core.solver.model.first_stage import add_forecast_cover, add_routes, quantity_model
from sirp_core.solver.model.highs import Status, new_highs, run_mip
from sirp_core.solver.model.matrices import to_matrices
from sirp_core.solver.model.second_stage import add_scenario
from sirp_core.solver.schedule import Schedule, trace_tours

MAX_COLUMNS = 1_500_000
_SECONDS_A_COLUMN = 2e-5
"""To build, much of which cannot be interrupted."""


@dataclass(frozen=True, eq=False)
class Result:
    schedule: Schedule | None
    bound: float
    nodes: int


def _columns(instance: Instance) -> int:
    nodes = instance.site_count + 1
    recourse = len(instance.scenarios) * (int(np.isfinite(instance.lane_cost).sum()) + 3 * nodes)
    return instance.periods * (3 * nodes**2 + recourse)


def check_extensive_size(instance: Instance) -> None:
    if (columns := _columns(instance)) > MAX_COLUMNS:
        raise InvalidInputError(
            f"the extensive form would have {columns:,} columns, above its limit of {MAX_COLUMNS:,}; use l-shaped"
        )


def solve_extensive(instance: Instance, gap: float, seed: int, budget: Budget) -> Result:
    if _columns(instance) * _SECONDS_A_COLUMN > budget.seconds_left + 1:
        raise OutOfTimeError
    m = quantity_model(instance)
    add_forecast_cover(m, instance)
    add_routes(m, instance, directed=True)
    budget.check()
    _tie_routes_to_the_depot(m, instance)
    m.scenario = pyo.Block(range(len(instance.scenarios)))
    for block, demand in zip(m.scenario.values(), instance.scenarios.demand, strict=True):
        budget.check()
        add_scenario(block, instance, demand, instance.ceiling(demand))
    recourse = sum(p * block.cost for p, block in zip(instance.scenarios.probability, m.scenario.values(), strict=True))
    matrices = to_matrices(m, m.routing_cost + m.holding_cost + recourse, budget.check)

    highs = new_highs(matrices.cost, matrices.lower, matrices.upper, matrices.rows)
    highs.changeObjectiveOffset(matrices.offset)
    nodes = int(min(100 * budget.work_limit + 1, 2**31 - 1))
    limits = {"mip_rel_gap": gap / (1 + gap) * 0.99, "mip_abs_gap": 1e-9, "mip_max_nodes": nodes}
    x = run_mip(highs, np.flatnonzero(matrices.integer), budget, random_seed=seed % 2**31, **limits)
    info: highspy.HighsInfo = highs.getInfo()
    if highs.getModelStatus() in (Status.kInfeasible, Status.kUnboundedOrInfeasible):  # no cost is negative
        return Result(None, np.inf, max(info.mip_node_count, 0))
    schedule = None
    if x is not None:
        legs = np.round(x[matrices.where(m.leg, -1, instance.periods)])
        tours = trace_tours(np.array(list(m.pairs)), legs, directed=True)
        schedule = Schedule(tours, x[matrices.where(m.quantity, -1, instance.periods)])
    return Result(schedule, info.mip_dual_bound if info.valid else -np.inf, max(info.mip_node_count, 0))


def _tie_routes_to_the_depot(m: pyo.ConcreteModel, instance: Instance) -> None:
    """Each leg carries what its route has yet to spend: its load, a token for each stop, and its time."""
    fleet, minutes = instance.fleet, instance.travel_minutes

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

    spend("cargo", fleet.capacity, m.quantity)
    spend("tokens", instance.site_count, m.visit)
    if fleet.max_route_minutes is not None and minutes is not None:
        share, service = (
            minutes / (fleet.max_route_minutes or 1),
            fleet.service_minutes / (fleet.max_route_minutes or 1),
        )

        @m.Expression(m.sites, m.periods)
        def time_spent(m: pyo.Block, i: int, t: int) -> object:
            driving = sum(share[j, i] * m.leg[j, i, t] for j in m.nodes if j != i) + share[i, 0] * m.leg[i, 0, t]
            return driving + service * m.visit[i, t]

        spend("time", float(fleet.max_route_minutes > 0), m.time_spent)
