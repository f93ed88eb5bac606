"""The fill rates that backtests without transshipment realise under `plan.fill_rate`.

python -m benchmarks.service --shared DIR [--targets 0.95 0.99] [--policies stochastic may_go] [--only atm slow]

Beside the three real histories there are three generated networks unlike them: `slow` sells about a unit a day at each
site, `remote` has large tanks and a few sites far beyond the rest, and `weekly` commits seven days at a time.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replays import prepared
from sirp_core.engines.periodic.engine import ensure_compiled
from sirp_core.planning.backtest.replay import replay_policy, with_target
from sirp_core.planning.service import neglect

REAL = ("atm", "bikes", "bakery")
GENERATED = {
    "slow": {"mean": 1.0, "days": 8, "far": 0, "plan": "lot_size = 1"},
    "remote": {"mean": 400.0, "days": 12, "far": 4, "plan": ""},
    "weekly": {"mean": 30.0, "days": 6, "far": 0, "plan": "horizon = 14\ncommit = 7"},
}
SITES, DAYS = 20, 240


def generate(folder: Path, mean: float, days: int, far: int, plan: str) -> Path:
    """Sites hold `days` of their demand, and have no shortage cost."""
    random, ids = np.random.default_rng(0), [f"S{number}" for number in range(SITES)]
    usual, places = mean * random.lognormal(0, 0.5, SITES), random.uniform(-25, 25, (SITES, 2))
    places[:far] *= 90 / np.linalg.norm(places[:far], axis=1, keepdims=True)
    capacity = np.ceil(days * usual)
    sites = pd.DataFrame({"site_id": ids, "kind": "site", "x": places[:, 0], "y": places[:, 1], "capacity": capacity})
    sites = sites.assign(stock=np.rint(capacity * random.uniform(0.2, 0.9, SITES)), holding_cost=0.3 / mean)
    depot = pd.DataFrame([{"site_id": "D", "kind": "depot", "x": 0, "y": 0}])
    pd.concat([depot, sites]).to_csv(folder / "sites.csv", index=False)
    week = 1 + 0.25 * np.sin(2 * np.pi * np.arange(DAYS) / 7)[:, None]
    demand = random.poisson(usual * week * random.gamma(12, 1 / 12, (DAYS, SITES)))
    dates = pd.date_range("2030-01-01", periods=DAYS, name="date")
    pd.DataFrame(demand, dates, ids).to_csv(folder / "demand.csv")
    fleet = f"vehicles = 2\ncapacity = {np.ceil(1.5 * usual.sum())}\ncost_per_km = 1\nfixed_cost = 50"
    data = 'sites = "sites.csv"\ndemand = "demand.csv"'
    (folder / "sirp.toml").write_text(f"[data]\n{data}\n[fleet]\n{fleet}\n[plan]\n{plan}\n")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm, data/bikes and data/bakery")
    parser.add_argument("--only", nargs="+", choices=[*REAL, *GENERATED], default=[*REAL, *GENERATED])
    parser.add_argument("--targets", nargs="+", type=float, default=[0.95, 0.99])
    parser.add_argument("--policies", nargs="+", default=["stochastic"])
    parser.add_argument("--periods", type=int, default=56)
    parser.add_argument("--tuning-periods", type=int, default=28)
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for each solve")
    parser.add_argument("--work-limit", type=float, help="for each solve; with a long time limit, runs repeat")
    options = parser.parse_args()
    ensure_compiled()
    changes = {"transshipment.enabled": False, "backtest.tuning_periods": options.tuning_periods}
    changes |= {"backtest.time_limit": options.time_limit, "solver.work_limit": options.work_limit}
    for name in options.only:
        with tempfile.TemporaryDirectory() as folder:
            source = options.shared / "data" / name if name in REAL else generate(Path(folder), **GENERATED[name])
            backtest = prepared(source, options.periods, changes | {"plan.fill_rate": options.targets[0]})
        for target in options.targets:
            priced = with_target(backtest, target)
            for policy in options.policies:
                began = time.process_time()
                result = replay_policy(priced, policy)
                service = result.service
                named = neglect(priced.test.network, service.demand, service.lost, target, "the replay")
                rates = " ".join(f"{rate:.2%}" for rate in 1 - service.lost.sum(axis=0) / service.demand.sum(axis=0))
                cost = sum(period.cost - period.shortage_cost for period in result.outcome.periods)
                print(
                    f"{name} {target:.1%} {policy}: served {result.outcome.fill_rate:.2%} (by product {rates}), "
                    f"cost {cost:,.0f} without lost sales, price {priced.test.network.sites.shortage_cost.mean():.3g} "
                    f"at first and {service.price:.3g} on average, "
                    f"{sum(len(notice.values['sites']) for notice in named)} sites neglected, "
                    f"{time.process_time() - began:.0f} s of CPU",
                    flush=True,
                )


if __name__ == "__main__":
    main()
