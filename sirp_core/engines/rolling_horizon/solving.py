"""`solve_rolling`: the whole horizon for its bound, the near term for what is driven, and then the rest around that."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sirp_core.checker.checker import check
from sirp_core.diagnosis import explain_service
from sirp_core.engines.evaluation import evaluate
from sirp_core.engines.rolling_horizon.parts import firm_periods, near_term, the_rest
from sirp_core.engines.solving import solve
from sirp_core.model.errors import InvalidInputError
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan, Progress, Route
from sirp_core.model.prices import refill_prices
from sirp_core.model.routes import deliveries_of, shifted
from sirp_core.model.validation import validate

_WHOLE, _NEAR, _REST = 0.55, 0.2, 0.25
"""Shares of the time and of the work."""
_SHORT_SIGHTED = 0.1
"""A near term that makes the whole horizon dearer by more than this share has missed something that lies ahead."""


def solve_rolling(
    instance: Instance,
    *,
    commit: int = 1,
    time_limit: float = 60.0,
    work_limit: float | None = None,
    start: Sequence[Route] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
    elapsed: float = 0.0,
    **options: Any,
) -> Plan:
    """Like `solve`, for a plan of which only the first `commit` periods are driven. See docs/python-api.md."""
    validate(instance)
    if commit < 1:
        raise InvalidInputError(f"commit: {commit!r} is not 1 or more")
    began, near = time.monotonic() - elapsed, near_term(instance, commit)
    share = _WHOLE if near and options.get("method") != "extensive" else 1.0
    limits: dict[str, Any] = {"time_limit": share * time_limit, "work_limit": work_limit and share * work_limit}
    whole = solve(instance, start=start, on_progress=on_progress, elapsed=share * elapsed, **limits, **options)
    if near is None or share == 1 or whole.status != "feasible" or not whole.routes:
        return whole
    # A first plan cannot be hurried, nor can pricing the joined one.
    first_plan = next(step.seconds for step in whole.progress if step.upper_bound is not None) - share * elapsed

    def part(piece: Instance, start: Sequence[Route] | None, share: float, of: float) -> Plan:
        seconds = (time_limit - (time.monotonic() - began) - first_plan) * share / of
        if seconds < first_plan or (options.get("stop") and options["stop"].is_set()):
            return Plan("unknown")
        return solve(piece, time_limit=seconds, work_limit=work_limit and share * work_limit, start=start, **options)

    first, firm = part(near, start, _NEAR, of=_NEAR + _REST), firm_periods(instance, commit)
    closing = check(near, first).closing_stock
    if first.objective is None or closing is None:
        return whole
    driven = tuple(route for route in first.routes if route.period <= firm)
    rest = the_rest(instance, firm, deliveries_of(instance, driven).sum(axis=(0, 1)), closing[:, :, firm - 1])
    second = part(rest, shifted(whole.routes, 1 - firm), _REST, of=_REST)
    plan = whole if second.objective is None else _joined(instance, whole, driven + shifted(second.routes, firm - 1))
    work = sum(each.statistics.get("work", 0.0) for each in (whole, first, second))
    return replace(plan, statistics={**plan.statistics, "seconds": time.monotonic() - began, "work": work})


def _joined(instance: Instance, whole: Plan, routes: tuple[Route, ...]) -> Plan:
    """`routes` as a plan with the bound of `whole`; or `whole` itself, if they fail or are much dearer."""
    found = evaluate(instance, routes)
    if not (found.feasible and found.costs and whole.costs):
        return whole
    stocked_up = (deliveries_of(instance, routes) - deliveries_of(instance, whole.routes)).sum(axis=1)
    if found.costs.total - np.vdot(refill_prices(instance), stocked_up) > (1 + _SHORT_SIGHTED) * whole.costs.total:
        return whole
    # Poor service is explained in a plan's warnings, which only `whole` has.
    if explain_service(instance, routes, found) or explain_service(instance, whole.routes, check(instance, whole)):
        return whole
    return replace(
        whole,
        objective=found.costs.total,
        lower_bound=None if whole.lower_bound is None else min(whole.lower_bound, found.costs.total),
        routes=routes,
        transshipments=found.transshipments,
        lost_sales=found.lost_sales,
        retains=found.retains,
        costs=found.costs,
        fill_rate=found.fill_rate,
        statistics={**whole.statistics, "unfocused_cost": whole.costs.total},
    )
