"""One solve, from a valid instance to the checked plan."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace

import numpy as np

from sirp_core.checks import diagnosis
from sirp_core.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment
from sirp_core.plan import Plan, Progress, Route
from sirp_core.solver.budget import Budget, OutOfTimeError
from sirp_core.solver.incumbent import Incumbent
from sirp_core.solver.scaling import scale
from sirp_core.solver.schedule import Schedule
from sirp_core.solver.strategy import Strategy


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
    run(toy, Budget(1e8, work_limit=5.0), 0.02, 0, "l-shaped", 1)
