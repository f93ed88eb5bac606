"""The engine for instances by the clock."""

from collections.abc import Sequence
from dataclasses import dataclass

from sirp_core.checker import unknown_in_duties
from sirp_core.engines.budget import Budget
from sirp_core.engines.clock.flows import load_flows
from sirp_core.engines.clock.quantities import best_quantities
from sirp_core.engines.clock.recourse import evaluate_duties
from sirp_core.engines.record import PlanRecord
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Evaluation


@dataclass(frozen=True)
class ClockEngine:
    seed: int = 0
    threads: int = 1

    def load(self) -> None:
        load_flows()

    def evaluate(self, instance: Instance, duties: tuple[Duty, ...]) -> Evaluation:
        return evaluate_duties(instance, duties)

    def solve(self, instance: Instance, budget: Budget, start: Sequence[Duty] | None, record: PlanRecord) -> None:
        """Gives the duties of `start` their best quantities. It makes no duties of its own."""
        duties = () if not start or unknown_in_duties(instance, start) else tuple(start)
        duties = best_quantities(instance, duties, budget) or duties
        if (verdict := evaluate_duties(instance, duties, budget)).feasible:
            record.offer(duties, verdict)
        else:
            record.fail_with(verdict)
