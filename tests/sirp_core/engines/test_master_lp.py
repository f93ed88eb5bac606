"""The master's LP, with its lazy columns, cuts and warm starts, against the whole LP solved from nothing."""

import numpy as np
import pytest

from sirp_core.engines.budget import Budget
from sirp_core.engines.highs import NumericalError, Status, new_highs, run_lp
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.tree import lp as master_lp
from sirp_core.engines.periodic.tree.lp import MasterLP, Solution
from sirp_core.engines.rows import stack, table_rows


def optimum(cost, lower, upper, rows):
    highs = new_highs(cost, lower, upper, rows)
    return highs.getObjectiveValue() if run_lp(highs, Budget(600)) == Status.kOptimal else np.inf


def solve_in_turn(seed):
    """Small whole figures make the LPs degenerate, and some columns have no upper bound."""
    random, size = np.random.default_rng(seed), 20 + 3 * seed
    upper = random.choice([1.0, 3.0, np.inf], size)
    cost, inside = random.integers(0, 6, size) - 2.0 * (upper == 1), random.integers(0, 2, size)

    def rows_through(count, equal):
        table = random.integers(-2, 4, (count, size)) * (random.random((count, size)) < 0.15) * 1.0
        least = table @ inside
        return table_rows(np.arange(size), table, lower=least, upper=least if equal else np.inf)

    rows, optional = stack([rows_through(size // 4, True), rows_through(size // 4, False)]), random.random(size) < 0.6
    matrices = Matrices(cost, 0.0, np.zeros(size), upper, np.zeros(size, bool), rows, {})
    lp = MasterLP(matrices, optional, ~optional, Budget(600))
    feasible = 0
    for _ in range(12):
        lower, most, draw = np.zeros(size), upper.copy(), random.random(size)
        lower[draw < 0.04], most[draw > 0.9] = 1.0, 0.0
        lp.set_bounds(lower, most)
        cuts = rows_through(3, False)
        lp.add(cuts)
        rows = stack([rows, cuts])
        right = optimum(cost, lower, most, rows)
        if np.isfinite(right):
            assert right - 1 <= lp.solve(right - 1) <= right + 1e-6
        point = lp.solve(np.inf)
        assert (point.bound if isinstance(point, Solution) else point) == pytest.approx(right, abs=1e-6)
        if isinstance(point, Solution):
            feasible += 1
            assert cost @ point.x == pytest.approx(right, abs=1e-6)
            assert (rows.activity(point.x) > rows.lower - 1e-6).all()
            start, lp = lp.warm_start(point), MasterLP(matrices, optional, ~optional, Budget(600))
            lp.resume(start)
            lp.set_bounds(lower, most)
            rows = stack([matrices.rows, start.cuts])
            assert lp.solve(np.inf).bound == pytest.approx(right, abs=1e-6)
    return feasible


@pytest.mark.slow
def test_it_agrees_with_the_whole_lp():
    feasible = sum(solve_in_turn(seed) for seed in range(30))
    assert 60 < feasible < 12 * 30 - 60


@pytest.mark.parametrize("claim", [Status.kInfeasible, Status.kObjectiveBound])
def test_a_status_that_the_duals_do_not_prove_gives_no_bound(monkeypatch, claim):
    """HiGHS is stopped after one pivot, and is said to have finished."""
    rows = table_rows(np.arange(6), np.eye(6), lower=1.0)
    matrices = Matrices(np.ones(6), 0.0, np.zeros(6), np.full(6, 2.0), np.zeros(6, bool), rows, {})
    lp = MasterLP(matrices, np.zeros(6, bool), np.ones(6, bool), Budget(600))

    def hasty(highs, budget, **_):
        highs.clearSolver()
        run_lp(highs, budget, most_pivots=1)
        return claim

    monkeypatch.setattr(master_lp, "run_lp", hasty)
    with pytest.raises(NumericalError):
        lp.solve(cutoff=7.0)
