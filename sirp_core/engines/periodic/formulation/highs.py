"""Running HiGHS so that it can be stopped, and its work counted."""

from typing import Any

import highspy
import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.rows import Rows
from sirp_core.model.arrays import Floats, Ints

Highs = Any
"""A `highspy.Highs`, whose type stubs lack several of its methods."""
Status = highspy.HighsModelStatus
_EITHER, _DUAL, _PRIMAL = 0, 1, 4
"""Simplex strategies. The first takes the primal method after columns are added, and the dual after cuts."""


class NumericalError(RuntimeError):
    """HiGHS could neither solve an LP nor prove it infeasible."""


def new_highs(cost: Floats, lower: Floats, upper: Floats, rows: Rows) -> Highs:
    """Set up for many small re-solves. `threads` is left alone: HiGHS fixes it for the process at the first solve."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("simplex_strategy", _EITHER)
    highs.setOptionValue("simplex_scale_strategy", 0)
    highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
    none = np.zeros(0, np.int32)
    highs.addCols(len(cost), cost, lower, upper, 0, none, none, np.zeros(0))
    add_rows(highs, rows)
    return highs


def add_rows(highs: Highs, rows: Rows) -> None:
    if rows.size:
        highs.addRows(rows.size, rows.lower, rows.upper, len(rows.value), rows.start[:-1], rows.column, rows.value)


def run_lp(highs: Highs, budget: Budget, iterations: int | None = None) -> Status:
    """Solve to the optimum, infeasibility or the `objective_bound`, or for at most `iterations`.

    It runs in slices counted in iterations, so that looking at the clock between them does not change the result.
    """
    size = highs.getNumNz() + 10 * highs.getNumRow() + 2 * highs.getNumCol()
    highs.setOptionValue("simplex_iteration_limit", iterations or max(200, 200_000_000 // (size + 1)))
    remedies = None
    while True:
        budget.check()
        highs.run()
        status = highs.getModelStatus()
        budget.work += 1e-4 + size * (4e-8 + 4e-9 * max(highs.getInfoValue("simplex_iteration_count")[1], 0))
        if status in (Status.kOptimal, Status.kInfeasible, Status.kObjectiveBound) or (
            iterations and status == Status.kIterationLimit
        ):
            if remedies is not None:
                highs.setOptionValue("simplex_strategy", _EITHER)
            return status
        if status != Status.kIterationLimit:
            remedies = [_PRIMAL, _DUAL] if remedies is None else remedies
            if not remedies:
                raise NumericalError(f"HiGHS ended an LP with the status {status.name}")
            highs.clearSolver()
            highs.setOptionValue("simplex_strategy", remedies.pop())


def run_mip(highs: Highs, integers: Ints, budget: Budget, **options: float) -> Floats | None:
    """Solve with `integers` whole, within the budget. Returns the best point found."""

    def interrupt(event: highspy.HighsCallbackEvent) -> None:
        if budget.stopped:
            event.interrupt()

    highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    highs.resetOptions()
    usual = {"output_flag": False, "mip_feasibility_tolerance": 1e-7, "time_limit": max(budget.seconds_left, 0.01)}
    for name, value in (usual | options).items():
        highs.setOptionValue(name, value)
    highs.cbMipInterrupt += interrupt
    highs.run()
    highs.cbMipInterrupt -= interrupt
    solution = highs.getSolution()
    return (
        np.array(solution.col_value) if solution.value_valid and highs.getInfo().primal_solution_status == 2 else None
    )
