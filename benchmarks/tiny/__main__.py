"""The clock engine on drawn instances, each planned and then planned again under way. It prints every fault.

No plan may be refused, history and locks stand, and with two sites no plan is dearer than brute force finds.

python -m benchmarks.tiny [--seeds 0 100] [--sites 2] [--deliveries 2] [--work-limit 0.3] [--keep FOLDER]
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from benchmarks.tiny.brute_force import best_plan
from benchmarks.tiny.drawing import drawn
from benchmarks.tiny.faults import fault_of, lapse_of, later
from sirp_core import Duty, Instance, Plan, solve, write_instance, write_plan


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 100))
    parser.add_argument("--sites", type=int, default=2)
    parser.add_argument("--deliveries", type=int, default=2, help="in a plan by brute force; 0 for none")
    parser.add_argument("--work-limit", type=float, default=0.3)
    parser.add_argument("--keep", type=Path, help="a folder for each instance with a fault, its plan and a known one")
    options = parser.parse_args()
    counts: Counter[str] = Counter()

    def report(name: str, instance: Instance, plan: Plan, known: Sequence[Duty] | None, fault: str | None) -> None:
        counts["faults" if fault else plan.status] += 1
        if fault:
            print(f"{name}: {fault}", flush=True)
        if fault and options.keep:
            write_instance(instance, options.keep / f"{name}.json")
            write_plan(plan, options.keep / f"{name}.plan.json")
            write_plan(Plan("feasible", duties=tuple(known or ())), options.keep / f"{name}.known.json")

    for seed in range(*options.seeds):
        name = f"{options.sites}-sites-{seed}"
        instance = drawn(seed, options.sites)
        plan = solve(instance, threads=1, work_limit=options.work_limit)
        best = best_plan(instance, options.deliveries) if options.sites <= 2 and options.deliveries else None
        report(name, instance, plan, best, fault_of(instance, plan, best))
        if plan.duties:
            instance, start = later(instance, plan.duties, seed)
            plan = solve(instance, threads=1, work_limit=options.work_limit, start=start)
            report(
                f"{name}-later",
                instance,
                plan,
                start,
                lapse_of(instance, plan, start) or fault_of(instance, plan, start),
            )
    print(dict(counts))


if __name__ == "__main__":
    main()
