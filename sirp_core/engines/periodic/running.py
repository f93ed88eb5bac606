"""One solve, from a valid instance to the checked plan."""

from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from sirp_core import diagnosis
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.incumbent import Record
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.schedule import from_routes
from sirp_core.engines.periodic.short_ways import SHARE, drives_for_free, take_short_ways
from sirp_core.engines.periodic.strategy import Strategy
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Plan, Progress, Route

_MOST_SCALINGS = 3


def run(
    instance: Instance,
    budget: Budget,
    gap: float,
    seed: int,
    method: str,
    threads: int,
    start: Sequence[Route] | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Plan:
    record = Record(instance, gap, budget, on_progress)
    counts = Counter({"nodes": 0, "optimality_cuts": 0, "feasibility_cuts": 0})
    oddities = diagnosis.warnings(instance)
    if cause := diagnosis.infeasibility(instance):
        record.raise_bound(np.inf)
    else:
        kept_back = SHARE * budget.time_limit * drives_for_free(instance)
        budget.time_limit -= kept_back
        counts.update(_optimise(record, budget, seed, method, threads, start))
        if kept_back and record.routes and not (budget.stop and budget.stop.is_set()):
            take_short_ways(record, kept_back, seed)
    plan = record.plan()
    reason = {
        "infeasible": cause or diagnosis.NO_NAMED_CAUSE,
        "unknown": "no plan was found before the solve was stopped",
    }
    service = () if record.routes is None else diagnosis.explain_service(instance, record.routes, record.evaluation)
    warnings = tuple(dict.fromkeys([*service, *record.warnings, *oddities]))
    statistics = {"seconds": budget.seconds, "work": budget.work} | dict(counts)
    return replace(plan, reason=reason.get(plan.status), warnings=warnings, statistics=statistics)


def _optimise(
    record: Record, budget: Budget, seed: int, method: str, threads: int, start: Sequence[Route] | None
) -> Counter[str]:
    """If the plan's cost turns out to be of another order than the units allowed for, solve again in units that fit."""
    instance, counts, money_unit = record.instance, Counter[str](), None
    with ThreadPoolExecutor(threads, "sirp-solve") as pool:
        try:
            for _ in range(_MOST_SCALINGS):
                problem = prepare(instance, money_unit)
                strategy = Strategy(problem, record, budget, seed, pool, threads)
                strategy.run(method, from_routes(instance, problem, start) if start else None)
                counts.update(strategy.counts())
                money_unit, start = problem.better_money_unit(record.cost), record.routes
                if money_unit is None or budget.stopped or strategy.too_late or strategy.incumbent.settled_for_the_user:
                    break
        finally:
            budget.abandoned.set()
    return counts
