"""What is fuzzed, and what counts as a fault."""

import re
import traceback
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from benchmarks.fuzz import files, values
from schemas.errors import InputError
from sirp_core import InvalidInputError

LONGEST_MESSAGE = 3000


@dataclass(frozen=True)
class Target:
    read: Callable[[str], str]
    examples: Sequence[str]
    refusal: type[Exception] | tuple[()] = ()
    """The error by which it may refuse a text."""

    def outcome(self, text: str) -> tuple[str, bool]:
        """What came of the text, without its particulars, and whether that is a fault. A warning is one too."""
        try:
            with warnings.catch_warnings(action="error"):
                return _in_general(self.read(text)), False
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            # A ValueError that `int` raises is no clear error.
            meant = isinstance(error, self.refusal) and (frames[-1].line or "").startswith("raise ")
            if meant and len(str(error)) <= LONGEST_MESSAGE:
                return _in_general(str(error)), False
            ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            cause = "too long a message" if meant else _in_general(str(error))
            return f"{type(error).__name__} in {ours.name}, line {ours.lineno}: {cause}", True


def _in_general(outcome: str) -> str:
    return re.sub(r"""'[^']*'|"[^"]*"|-?\d[\d.,e+]*""", "9", outcome[:400])[:100]


TARGETS = {
    "dates": Target(values.dates, values.DATES),
    "numbers": Target(values.numbers, values.NUMBERS),
    "times": Target(values.times, values.TIMES),
    "hours": Target(values.hours, values.HOURS, ValueError),
    "shifts": Target(values.shifts, values.HOURS, ValueError),
    "coordinates": Target(values.coordinates, values.COORDINATES),
    "tables": Target(files.table, files.TABLES, InputError),
    "settings": Target(files.settings, files.SETTINGS, InputError),
    "instances": Target(files.instance, files.INSTANCES, InvalidInputError),
    "dimacs": Target(files.instance, files.DIMACS, InvalidInputError),
    "plans": Target(files.plan, files.plans(), InvalidInputError),
    "clock-instances": Target(files.instance, files.CLOCK_INSTANCES, InvalidInputError),
    "clock-plans": Target(files.clock_plan, files.CLOCK_PLANS, InvalidInputError),
}
