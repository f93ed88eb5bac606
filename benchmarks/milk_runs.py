"""Middle-sized networks of many kinds, each against its milk run, with and without retains.

python -m benchmarks.milk_runs --shared DIR [--time-limit 10] [--threads 2] [--jobs 1]
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from sirp_core import evaluate, read_instance, solve
from sirp_core.model.prices import default_retain_cost


def measure(options: argparse.Namespace, name: str, milk_run: float) -> dict[str, float]:
    plain, ratios = read_instance(options.shared / "networks" / f"{name}.json"), {}
    for kind, instance in (("plain", plain), ("retains", replace(plain, retain_cost=default_retain_cost(plain.inner)))):
        plan = solve(instance, time_limit=options.time_limit, work_limit=options.work_limit, threads=options.threads)
        checked = evaluate(instance, plan)
        ratios[kind] = checked.costs.total / milk_run if checked.costs and checked.feasible else float("inf")
    print(name, *(f"{ratio:.3f}" for ratio in ratios.values()), flush=True)
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with networks/")
    parser.add_argument("--match", default="", help="only networks whose names match")
    parser.add_argument("--time-limit", type=float, default=10)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=1)
    options = parser.parse_args()
    costs = pd.read_csv(options.shared / "networks" / "milk_run.csv", index_col="instance")["milk_run"]
    costs = costs[[bool(re.search(options.match, name)) for name in costs.index]]
    with ProcessPoolExecutor(options.jobs) as pool:
        ratios = pd.DataFrame(pool.map(partial(measure, options), costs.index, costs))
    print(ratios.agg(["median", "max"]).round(3).to_string())


if __name__ == "__main__":
    main()
