"""The L-shaped cuts: optimality cuts from each scenario's duals, feasibility cuts from its Farkas certificate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.rows import Rows, stack, table_rows
from sirp_core.engines.periodic.recourse.flows import FlowRecourse
from sirp_core.engines.periodic.recourse.outcome import BREACH_TOLERANCE
from sirp_core.engines.periodic.tree.master import Master
from sirp_core.engines.periodic.tree.subproblem import Subproblem
from sirp_core.model.arrays import Floats

_CERTIFICATES = 10
"""Feasibility cuts in one round."""


@dataclass(frozen=True, eq=False)
class Round:
    optimality: Rows
    feasibility: Rows
    shortfall: float
    """How far the master underestimates the recourse."""


class LShapedCuts:
    def __init__(self, master: Master, flows: FlowRecourse, budget: Budget) -> None:
        self._master, self._flows, self._budget = master, flows, budget
        self._columns = np.r_[master.quantity.ravel(), master.visit.ravel()]

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self._master, self._budget)

    def separate(self, x: Floats, lifted: bool) -> Round:
        """With `lifted`, every scenario's LP is solved with its lot-sizing rows, and the cuts speak of visits too.

        Otherwise the scenarios are solved as flows, which is far quicker, and only infeasible ones as LPs.
        """
        master = self._master
        point, quantity, visits = x[self._columns], np.maximum(x[master.quantity], 0.0), x[master.visit]
        count = len(master.problem.recourse.probability)
        cost, slope = np.zeros(count), np.zeros((count, len(point)))
        unsolved = np.ones(count, bool)
        if not lifted:
            outcome = self._flows.solve(quantity)
            cost, slope[:, : quantity.size] = outcome.cost.sum(axis=1), outcome.slope.reshape(count, -1)
            unsolved = outcome.worst_breach > BREACH_TOLERANCE / 2
            self._budget.work += outcome.work + 3e-4

        certificates: list[Rows] = []
        for s in np.flatnonzero(unsolved).tolist():
            if len(certificates) == _CERTIFICATES:
                break
            answer = self._subproblem.solve(s, quantity, visits)
            if answer.feasible:
                cost[s], slope[s], unsolved[s] = answer.value, answer.slope, False
            else:
                size = max(np.abs(answer.slope).max(), 1e-6)
                height = answer.value - answer.slope @ point
                certificates.append(table_rows(self._columns, -answer.slope[None] / size, lower=height / size))

        cost, slope = master.groups @ cost, master.groups @ slope
        missing = np.where((master.groups[:, unsolved] > 0).any(axis=1), 0.0, cost - x[master.estimates])
        cut = missing > max(1e-6, 0.05 * missing.max())
        slope, size = slope[cut], np.maximum(np.abs(slope[cut]).max(axis=1, initial=0.0), 1.0) ** 0.5
        columns = np.c_[np.broadcast_to(self._columns, slope.shape), master.estimates[cut]]
        values = np.c_[-slope, np.ones(len(slope))] / size[:, None]
        optimality = table_rows(columns, values, lower=(cost[cut] - slope @ point) / size)
        return Round(optimality, stack(certificates), float(missing.sum()))
