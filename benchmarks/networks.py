"""One solve of a whole network: a workspace's next plan, or that of a generated one with 50 scenarios.

    python -m benchmarks.networks (--workspace DIR | --demo | --sites 1000) [--time-limit 60] [--focus] [--against-mean]

The workspace is copied first. `--focus` plans as `sirp run` does by default, for the near term first.
`--against-mean` also plans for the mean demand, in the same time, and prices both plans on fresh scenarios.
"""

import argparse
import tempfile
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np

from benchmarks.memory import peak_gigabytes
from benchmarks.replays import network_in
from sirp_core import Scenarios, evaluate, solve, solve_rolling
from sirp_core.checker import check
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network.fitting import fit
from sirp_core.planning.network.instances import build_instance
from sirp_ui.templates import write_demo

DEMO_ENDS = date(2026, 12, 20)
"""A generated history depends on the calendar."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--workspace", type=Path)
    source.add_argument("--demo", action="store_true")
    source.add_argument("--sites", type=int)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--focus", action="store_true")
    parser.add_argument("--against-mean", action="store_true")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as temporary:
        folder, changes = Path(temporary), {"evaluation.scenarios": 200 * options.against_mean}
        if options.sites:
            write_demo(folder, sites=options.sites, end=DEMO_ENDS)
            changes |= {"scenarios.count": 50, "plan.horizon": 7}
        elif options.demo:
            write_demo(folder, end=DEMO_ENDS)
        network = network_in(options.workspace or folder, changes)
    start = network.next_start
    fitted = fit(network, start, network.settings.plan.horizon)
    instance = build_instance(network, start, fitted.scenarios, opening_stock(network, start).quantity)

    limits = {name: getattr(options, name) for name in ("time_limit", "work_limit", "threads", "seed")}
    plan = (solve_rolling if options.focus else solve)(instance, **limits)
    first = next(step for step in plan.progress if step.upper_bound is not None)
    print(f"{instance.declared.scenarios.demand.shape} scenarios, sites, periods; {plan.summary()}")
    print(
        f"fill rate {plan.fill_rate:.2%}, checked: {check(instance, plan).feasible}, {plan.statistics['seconds']:.1f} s"
    )
    print(f"first plan {first.upper_bound:,.2f} at {first.seconds:.1f} s; peak memory {peak_gigabytes():.2f} GB")
    if options.against_mean:
        for_mean = solve(replace(instance, scenarios=Scenarios(instance.scenarios.mean[None], np.ones(1))), **limits)
        for name, routes in (("stochastic", plan), ("mean demand", for_mean)):
            judged = evaluate(replace(instance, scenarios=fitted.fresh), routes)
            print(
                f"{name} plan on 200 fresh scenarios: {judged.costs.total:,.2f}" if judged.costs else judged.violations
            )


if __name__ == "__main__":
    main()
