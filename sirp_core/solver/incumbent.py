"""The best plan and the best bound so far."""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sirp_core.checks.checker import route_violations
from sirp_core.instance import Instance
from sirp_core.plan import Evaluation, Plan, Progress, Route, Status, relative_gap
from sirp_core.solver.budget import Budget
from sirp_core.solver.recourse.quantities import Priced
from sirp_core.solver.recourse.verdict import check_outcome
from sirp_core.solver.scaling import Scaled
from sirp_core.solver.schedule import Schedule


class Incumbent:
    """Costs and bounds are in scaled units until they are reported."""

    def __init__(
        self,
        instance: Instance,
        scaled: Scaled,
        gap: float,
        budget: Budget,
        on_progress: Callable[[Progress], None] | None,
    ) -> None:
        self._instance, self._scaled, self._gap = instance, scaled, gap
        self._budget, self._on_progress = budget, on_progress
        self._lock = threading.Lock()
        self.best: Priced | None = None
        self.bound = -np.inf
        self._routes: tuple[Route, ...] | None = None
        self._evaluation = Evaluation(())
        self._log: list[Progress] = []

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def cutoff(self, cost: float) -> float:
        """The bound at which a plan of this cost is within the gap.

        The paper's test divides by 1 + |bound|. Leaving out the 1 is stricter, and the same in every currency.
        """
        whole = cost + self._scaled.reserve_cost
        return whole / (1 + max(self._gap * (1 - 1e-4), 1e-9)) - self._scaled.reserve_cost - 1e-9

    @property
    def gap(self) -> float:
        return (
            1.0
            if self.best is None
            else min(1.0, (self.cost - self.bound) / (self.cost + self._scaled.reserve_cost + 1e-9))
        )

    @property
    def settled(self) -> bool:
        """Proven within the gap, or proven infeasible."""
        return self.bound >= self.cutoff(self.cost)

    def allows(self, schedule: Schedule) -> bool:
        """Whether the routes keep the rules, which is far quicker to tell than what they cost."""
        return not route_violations(self._instance, schedule.to_routes(self._instance, self._scaled.quantity_unit))

    def offer(self, candidate: Priced | None) -> None:
        """Keep a plan if it is cheaper and the checker passes it."""
        if candidate is None or candidate.cost >= self.cost - 1e-9:
            return
        unit = self._scaled.quantity_unit
        routes = candidate.schedule.to_routes(self._instance, unit)
        evaluation = check_outcome(self._instance, routes, candidate.outcome, unit)
        with self._lock:
            if evaluation.feasible and candidate.cost < self.cost:
                self.best, self._routes, self._evaluation = candidate, routes, evaluation
                self._report()

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound + 1e-9:
            self.bound = bound
            self._report()

    def plan(self) -> Plan:
        upper, lower = self._bounds()
        gap, best = relative_gap(upper, lower), self._evaluation
        status: Status = "optimal" if gap is not None and gap <= max(self._gap, 1e-8) else "feasible"
        if self.best is None:
            status = "infeasible" if self.bound == np.inf else "unknown"
        return Plan(
            status,
            upper,
            lower,
            self._routes or (),
            best.transshipments,
            best.lost_sales,
            best.costs,
            best.fill_rate,
            progress=tuple(self._log),
        )

    def _bounds(self) -> tuple[float | None, float | None]:
        upper = self._evaluation.costs.total if self._evaluation.costs else None
        bound = min(self.bound, self.cost)
        if not np.isfinite(bound):
            return upper, None
        return upper, float(min(self._scaled.cost(max(bound, 0.0)), np.inf if upper is None else upper))

    def _report(self) -> None:
        step = Progress(self._budget.seconds, *self._bounds())
        if step.upper_bound is not None or step.lower_bound is not None:
            self._log.append(step)
            if self._on_progress:
                self._on_progress(replace(step, routes=self._routes))
