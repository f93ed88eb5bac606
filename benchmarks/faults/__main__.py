"""Make the Nth file-system operation of a command fail, for every N: once as an I/O error, and once as a kill.

    python -m benchmarks.faults [--sample CASES] [--seed 0] [COMMAND ...]

After each, a reader must see the old state or the new, whole, and the same command must then succeed. The order of
syncs and renames is checked too. It needs Linux and a C compiler. The exit status is 1 if anything was wrong.
"""

import argparse
import itertools
import logging
import os
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path
from random import Random
from typing import get_args

from benchmarks.faults import injection
from benchmarks.faults.commands import COMMANDS, stop_the_clock
from benchmarks.faults.power_cuts import hazards
from benchmarks.faults.trial import Trial
from warehouse.published.contents import FILED_BY_RUN

_PARTICULARS = "|".join([r"\d+", r"[^/]+(?=\.parquet)", *FILED_BY_RUN])
"""Of a path."""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("commands", nargs="*", metavar="COMMAND", help=", ".join(COMMANDS))
    parser.add_argument("--sample", type=int, metavar="CASES", help="try only so many for each command")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable()
    stop_the_clock()
    wrongs = 0
    print("| command | operations | cases | done | refused | killed | wrong |\n" + "| --- " * 7 + "|", flush=True)
    # In memory where possible: nothing here needs a sync to reach a disk.
    with tempfile.TemporaryDirectory(dir="/dev/shm" if os.access("/dev/shm", os.W_OK) else None) as folder:
        for name in options.commands or COMMANDS:
            wrongs += _try(name, Trial(COMMANDS[name], Path(folder).resolve()), options.sample, options.seed)
    print(f"{sum(os.times()[:4]):,.0f} CPU seconds")
    return bool(wrongs)


def _try(name: str, trial: Trial, sample: int | None, seed: int) -> int:
    """Prints the command's row, and gives the number of wrongs."""
    counts = Counter[str]()
    for hazard in hazards(trial.operations):
        counts["wrong"] += 1
        print(f"{name}: {hazard}", file=sys.stderr)
    cases = _varied_first(trial.operations, Random(f"{name} {seed}"))[:sample]
    for nth, fault in cases:
        ending, found = trial.strike(nth, fault)
        counts.update([ending.how, "wrong"] if found else [ending.how])
        for wrong in found:
            kind, path, _ = ending.operations[:nth][-1]
            print(f"{name}, {fault} at {nth} ({kind} {path}): {wrong}", file=sys.stderr)
    figures = (len(trial.operations), len(cases), *(counts[key] for key in ("done", "refused", "killed", "wrong")))
    print(f"| {name} | {' | '.join(f'{figure:,}' for figure in figures)} |", flush=True)
    return counts["wrong"]


def _varied_first(operations: list[injection.Operation], chance: Random) -> list[tuple[int, injection.Fault]]:
    """Every case. One of each sort comes before a second of any, so that a sample is not mostly Parquet files."""
    cases = list(itertools.product(range(1, len(operations) + 1), get_args(injection.Fault)))
    chance.shuffle(cases)
    taken, ranks = Counter[tuple[str, ...]](), {}
    for nth, fault in cases:
        kind, path, _ = operations[nth - 1]
        place = re.sub(_PARTICULARS, "", path.as_posix())
        if kind in ("write", "sync") and path.name.startswith("warehouse.duckdb"):
            # Each is another step of a commit or a checkpoint.
            place += f" {nth}"
        # A kill leaves the same files at any operation that only looks.
        sort = (fault,) if fault == "kill" and kind in ("open", "read", "stat", "list") else (fault, kind, place)
        taken[sort] += 1
        ranks[nth, fault] = taken[sort]
    return sorted(cases, key=ranks.__getitem__)


if __name__ == "__main__":
    sys.exit(main() if injection.has_shim() else injection.again_with_shim())
