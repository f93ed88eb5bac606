"""The master's LP, of which HiGHS sees only the rows that bind and the columns that price out."""

from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import NDArray

from sirp_core.arrays import Floats, Ints
from sirp_core.solver.budget import Budget
from sirp_core.solver.compiling import entry_kernel
from sirp_core.solver.model.highs import Status, add_rows, new_highs, run_lp
from sirp_core.solver.model.rows import NO_ROWS, Rows, stack
from sirp_core.solver.tree.master import Master

_ROW_PATIENCE = 6
_COLUMN_PATIENCE = 60
"""Solves for which a cut may be slack, or a column unwanted, before it leaves the LP."""

_LOWER, _BASIC, _UPPER = range(3)
_STATUS = np.array([highspy.HighsBasisStatus(status) for status in range(3)], dtype=object)


@dataclass(frozen=True, eq=False)
class Point:
    value: float
    x: Floats
    reduced_cost: Floats


@dataclass(frozen=True, eq=False)
class WarmStart:
    """Enough of a solved LP to resume from it in any copy: its binding cuts and its basis."""

    cuts: Rows
    basic_columns: Ints
    raised_columns: Ints
    """Those at their upper bounds."""
    row_status: NDArray[np.int8]
    """For the model's own rows."""


class LazyLP:
    def __init__(self, master: Master, budget: Budget) -> None:
        matrices = master.matrices
        self._matrices, self._optional, self._budget = matrices, master.optional, budget
        self.lower, self.upper = matrices.lower.copy(), matrices.upper.copy()
        self._columns = np.flatnonzero(master.initial)
        self._position = np.full(len(matrices.cost), -1)
        self._position[self._columns] = np.arange(len(self._columns))
        self._rows = matrices.rows
        self._row_used = np.zeros(self._rows.size, np.int64)
        self._column_used = np.zeros(len(matrices.cost), np.int64)
        self._solves = 0
        shown = self._columns
        self._highs = new_highs(matrices.cost[shown], self.lower[shown], self.upper[shown], self._visible(self._rows))

    def add(self, cuts: Rows) -> None:
        add_rows(self._highs, self._visible(cuts))
        self._rows = stack([self._rows, cuts])
        self._row_used = np.concatenate([self._row_used, np.full(cuts.size, self._solves)])

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper))
        self.lower, self.upper = lower, upper
        hidden = self._position[changed] < 0
        shown = changed[~hidden]
        if len(shown):
            self._highs.changeColsBounds(len(shown), self._position[shown], lower[shown], upper[shown])
        self._show(changed[hidden & (lower[changed] > 0)])

    def solve(self, cutoff: float) -> Point | float:
        """The optimum over all columns; or, if that is not below `cutoff`, just a bound that shows it."""
        highs, cost, offset = self._highs, self._matrices.cost, self._matrices.offset
        highs.setOptionValue("objective_bound", cutoff - offset + 1e-6)
        while True:
            status = run_lp(highs, self._budget)
            self._budget.work += 3e-4 + 1e-8 * len(cost)
            feasible = status != Status.kInfeasible
            if feasible:
                solution = highs.getSolution()
                duals = np.array(solution.row_dual)
            else:
                duals = highs.getDualRay()[2]
            reduced = _reduced_costs(self._rows, duals, cost * feasible)
            hidden = (self._position < 0) & (self.upper > 0)
            wanted = np.flatnonzero(hidden & (reduced < -1e-7) if feasible or duals.any() else hidden)
            if status == Status.kObjectiveBound:
                if (bound := self._dual_bound(duals, reduced)) >= cutoff:
                    return bound
                if not len(wanted):
                    highs.setOptionValue("objective_bound", np.inf)
            elif not len(wanted):
                break
            most = 20 + len(self._columns) // 5
            self._show(np.sort(wanted[np.argsort(reduced[wanted], kind="stable")[:most]]))
        value = highs.getObjectiveValue() + offset if feasible else np.inf
        if value >= cutoff:
            return value
        x = np.zeros(len(cost))
        x[self._columns] = solution.col_value
        self._solves += 1
        self._column_used[(x > 0) | (reduced < 1e-7)] = self._solves
        basic = highs.getBasicVariables()[1]
        binding = np.ones(self._rows.size, bool)
        binding[-1 - basic[basic < 0]] = False
        self._row_used[binding] = self._solves
        return Point(value, x, reduced)

    def _dual_bound(self, duals: Floats, reduced: Floats) -> float:
        """Weak duality, which holds wherever the simplex method stopped."""
        bound = self._matrices.offset
        for prices, lower, upper in ((duals, self._rows.lower, self._rows.upper), (reduced, self.lower, self.upper)):
            side = np.where(prices > 0, lower, upper)
            side[np.isinf(side) & (np.abs(prices) < 1e-7)] = 0.0
            bound += float(prices @ side)
        return bound

    def probe(self, choices: list[tuple[int, float, float]], iterations: int) -> list[float]:
        """Estimate the optimum with each column in turn between new bounds. Unpriced, so it proves nothing."""
        highs, values = self._highs, []
        basis = highs.getBasis()
        for column, lower, upper in choices:
            highs.changeColBounds(self._position[column], lower, upper)
            status = run_lp(highs, self._budget, iterations)
            values.append(np.inf if status == Status.kInfeasible else highs.getObjectiveValue() + self._matrices.offset)
            highs.changeColBounds(self._position[column], self.lower[column], self.upper[column])
            highs.setBasis(basis)
        return values

    def warm_start(self, point: Point) -> WarmStart:
        """Call it while `point` is still the LP's solution."""
        basic, own = self._highs.getBasicVariables()[1], self._matrices.rows
        status = np.where(np.isinf(self._rows.lower), _UPPER, _LOWER).astype(np.int8)
        status[-1 - basic[basic < 0]] = _BASIC
        cuts = self._rows.take(own.size + np.flatnonzero(status[own.size :] != _BASIC))
        return WarmStart(
            cuts, self._columns[basic[basic >= 0]], np.flatnonzero(point.x > self.lower + 1e-7), status[: own.size]
        )

    def resume(self, start: WarmStart) -> None:
        highs, own = self._highs, self._matrices.rows
        highs.deleteRows(self._rows.size - own.size, np.arange(own.size, self._rows.size))
        self._rows, self._row_used = own, self._row_used[: own.size]
        needed = np.union1d(start.basic_columns, start.raised_columns)
        self._show(needed[self._position[needed] < 0])
        self.add(start.cuts)
        status = np.full(len(self._columns), _LOWER)
        status[self._position[start.raised_columns]] = _UPPER
        status[self._position[start.basic_columns]] = _BASIC
        basis = highspy.HighsBasis()
        basis.col_status = _STATUS[status].tolist()
        basis.row_status = _STATUS[start.row_status].tolist() + [_STATUS[_LOWER]] * start.cuts.size
        basis.valid, basis.alien = True, False
        highs.setBasis(basis)
        self._budget.work += 5e-4

    def tidy(self) -> None:
        """Drop cuts and columns that have long been idle. Call it straight after a solve: the basis then survives."""
        idle = self._solves - self._row_used > _ROW_PATIENCE
        idle[: self._matrices.rows.size] = False
        if idle.sum() > 10:
            self._highs.deleteRows(int(idle.sum()), np.flatnonzero(idle))
            self._rows, self._row_used = self._rows.take(np.flatnonzero(~idle)), self._row_used[~idle]
        columns = self._columns
        idle = self._optional[columns] & (self._solves - self._column_used[columns] > _COLUMN_PATIENCE)
        if idle.sum() > 20:
            self._highs.deleteCols(int(idle.sum()), np.flatnonzero(idle))
            self._columns = columns[~idle]
            self._position[columns[idle]] = -1
            self._position[self._columns] = np.arange(len(self._columns))

    def _visible(self, rows: Rows) -> Rows:
        position = self._position[rows.column]
        shown = position >= 0
        before = np.concatenate([NO_ROWS.start, shown.cumsum()])
        return Rows(before[rows.start], position[shown], rows.value[shown], rows.lower, rows.upper)

    def _show(self, columns: Ints) -> None:
        if not len(columns):
            return
        rows, first = self._rows, len(self._columns)
        self._position[columns] = first + np.arange(len(columns))
        self._columns = np.concatenate([self._columns, columns])
        self._column_used[columns] = self._solves
        position = self._position[rows.column]
        entries = np.flatnonzero(position >= first)
        entries = entries[np.argsort(position[entries], kind="stable")]
        start = np.searchsorted(position[entries], self._position[columns])
        row = np.searchsorted(rows.start, entries, side="right") - 1
        bounds = self.lower[columns], self.upper[columns]
        self._highs.addCols(
            len(columns), self._matrices.cost[columns], *bounds, len(entries), start, row, rows.value[entries]
        )


@entry_kernel
def _reduced_costs(rows: Rows, duals: Floats, reduced: Floats) -> Floats:
    for row in range(len(duals)):
        if duals[row]:
            for entry in range(rows.start[row], rows.start[row + 1]):
                reduced[rows.column[entry]] -= duals[row] * rows.value[entry]
    return reduced
