"""The best plan and the best bound of a solve, as every engine reports them: checked, and in the user's money."""

import math
import threading
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from typing import cast

from schemas.notices import Kind, Notice, texts
from sirp_core.diagnosis.by_clock import failure
from sirp_core.diagnosis.oddities import instance_warnings
from sirp_core.diagnosis.proofs import NO_CAUSE_FOUND
from sirp_core.diagnosis.shortages import service_warnings
from sirp_core.engines.budget import Budget
from sirp_core.engines.numerics import COST_TOLERANCE, EPSILON
from sirp_core.model.duties import routes_of
from sirp_core.model.instance import Instance
from sirp_core.model.plan import Duty, Evaluation, Plan, Progress, Route, Status, relative_gap

NO_PLAN_YET = Kind("no_plan_yet", "violation", "no plan was found before the solve was stopped")
BOUND_DROPPED = Kind(
    "bound_dropped",
    "warning",
    "a bound came out above the cost of a checked plan, so it was a numerical failure and is left out; "
    "the plan itself is sound",
)
PLANS_REFUSED = Kind(
    "plans_refused",
    "warning",
    "the checker refused {plans:counted plan} that the solver had taken to be valid, so a cheaper plan may have been "
    "missed; only a plan that it passes is returned. The first fault was: {cause}",
)

_LEAST_GAP = 1e-8
"""What rounding leaves of a gap of 0."""
_ALWAYS_COUNTED = ("nodes", "optimality_cuts", "feasibility_cuts", "refused_plans")


class PlanRecord:
    """Safe to share between threads."""

    def __init__(
        self, instance: Instance, gap: float, budget: Budget, on_progress: Callable[[Progress], None] | None = None
    ) -> None:
        self.instance = instance
        self.gap = gap
        self.routes: tuple[Route, ...] | None = None
        self.duties: tuple[Duty, ...] | None = None
        """By the clock, where the routes are derived from them."""
        self.evaluation = Evaluation(())
        self.bound = -math.inf
        self.counts = Counter(dict.fromkeys(_ALWAYS_COUNTED, 0))
        """For the plan's statistics."""
        self._budget = budget
        self._on_progress = on_progress
        self._lock = threading.Lock()
        self._log: list[Progress] = []
        self._oddities = instance_warnings(instance)
        self._warnings: list[Notice] = []
        self._first_refusal: Notice | None = None
        self._infeasibility = NO_CAUSE_FOUND
        self._failure = NO_PLAN_YET()

    @property
    def cost(self) -> float:
        """The objective of the best plan, which may be a cost per unit."""
        return math.inf if self.evaluation.objective is None else self.evaluation.objective

    @property
    def status(self) -> Status:
        if self.routes is None:
            return "infeasible" if self.bound == math.inf else "unknown"
        gap = relative_gap(*self._bounds())
        return "optimal" if gap is not None and gap <= max(self.gap, _LEAST_GAP) else "feasible"

    @property
    def settled(self) -> bool:
        return self.status in ("optimal", "infeasible")

    def offer(self, driven: tuple[Route, ...] | tuple[Duty, ...], verdict: Evaluation, or_equal: bool = False) -> None:
        """A plan that an engine takes to be valid, with the checker's verdict. It is kept if sound and cheaper."""
        if not verdict.feasible or verdict.objective is None:
            self.refuse(verdict.notices[0])
            return
        with self._lock:
            if verdict.objective < self.cost or (or_equal and verdict.objective <= self.cost * (1 + EPSILON)):
                if self.instance.by_clock:
                    self.duties = cast(tuple[Duty, ...], driven)
                    driven = routes_of(self.instance, self.duties)
                    if verdict.objective == 0:
                        self.bound = 0.0  # no price is negative
                self.routes = cast(tuple[Route, ...], driven)
                self.evaluation = verdict
                self._report()

    def fail_with(self, verdict: Evaluation) -> None:
        """The checker's verdict on the least bad plan. If no other is found, it tells the user what fails."""
        if verdict.notices:
            self._failure = failure(verdict.notices)

    def refuse(self, violation: Notice) -> None:
        """Count a plan that an engine took to be valid, and the checker did not."""
        with self._lock:
            self.counts["refused_plans"] += 1
            self._first_refusal = self._first_refusal or violation

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            if bound > self.bound:
                self.bound = bound
                self._report()

    def rule_out(self, cause: Notice) -> None:
        """The instance has no plan."""
        self._infeasibility = cause
        self.raise_bound(math.inf)

    def warn(self, warning: Notice) -> None:
        self._warnings.append(warning)

    def plan(self) -> Plan:
        best = self.evaluation
        service = () if self.routes is None else service_warnings(self.instance, self.routes, best)
        refused = [PLANS_REFUSED(plans=self.counts["refused_plans"], cause=self._first_refusal)]
        warnings = [*service, *self._warnings, *(refused if self._first_refusal else ()), *self._oddities]
        reason = {"infeasible": self._infeasibility, "unknown": self._failure}.get(self.status)
        return Plan(
            self.status,
            *self._bounds(),
            routes=self.routes or (),
            duties=self.duties or (),
            by_clock=self.instance.by_clock,
            transshipments=best.transshipments,
            lost_sales=best.lost_sales,
            retains=best.retains,
            costs=best.costs,
            fill_rate=best.fill_rate,
            reason=str(reason) if reason else None,
            warnings=texts(warnings),
            notices=tuple(dict.fromkeys([reason, *warnings] if reason else warnings)),
            statistics={"seconds": self._budget.seconds, "work": self._budget.work, **self.counts},
            progress=tuple(self._log),
        )

    def _bounds(self) -> tuple[float | None, float | None]:
        upper = None if self.routes is None else self.cost
        return upper, float(min(self.bound, self.cost)) if math.isfinite(self.bound) else None

    def _report(self) -> None:
        if self.bound > self.cost * (1 + COST_TOLERANCE):
            self.bound = -math.inf
            self.counts["dropped_bounds"] += 1
            self._log = [replace(step, lower_bound=None) for step in self._log if step.upper_bound is not None]
            self.warn(BOUND_DROPPED())
        step = Progress(self._budget.seconds, *self._bounds())
        if step.upper_bound is not None or step.lower_bound is not None:
            self._log.append(step)
            if self._on_progress:
                self._on_progress(replace(step, routes=self.routes, duties=self.duties))
