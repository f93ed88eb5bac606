"""The master's LP, of which the simplex method sees only the cuts that bind and the columns that price out.

Every bound comes from the rows' prices by weak duality, so it holds however those were found.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.highs import Status, new_highs, run_lp
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.formulation.rows import Rows, stack
from sirp_core.engines.periodic.tree.lp import simplex
from sirp_core.engines.periodic.tree.lp.proofs import dual_bound, worst_breach
from sirp_core.engines.periodic.tree.lp.simplex import AT_LOWER, AT_UPPER, BASIC, Variables
from sirp_core.model.arrays import Flags, Floats, Ints

_ROW_PATIENCE = 6
_COLUMN_PATIENCE = 60
"""Solves for which a cut may be slack, or a column unwanted, before it leaves the LP."""
_WORK_A_STEP = 2.2e-9
_PIVOTS_A_ROW = 20
"""A solve that takes more is cycling."""
_NO_PROBES = np.zeros((0, 4))


@dataclass(frozen=True, eq=False)
class Point:
    value: float
    x: Floats
    reduced_cost: Floats


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Enough of a solved LP to resume from it in any copy: its binding cuts and its basis."""

    cuts: Rows
    basic: Ints
    """Among the columns and then the rows, like the next."""
    raised: Ints
    weight: NDArray[np.float32]
    """[basic]"""


