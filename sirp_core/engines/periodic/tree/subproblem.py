"""A scenario's recourse LP on HiGHS. It is compiled once; scenarios and first stages differ only in its bounds."""

from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.highs import Highs, NumericalError, Status, new_highs, run_lp
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import quantity_model
from sirp_core.engines.periodic.formulation.rows import stack
from sirp_core.engines.periodic.formulation.stocks import add_stocks, limits
from sirp_core.engines.periodic.tree.blocks import stock_columns
from sirp_core.engines.periodic.tree.master import Master
from sirp_core.model.arrays import Floats

_WARM_COPIES = 8


@dataclass(frozen=True, eq=False)
class Answer:
    """`value + slope . (first stage - the one asked about)` is at most the recourse cost; if infeasible, at most 0."""

    feasible: bool
    value: float
    slope: Floats
    """Over the quantities, then the visits."""


class Subproblem:
    def __init__(self, master: Master, budget: Budget) -> None:
        problem = self._problem = master.problem
        self._budget, self._lot_sizing = budget, master.scenario_lot_sizing
        m, forecast = quantity_model(problem), problem.recourse.averaged()
        m.scenario = pyo.Block()
        add_stocks(m.scenario, problem, forecast)
        matrices = self._matrices = to_matrices(m, m.scenario.cost, budget.check)
        self._quantity, self._serving = matrices.where(m.quantity), matrices.where(m.scenario.serving)
        self._changing = np.concatenate(
            [self._quantity, *(matrices.where(m.scenario.component(name)) for name in limits(forecast))]
        )
        self._opening = forecast.demand.ravel() - matrices.rows.lower[self._serving]
        """What the rows that serve demand have on their right besides it."""
        rows = matrices.rows
        if self._lot_sizing:
            columns = stock_columns(matrices, m.scenario)
            rows = stack([rows, self._lot_sizing.rows(columns, None, problem.recourse.probability)])
        self._rows, self._sides = rows, np.r_[self._serving, matrices.rows.size : rows.size]
        self._transposed = csr_array((rows.value, rows.column, rows.start), shape=(rows.size, len(matrices.cost))).T
        self._copies: dict[int, Highs] = {}

    def solve(self, s: int, quantity: Floats, visits: Floats) -> Answer:
        """`quantity` is [item, period], and `visits` [site, period]."""
        matrices, items, stocks = self._matrices, self._problem.items, self._problem.recourse.scenario(s)
        upper = np.concatenate([quantity, *limits(stocks).values()]).ravel()
        lower = np.r_[quantity.ravel(), np.zeros(len(upper) - quantity.size)]
        if (upper < lower - 1e-7).any():  # a site cannot hold a period's demand, whatever it is brought
            return Answer(False, 1.0, np.zeros(quantity.size + visits.size))
        least = demand = stocks.demand.ravel() - self._opening
        if self._lot_sizing:
            terms = self._lot_sizing.visit_terms[s]
            least = np.r_[
                least, (self._lot_sizing.constant[s] - (terms @ visits[items.node - 1, :, None])[:, :, 0]).ravel()
            ]
        most = np.r_[demand, np.full(len(least) - demand.size, np.inf)]

        if s % _WARM_COPIES not in self._copies:
            self._copies[s % _WARM_COPIES] = new_highs(matrices.cost, matrices.lower, matrices.upper, self._rows)
        highs = self._copies[s % _WARM_COPIES]
        highs.changeColsBounds(len(lower), self._changing, lower, upper)
        highs.changeRowsBounds(len(least), self._sides, least, most)
        status = run_lp(highs, self._budget)
        self._budget.work += 2e-4
        feasible = status == Status.kOptimal
        duals = np.array(highs.getSolution().row_dual if feasible else highs.getDualRay()[2])
        reduced = matrices.cost * feasible - self._transposed @ duals
        if feasible:
            value = highs.getObjectiveValue() + matrices.offset
        else:
            sides, most = self._rows.lower.copy(), matrices.upper.copy()
            sides[self._sides], most[self._changing] = least, upper
            sides = np.where(np.isinf(sides), self._rows.upper, sides)
            reduced[np.abs(reduced) < 1e-9 * np.abs(duals).max()] = 0.0
            at_limit = reduced < 0
            at_limit[self._quantity] = True
            value = duals @ sides + reduced[at_limit] @ most[at_limit]
            if not value > 0:
                raise NumericalError("HiGHS gave no certificate for an infeasible scenario")
        by_visit = np.zeros(visits.shape)
        if self._lot_sizing:
            by_visit = -items.by_site(duals[matrices.rows.size :].reshape(len(items), 1, -1) @ terms)
        return Answer(feasible, float(value), np.r_[reduced[self._quantity], by_visit.ravel()])
