"""The L-shaped method against the extensive form as scenarios grow: `expected`, 10 sites, 3 periods, rate 0.05.

    python -m benchmarks.decomposition --shared DIR [--networks low_h3_n10_1 high_h3_n10_2] [--time-limit 600]

Each scenario moves every demand of the network independently by up to 20%. Each solve has a process of its own.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.memory import peak_gigabytes
from benchmarks.suites import as_expected
from sirp_core import Scenarios, read_instance, solve
from sirp_core.engines.api import Method

RUNS: list[tuple[int, Method]] = [(200, "l-shaped"), (2000, "l-shaped"), (200, "extensive")]


def measure(path: Path, count: int, method: Method, time_limit: float) -> str:
    instance = as_expected(read_instance(path))
    demand = instance.scenarios.mean * np.random.default_rng(0).uniform(
        0.8, 1.2, (count, *instance.scenarios.mean.shape)
    )
    instance = replace(instance, scenarios=Scenarios(demand.round(), np.full(count, 1 / count)))
    plan = solve(instance, method=method, time_limit=time_limit)
    return f"{plan.statistics['seconds']:.2f} s, {peak_gigabytes():.2f} GB; {plan.summary()}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with benchmarks/archetti")
    parser.add_argument("--networks", nargs="+", default=["low_h3_n10_1", "high_h3_n10_2"])
    parser.add_argument("--time-limit", type=float, default=600)
    options = parser.parse_args()
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in options.networks:
            path = options.shared / "benchmarks" / "archetti" / f"{name}.dat"
            for count, method in RUNS:
                result = pool.submit(measure, path, count, method, options.time_limit).result()
                print(f"{name}, {count} scenarios, {method}: {result}", flush=True)


if __name__ == "__main__":
    main()
