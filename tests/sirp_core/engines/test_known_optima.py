import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from sirp_core import evaluate, read_instance, solve

pytestmark = pytest.mark.slow
FAULTS = ("abandoned_nodes", "dropped_bounds", "failed_workers", "refused_plans")
TABLES = sorted(Path(__file__).parent.glob("*/optimal.csv"))
ROWS = [(table.parent, *row) for table in TABLES for row in list(csv.reader(table.read_text().splitlines()))[1:]]
FILES = {name: folder / f"{name}.json" for folder, name, _ in ROWS}
OPTIMA = {name: optimal for _, name, optimal in ROWS}
EXTENSIVE_TOO = ("case", "tight", "far", "roads", "retain", "rules02", "fleet02", "products02", "callout02", "orders02")
SLOW_IN_HIGHS = {
    "case06",
    "case13",
    "case17",
    "case26",
    "case31",
    "case40",
    "far01",
    "far04",
    "tight02",
    "tight04",
    "tight11",
}
"""Choosing their visits takes HiGHS longer than all the rest do, so their extensive form is given the tree's."""


def solved_to_its_optimum(name, instance, method):
    plan = solve(instance, gap=1e-5, method=method, time_limit=600, threads=1)
    assert not any(plan.statistics.get(fault) for fault in FAULTS)
    if OPTIMA[name] == "infeasible":
        assert (plan.status, plan.objective, plan.lower_bound, plan.routes) == ("infeasible", None, None, ())
        assert plan.reason
        return plan
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(float(OPTIMA[name]), rel=2e-5)
    assert plan.lower_bound <= float(OPTIMA[name]) + 1e-4
    assert evaluate(instance, plan.routes).costs.total == pytest.approx(plan.objective, rel=1e-7)
    return plan


def with_visits_of(plan, instance):
    visited = np.zeros((instance.site_count, instance.periods), bool)
    for route in plan.routes:
        visited[[instance.site_of[stop.site] for stop in route.stops], route.period - 1] = True
    return replace(instance, visits=replace(instance.visits, pinned=visited, forbidden=~visited))


@pytest.mark.parametrize("name", OPTIMA)
def test_case(name):
    instance = read_instance(FILES[name])
    plan = solved_to_its_optimum(name, instance, "l-shaped")
    if name.startswith("tight") and plan.status == "optimal":
        assert plan.statistics["feasibility_cuts"] > 0
    if name.startswith(EXTENSIVE_TOO):
        solved_to_its_optimum(name, with_visits_of(plan, instance) if name in SLOW_IN_HIGHS else instance, "extensive")


def test_published_optima_of_five_sites_and_of_three_periods_at_ten(shared):
    folder = shared / "benchmarks" / "archetti"
    rows = list(csv.reader((folder / "best_known.csv").read_text().splitlines()))[1:]
    best = {name: float(cost) for name, cost in rows if "n05" in name or "h3_n10" in name}
    found = {
        name: solve(read_instance(folder / f"{name}.dat"), gap=1e-6, time_limit=600, threads=1).objective
        for name in best
    }
    assert len(best) == 18
    assert found == pytest.approx(best, abs=0.011)
