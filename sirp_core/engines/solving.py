"""`solve`: checks its input, and hands it to the solver."""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from typing import Literal

from sirp_core.engines.budget import Budget
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan, Progress, Route
from sirp_core.model.validation import validate

Method = Literal["l-shaped", "extensive"]
_DEFAULT_THREADS = 2


def solve(
    instance: Instance,
    *,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    seed: int = 0,
    method: Method = "l-shaped",
    threads: int | None = None,
    work_limit: float | None = None,
    start: Sequence[Route] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    elapsed: float = 0.0,
) -> Plan:
    """The best plan found within the limits. docs/python-api.md describes the arguments."""
    # Pyomo and Numba take seconds to import, which a process that only passes plans around is spared.
    from sirp_core.engines.periodic.loading import ensure_compiled
    from sirp_core.engines.periodic.running import run

    validate(instance)
    threads = min(_DEFAULT_THREADS, os.cpu_count() or 1) if threads is None else threads
    for name, value, valid, expected in (
        ("time_limit", time_limit, time_limit > 0, "a number of seconds above 0"),
        ("gap", gap, 0 <= gap <= 1, "from 0 to 1"),
        ("seed", seed, seed >= 0, "0 or more"),
        ("method", method, method in ("l-shaped", "extensive"), "'l-shaped' or 'extensive'"),
        ("threads", threads, 1 <= threads <= 64, "from 1 to 64"),
        ("elapsed", elapsed, elapsed >= 0, "0 or more"),
        ("work_limit", work_limit, work_limit is None or work_limit > 0, "above 0"),
    ):
        if not valid:
            raise InvalidInputError(f"{name}: {value!r} is not {expected}")
    ensure_compiled()
    budget = Budget(min(time_limit, 1e8), work_limit or math.inf, stop, started=time.monotonic() - elapsed)
    return run(instance, budget, gap, seed, method, threads, start, on_progress)
