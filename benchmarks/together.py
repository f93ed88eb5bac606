"""What planning a workspace's products together saves over planning each alone, by backtest.

    python -m benchmarks.together --shared DIR [--workspace bakery] [--periods 28] [--work-limit 2] [--seed 0]

Planned alone, each product has the whole fleet to itself and the same work limit, and pays for its own routes and
call-outs. A real depot could not drive all those plans on one day, so the saving is understated.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.replays import by_work, prepared
from sirp_core.model.axes import transformed
from sirp_core.model.instance import Scenarios
from sirp_core.model.prices import default_change_cost
from sirp_core.planning.backtest.policies import Replanning
from sirp_core.planning.backtest.simulator import Replay, simulate


def alone(replay: Replay, number: int) -> Replay:
    """One product, which keeps its size."""
    only = slice(number, number + 1)
    network = transformed(
        replay.network, lambda kind, value: value[..., only] if "product" in kind.axes and np.ndim(value) else value
    )
    network = replace(network, products=network.products[only])
    network = replace(network, visits=replace(network.visits, change_cost=default_change_cost(network)))
    outlooks = tuple(Scenarios(each.demand[..., only], each.probability) for each in replay.outlooks)
    return Replay(network, outlooks, replay.demand[..., only])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/bakery")
    parser.add_argument("--workspace", default="bakery")
    parser.add_argument("--periods", type=int, default=28)
    parser.add_argument("--work-limit", type=float, default=2.0)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    backtest = prepared(options.shared / "data" / options.workspace, options.periods, {"backtest.tuning_periods": 0})
    whole = backtest.test
    replays = {product.id: alone(whole, number) for number, product in enumerate(whole.network.products)}
    rows = {}
    for name, replay in (replays | {"together": whole}).items():
        outcome = simulate(replay, Replanning(by_work(backtest, options.work_limit, options.seed).options))
        total = pd.DataFrame(map(vars, outcome.periods)).sum(numeric_only=True)
        stops = sum(len(route.stops) for period in outcome.periods for route in period.routes)
        rows[name] = {"cost": outcome.total_cost, "stops": stops, **total[["routing_cost", "demand", "lost"]]}
    table = pd.DataFrame(rows).T
    table.loc["each alone"] = table.loc[list(replays)].sum()
    print(table.round().to_string())
    print(f"Together saves {1 - table.cost['together'] / table.cost['each alone']:.1%}.")


if __name__ == "__main__":
    main()
