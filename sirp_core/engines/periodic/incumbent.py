"""The best plan and the best bound so far.

`Record` keeps them for the user: checked, and in the user's money. `Incumbent` is the same as the solver's parts see
it, in the units of one prepared problem, whose dearest costs may have been capped.
"""

import threading
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sirp_core.checker.checker import route_violations
from sirp_core.engines.budget import Budget
from sirp_core.engines.periodic.problem.schedule import Schedule, to_routes
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer
from sirp_core.engines.periodic.recourse.verdict import check_outcome
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Evaluation, Plan, Progress, Route, Status, relative_gap

_ROUNDING = 1e-6
"""By which share a bound may pass a plan's cost through rounding alone."""
_LEAST_BOUND = 1.0
"""Scaled. Below it the LP's tolerances are no longer small beside the bound."""
BOUND_DROPPED = (
    "a bound came out above the cost of a checked plan, so it was a numerical failure and is left out; "
    "the plan itself is sound"
)


class Record:
    def __init__(
        self, instance: Instance, gap: float, budget: Budget, on_progress: Callable[[Progress], None] | None
    ) -> None:
        self.instance, self.gap, self._budget, self._on_progress = instance, gap, budget, on_progress
        self.routes: tuple[Route, ...] | None = None
        self.evaluation = Evaluation(())
        self.bound = -np.inf
        self.failures = 0
        """Bounds that were dropped."""
        self.warnings: list[str] = []
        self._log: list[Progress] = []

    @property
    def cost(self) -> float:
        return self.evaluation.costs.total if self.evaluation.costs else np.inf

    @property
    def status(self) -> Status:
        if self.routes is None:
            return "infeasible" if self.bound == np.inf else "unknown"
        gap = relative_gap(*self._bounds())
        return "optimal" if gap is not None and gap <= max(self.gap, 1e-8) else "feasible"

    def keep(self, routes: tuple[Route, ...], evaluation: Evaluation, or_equal: bool = False) -> None:
        """A plan that the checker has passed, if it is cheaper."""
        if evaluation.costs and evaluation.costs.total < self.cost * (1 + 1e-9 * or_equal) + 1e-300 * or_equal:
            self.routes, self.evaluation = routes, evaluation
            self._report()

    def raise_bound(self, bound: float) -> None:
        if bound > self.bound:
            self.bound = bound
            self._report()

    def warn(self, warning: str) -> None:
        if warning not in self.warnings:
            self.warnings.append(warning)

    def plan(self) -> Plan:
        best = self.evaluation
        return Plan(
            self.status,
            *self._bounds(),
            self.routes or (),
            best.transshipments,
            best.lost_sales,
            best.costs,
            best.fill_rate,
            progress=tuple(self._log),
            retains=best.retains,
        )

    def _bounds(self) -> tuple[float | None, float | None]:
        upper = self.cost if self.routes is not None else None
        return upper, float(min(self.bound, self.cost)) if np.isfinite(self.bound) else None

    def _report(self) -> None:
        if self.bound > self.cost * (1 + _ROUNDING):
            self.bound, self.failures = -np.inf, self.failures + 1
            self._log = [replace(step, lower_bound=None) for step in self._log if step.upper_bound is not None]
            self.warn(BOUND_DROPPED)
        step = Progress(self._budget.seconds, *self._bounds())
        if step.upper_bound is not None or step.lower_bound is not None:
            self._log.append(step)
            if self._on_progress:
                self._on_progress(replace(step, routes=self.routes))


class Incumbent:
    def __init__(self, record: Record, pricer: Pricer) -> None:
        self.record, self._pricer, self._problem = record, pricer, pricer.problem
        self._lock, self._earlier_failures = threading.Lock(), record.failures
        self.best: Priced | None = None
        self.bound = -np.inf

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def cutoff(self, cost: float) -> float:
        """The bound at which a plan of this cost is within the gap.

        The paper's test divides by 1 + |bound|. Leaving out the 1 is stricter, and the same in every currency.
        """
        constant = self._problem.constant
        return (cost + constant) / (1 + max(self.record.gap * (1 - 1e-4), 1e-9)) - constant - 1e-9

    @property
    def gap(self) -> float:
        if self.best is None:
            return 1.0
        return min(1.0, (self.cost - self.bound) / (self.cost + self._problem.constant + 1e-9))

    @property
    def trusts_bounds(self) -> bool:
        """Once one has failed, so may any other from the same figures."""
        return self.record.failures == self._earlier_failures

    @property
    def settled(self) -> bool:
        """Proven within the gap, or proven infeasible."""
        return self.trusts_bounds and self.bound >= self.cutoff(self.cost)

    @property
    def settled_for_the_user(self) -> bool:
        """Likewise, by the plan's true cost."""
        return self.record.bound >= self._problem.money(self.cutoff(self._problem.scaled(self.record.cost))) * (
            1 - 1e-7
        )

    def allows(self, schedule: Schedule) -> bool:
        """Whether the routes keep the rules, which is far quicker to tell than what they cost."""
        return not route_violations(self.record.instance, to_routes(self.record.instance, schedule))

    def offer(self, candidate: Priced | None) -> None:
        """Keep a plan if it is cheaper and the checker passes it."""
        if candidate is None or candidate.cost >= self.cost - 1e-9:
            return
        instance = self.record.instance
        lighter = self._pricer.without_waste(candidate) if candidate.outcome.feasible else candidate
        for priced in dict.fromkeys([lighter, candidate]):
            routes = to_routes(instance, priced.schedule)
            evaluation = check_outcome(instance, self._problem, routes, priced.outcome)
            if evaluation.feasible:
                with self._lock:
                    self.best = min(filter(None, [self.best, priced]), key=lambda each: each.cost)
                    self.record.keep(routes, evaluation)
                return

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            if self.trusts_bounds and bound > self.bound + 1e-9:
                self.bound = bound
                self.record.raise_bound(self._problem.money(bound if bound >= _LEAST_BOUND else 0.0))