class LazyLP:
    def __init__(self, matrices: Matrices, optional: Flags, initial: Flags, budget: Budget) -> None:
        """`optional` columns have a lower bound of zero, and are left out until they price out unless `initial`."""
        columns = len(matrices.cost)
        self._matrices, self._optional, self._budget = matrices, optional, budget
        self.lower, self.upper = matrices.lower.copy(), matrices.upper.copy()
        self._rows, self._solves = matrices.rows, 0
        self._side = np.r_[np.full(columns, AT_LOWER), np.full(self._rows.size, BASIC)]
        """Of the columns and then the rows, like the next."""
        self._weight = np.ones(len(self._side))
        self._row_used = np.zeros(self._rows.size, np.int64)
        self._column_used = np.where(initial, 0, -_COLUMN_PATIENCE - 1)

    def add(self, cuts: Rows) -> None:
        self._rows = stack([self._rows, cuts])
        self._side = np.concatenate([self._side, np.full(cuts.size, BASIC)])
        self._weight = np.concatenate([self._weight, np.zeros(cuts.size)])
        self._row_used = np.concatenate([self._row_used, np.full(cuts.size, self._solves)])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        self.lower, self.upper = lower, upper

    def solve(self, cutoff: float) -> Point | float:
        """The optimum over all columns; or, if that is not below `cutoff`, just a bound that shows it."""
        if (self.lower > self.upper).any():
            return np.inf
        stop, pivots = cutoff + 1e-6, max(200, 20_000_000 // (len(self._rows.value) + 10 * self._rows.size))
        patience = _PIVOTS_A_ROW * self._rows.size + 1000
        while patience > 0:
            self._budget.check()
            shown = self._shown()
            status, prices, x = self._run(shown, stop, pivots, _NO_PROBES)
            patience -= pivots if status == simplex.UNFINISHED else 25
            if status == simplex.FAILED:
                break
            if status == simplex.UNFINISHED:
                continue
            bound, reduced = self._bound(prices, status != simplex.INFEASIBLE)
            if bound >= cutoff:
                return bound
            hidden = self.upper > 0
            hidden[shown] = False
            wanted = np.flatnonzero(hidden & (reduced < -1e-9))
            if len(wanted):
                most = 20 + len(shown) // 5
                self._column_used[wanted[np.argsort(reduced[wanted], kind="stable")[:most]]] = self._solves
            elif status == simplex.CUT_OFF and stop < np.inf:
                stop = np.inf
            elif status == simplex.OPTIMAL and self._is_optimal(x, bound):
                return self._point(bound, x, reduced)
            else:
                break
        return self._rescue(cutoff)

    def probe(self, choices: list[tuple[int, float, float]], iterations: int, cutoff: float) -> Floats:
        """Estimate the optimum with each basic column in turn between new bounds. Unpriced, so it proves nothing."""
        shown, probes = self._shown(), np.full((len(choices), 4), -np.inf)
        probes[:, :3] = choices
        probes[:, 0] = np.searchsorted(shown, probes[:, 0])
        self._run(shown, cutoff, iterations, probes)
        return probes[:, 3] + self._matrices.offset

    def warm_start(self) -> WarmStart:
        own, columns = self._matrices.rows.size, len(self.lower)
        binding = own + np.flatnonzero(self._side[columns + own :] != BASIC)
        side = np.concatenate([self._side[: columns + own], self._side[columns + binding]])
        basic = np.flatnonzero(side == BASIC)
        weight = self._weight[basic].astype(np.float32)
        return WarmStart(self._rows.take(binding), basic, np.flatnonzero(side == AT_UPPER), weight)

    def resume(self, start: WarmStart) -> None:
        self._rows = stack([self._matrices.rows, start.cuts])
        self._row_used = np.full(self._rows.size, self._solves)
        self._side = np.full(len(self.lower) + self._rows.size, AT_LOWER)
        self._weight = np.zeros(len(self._side))
        self._side[start.basic], self._side[start.raised], self._weight[start.basic] = BASIC, AT_UPPER, start.weight

    def tidy(self) -> None:
        """Drop the cuts that have long been slack. Call it straight after a solve: the basis then survives."""
        kept = self._solves - self._row_used <= _ROW_PATIENCE
        kept[: self._matrices.rows.size] = True
        if len(kept) - np.count_nonzero(kept) > 10:
            self._rows, self._row_used = self._rows.take(np.flatnonzero(kept)), self._row_used[kept]
            kept = np.concatenate([np.ones(len(self.lower), bool), kept])
            self._side, self._weight = self._side[kept], self._weight[kept]

    def _shown(self) -> Ints:
        """The other columns stay at zero."""
        recent = ~self._optional | (self._column_used >= self._solves - _COLUMN_PATIENCE)
        return np.flatnonzero((recent & (self.upper > 0)) | (self.lower > 0) | (self._side[: len(recent)] != AT_LOWER))

    def _run(self, shown: Ints, cutoff: float, pivots: int, probes: Floats) -> tuple[int, Floats, Floats]:
        """Returns the status, the rows' prices and the columns' values."""
        rows, columns = self._rows, len(self.lower)
        chosen, position = np.concatenate([shown, np.arange(columns, len(self._side))]), np.full(columns, -1)
        position[shown] = np.arange(len(shown))
        variables = Variables(
            np.concatenate([self._matrices.cost[shown], np.zeros(rows.size)]),
            np.concatenate([self.lower[shown], rows.lower]),
            np.concatenate([self.upper[shown], rows.upper]),
            self._side[chosen],
            self._weight[chosen],
            *np.zeros((2, len(chosen))),
        )
        status, prices, steps = simplex.dual_simplex(
            rows, position, variables, float(cutoff - self._matrices.offset), pivots, probes
        )
        self._budget.work += 2e-4 + 1e-8 * columns + 3e-9 * len(rows.value) + _WORK_A_STEP * steps
        self._side[chosen], self._weight[chosen], x = variables.side, variables.weight, np.zeros(columns)
        x[shown] = variables.value[: len(shown)]
        return status, prices, x

    def _bound(self, prices: Floats, feasible: bool) -> tuple[float, Floats]:
        """With the reduced costs. Unless `feasible`, the prices claim to show that the bound is infinite."""
        reduced, noise = self._matrices.cost * feasible, 1e-7 if feasible else 1e-9
        bound = dual_bound(self._rows, prices, reduced, self.lower, self.upper, noise)
        return self._matrices.offset + bound if feasible else np.inf if bound > 2e-8 else -np.inf, reduced

    def _is_optimal(self, x: Floats, bound: float) -> bool:
        value = self._matrices.cost @ x + self._matrices.offset
        return bool(value - bound <= 1e-6 + 1e-9 * abs(value) and worst_breach(self._rows, x) <= 1.4e-7)

    def _point(self, value: float, x: Floats, reduced: Floats) -> Point:
        self._solves += 1
        self._column_used[(x > 0) | (reduced < 1e-7)] = self._solves
        self._row_used[self._side[len(x) :] != BASIC] = self._solves
        return Point(value, x, reduced)

    def _rescue(self, cutoff: float) -> Point | float:
        """HiGHS solves the whole LP from nothing."""
        matrices = self._matrices
        highs = new_highs(matrices.cost, self.lower, self.upper, self._rows)
        feasible = run_lp(highs, self._budget) == Status.kOptimal
        value = highs.getObjectiveValue() + matrices.offset if feasible else np.inf
        solution, basic = highs.getSolution(), highs.getBasicVariables()[1]
        x = np.array(solution.col_value)
        self._side = np.r_[np.where(x > self.lower + 1e-7, AT_UPPER, AT_LOWER), np.full(self._rows.size, AT_LOWER)]
        self._side[np.where(basic < 0, len(x) - 1 - basic, basic)] = BASIC
        self._weight = np.ones(len(self._side))
        return value if value >= cutoff else self._point(value, x, np.array(solution.col_dual))
