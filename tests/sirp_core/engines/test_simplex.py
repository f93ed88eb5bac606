"""The tree's LP against HiGHS, through cuts, branches and warm starts."""

import numpy as np
import pytest

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.formulation.highs import Status, new_highs, run_lp
from sirp_core.engines.periodic.formulation.matrices import Matrices
from sirp_core.engines.periodic.formulation.rows import stack, table_rows
from sirp_core.engines.periodic.tree.lp import simplex
from sirp_core.engines.periodic.tree.lp.lazy_lp import LazyLP, Point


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
    lp = LazyLP(matrices, optional, ~optional, Budget(600))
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
        assert (point.value if isinstance(point, Point) else point) == pytest.approx(right, abs=1e-6)
        if isinstance(point, Point):
            assert cost @ point.x == pytest.approx(right, abs=1e-6)
            assert (rows.activity(point.x) > rows.lower - 1e-6).all()
            start, lp = lp.warm_start(), LazyLP(matrices, optional, ~optional, Budget(600))
            lp.resume(start)
            lp.set_bounds(lower, most)
            rows = stack([matrices.rows, start.cuts])
            assert lp.solve(np.inf).value == pytest.approx(right, abs=1e-6)


def test_it_agrees_with_highs_and_seldom_needs_it(monkeypatch):
    rescue, rescues = LazyLP._rescue, []
    monkeypatch.setattr(LazyLP, "_rescue", lambda self, cutoff: rescues.append(cutoff) or rescue(self, cutoff))
    for seed in range(30):
        solve_in_turn(seed)
    assert len(rescues) <= 10


@pytest.mark.parametrize("claim", [simplex.OPTIMAL, simplex.INFEASIBLE, simplex.CUT_OFF, simplex.FAILED])
def test_a_wrong_answer_of_the_simplex_method_is_not_believed(monkeypatch, claim):
    random = np.random.default_rng(0)
    monkeypatch.setattr(simplex, "dual_simplex", lambda rows, *_: (claim, random.normal(size=rows.size), 0.0))
    for seed in range(3):
        solve_in_turn(seed)
