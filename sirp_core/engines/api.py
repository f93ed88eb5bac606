"""`solve` and `evaluate`: they check their input, turn it to the inner shape, and hand it to an engine.

Engines are imported only when they are needed. Pyomo and Numba take seconds, which a process that only passes plans
around is spared.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, Literal, Protocol, get_args

from schemas.system import cores
from sirp_core.checker import check, unknown_in_duties, unknown_references
from sirp_core.diagnosis.proofs import infeasibility_cause
from sirp_core.engines.budget import Budget
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Evaluation, Plan, Progress, Route
from sirp_core.model.validation import InvalidInputError, validate

Method = Literal["l-shaped", "extensive"]
_DEFAULT_THREADS = 2
_MOST_THREADS = 64
_LONGEST = 1e8
"""Seconds. Shares of a time limit are worked out, so it must be finite."""


class Engine(Protocol):
    """A way to make plans. It is given its options and parameters when it is made, and takes only inner instances."""

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Any] | None, record: PlanRecord) -> None:
        """Offer the record plans and bounds, until it is settled or the budget stops. `start` is routes or duties."""

    def evaluate(self, instance: Instance, driven: tuple[Any, ...], /) -> Evaluation:
        """The checker's verdict on routes or duties under their best recourse. The instance has all that they name."""


def engine_for(
    instance: Instance, seed: int = 0, threads: int = 1, method: Method = "l-shaped", bound_share: float | None = None
) -> Engine:
    """Only the one that is needed is imported."""
    if instance.by_clock:
        from sirp_core.engines.clock.engine import ClockEngine

        return ClockEngine(seed, threads)
    from sirp_core.engines.periodic.engine import PeriodicEngine

    return PeriodicEngine(seed, threads, extensive=method == "extensive", bound_share=bound_share)


def load_engine(instance: Instance) -> float:
    """Get the compiled code ready that it needs, before the clock starts. Returns the seconds spent on compiling."""
    from sirp_core.engines.loader import load_engines

    return load_engines(["clock" if instance.by_clock else "periodic"], instance.site_count)


def solve(
    instance: Instance,
    *,
    time_limit: float = 60.0,
    gap: float = 1e-3,
    seed: int = 0,
    method: Method = "l-shaped",
    threads: int | None = None,
    work_limit: float | None = None,
    start: Sequence[Route] | Sequence[Duty] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    elapsed: float = 0.0,
    bound_share: float | None = None,
) -> Plan:
    """The best plan found within the limits. docs/python-api.md describes the arguments."""
    validate(instance)
    threads = min(_DEFAULT_THREADS, cores()) if threads is None else threads
    for name, value, valid, expected in (
        ("time_limit", time_limit, time_limit > 0, "a number of seconds above 0"),
        ("gap", gap, 0 <= gap <= 1, "from 0 to 1"),
        ("seed", seed, seed >= 0, "0 or more"),
        ("method", method, method in get_args(Method), "'l-shaped' or 'extensive'"),
        ("threads", threads, 1 <= threads <= _MOST_THREADS, f"from 1 to {_MOST_THREADS}"),
        ("elapsed", elapsed, elapsed >= 0, "0 or more"),
        ("work_limit", work_limit, work_limit is None or work_limit > 0, "above 0"),
        ("bound_share", bound_share, bound_share is None or 0 <= bound_share < 1, "from 0 to below 1"),
    ):
        if not valid:
            raise InvalidInputError(f"{name}: {value!r} is not {expected}")
    instance = instance.inner
    _check_kind("start", instance, start or ())
    engine = engine_for(instance, seed, threads, method, bound_share)
    load_engine(instance)
    budget = Budget(min(time_limit, _LONGEST), work_limit or math.inf, stop, started=time.monotonic() - elapsed)
    record = PlanRecord(instance, gap, budget, on_progress)
    if cause := infeasibility_cause(instance):
        record.rule_out(cause)
    else:
        engine.solve(instance, budget, start, record)
    return record.plan()


def evaluate(instance: Instance, routes: Plan | Sequence[Route] | Sequence[Duty]) -> Evaluation:
    """Check and price routes or duties, or those of a plan, under the best transshipments in each scenario.

    With call-outs on a large network those are the best found, and a plan's own are among the candidates.
    """
    validate(instance)
    inner = instance.inner
    driven: tuple[Any, ...] = tuple(driven_in(inner, routes) if isinstance(routes, Plan) else routes)
    _check_kind("the plan", inner, driven)
    if unknown := (unknown_in_duties if inner.by_clock else unknown_references)(inner, driven):
        return Evaluation.of(unknown)
    best = engine_for(inner).evaluate(inner, driven)
    if isinstance(routes, Plan) and inner.transshipment and inner.transshipment.fixed_cost and best.costs:
        stated = check(inner, replace(routes, objective=None, lower_bound=None))
        if stated.feasible and stated.costs and stated.costs.total < best.costs.total:
            best = stated
    # A caller within sirp gives the inner shape, and gets it back.
    return best if instance is inner else best.declared_for(instance)


def driven_in(instance: Instance, plan: Plan) -> tuple[Route, ...] | tuple[Duty, ...]:
    """Its duties for an instance by the clock, and else its routes. If it has only the others, those."""
    return (plan.duties or plan.routes) if instance.by_clock else (plan.routes or plan.duties)


def _check_kind(what: str, instance: Instance, driven: Sequence[Route | Duty]) -> None:
    if instance.by_clock and not all(isinstance(one, Duty) for one in driven):
        cause = f"with {instance.clock_fields[0]} the instance goes by the clock, and needs duties"
        raise InvalidInputError(f"{what}: has only routes, but {cause}")
    if not instance.by_clock and any(isinstance(one, Duty) for one in driven):
        raise InvalidInputError(f"{what}: has duties, but the instance does not go by the clock, and needs routes")
