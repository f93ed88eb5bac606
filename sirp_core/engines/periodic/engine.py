"""The periodic engine, and getting its compiled code ready."""

import threading
from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.bounds.lagrangian import Decomposition
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.schedule import from_routes
from sirp_core.engines.periodic.recourse.pricing import evaluate_routes
from sirp_core.engines.periodic.short_ways import drives_for_free, take_short_ways
from sirp_core.engines.periodic.strategy import Strategy
from sirp_core.engines.periodic.tree.master import load_listed_cuts
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Depot, Fleet, Instance, Scenarios, Sites, Transshipment
from sirp_core.model.plan import Evaluation, Route

_MOST_SCALINGS = 3
_compiling = threading.Lock()


@dataclass(frozen=True)
class PeriodicEngine:
    """For the model in which all of a period's deliveries come before its demand."""

    seed: int = 0
    threads: int = 1
    extensive: bool = False
    """Solve the extensive form, in place of the L-shaped method."""
    bound_share: float | None = None
    """Of the limits, where no proof is in sight. With 0 none is tried either. By default it goes by the network."""
    parameters: Parameters = field(default_factory=Parameters)

    def evaluate(self, instance: Instance, routes: tuple[Route, ...]) -> Evaluation:
        return evaluate_routes(instance, routes)

    def load(self) -> None:
        ensure_compiled()

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Route] | None, record: PlanRecord) -> None:
        kept_back = self.parameters.shares.short_ways * budget.time_limit if drives_for_free(instance) else 0.0
        budget.time_limit -= kept_back
        with ThreadPoolExecutor(self.threads, "sirp-solve") as pool:
            try:
                self._optimise(instance, budget, start, record, pool)
            finally:
                budget.abandoned.set()
        if kept_back and record.routes and not budget.interrupted:
            take_short_ways(record, kept_back, self.seed)

    def _optimise(
        self, instance: Instance, budget: Budget, start: Sequence[Route] | None, record: PlanRecord, pool: Executor
    ) -> None:
        """If the plan's cost is of another order than the units allowed for, solve again in better ones."""
        money_unit = None
        for _ in range(_MOST_SCALINGS):
            problem = prepare(instance, money_unit)
            strategy = Strategy(problem, record, budget, self.parameters, self.seed, pool, self.threads)
            strategy.run(from_routes(instance, problem, start) if start else None, self.extensive, self.bound_share)
            money_unit = problem.better_money_unit(record.cost)
            if money_unit is None or budget.stopped or strategy.too_late or record.settled:
                return
            start = record.routes


def ensure_compiled() -> None:
    """Load every kernel, compiling those that the cache lacks: a minute or two the first time, and then a moment."""
    with _compiling:
        _solve_a_toy()


@cache
def _solve_a_toy() -> None:
    """It calls every kernel."""
    ones = np.ones(4)
    position = np.array([0.0, 10.0, 11.0, 12.0, -5.0])
    toy = Instance(
        Depot("depot"),
        Sites(tuple("abcd"), ones, 5 * ones, ones / 10, 20 * ones),
        Fleet(2, 6.0),
        np.abs(position[:, None] - position),
        Scenarios(np.arange(16.0).reshape(2, 4, 2) % 3 + 1, ones[:2] / 2),
        Transshipment(0.5),
    ).inner
    budget = Budget(1e8, work_limit=5.0)
    PeriodicEngine().solve(toy, budget, None, PlanRecord(toy, 0.02, budget))
    Decomposition(prepare(toy), Budget(np.inf)).step(0.0)
    load_listed_cuts(prepare(toy))
