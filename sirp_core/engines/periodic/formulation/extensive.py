"""The extensive form: every scenario and every rule in one MIP, for HiGHS.

It proves the small instances that the tree could only relax, and cross-checks the tree on the others.
"""

from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.periodic.formulation.duties import DutyModel
from sirp_core.engines.periodic.formulation.highs import Status, new_highs, run_mip
from sirp_core.engines.periodic.formulation.legs import add_legs, tie_to_the_depot, traced_schedule
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_cover, add_scenarios, add_visits, quantity_model
from sirp_core.engines.periodic.problem.enumeration import TooManyDutiesError, enumerate_duties
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.model.errors import InvalidInputError

MAX_COLUMNS = 1_500_000
_WORK_A_COLUMN = 2e-5
"""To build, much of which cannot be interrupted."""
_NODES_A_WORK = 100


class UnsupportedError(InvalidInputError):
    """The method cannot state this instance. The message names the rules or the size that stand in the way."""


@dataclass(frozen=True, eq=False)
class Result:
    schedule: Schedule | None
    bound: float
    nodes: int


class Extensive:
    def __init__(self, problem: Problem, budget: Budget, most_columns: int = MAX_COLUMNS) -> None:
        """Raises `UnsupportedError` if the model would be too large."""
        self._problem, self._duties = problem, None
        stocks, rules = problem.recourse, problem.routing.rich_rules
        lanes = int(np.isfinite(stocks.lane_cost).sum()) * problem.products
        self._columns = problem.periods * len(stocks.probability) * (lanes + 3 * len(problem.items))
        if not rules:
            self._columns += 3 * problem.periods * problem.routing.cost.size
        elif self._columns <= most_columns:
            try:
                self._duties = DutyModel(problem, enumerate_duties(problem.routing, budget))
            except TooManyDutiesError:
                raise UnsupportedError(
                    f"the extensive form states {', '.join(rules)} only for a few sites; use l-shaped"
                ) from None
            self._columns += self._duties.columns
        if self._columns > most_columns:
            raise UnsupportedError(
                f"the extensive form would have {self._columns:,} columns, above its limit of {most_columns:,}; "
                "use l-shaped"
            )

    def solve(self, gap: float, seed: int, budget: Budget) -> Result:
        problem, periods = self._problem, self._problem.periods
        if self._columns * _WORK_A_COLUMN > budget.seconds_left + 1:
            raise OutOfTimeError
        m = self._model(budget)
        matrices = to_matrices(m, m.total, budget.check)
        highs = new_highs(matrices.cost, matrices.lower, matrices.upper, matrices.rows)
        highs.changeObjectiveOffset(matrices.offset)
        nodes = int(min(_NODES_A_WORK * (budget.work_limit - budget.work) + 1, 2**31 - 1))
        limits = {"mip_rel_gap": gap / (1 + gap) * 0.99, "mip_abs_gap": 1e-9, "mip_max_nodes": nodes}
        x = run_mip(highs, np.flatnonzero(matrices.integer), budget, random_seed=seed % 2**31, **limits)
        info: highspy.HighsInfo = highs.getInfo()
        nodes = max(info.mip_node_count, 0)
        budget.work += self._columns * _WORK_A_COLUMN + nodes / _NODES_A_WORK
        if highs.getModelStatus() in (Status.kInfeasible, Status.kUnboundedOrInfeasible):  # no cost is negative
            return Result(None, np.inf, nodes)
        bound = info.mip_dual_bound if info.valid else -np.inf
        if x is None:
            return Result(None, bound, nodes)
        if self._duties:
            return Result(self._duties.schedule(m, lambda variable: x[matrices.where(variable)]), bound, nodes)
        legs, quantity = (x[matrices.where(variable, -1, periods)] for variable in (m.leg, m.quantity))
        return Result(traced_schedule(problem, np.array(list(m.pairs)), legs, True, quantity), bound, nodes)

    def _model(self, budget: Budget) -> pyo.ConcreteModel:
        problem = self._problem
        m = quantity_model(problem)
        add_cover(m, problem)
        add_visits(m, problem)
        if self._duties:
            self._duties.add_to(m)
        else:
            add_legs(m, problem, directed=True)
            budget.check()
            tie_to_the_depot(m, problem)
        recourse = add_scenarios(m, problem, budget.check)
        m.total = pyo.Expression(expr=m.routing_cost + m.miss_cost + m.cover.cost + recourse)
        return m
