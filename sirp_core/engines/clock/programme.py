"""A linear programme that is stated a table at a time, and may grow after HiGHS has solved it."""

import highspy
import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import coo_array

from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import NumericalError, Status, new_highs, run_lp, run_mip
from sirp_core.engines.numerics import LP_TOLERANCE, NO_INDEX
from sirp_core.engines.rows import NO_ROWS
from sirp_core.model.arrays import Floats, Ints

_WORK_RATE = 0.05
"""These programmes are sparser than those for which `run_lp` counts."""
_MOST_PUMPS = 50
_FIRST_PULL, _FIRM_PULL = 1e-7, 1e-2
_PULL_STEP, _STUCK_STEP = 4.0, 1.3
_MIP_NODES = 200
_MIP_GAP, _ROUGH_GAP = 1e-6, 1e-2
_WORK_A_MIP, _WORK_A_MIP_ROW, _WORK_A_MIP_PIVOT = 0.01, 5e-5, 2e-4


class Programme:
    """Columns and rows are known by their numbers, and -1 stands for none. All arguments broadcast."""

    def __init__(self) -> None:
        self._highs = new_highs(np.zeros(0), np.zeros(0), np.zeros(0), NO_ROWS)
        self._columns: list[Floats] = []
        self._rows: list[Floats] = []
        self._entries: list[Floats] = []
        self._column_count = 0
        self._row_count = 0
        self._whole = False

    def columns(self, lower: ArrayLike, upper: ArrayLike, cost: ArrayLike = 0.0) -> Ints:
        table = np.array(np.broadcast_arrays(cost, lower, upper), dtype=float)
        self._columns.append(table.reshape(3, -1))
        self._column_count += table[0].size
        return np.arange(self._column_count - table[0].size, self._column_count).reshape(table.shape[1:])

    def rows(self, lower: ArrayLike, upper: ArrayLike, *terms: tuple[ArrayLike, ArrayLike]) -> Ints:
        """Each term is columns and their coefficients, one for each row."""
        sides = np.array(np.broadcast_arrays(lower, upper, *(columns for columns, _ in terms))[:2], dtype=float)
        self._rows.append(sides.reshape(2, -1))
        self._row_count += sides[0].size
        rows = np.arange(self._row_count - sides[0].size, self._row_count).reshape(sides.shape[1:])
        for columns, values in terms:
            self.put(rows, columns, values)
        return rows

    def put(self, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        """Entries add up. Their row or their column must be newer than the last solve."""
        entries = np.array(np.broadcast_arrays(rows, columns, values), dtype=float).reshape(3, -1)
        self._entries.append(entries[:, (entries[:2] != NO_INDEX).all(axis=0) & (entries[2] != 0)])

    def set_costs(self, columns: Ints, cost: Floats) -> None:
        self._pass_on()
        self._highs.changeColsCost(columns.size, columns.ravel(), cost.ravel())

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        self._pass_on()
        self._highs.changeColsBounds(columns.size, columns.ravel(), lower.ravel(), upper.ravel())

    def solve(self, budget: Budget) -> Floats | None:
        """The optimum, or None if there is none."""
        self._pass_on()
        return (
            np.array(self._highs.getSolution().col_value)
            if run_lp(self._highs, budget, work_rate=_WORK_RATE) == Status.kOptimal
            else None
        )

    def solve_whole(self, integers: Ints, budget: Budget, gap: float = _MIP_GAP) -> Floats | None:
        """The best point found with those columns whole."""
        self._pass_on()
        budget.check()
        x = run_mip(self._highs, integers, budget, mip_rel_gap=gap, mip_max_nodes=_MIP_NODES)
        pivots = max(self._highs.getInfo().simplex_iteration_count, 0)
        budget.work += _WORK_A_MIP + _WORK_A_MIP_ROW * self._row_count + _WORK_A_MIP_PIVOT * pivots
        self._whole = True
        return x

    def solve_rounded(self, integers: Ints, near: Floats, price: float, budget: Budget) -> Floats | None:
        """A good point with those columns, which cost nothing, whole and next to `near`: a feasibility pump.

        Each is pulled ever harder, though never as hard as `price`, to the nearest whole number. If it does not get
        there, it is pulled the other way. Where that fails, HiGHS looks further afield.
        """
        if self._whole:
            return self.solve_whole(integers, budget, _ROUGH_GAP)
        lower = np.floor(near + LP_TOLERANCE)
        self.set_bounds(integers, lower, np.ceil(near - LP_TOLERANCE))
        pull = np.full(len(integers), _FIRST_PULL)
        up = near - lower > 0.5
        for _ in range(_MOST_PUMPS):
            self.set_costs(integers, price * np.where(up, -pull, pull))
            if (x := self.solve(budget)) is None:
                return None
            stuck = np.abs(x[integers] - x[integers].round()) > LP_TOLERANCE
            if not stuck.any():
                return x
            if pull.min() < _FIRM_PULL:
                up = x[integers] - lower > 0.5
                pull *= _PULL_STEP
            else:
                up = np.where(stuck, ~up, x[integers] - lower > 0.5)
                pull[stuck] = np.minimum(_STUCK_STEP * pull[stuck], 0.5)
        self.set_bounds(integers, np.zeros(len(integers)), np.full(len(integers), np.inf))
        self.set_costs(integers, np.zeros(len(integers)))
        return self.solve_whole(integers, budget, _ROUGH_GAP)

    @property
    def duals(self) -> Floats:
        """[row]"""
        return np.array(self._highs.getSolution().row_dual)

    def _pass_on(self) -> None:
        """Give HiGHS what is new."""
        if not (self._columns or self._rows):
            return
        highs = self._highs
        row, column, value = np.hstack([np.zeros((3, 0)), *self._entries])
        places = row.astype(np.int32), column.astype(np.int32)
        matrix = coo_array((value, places), shape=(self._row_count, self._column_count)).tocsr()
        cost, *bounds = np.hstack([np.zeros((3, 0)), *self._columns])
        lower, upper = np.hstack([np.zeros((2, 0)), *self._rows])
        down = matrix[: highs.getNumRow(), highs.getNumCol() :].tocsc()
        across = matrix[highs.getNumRow() :]
        statuses = (
            highs.addCols(len(cost), cost, *bounds, down.nnz, down.indptr[:-1], down.indices, down.data),
            highs.addRows(len(lower), lower, upper, across.nnz, across.indptr[:-1], across.indices, across.data),
        )
        if highspy.HighsStatus.kError in statuses:
            raise NumericalError("HiGHS refused a number that is too large")
        self._columns = []
        self._rows = []
        self._entries = []
