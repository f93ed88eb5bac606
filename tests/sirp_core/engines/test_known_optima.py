import csv
from itertools import product
from pathlib import Path

import pytest

from sirp_core import evaluate, read_instance, solve

pytestmark = pytest.mark.slow
FAULTS = ("abandoned_nodes", "dropped_bounds", "failed_workers", "refused_plans")
TABLES = sorted(Path(__file__).parent.glob("*/optimal.csv"))
ROWS = [(table.parent, *row) for table in TABLES for row in list(csv.reader(table.read_text().splitlines()))[1:]]
FILES = {name: folder / f"{name}.json" for folder, name, _ in ROWS}
OPTIMA = {name: optimal for _, name, optimal in ROWS}
ASKED_FOR = [
    name for name in OPTIMA if name.startswith(("case", "tight", "far", "roads", "retain")) or name.endswith("02")
]


@pytest.mark.parametrize(("name", "method"), [*product(OPTIMA, ["l-shaped"]), *product(ASKED_FOR, ["extensive"])])
def test_case(name, method):
    instance = read_instance(FILES[name])
    plan = solve(instance, gap=1e-5, method=method, time_limit=600, threads=1)
    assert not any(plan.statistics.get(name) for name in FAULTS)
    if OPTIMA[name] == "infeasible":
        assert (plan.status, plan.objective, plan.lower_bound, plan.routes) == ("infeasible", None, None, ())
        assert plan.reason
        return
    assert plan.status == "optimal"
    assert plan.objective == pytest.approx(float(OPTIMA[name]), rel=2e-5)
    assert plan.lower_bound <= float(OPTIMA[name]) + 1e-4
    assert evaluate(instance, plan.routes).costs.total == pytest.approx(plan.objective, rel=1e-7)
    if name.startswith("tight") and method == "l-shaped":
        assert plan.statistics["feasibility_cuts"] > 0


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
