"""Fuzz the parsers of dates, numbers, times, hours, coordinates, tables, settings, instances and plans.

    python -m benchmarks.fuzz [--minutes 60] [--seed 0] [TARGET ...]

A fault is any result but a sound value or a clear error: another exception, a warning, a crash, or 10 CPU seconds on
one text. Each kind of fault is printed once, with a short text that causes it, and the run goes on. A text that gives
a new kind of result is kept, to be changed further. The exit status is 1 if there was a fault.
"""

import argparse
import ctypes
import itertools
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import time
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from contextlib import chdir
from dataclasses import dataclass, field
from random import Random

from benchmarks.fuzz.mutations import mutated
from benchmarks.fuzz.targets import TARGETS, Target

TURN_SECONDS, HANG_SECONDS, MOST_KEPT = 1.0, 10.0, 2000
_FORKING = multiprocessing.get_context("fork")
_CURRENT = _FORKING.RawArray(ctypes.c_char, 2**18)
"""The text being tried, which outlives a process that it kills."""


@dataclass
class Tally:
    cases: int = 0
    seconds: float = 0.0
    kept: dict[str, str] = field(default_factory=dict)
    """A text for each outcome, like `faults`."""
    faults: dict[str, str] = field(default_factory=dict)


def warm_up(names: list[str]) -> None:
    """Loading and compiling the solver is no hang."""
    for target in map(TARGETS.get, names):
        for example in target.examples:
            target.outcome(example)


def take_turn(name: str, tally: Tally, seed: str) -> Tally:
    target, chance, began = TARGETS[name], Random(seed), time.process_time()
    while time.process_time() - began < TURN_SECONDS:
        text = mutated(chance.choice([target.examples, [*tally.kept.values()] or target.examples]), chance)
        outcome, is_fault = _tried(target, text)
        tally.cases += 1
        if is_fault and outcome not in tally.faults:
            tally.faults[outcome] = _shortened(target, text, outcome)
        elif not is_fault and len(tally.kept) < MOST_KEPT and len(text) < 8000:
            tally.kept.setdefault(outcome, text)
    tally.seconds += time.process_time() - began
    return tally


def _tried(target: Target, text: str) -> tuple[str, bool]:
    _CURRENT.raw = pickle.dumps(text)
    signal.setitimer(signal.ITIMER_PROF, HANG_SECONDS)
    return target.outcome(text)


def _shortened(target: Target, text: str, fault: str) -> str:
    size, deadline = len(text) // 2, time.process_time() + TURN_SECONDS / 4
    while size:
        for start in reversed(range(0, len(text), size)):
            shorter = text[:start] + text[start + size :]
            if time.process_time() < deadline and _tried(target, shorter)[0] == fault:
                text = shorter
        size //= 2
    return text


def fuzz(tallies: dict[str, Tally], seconds: float, seed: int) -> None:
    """The parsers take turns in another process, so that a crash or a hang is just one more fault."""
    turns, deadline = enumerate(itertools.cycle(tallies)), time.monotonic() + seconds
    while time.monotonic() < deadline:
        with ProcessPoolExecutor(1, _FORKING) as worker:
            worker.submit(warm_up, list(tallies)).result()
            for turn, name in turns:
                known = set(tallies[name].faults)
                error = (result := worker.submit(take_turn, name, tallies[name], f"{seed} {turn}")).exception()
                if isinstance(error, BrokenProcessPool):
                    tallies[name].faults[f"a crash or a hang in turn {turn}"] = pickle.loads(_CURRENT.raw)
                else:
                    tallies[name] = result.result()
                for fault in tallies[name].faults.keys() - known:
                    print(f"{name}: {fault}\n    {tallies[name].faults[fault]!a}", flush=True)
                if error or time.monotonic() >= deadline:
                    break


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    parser.add_argument("--minutes", type=float, default=60, help="of wall time")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    tallies = {name: Tally() for name in options.targets or TARGETS}
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        fuzz(tallies, 60 * options.minutes, options.seed)
    print("| parser | cases | kinds of result | faults | CPU s |\n| --- | --- | --- | --- | --- |")
    for name, tally in tallies.items():
        print(f"| {name} | {tally.cases:,} | {len(tally.kept):,} | {len(tally.faults)} | {tally.seconds:.0f} |")
    cases, faults = sum(each.cases for each in tallies.values()), sum(len(each.faults) for each in tallies.values())
    seconds, minutes = os.times().children_user + os.times().children_system, (time.monotonic() - began) / 60
    print(f"{cases:,} cases and {faults} kinds of fault, in {seconds:,.0f} CPU seconds and {minutes:.1f} minutes")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
