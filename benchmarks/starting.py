"""The time that `sirp run` and `sirp solve` spend not solving, beside an older source tree.

    python -m benchmarks.starting [--before DIR] [--repeats 5]
    python -m benchmarks.starting --first

Both trees take turns at the same made-up network of 24 sites, each in a workspace of its own, with a time limit of
1 s. A first turn, which compiles bytecode and kernels and makes Prefect's database, is not counted. A figure is the
median of the command's wall time less the solver's own seconds.

With `--first`, it times each demo from start to end with no compiled kernels, and then once more with them.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import duckdb

from sirp_ui.templates import write_demo

HERE = Path(__file__).parents[1]


def sirp(tree: Path, *arguments: object) -> float:
    unwanted = ("PREFECT", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if not name.startswith(unwanted)}
    command, began = [sys.executable, "-m", "sirp_ui.cli", *map(str, arguments)], time.perf_counter()
    done = subprocess.run(
        command, cwd=tree, env=environment | {"PYTHONPATH": str(tree)}, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - began


def run(tree: Path, folder: Path) -> float:
    seconds = sirp(tree, "run", "-C", folder, "--time-limit", 1)
    with duckdb.connect(folder / "published" / "plans.duckdb", read_only=True) as tables:
        ((solving,),) = tables.sql("SELECT value FROM latest_run_metrics WHERE metric = 'solver_seconds'").fetchall()
    return seconds - solving


def solve(tree: Path, folder: Path) -> float:
    if not (folder / "out").exists():
        sirp(tree, "export", "-C", folder, "--out", folder / "out")
    seconds = sirp(tree, "solve", folder / "out" / "instance.json", "--time-limit", 1, "--out", folder / "plan.json")
    return seconds - json.loads((folder / "plan.json").read_text())["statistics"]["seconds"]


def time_the_demos() -> None:
    print("| demo | first, s | again, s |\n| --- | --- | --- |")
    for kind in ("drinks", "fuel"):
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["NUMBA_CACHE_DIR"] = str(Path(scratch, "kernels"))
            first, again = (sirp(HERE, "demo", Path(scratch, turn), "--kind", kind) for turn in ("first", "again"))
        print(f"| {kind} | {first:.0f} | {again:.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--before", type=Path, help="the older source tree, such as a `git worktree` of a release")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--first", action="store_true", help="time the first demos instead")
    options = parser.parse_args()
    if options.first:
        time_the_demos()
        return
    trees = [HERE, *([options.before.resolve()] if options.before else [])]
    print("| not solving, s | now | before | ratio |\n| --- | --- | --- | --- |")
    with tempfile.TemporaryDirectory() as scratch:
        folders = [Path(scratch) / str(number) for number in range(len(trees))]
        for folder in folders:
            write_demo(folder, sites=24)
        for command in (run, solve):
            turns = [list(map(command, trees, folders)) for _ in range(1 + options.repeats)][1:]
            now, *before = map(median, zip(*turns, strict=True))
            beside = f"{before[0]:.2f} | {now / before[0]:.2f}" if before else " | "
            print(f"| `sirp {command.__name__}` | {now:.2f} | {beside} |", flush=True)


if __name__ == "__main__":
    main()
