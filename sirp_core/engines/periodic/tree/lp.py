"""The master's LP, of which HiGHS sees only the cuts that bind and the columns that price out.

Every bound is worked out from the duals by weak duality, over all the columns. So it holds wherever HiGHS stopped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from sirp_core.engines.budget import Budget
from sirp_core.engines.compiling import entry_kernel
from sirp_core.engines.highs import NumericalError, Status, add_rows, new_highs, run_lp
from sirp_core.engines.numerics import COST_TOLERANCE, EPSILON, LP_TOLERANCE, NO_INDEX
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.rows import Rows, stack
from sirp_core.model.arrays import Flags, Floats, Ints

_CUT_AGE, _COLUMN_AGE = 6, 60
"""Solves for which a cut may be slack, or a column unwanted, before it leaves the LP."""
_CUTS_DROPPED, _COLUMNS_DROPPED = 10, 20
"""They leave only when there are more than so many, since HiGHS then has to factorise again."""
_COLUMNS_ADDED, _COLUMN_GROWTH = 20, 0.2
"""The most that enter at once: so many, and this share of those in the LP."""
_DUAL_NOISE = 2 * LP_TOLERANCE
"""A dual so small counts as zero where it faces a missing bound."""
_CUTOFF_MARGIN = 1e-6
"""HiGHS stops so far above the cutoff, so that the bound still passes it when it is worked out again."""
_WORK_RATE = 0.6
"""Of the master's re-solves, against what `run_lp` counts for their size."""
_WORK_A_SOLVE, _WORK_A_COLUMN, _WORK_A_RESUME = 2e-4, 1e-8, 3e-4

_AT_LOWER, _BASIC, _AT_UPPER = range(3)
_BASIS_STATUS = np.array([highspy.HighsBasisStatus(status) for status in range(3)], dtype=object)


class Branch(NamedTuple):
    column: int
    lower: float
    upper: float


@dataclass(frozen=True, eq=False)
class Solution:
    bound: float
    x: Floats
    reduced_cost: Floats


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Enough of a solved LP to resume from it in any copy: its binding cuts and its basis."""

    cuts: Rows
    basic_columns: Ints
    columns_at_upper: Ints
    row_status: NDArray[np.int8]
    """Of the model's own rows."""


