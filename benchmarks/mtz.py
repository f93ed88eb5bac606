"""sirp against what a user would write instead: the paper's MTZ model as one Pyomo extensive form on HiGHS.

    python -m benchmarks.mtz --shared DIR [--match _n10_] [--jobs 1]

Both get a gap of 0.1%, and a time-out counts as its 60 seconds. Model building counts for both. sirp runs first and
alone; HiGHS's MIP search uses one core, so `--jobs` may run several of those at once.
"""

import argparse
import re
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from scipy.stats import gmean

from sirp_core import Instance, read_instance, solve
from sirp_core.engines.periodic.formulation.quantities import add_cover, quantity_model
from sirp_core.engines.periodic.formulation.stocks import add_stocks
from sirp_core.engines.periodic.problem.preparing import prepare

TIME_OUT = 60.0


def mtz_model(instance: Instance) -> pyo.ConcreteModel:
    """One vehicle, with the paper's rows (18), (20) and (22)-(31) for its route."""
    problem = prepare(instance.inner)
    m, capacity, stocks = quantity_model(problem), problem.routing.types["capacity"][0], problem.recourse
    add_cover(m, problem)
    m.arcs = pyo.Set(initialize=[(i, j) for i in m.nodes for j in m.nodes if i != j])
    m.x = pyo.Var(m.arcs, m.periods, within=pyo.Binary)
    m.y = pyo.Var(m.nodes, m.periods, within=pyo.Binary)
    m.u = pyo.Var(m.sites, m.periods, within=pyo.NonNegativeReals)
    m.rows = pyo.ConstraintList()
    for t in m.periods:
        m.rows.add(sum(m.quantity[:, t]) <= capacity)
        for i in m.nodes:
            m.rows.add(sum(m.x[i, j, t] for j in m.nodes if j != i) == m.y[i, t])
            m.rows.add(sum(m.x[j, i, t] for j in m.nodes if j != i) == m.y[i, t])
        for i in m.sites:
            m.rows.add(m.quantity[i - 1, t] <= stocks.mean[i - 1, t:].sum() * m.y[i, t])
            m.rows.add(m.quantity[i - 1, t] <= m.u[i, t])
            m.rows.add(m.u[i, t] <= capacity * m.y[i, t])
            m.rows.add(m.y[i, t] <= m.y[0, t])
        for i, j in m.arcs:
            if i and j:
                m.rows.add(capacity * (1 - m.x[i, j, t]) + m.u[i, t] >= m.u[j, t] + m.quantity[j - 1, t])
    m.scenario = pyo.Block(range(len(instance.scenarios)))
    for s, block in m.scenario.items():
        add_stocks(block, problem, stocks.scenario(s))
    recourse = sum(p * m.scenario[s].cost for s, p in enumerate(instance.scenarios.probability))
    travel = sum(problem.routing.cost[i, j] * x for (i, j, _), x in m.x.items())
    m.total = pyo.Objective(expr=problem.money(travel + m.cover.cost + recourse))
    return m


def time_mtz(path: Path) -> tuple[float, float]:
    """Seconds, and the best cost found."""
    instance, began = read_instance(path), time.perf_counter()
    options = {"mip_rel_gap": 1e-3, "time_limit": TIME_OUT}
    result = pyo.SolverFactory("highs").solve(mtz_model(instance), load_solutions=False, options=options)
    return min(time.perf_counter() - began, TIME_OUT), result.problem.upper_bound or np.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with benchmarks/paper")
    parser.add_argument("--match", default="_n10_")
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    paths = sorted((options.shared / "benchmarks" / "paper").glob("*.json"))
    paths = [path for path in paths if re.search(options.match, path.stem)]
    plans = [solve(read_instance(path), time_limit=TIME_OUT) for path in paths]
    ours, theirs = [plan.statistics["seconds"] for plan in plans], []
    # HiGHS hangs in a process forked from one that has used it.
    with ProcessPoolExecutor(options.jobs, get_context("spawn")) as pool:
        for path, plan, own, (seconds, cost) in zip(paths, plans, ours, pool.map(time_mtz, paths), strict=True):
            print(
                f"{path.stem}: sirp {plan.objective:.2f} in {own:.2f} s; MTZ {cost:.2f} in {seconds:.1f} s", flush=True
            )
            theirs.append(seconds)
    print(f"geometric means: sirp {gmean(ours):.3f} s, MTZ {gmean(theirs):.1f} s ({theirs.count(TIME_OUT)} time-outs)")
    print(f"{gmean(theirs) / gmean(ours):.1f} times faster")


if __name__ == "__main__":
    main()
