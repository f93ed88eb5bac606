"""Benders cuts: optimality cuts from each scenario's duals, feasibility cuts from its Farkas certificate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import Highs, NumericalError, Status, new_highs, run_lp
from sirp_core.engines.numerics import BREACH_TOLERANCE, EPSILON, LP_TOLERANCE
from sirp_core.engines.periodic.formulation.matrices import to_matrices
from sirp_core.engines.periodic.formulation.quantities import quantity_model
from sirp_core.engines.periodic.formulation.stocks import add_stocks, limits
from sirp_core.engines.periodic.recourse.flows import FlowRecourse
from sirp_core.engines.periodic.tree.master import Master, stock_columns
from sirp_core.engines.rows import Rows, optimality_cuts, stack, table_rows
from sirp_core.model.arrays import Floats

_FEASIBILITY_CUTS = 10
"""The most in one round."""
_LEAST_UNDERESTIMATE, _SHARE_OF_WORST = 1e-6, 0.05
"""A group of scenarios gets a cut if it is underestimated by this much, and by this share of the worst group."""
_LEAST_SLOPE = 1e-6
"""A feasibility cut is divided by its steepest slope, or by this."""
_WARM_COPIES = 8
"""Of the subproblem, each with the basis of its last scenario."""
_WORK_A_ROUND, _WORK_A_SUBPROBLEM = 3e-4, 2e-4


@dataclass(frozen=True, eq=False)
class BendersCuts:
    optimality: Rows
    feasibility: Rows
    underestimate: float
    """Of the recourse, by the master."""


@dataclass(frozen=True, eq=False)
class Tangent:
    """`value + slope . (first stage - the one asked about)` is at most the recourse cost; if infeasible, at most 0."""

    feasible: bool
    value: float
    slope: Floats
    """Over the quantities, then the visits."""


class Subproblem:
    """A scenario's recourse LP. It is compiled once; scenarios and first stages differ only in its bounds."""

    def __init__(self, master: Master, budget: Budget) -> None:
        self._problem = problem = master.problem
        self._budget = budget
        self._lot_sizing = master.scenario_lot_sizing
        forecast = problem.recourse.averaged()
        m = quantity_model(problem)
        m.scenario = pyo.Block()
        add_stocks(m.scenario, problem, forecast)
        self._matrices = matrices = to_matrices(m, m.scenario.cost, budget.check)
        self._quantity = matrices.where(m.quantity)
        limited = [matrices.where(m.scenario.component(name)) for name in limits(forecast)]
        self._changing_columns = np.concatenate([self._quantity, *limited])
        serving = matrices.where(m.scenario.serving)
        self._opening = forecast.demand.ravel() - matrices.rows.lower[serving]
        """What the rows that serve demand have on their right besides it."""
        rows = matrices.rows
        if self._lot_sizing:
            columns = stock_columns(matrices, m.scenario)
            rows = stack([rows, self._lot_sizing.rows(columns, None, problem.recourse.probability)])
        self._rows = rows
        self._changing_rows = np.r_[serving, matrices.rows.size : rows.size]
        self._transposed = csr_array((rows.value, rows.column, rows.start), shape=(rows.size, len(matrices.cost))).T
        self._copies: dict[int, Highs] = {}

    def solve(self, s: int, quantity: Floats, visits: Floats) -> Tangent:
        """`quantity` is [item, period], and `visits` [site, period]."""
        matrices = self._matrices
        items = self._problem.items
        stocks = self._problem.recourse.scenario(s)
        upper = np.concatenate([quantity, *limits(stocks).values()]).ravel()
        lower = np.r_[quantity.ravel(), np.zeros(len(upper) - quantity.size)]
        if (upper < lower - LP_TOLERANCE).any():  # a site cannot hold a period's demand, whatever it is brought
            return Tangent(False, 1.0, np.zeros(quantity.size + visits.size))
        least = demand = stocks.demand.ravel() - self._opening
        if self._lot_sizing:
            visit_terms = self._lot_sizing.visit_terms[s]
            by_visits = (visit_terms @ visits[items.node - 1, :, None])[:, :, 0]
            least = np.r_[demand, (self._lot_sizing.constant[s] - by_visits).ravel()]
        most = np.r_[demand, np.full(len(least) - demand.size, np.inf)]

        if s % _WARM_COPIES not in self._copies:
            self._copies[s % _WARM_COPIES] = new_highs(matrices.cost, matrices.lower, matrices.upper, self._rows)
        highs = self._copies[s % _WARM_COPIES]
        highs.changeColsBounds(len(lower), self._changing_columns, lower, upper)
        highs.changeRowsBounds(len(least), self._changing_rows, least, most)
        feasible = run_lp(highs, self._budget) == Status.kOptimal
        self._budget.work += _WORK_A_SUBPROBLEM
        if feasible:
            duals = np.array(highs.getSolution().row_dual)
            reduced = matrices.cost - self._transposed @ duals
            value = highs.getObjectiveValue() + matrices.offset
        else:
            duals = highs.getDualRay()[2]
            value, reduced = self._certificate(duals, least, upper)
        by_visit = np.zeros(visits.shape)
        if self._lot_sizing:
            by_visit = -items.by_site(duals[matrices.rows.size :].reshape(len(items), 1, -1) @ visit_terms)
        return Tangent(feasible, float(value), np.r_[reduced[self._quantity], by_visit.ravel()])

    def _certificate(self, ray: Floats, changed_sides: Floats, changed_limits: Floats) -> tuple[float, Floats]:
        """By how much the rows, weighted by a Farkas ray, cannot be kept; and how that changes with each column."""
        sides = self._rows.lower.copy()
        sides[self._changing_rows] = changed_sides
        sides = np.where(np.isinf(sides), self._rows.upper, sides)
        upper = self._matrices.upper.copy()
        upper[self._changing_columns] = changed_limits
        reduced = -(self._transposed @ ray)
        reduced[np.abs(reduced) < EPSILON * np.abs(ray).max()] = 0.0
        at_upper = reduced < 0
        at_upper[self._quantity] = True
        excess = ray @ sides + reduced[at_upper] @ upper[at_upper]
        if not excess > 0:
            raise NumericalError("HiGHS gave no certificate for an infeasible scenario")
        return excess, reduced