class MasterLP:
    def __init__(self, matrices: Matrices, optional: Flags, initial: Flags, budget: Budget) -> None:
        """`optional` columns have a lower bound of zero, and are left out until they price out unless `initial`."""
        self._matrices = matrices
        self._optional = optional
        self._budget = budget
        self.lower = matrices.lower.copy()
        self.upper = matrices.upper.copy()
        self._rows = matrices.rows
        self._active = active = np.flatnonzero(initial)
        """The columns that HiGHS has, in its order. The others stay at zero."""
        self._position = np.full(len(optional), NO_INDEX)
        self._position[active] = np.arange(len(active))
        self._solves = 0
        self._row_last_used = np.zeros(self._rows.size, np.int64)
        self._column_last_used = np.zeros(len(optional), np.int64)
        rows = self._restricted(self._rows)
        self._highs = new_highs(matrices.cost[active], self.lower[active], self.upper[active], rows)

    def add(self, cuts: Rows) -> None:
        add_rows(self._highs, self._restricted(cuts))
        self._rows = stack([self._rows, cuts])
        self._row_last_used = np.concatenate([self._row_last_used, np.full(cuts.size, self._solves)])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero(((lower != self.lower) | (upper != self.upper)) & (self._position != NO_INDEX))
        self.lower = lower
        self.upper = upper
        self._highs.changeColsBounds(len(changed), self._position[changed], lower[changed], upper[changed])
        self._activate(np.flatnonzero(lower > 0))

    def solve(self, cutoff: float) -> Solution | float:
        """The optimum over all columns; or, if that is not below `cutoff`, just a bound that shows it."""
        if (self.lower > self.upper).any():
            return np.inf
        highs = self._highs
        stop = cutoff - self._matrices.offset + _CUTOFF_MARGIN
        restarted = False
        while True:
            highs.setOptionValue("objective_bound", stop)
            status = run_lp(highs, self._budget, work_rate=_WORK_RATE)
            bound, reduced = self._proven_bound(status)
            if bound >= cutoff:
                return bound
            tolerance = EPSILON if status == Status.kInfeasible else LP_TOLERANCE
            wanted = np.flatnonzero((self._position == NO_INDEX) & (self.upper > 0) & (reduced < -tolerance))
            if len(wanted):
                most = _COLUMNS_ADDED + int(_COLUMN_GROWTH * len(self._active))
                self._activate(np.sort(wanted[np.argsort(reduced[wanted], kind="stable")[:most]]))
            elif status == Status.kObjectiveBound and stop < np.inf:
                stop = np.inf
            elif status == Status.kOptimal and self._objective() - bound <= COST_TOLERANCE * max(self._objective(), 1):
                return self._solution(bound, reduced)
            elif restarted:
                raise NumericalError("the duals do not prove what HiGHS says of the master's LP")
            else:
                highs.clearSolver()
                restarted = True

    def probe(self, branches: list[Branch], pivots: int) -> Floats:
        """Estimate the optimum with each column in turn between new bounds. Unpriced, so it proves nothing."""
        highs = self._highs
        basis = highs.getBasis()
        estimates = []
        for column, lower, upper in branches:
            highs.changeColBounds(self._position[column], lower, upper)
            status = run_lp(highs, self._budget, pivots, _WORK_RATE)
            estimates.append(np.inf if status == Status.kInfeasible else self._objective())
            highs.changeColBounds(self._position[column], self.lower[column], self.upper[column])
            highs.setBasis(basis)
        return np.array(estimates)

    def warm_start(self, solution: Solution) -> WarmStart:
        """Call it while `solution` is still the LP's."""
        own = self._matrices.rows.size
        basic_columns, basic_rows = self._basis()
        status = np.where(np.isinf(self._rows.lower), _AT_UPPER, _AT_LOWER).astype(np.int8)
        status[basic_rows] = _BASIC
        binding = self._rows.take(own + np.flatnonzero(status[own:] != _BASIC))
        return WarmStart(binding, basic_columns, np.flatnonzero(solution.x > self.lower + LP_TOLERANCE), status[:own])

    def resume(self, start: WarmStart) -> None:
        self._drop_rows(np.arange(self._rows.size) >= self._matrices.rows.size)
        self._activate(np.union1d(start.basic_columns, start.columns_at_upper))
        self.add(start.cuts)
        status = np.full(len(self._active), _AT_LOWER)
        status[self._position[start.columns_at_upper]] = _AT_UPPER
        status[self._position[start.basic_columns]] = _BASIC
        basis = highspy.HighsBasis()
        basis.col_status = _BASIS_STATUS[status].tolist()
        basis.row_status = _BASIS_STATUS[start.row_status].tolist() + [_BASIS_STATUS[_AT_LOWER]] * start.cuts.size
        basis.valid = True
        basis.alien = False  # spares HiGHS a factorisation to check it
        self._highs.setBasis(basis)
        self._budget.work += _WORK_A_RESUME

    def drop_idle(self) -> None:
        """Cuts and columns that have long been so. Call it straight after a solve: the basis then survives."""
        idle = self._solves - self._row_last_used > _CUT_AGE
        idle[: self._matrices.rows.size] = False
        if idle.sum() > _CUTS_DROPPED:
            self._drop_rows(idle)
        active = self._active
        idle = self._optional[active] & (self._solves - self._column_last_used[active] > _COLUMN_AGE)
        if idle.sum() > _COLUMNS_DROPPED:
            self._highs.deleteCols(int(idle.sum()), np.flatnonzero(idle))
            self._active = active[~idle]
            self._position[active] = NO_INDEX
            self._position[self._active] = np.arange(len(self._active))

    def _objective(self) -> float:
        return self._highs.getObjectiveValue() + self._matrices.offset

    def _proven_bound(self, status: Status) -> tuple[float, Floats]:
        """With the reduced costs. A Farkas ray proves infeasibility if it gives a bound above zero without costs."""
        matrices = self._matrices
        self._budget.work += _WORK_A_SOLVE + _WORK_A_COLUMN * len(matrices.cost)
        if status == Status.kInfeasible:
            reduced = np.zeros(len(matrices.cost))
            excess = _dual_bound(self._rows, self._highs.getDualRay()[2], reduced, self.lower, self.upper, EPSILON)
            return (np.inf if excess > EPSILON else -np.inf), reduced
        reduced = matrices.cost.copy()
        duals = np.array(self._highs.getSolution().row_dual)
        return matrices.offset + _dual_bound(self._rows, duals, reduced, self.lower, self.upper, _DUAL_NOISE), reduced

    def _solution(self, bound: float, reduced: Floats) -> Solution:
        x = np.zeros(len(reduced))
        x[self._active] = self._highs.getSolution().col_value
        basic_columns, basic_rows = self._basis()
        self._solves += 1
        self._column_last_used[(x > 0) | (reduced < LP_TOLERANCE)] = self._solves
        self._column_last_used[basic_columns] = self._solves
        binding = np.ones(self._rows.size, bool)
        binding[basic_rows] = False
        self._row_last_used[binding] = self._solves
        return Solution(bound, x, reduced)

    def _basis(self) -> tuple[Ints, Ints]:
        """The basic columns and rows. HiGHS lists row `r` as `-1 - r`."""
        basic = self._highs.getBasicVariables()[1]
        return self._active[basic[basic >= 0]], -1 - basic[basic < 0]

    def _restricted(self, rows: Rows) -> Rows:
        position = self._position[rows.column]
        active = position != NO_INDEX
        entries_before = np.concatenate([[0], active.cumsum()])
        return Rows(entries_before[rows.start], position[active], rows.value[active], rows.lower, rows.upper)

    def _drop_rows(self, dropped: Flags) -> None:
        self._highs.deleteRows(int(dropped.sum()), np.flatnonzero(dropped))
        self._rows = self._rows.take(np.flatnonzero(~dropped))
        self._row_last_used = self._row_last_used[~dropped]

    def _activate(self, columns: Ints) -> None:
        columns = columns[self._position[columns] == NO_INDEX]
        if not len(columns):
            return
        rows = self._rows
        first = len(self._active)
        self._active = np.concatenate([self._active, columns])
        self._position[columns] = first + np.arange(len(columns))
        self._column_last_used[columns] = self._solves
        position = self._position[rows.column]
        entries = np.flatnonzero(position >= first)
        entries = entries[np.argsort(position[entries], kind="stable")]
        start = np.searchsorted(position[entries], self._position[columns])
        row = np.searchsorted(rows.start, entries, side="right") - 1
        figures = self._matrices.cost[columns], self.lower[columns], self.upper[columns]
        self._highs.addCols(len(columns), *figures, len(entries), start, row, rows.value[entries])


@entry_kernel
def _dual_bound(rows: Rows, duals: Floats, reduced: Floats, lower: Floats, upper: Floats, noise: float) -> float:
    """Weak duality. It turns the costs in `reduced` into reduced costs."""
    bound = 0.0
    for row in range(len(duals)):
        dual = duals[row]
        side = rows.lower[row] if dual > 0 else rows.upper[row]
        if dual == 0 or (abs(side) == np.inf and abs(dual) < noise):
            continue
        bound += dual * side
        for entry in range(rows.start[row], rows.start[row + 1]):
            reduced[rows.column[entry]] -= dual * rows.value[entry]
    for column in range(len(reduced)):
        at_lower = reduced[column] >= 0 or (upper[column] == np.inf and reduced[column] > -noise)
        bound += reduced[column] * (lower[column] if at_lower else upper[column])
    return bound
