"""Coelho, Cordeau and Laporte's dynamic instances, lived day by day with sirp's own forecasts.

    python -m benchmarks.dynamic --shared DIR [--time-limit 2] [--match REGEX] [--jobs 1] [--seed 0]

Each day is planned on one thread from the demand seen so far. As that set has it, the cost is travel, holding on
closing stock and lost sales. That set has no retains. A plan may count on them for its later days, but a day that is
driven with one, or with a transfer, ends the benchmark.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.settings.sections import Solver
from sirp_core import Depot, Fleet, Instance, Sites
from sirp_core.formats.instance_file import rounded_distances
from sirp_core.model.prices import default_retain_cost
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.backtest.policies import Replanning
from sirp_core.planning.backtest.simulator import Replay, simulate
from sirp_core.planning.judging import certain
from sirp_core.planning.policy import PlanOptions
from sirp_core.scenarios import fit_scenarios

PAST = 50
HORIZON = 7


def read_replay(path: Path, seed: int) -> Replay:
    head, depot, *rows = ([float(word) for word in line.split()] for line in path.read_text().strip().splitlines())
    sites, periods = np.array(rows), int(head[1])
    demand = sites[:, 4 : 4 + PAST + periods, None]
    network = Instance(
        Depot("0", depot[3], depot[-1], np.array(depot[4:-1])),
        Sites(tuple(f"{number:.0f}" for number in sites[:, 0]), sites[:, 3], *sites[:, -3:].T),
        Fleet(1, head[2]),
        rounded_distances(np.vstack([depot[1:3], sites[:, 1:3]])),
        certain(np.zeros((len(sites), periods))),
    ).inner
    outlooks = tuple(
        fit_scenarios(demand[:, : PAST + t], min(max(periods - t, 1), HORIZON), seed=seed) for t in range(periods + 1)
    )
    return Replay(replace(network, retain_cost=default_retain_cost(network)), outlooks, demand[:, PAST:])


def measure(options: argparse.Namespace, path: Path) -> float:
    solver = Solver(time_limit=options.time_limit, seed=options.seed, threads=1)
    days = simulate(read_replay(path, options.seed), Replanning(PlanOptions(solver))).periods
    if any(day.retained > TOLERANCE or day.transshipped for day in days):
        raise SystemExit(f"{path.stem}: a delivery did not fit, or was sent on, which this set does not allow")
    cost = sum(day.routing_cost + day.holding_cost + day.shortage_cost for day in days)
    print(path.stem, f"{cost:.2f}", flush=True)
    return cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with benchmarks/dynamic")
    parser.add_argument("--match", default="", help="only instances whose names match")
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for each day")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    folder = options.shared / "benchmarks" / "dynamic"
    paths = [path for path in sorted(folder.glob("dirp-*.txt")) if re.search(options.match, path.stem)]
    with ProcessPoolExecutor(options.jobs) as pool:
        costs = pd.Series(pool.map(partial(measure, options), paths), [path.stem for path in paths])
    known = pd.read_csv(folder / "best_known.csv", index_col="instance").loc[costs.index, ["coelho", "hgs_dsirp"]]
    below = 100 * (1 - known.rdiv(costs, axis=0))
    table = below.groupby(below.index.str.split("-").str[1].astype(int).rename("sites")).mean()
    table.loc["all"] = below.mean()
    print("% below the published cost", table.round(1).to_string(), sep="\n")


if __name__ == "__main__":
    main()