class BendersSeparator:
    def __init__(self, master: Master, flows: FlowRecourse, budget: Budget) -> None:
        self._master = master
        self._flows = flows
        self._budget = budget
        self._columns = np.r_[master.quantity.ravel(), master.visit.ravel()]

    @cached_property
    def _subproblem(self) -> Subproblem:
        return Subproblem(self._master, self._budget)

    def separate(self, x: Floats, lifted: bool) -> BendersCuts:
        """With `lifted`, every scenario's LP is solved with its lot-sizing rows, and the cuts speak of visits too.

        Otherwise the scenarios are solved as flows, which is far quicker, and only infeasible ones as LPs.
        """
        master = self._master
        first_stage = x[self._columns]
        quantity = np.maximum(x[master.quantity], 0.0)
        count = len(master.problem.recourse.probability)
        cost = np.zeros(count)
        slope = np.zeros((count, len(first_stage)))
        unsolved = np.ones(count, bool)
        if not lifted:
            outcome = self._flows.solve(quantity)
            cost = outcome.cost.sum(axis=1)
            slope[:, : quantity.size] = outcome.slope.reshape(count, -1)
            unsolved = outcome.worst_breach > BREACH_TOLERANCE / 2
            self._budget.work += outcome.work + _WORK_A_ROUND

        feasibility: list[Rows] = []
        for s in np.flatnonzero(unsolved).tolist():
            if len(feasibility) == _FEASIBILITY_CUTS:
                break
            tangent = self._subproblem.solve(s, quantity, x[master.visit])
            if tangent.feasible:
                cost[s] = tangent.value
                slope[s] = tangent.slope
                unsolved[s] = False
            else:
                scale = max(np.abs(tangent.slope).max(), _LEAST_SLOPE)
                intercept = tangent.value - tangent.slope @ first_stage
                feasibility.append(table_rows(self._columns, -tangent.slope[None] / scale, lower=intercept / scale))

        cost = master.groups @ cost
        incomplete = (master.groups[:, unsolved] > 0).any(axis=1)
        underestimate = np.where(incomplete, 0.0, cost - x[master.estimates])
        cut = underestimate > max(_LEAST_UNDERESTIMATE, _SHARE_OF_WORST * underestimate.max())
        slope = (master.groups @ slope)[cut]
        optimality = optimality_cuts(self._columns, first_stage, master.estimates[cut], cost[cut], slope)
        return BendersCuts(optimality, stack(feasibility), float(underestimate.sum()))
