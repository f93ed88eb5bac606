"""The realised cost of the stochastic policy under several prices for retains and for dropping an announced visit.

    python -m benchmarks.prices --shared DIR [--window earlier|last] [--retain off 1 3] [--change 0 0.1] [--seeds 0]

Prices are shares of what delivering a unit, and making a stop, costs in that network. The defaults in
sirp_core/model/prices.py are chosen on the `earlier` window, and measured on the `last`. `cost` leaves out the charge
for retains, which would favour the lowest price. Solves end on their work limit, so a run repeats exactly.
"""

import argparse
import math
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import pandas as pd

from benchmarks.replays import by_work, prepared
from sirp_core import Instance
from sirp_core.model import prices
from sirp_core.planning.backtest.policies import Replanning
from sirp_core.planning.backtest.simulator import Decision, Replay, simulate
from sirp_core.planning.policy import PlanOptions


def measure(replay: Replay, retain: str, change: float, options: PlanOptions) -> dict[str, float]:
    network, began = replay.network, time.process_time()
    network = replace(
        network,
        retain_cost=None if retain == "off" else float(retain) * prices.unit_cost(network),
        visits=replace(network.visits, change_cost=change * prices.stop_cost(network)),
    )
    policy, expected_back = Replanning(options), []

    def watched(instance: Instance) -> Decision:
        decision, chance = policy(instance), instance.scenarios.probability
        expected_back.extend(
            chance[each.scenario - 1] * each.quantity for each in policy.plan.retains if each.period == 1
        )
        return decision

    outcome = simulate(replace(replay, network=network), watched)
    total = pd.DataFrame(map(vars, outcome.periods)).sum(numeric_only=True)
    return {
        "cost": outcome.total_cost - total.retain_cost,
        "fill %": 100 * outcome.fill_rate,
        "kept %": 100 * (math.nan if outcome.stops_kept is None else outcome.stops_kept),
        "retained %": 100 * total.retained / (total.retained + total.delivered),
        "expected back %": 100 * sum(expected_back) / (total.retained + total.delivered),
        "cpu s": time.process_time() - began,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm and data/bikes")
    parser.add_argument("--workspaces", nargs="+", default=["bikes", "atm"])
    parser.add_argument("--window", choices=["earlier", "last"], default="last")
    parser.add_argument("--periods", type=int, default=56)
    parser.add_argument("--retain", nargs="+", default=[str(prices.RETAIN_SHARE)])
    parser.add_argument("--change", nargs="+", type=float, default=[0.0, prices.CHANGE_SHARE])
    parser.add_argument("--seeds", nargs="+", type=int, default=[0])
    parser.add_argument("--work-limit", type=float, default=0.5)
    options = parser.parse_args()

    rows = []
    for name in options.workspaces:
        tuning = options.periods if options.window == "earlier" else 0
        backtest = prepared(options.shared / "data" / name, options.periods, {"backtest.tuning_periods": tuning})
        for retain, change, seed in product(options.retain, options.change, options.seeds):
            figures = measure(
                backtest.tuning or backtest.test, retain, change, by_work(backtest, options.work_limit, seed).options
            )
            rows.append({"workspace": name, "retain": retain, "change": change} | figures)
            print(name, retain, change, seed, *(f"{key} {value:.1f}" for key, value in figures.items()), flush=True)
    print(pd.DataFrame(rows).groupby(["workspace", "retain", "change"], sort=False).mean().round(1).to_string())


if __name__ == "__main__":
    main()
