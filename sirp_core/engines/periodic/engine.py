"""The periodic engine."""

from collections.abc import Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import dataclass, field

from sirp_core.engines import loader
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic import toy
from sirp_core.engines.periodic.parameters import Parameters
from sirp_core.engines.periodic.problem.preparing import prepare
from sirp_core.engines.periodic.problem.schedule import from_routes
from sirp_core.engines.periodic.recourse.pricing import evaluate_routes
from sirp_core.engines.periodic.short_ways import drives_for_free, take_short_ways
from sirp_core.engines.periodic.strategy import Strategy
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Route

_MOST_SCALINGS = 3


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
        loader.load([toy.flows])
        return evaluate_routes(instance, routes)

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
    """Get every kernel ready."""
    loader.load(toy.parts(sites=0))
