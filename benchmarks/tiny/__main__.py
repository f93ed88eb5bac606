"""The clock engine on drawn instances: no plan may be refused, and with two sites none may be dearer than brute force.

python -m benchmarks.tiny [--seeds 0 100] [--sites 2] [--deliveries 2] [--work-limit 0.3] [--keep FOLDER]
"""

import argparse
from pathlib import Path

from benchmarks.tiny.brute_force import best_plan
from benchmarks.tiny.drawing import drawn
from sirp_core import Duty, Instance, Plan, evaluate, solve, write_instance, write_plan

CLOSE = 1e-4


def fault_of(instance: Instance, plan: Plan, best: float | None) -> str | None:
    """`best` is the objective of some plan, if one is known."""
    if plan.statistics["refused_plans"]:
        return next(notice.text() for notice in plan.notices if notice.kind.code == "plans_refused")
    if plan.objective is None:
        return None if best is None else f"{plan.status}, but a plan costs {best:.6g}: {plan.reason}"
    if (
        abs((again := evaluate(instance, plan)).objective - plan.objective) > CLOSE * plan.objective
        or not again.feasible
    ):
        return f"states {plan.objective:.6g}, and is evaluated at {again.objective}"
    if best is not None and plan.objective > best * (1 + CLOSE) + CLOSE:
        return f"costs {plan.objective:.6g}, {plan.objective / (best or 1) - 1:.1%} above {best:.6g}"
    return None


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100))
    parser.add_argument("--sites", type=int, default=2)
    parser.add_argument("--deliveries", type=int, default=2, help="in a plan by brute force")
    parser.add_argument("--work-limit", type=float, default=0.3)
    parser.add_argument("--keep", type=Path, help="a folder for the instances with a fault, and their plans")
    options = parser.parse_args()
    faults = 0
    for seed in range(*options.seeds):
        instance = drawn(seed, options.sites)
        plan = solve(instance, threads=1, work_limit=options.work_limit)
        duties: tuple[Duty, ...] = ()
        best = None
        if options.sites <= 2 and (found := best_plan(instance, options.deliveries)):
            duties = found[0]
            best = found[1].objective
        if fault := fault_of(instance, plan, best):
            faults += 1
            print(f"seed {seed}: {fault}", flush=True)
            if options.keep:
                name = f"{options.sites}-sites-{seed}"
                write_instance(instance, options.keep / f"{name}.json")
                write_plan(plan, options.keep / f"{name}.plan.json")
                write_plan(Plan("feasible", best, duties=duties), options.keep / f"{name}.best.json")
    print(f"{faults} of {len(range(*options.seeds))} instances have a fault")


if __name__ == "__main__":
    main()
