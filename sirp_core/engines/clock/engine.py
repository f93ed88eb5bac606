"""The engine for instances by the clock."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

from sirp_core.engines import loader
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.flows import load_flows
from sirp_core.engines.clock.parameters import Parameters
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.clock.strategy import Strategy
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Evaluation


@dataclass(frozen=True)
class ClockEngine:
    seed: int = 0
    threads: int = 1
    parameters: Parameters = field(default_factory=Parameters)

    def evaluate(self, instance: Instance, duties: tuple[Duty, ...]) -> Evaluation:
        loader.load([load_flows])
        return evaluate_duties(instance, duties)

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Duty] | None, record: PlanRecord) -> None:
        with ThreadPoolExecutor(self.threads, "sirp-solve") as pool:
            try:
                Strategy(instance, record, budget, self.parameters, self.seed, pool, self.threads).run(start or ())
            finally:
                budget.abandoned.set()
