"""`solve`: checks its input, wires the parts together and returns the checked plan."""

import os
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np

from sirp_core.checks import diagnosis
from sirp_core.checks.validation import validate
from sirp_core.errors import InvalidInputError
from sirp_core.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment
from sirp_core.plan import Plan, Progress, Route
from sirp_core.solver.budget import Budget, OutOfTimeError
from sirp_core.solver.compiling import ensure_compiled
from sirp_core.solver.incumbent import Incumbent
from sirp_core.solver.model.extensive import check_extensive_size
from sirp_core.solver.scaling import scale
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.strategy import Strategy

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
    if method == "extensive":
        check_extensive_size(instance)
    ensure_compiled()
    budget = Budget(min(time_limit, 1e8), work_limit or np.inf, stop, started=time.monotonic() - elapsed)
    return _solve(instance, budget, gap, seed, method, threads, start, on_progress)


def _solve(
    instance: Instance,
    budget: Budget,
    gap: float,
    seed: int,
    method: Method,
    threads: int,
    start: Sequence[Route] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Plan:
    scaled = scale(instance)
    incumbent = Incumbent(instance, scaled, gap, budget, on_progress)
    statistics = {"nodes": 0.0, "optimality_cuts": 0, "feasibility_cuts": 0}
    if cause := diagnosis.infeasibility(instance):
        incumbent.raise_bound(np.inf)
    else:
        with ThreadPoolExecutor(threads, "sirp-solve") as pool:
            strategy = Strategy(scaled.instance, incumbent, budget, seed, pool, threads)
            try:
                with suppress(OutOfTimeError):
                    strategy.begin(Schedule.from_routes(instance, start, scaled.quantity_unit) if start else None)
                    if method == "extensive":
                        strategy.extensive(gap)
                    else:
                        strategy.l_shaped()
            finally:
                budget.abandoned.set()
            statistics |= strategy.statistics()
    plan = incumbent.plan()
    reason = {
        "infeasible": cause or diagnosis.NO_NAMED_CAUSE,
        "unknown": "no plan was found before the solve was stopped",
    }
    statistics = {"seconds": budget.seconds, "work": budget.work} | statistics
    return replace(plan, reason=reason.get(plan.status), warnings=diagnosis.warnings(instance), statistics=statistics)


def warm_up() -> None:
    """Solve a toy instance, which calls every kernel."""
    ones, position = np.ones(4), np.array([0.0, 10.0, 11.0, 12.0, -5.0])
    toy = Instance(
        Depot("depot"),
        Sites(tuple("abcd"), ones, 5 * ones, ones / 10, 20 * ones),
        Fleet(2, 6.0),
        np.abs(position[:, None] - position),
        Scenarios(np.arange(16.0).reshape(2, 4, 2) % 3 + 1, ones[:2] / 2),
        Transshipment(0.5),
    )
    _solve(toy, Budget(1e8, work_limit=5.0), 0.02, 0, "l-shaped", 1)
