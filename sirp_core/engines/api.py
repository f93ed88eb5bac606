"""`solve` and `evaluate`: they check their input, turn it to the inner shape, and hand it to an engine.

Engines are imported only when they are needed. Pyomo and Numba take seconds, which a process that only passes plans
around is spared.
"""

import math
import os
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal, Protocol, get_args

from sirp_core.checker import check, unknown_references
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.engines.budget import Budget
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Plan, Progress, Route
from sirp_core.model.validation import InvalidInputError, validate

Method = Literal["l-shaped", "extensive"]
_DEFAULT_THREADS = 2
_MOST_THREADS = 64
_LONGEST = 1e8
"""Seconds. Shares of a time limit are worked out, so it must be finite."""


class Engine(Protocol):
    """A way to make plans. It is given its options and parameters when it is made, and takes only inner instances."""

    def supports(self, instance: Instance) -> bool:
        """Whether it knows every rule that the instance uses."""

    def load(self) -> None:
        """Get its compiled code ready, before the clock starts."""

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Route] | None, record: PlanRecord) -> None:
        """Offer the record plans and bounds, until it is settled or the budget stops."""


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
    from sirp_core.engines.periodic.engine import PeriodicEngine

    validate(instance)
    threads = min(_DEFAULT_THREADS, os.cpu_count() or 1) if threads is None else threads
    for name, value, valid, expected in (
        ("time_limit", time_limit, time_limit > 0, "a number of seconds above 0"),
        ("gap", gap, 0 <= gap <= 1, "from 0 to 1"),
        ("seed", seed, seed >= 0, "0 or more"),
        ("method", method, method in get_args(Method), "'l-shaped' or 'extensive'"),
        ("threads", threads, 1 <= threads <= _MOST_THREADS, f"from 1 to {_MOST_THREADS}"),
        ("elapsed", elapsed, elapsed >= 0, "0 or more"),
        ("work_limit", work_limit, work_limit is None or work_limit > 0, "above 0"),
    ):
        if not valid:
            raise InvalidInputError(f"{name}: {value!r} is not {expected}")
    instance = instance.inner
    engines: list[Engine] = [PeriodicEngine(seed, threads, extensive=method == "extensive")]
    engine = next(engine for engine in engines if engine.supports(instance))
    engine.load()
    budget = Budget(min(time_limit, _LONGEST), work_limit or math.inf, stop, started=time.monotonic() - elapsed)
    record = PlanRecord(instance, gap, budget, on_progress)
    if cause := infeasibility_cause(instance):
        record.rule_out(cause)
    else:
        engine.solve(instance, budget, start, record)
    return record.plan()


def evaluate(instance: Instance, routes: Plan | Sequence[Route]) -> Evaluation:
    """Check and price routes, or those of a plan, under the best transshipments in each scenario.

    With call-outs on a large network those are the best found, and a plan's own are among the candidates.
    """
    from sirp_core.engines.periodic.recourse.pricing import evaluate_routes

    validate(instance)
    inner = instance.inner
    driven = routes.routes if isinstance(routes, Plan) else tuple(routes)
    if unknown := unknown_references(inner, driven):
        return Evaluation.of(unknown)
    best = evaluate_routes(inner, driven)
    if isinstance(routes, Plan) and inner.transshipment and inner.transshipment.fixed_cost and best.costs:
        stated = check(inner, replace(routes, objective=None, lower_bound=None))
        if stated.feasible and stated.costs and stated.costs.total < best.costs.total:
            best = stated
    # A caller within sirp gives the inner shape, and gets it back.
    return best if instance is inner else best.declared_for(instance)
