"""The extensive form: every scenario and every rule in one MIP, for HiGHS.

It proves the small instances that the tree could only relax, and cross-checks the tree on the others.
"""

from dataclasses import dataclass

import highspy
import numpy as np
import pyomo.environ as pyo

from sirp_core.engines.budget import Budget, OutOfTimeError
from sirp_core.engines.highs import Status, new_highs, run_mip
from sirp_core.engines.numerics import EPSILON
from sirp_core.engines.periodic.formulation.duties import DutyChoiceWithDrops
from sirp_core.engines.periodic.formulation.legs import add_flows, add_legs, traced_schedule
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import add_scenarios, first_stage_cost, visit_model
from sirp_core.engines.periodic.problem.enumeration import TooManyDutiesError, enumerate_duties
from sirp_core.engines.periodic.problem.problem import Problem
from sirp_core.engines.periodic.problem.schedule import Schedule
from sirp_core.model.validation import InvalidInputError

MAX_COLUMNS = 1_500_000
_WORK_A_COLUMN = 2e-5
"""To build, much of which cannot be interrupted."""
_NODES_A_WORK = 100
_GRACE_SECONDS = 1.0
"""By which building the model may be expected to overrun the time limit."""
_GAP_MARGIN = 0.99
"""HiGHS is asked for a little less than the gap, so that rounding leaves the plan inside it."""
_LARGEST_INT = 2**31 - 1


class UnsupportedError(InvalidInputError):
    """The method cannot state this instance. The message names the rules or the size that stand in the way."""


@dataclass(frozen=True, eq=False)
class MipResult:
    schedule: Schedule | None
    bound: float
    nodes: int


class Extensive:
    def __init__(self, problem: Problem, budget: Budget, most_columns: int = MAX_COLUMNS) -> None:
        """Raises `UnsupportedError` if the model would be too large."""
        self._problem = problem
        self._duties = None
        stocks = problem.recourse
        rules = problem.routing.rich_rules
        lanes = int(np.isfinite(stocks.lane_cost).sum()) * problem.products
        self._columns = problem.periods * len(stocks.probability) * (lanes + 3 * len(problem.items))
        if not rules:
            self._columns += 3 * problem.periods * problem.routing.cost.size
        elif self._columns <= most_columns:
            try:
                self._duties = DutyChoiceWithDrops(problem, enumerate_duties(problem.routing, budget))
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

    def solve(self, gap: float, seed: int, budget: Budget) -> MipResult:
        problem = self._problem
        if self._columns * _WORK_A_COLUMN > budget.seconds_left + _GRACE_SECONDS:
            raise OutOfTimeError
        m = self._first_stage(budget)
        recourse = add_scenarios(m, problem, budget.check)
        matrices = to_matrices(m, first_stage_cost(m) + recourse, budget.check)
        highs = new_highs(matrices.cost, matrices.lower, matrices.upper, matrices.rows)
        highs.changeObjectiveOffset(matrices.offset)
        x = run_mip(
            highs,
            np.flatnonzero(matrices.integer),
            budget,
            random_seed=seed & _LARGEST_INT,
            mip_rel_gap=gap / (1 + gap) * _GAP_MARGIN,  # HiGHS divides by the cost, and not by the bound
            mip_abs_gap=EPSILON,
            mip_max_nodes=int(min(_NODES_A_WORK * (budget.work_limit - budget.work) + 1, _LARGEST_INT)),
        )
        info: highspy.HighsInfo = highs.getInfo()
        nodes = max(info.mip_node_count, 0)
        budget.work += self._columns * _WORK_A_COLUMN + nodes / _NODES_A_WORK
        if highs.getModelStatus() in (Status.kInfeasible, Status.kUnboundedOrInfeasible):  # no cost is negative
            return MipResult(None, np.inf, nodes)
        bound = info.mip_dual_bound if info.valid else -np.inf
        if x is None:
            return MipResult(None, bound, nodes)
        if self._duties:
            return MipResult(self._duties.schedule(m, lambda variable: x[matrices.where(variable)]), bound, nodes)
        legs = x[matrices.where(m.leg, -1, problem.periods)]
        quantity = x[matrices.where(m.quantity, -1, problem.periods)]
        return MipResult(traced_schedule(problem, np.array(list(m.pairs)), legs, True, quantity), bound, nodes)

    def _first_stage(self, budget: Budget) -> pyo.ConcreteModel:
        problem = self._problem
        m = visit_model(problem)
        if self._duties:
            self._duties.add_to(m)
        else:
            add_legs(m, problem, directed=True)
            budget.check()
            add_flows(m, problem)
        return m
