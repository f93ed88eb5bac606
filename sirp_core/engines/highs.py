"""Running HiGHS so that it can be stopped, and its work counted."""

from typing import Any

import highspy
import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import LP_TOLERANCE
from sirp_core.engines.rows import Rows
from sirp_core.model.arrays import Floats, Ints

Highs = Any
"""A `highspy.Highs`, whose type stubs lack several of its methods."""
Status = highspy.HighsModelStatus

_EITHER, _DUAL, _PRIMAL = 0, 1, 4
"""Simplex strategies. The first takes the primal method after columns are added, and the dual after cuts."""
_DEVEX = 1
_LP_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": _EITHER,
    "simplex_scale_strategy": 0,  # the problem is scaled already
    "simplex_dual_edge_weight_strategy": _DEVEX,  # steepest edges take longer to set up than a re-solve lasts
}
_WORK_A_RUN, _WORK_AN_ENTRY, _WORK_AN_ENTRY_A_PIVOT = 1e-4, 4e-8, 4e-9
_ENTRIES_A_ROW, _ENTRIES_A_COLUMN = 10, 2
"""A row, or a column, takes as long as so many entries of the matrix."""
_SLICE, _FEWEST_PIVOTS = 200_000_000, 200
"""Between two looks at the clock: entries times pivots, and pivots."""
_LEAST_SECONDS = 0.01


class NumericalError(RuntimeError):
    """An LP could be neither solved nor proven infeasible."""


def new_highs(cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> Highs:
    """Set up for many small re-solves. `threads` is left alone: HiGHS fixes it for the process at the first solve."""
    highs = highspy.Highs()
    _set_options(highs, _LP_OPTIONS)
    none = np.zeros(0, np.int32)
    highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))
    add_rows(highs, rows)
    return highs


def add_rows(highs: Highs, rows: Rows) -> None:
    if rows.size:
        highs.addRows(rows.size, rows.lower, rows.upper, len(rows.value), rows.start[:-1], rows.column, rows.value)


def run_lp(highs: Highs, budget: Budget, most_pivots: int | None = None, work_rate: float = 1.0) -> Status:
    """Solve to the optimum, infeasibility or the `objective_bound`, or for `most_pivots`.

    It runs in slices counted in pivots, so that looking at the clock between them does not change the result.
    `work_rate` is for a kind of LP that is quicker or slower than its size suggests.
    """
    size = highs.getNumNz() + _ENTRIES_A_ROW * highs.getNumRow() + _ENTRIES_A_COLUMN * highs.getNumCol()
    highs.setOptionValue("simplex_iteration_limit", most_pivots or max(_FEWEST_PIVOTS, _SLICE // (size + 1)))
    highs.setOptionValue("simplex_strategy", _EITHER)
    remedies = [_PRIMAL, _DUAL]
    while True:
        budget.check()
        highs.run()
        status = highs.getModelStatus()
        pivots = max(highs.getInfoValue("simplex_iteration_count")[1], 0)
        budget.work += work_rate * (_WORK_A_RUN + size * (_WORK_AN_ENTRY + _WORK_AN_ENTRY_A_PIVOT * pivots))
        if status in (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound):
            return status
        if status == Status.kIterationLimit:
            if most_pivots:
                return status
        elif remedies:
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", remedies.pop())
        else:
            raise NumericalError(f"HiGHS ended an LP with the status {status.name}")


def run_mip(highs: Highs, integers: Ints, budget: Budget, **options: float) -> Floats | None:
    """Solve with `integers` whole, within the budget. Returns the best point found."""

    def interrupt(event: highspy.HighsCallbackEvent) -> None:
        if budget.stopped:
            event.interrupt()

    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    highs.resetOptions()
    seconds = max(budget.seconds_left, _LEAST_SECONDS)
    _set_options(highs, {"output_flag": False, "mip_feasibility_tolerance": LP_TOLERANCE, "time_limit": seconds})
    _set_options(highs, options)
    highs.cbMipInterrupt += interrupt
    highs.run()
    highs.cbMipInterrupt -= interrupt
    solution = highs.getSolution()
    if solution.value_valid and highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible:
        return np.array(solution.col_value)
    return None


def _set_options(highs: Highs, options: dict[str, Any]) -> None:
    for name, value in options.items():
        highs.setOptionValue(name, value)
