"""The record of a solve as the engine's parts see it: in the units, and under the caps, of one prepared problem."""

import threading

import numpy as np

from sirp_core.checker import route_violations
from sirp_core.engines.numerics import EPSILON
from sirp_core.engines.periodic.problem.schedule import Schedule, to_routes
from sirp_core.engines.periodic.recourse.pricing import Priced, Pricer, check_outcome
from sirp_core.engines.record import PlanRecord
from sirp_core.model.arrays import Floats

_LEAST_BOUND = 1.0
"""Scaled. Below it the LP's tolerances are no longer small beside the bound."""
_GAP_MARGIN = 1e-4
"""The share of the gap that is kept back, so that rounding cannot take a proven plan outside it."""


class Incumbent:
    """A *guess* is made without regard to some rule, so it is no fault of the engine's if the checker refuses it."""

    def __init__(self, record: PlanRecord, pricer: Pricer) -> None:
        self.record = record
        self.pricer = pricer
        self.best: Priced | None = None
        self.bound = -np.inf
        self._problem = pricer.problem
        self._lock = threading.Lock()
        self._dropped_before = record.counts["dropped_bounds"]

    @property
    def cost(self) -> float:
        return np.inf if self.best is None else self.best.cost

    def cutoff(self, cost: float) -> float:
        """The bound at which a plan of this cost is within the gap."""
        constant = self._problem.constant
        return (cost + constant) / (1 + max(self.record.gap * (1 - _GAP_MARGIN), EPSILON)) - constant - EPSILON

    @property
    def gap(self) -> float:
        return float(self.gaps(np.array(self.bound)))

    def gaps(self, bounds: Floats) -> Floats:
        """As shares of the cost, so that they are at most 1."""
        if self.best is None:
            return np.ones(bounds.shape)
        return np.clip((self.cost - bounds) / (self.cost + self._problem.constant + EPSILON), 0.0, 1.0)

    @property
    def trusts_bounds(self) -> bool:
        """Once one has failed, so may any other from the same figures."""
        return self.record.counts["dropped_bounds"] == self._dropped_before

    @property
    def settled(self) -> bool:
        """Proven within the gap, or proven infeasible."""
        return self.trusts_bounds and self.bound >= self.cutoff(self.cost)

    def allows(self, schedule: Schedule, is_guess: bool = True) -> bool:
        """Whether the routes keep the rules, which is far quicker to tell than what they cost."""
        violations = route_violations(self.record.instance, to_routes(self.record.instance, schedule))
        if violations and not is_guess:
            self.record.refuse(violations[0])
        return not violations

    def offer(self, candidate: Priced | None, is_guess: bool = False) -> None:
        """Keep a plan if it has a recourse, is cheaper, and the checker passes it."""
        if candidate is None or not candidate.outcome.feasible or candidate.cost >= self.cost - EPSILON:
            return
        instance = self.record.instance
        # Leaving out a stop can make a trip late, where the way past it is the quickest.
        for priced in dict.fromkeys([self.pricer.without_waste(candidate), candidate]):
            routes = to_routes(instance, priced.schedule)
            verdict = check_outcome(instance, self._problem, routes, priced.outcome)
            if verdict.feasible:
                break
        with self._lock:
            if verdict.feasible and priced.cost < self.cost:
                self.best = priced
            if verdict.feasible or not is_guess:
                self.record.offer(routes, verdict)

    def raise_bound(self, bound: float) -> None:
        with self._lock:
            if self.trusts_bounds and bound > self.bound + EPSILON:
                self.bound = bound
                self.record.raise_bound(self._problem.money(bound if bound >= _LEAST_BOUND else 0.0))
