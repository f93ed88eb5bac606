"""A public suite against its best known costs.

    python -m benchmarks.suites {paper,expected,archetti,dimacs} --shared DIR [--match REGEX] [--time-limit 120]

`expected` is the paper suite's five-scenario instances under that formulation, at a rate of 0.05. Times are the
solve's own: reading the file and loading the compiled code are left out. `--jobs` solves several instances at once.
"""

import argparse
import re
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd
from scipy.stats import gmean

from benchmarks.instances import split_into_products
from sirp_core import Instance, Transshipment, evaluate, read_instance, solve

ROUNDING = 0.011
"""Best known costs are published to the cent."""


def as_expected(instance: Instance) -> Instance:
    return replace(instance, formulation="expected", transshipment=Transshipment(0.05))


def measure(options: argparse.Namespace, path: Path) -> dict[str, object]:
    instance = read_instance(path)
    if options.suite == "expected":
        instance = as_expected(instance)
    if options.split:
        instance = split_into_products(instance)
    limits = {name: getattr(options, name) for name in ("time_limit", "work_limit", "gap", "threads", "seed")}
    plan = solve(instance, **limits)
    checked = evaluate(instance, plan)
    row = {
        "instance": path.stem,
        "status": plan.status,
        "cost": checked.costs.total if checked.costs and checked.feasible else None,
        "bound": plan.lower_bound,
        "gap": plan.gap,
        "seconds": plan.statistics["seconds"],
        "nodes": plan.statistics["nodes"],
        "cuts": plan.statistics["optimality_cuts"] + plan.statistics["feasibility_cuts"],
    }
    print(*(f"{value:.4f}" if isinstance(value, float) else value for value in row.values()), flush=True)
    return row


def summarise(rows: pd.DataFrame) -> pd.Series:
    return pd.Series(
        {
            "count": len(rows),
            "feasible": rows.cost.count(),
            "proven": (rows.status == "optimal").sum(),
            "at best known": (rows.cost <= rows.best_known + ROUNDING).sum(),
            "mean excess %": 100 * (rows.cost / rows.best_known - 1).mean(),
            "worst excess %": 100 * (rows.cost / rows.best_known - 1).max(),
            "worst gap %": 100 * rows.gap.max(),
            "geomean s": gmean(rows.seconds),
            "mean s": rows.seconds.mean(),
            "longest s": rows.seconds.max(),
            "mean cuts": rows.cuts.mean(),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suite", choices=["paper", "expected", "archetti", "dimacs"])
    parser.add_argument("--shared", type=Path, required=True, help="folder with benchmarks/")
    parser.add_argument("--match", default="", help="only instances whose names match")
    parser.add_argument("--time-limit", type=float, default=120)
    parser.add_argument("--work-limit", type=float)
    parser.add_argument("--split", action="store_true", help="into three proportional products")
    parser.add_argument("--gap", type=float, default=1e-3)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    folder = options.shared / "benchmarks" / options.suite.replace("expected", "paper")
    pattern = "*_s5.json" if options.suite == "expected" else "*_*[0-9HL].*"
    paths = [path for path in sorted(folder.glob(pattern)) if re.search(options.match, path.stem)]
    with ProcessPoolExecutor(options.jobs) as pool:
        rows = pd.DataFrame(pool.map(partial(measure, options), paths)).set_index("instance")
    known = pd.read_csv(folder / "best_known.csv", index_col="instance").reindex(columns=["lower_bound", "best_known"])
    rows = rows.astype(dict.fromkeys(["cost", "bound", "gap"], float))
    rows = rows.join(known.iloc[:0] if options.suite == "expected" else known)

    kinds = {
        "paper": r"(high|low)_h._(n\d+)_._(s.)",
        "dimacs": r"(.)_abs.(n\d+)",
    }.get(options.suite, r"(h\d)_(n\d+)")
    groups = rows.index.str.extract(kinds).agg(" ".join, axis=1).to_numpy()
    table = rows.groupby(groups).apply(summarise)
    table.loc["all"] = summarise(rows)
    print(table.round(3).to_string())
    wrong = rows[(rows.cost < rows.lower_bound - ROUNDING) | (rows.bound > rows.best_known + ROUNDING)]
    print(f"inconsistent with best_known.csv: {', '.join(wrong.index) or 'none'}")


if __name__ == "__main__":
    main()
