"""What `stochastic` saves on each rival over the last 56 days of the real histories, seed by seed.

    python -m benchmarks.backtest --shared DIR [--work-limit 1] [--seeds 0 1 2] [--workspaces atm] [--jobs 2] [--room]

The rivals are tuned once, on the days before, as `sirp backtest` tunes them. Solves end on their work limit, so a run
repeats exactly. `--room` adds two replays of the first seed that show what is lost to the forecast and to the search:
one knows all demand beforehand, and one has ten times the work.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replays import by_work, prepared
from schemas.settings.planning import PolicyName
from sirp_core.engines.periodic.engine import ensure_compiled
from sirp_core.planning.backtest.replay import Backtest, make_policy, tuned
from sirp_core.planning.backtest.simulator import simulate
from sirp_core.planning.judging import certain

POLICIES: tuple[PolicyName, ...] = ("stochastic", "forecast", "may_go")


def with_foresight(backtest: Backtest) -> Backtest:
    """Beyond the last day replayed, the forecast stands in."""
    replay = backtest.test
    demand, horizon = np.hstack([replay.demand, replay.outlooks[-1].mean]), replay.outlooks[0].demand.shape[2]
    outlooks = tuple(certain(demand[:, t : t + horizon]) for t in range(len(replay.outlooks)))
    return replace(backtest, test=replace(replay, outlooks=outlooks))


def replayed(label: str, backtest: Backtest, name: PolicyName, tuning: dict[str, float]) -> dict[str, object]:
    outcome = simulate(backtest.test, make_policy(name, backtest.options, **tuning))
    figures = {"cost": outcome.total_cost, "fill %": 100 * outcome.fill_rate, "kept %": 100 * (outcome.stops_kept or 0)}
    seed = backtest.options.solver.seed
    print(label, seed, tuning, *(f"{key} {value:.1f}" for key, value in figures.items()), flush=True)
    return {"policy": label, "seed": seed} | figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm, data/bikes and data/bakery")
    parser.add_argument("--workspaces", nargs="+", default=["bikes", "atm", "bakery"])
    parser.add_argument("--policies", nargs="+", choices=POLICIES, default=POLICIES)
    parser.add_argument("--periods", type=int, default=56)
    parser.add_argument("--work-limit", type=float, default=1.0, help="for each plan")
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2], help="of the solver and of PyVRP")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--room", action="store_true")
    options = parser.parse_args()
    ensure_compiled()
    for workspace in options.workspaces:
        print(f"== {workspace}", flush=True)
        backtest = prepared(options.shared / "data" / workspace, options.periods, {})
        seeded = [by_work(backtest, options.work_limit, seed) for seed in options.seeds]
        with ProcessPoolExecutor(options.jobs) as pool:
            tunings = {name: pool.submit(tuned, seeded[0], name) for name in options.policies}
            jobs = [
                pool.submit(replayed, name, each, name, tuning.result())
                for name, tuning in tunings.items()
                for each in seeded
            ]
            if options.room:
                longer = by_work(backtest, 10 * options.work_limit, options.seeds[0])
                jobs.append(pool.submit(replayed, "foresight", with_foresight(seeded[0]), "stochastic", {}))
                jobs.append(pool.submit(replayed, "tenfold work", longer, "stochastic", {}))
            rows = pd.DataFrame([job.result() for job in jobs])
        costs = rows.pivot(index="seed", columns="policy", values="cost")
        saved = 100 * (1 - costs.rdiv(costs["stochastic"], axis=0)).agg(["mean", "min", "max"]).T
        means = rows.drop(columns="seed").groupby("policy").mean()
        print(means.join(saved.add_prefix("% saved, ")).round(1).to_string())


if __name__ == "__main__":
    main()
