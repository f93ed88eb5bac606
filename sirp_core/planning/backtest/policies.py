"""The policies that plan with the solver. A policy is shown one instance a period, made from the past alone."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, Protocol

import numpy as np

from sirp_core import solve
from sirp_core.engines.rolling_horizon import near_term
from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.plan import Plan, Route
from sirp_core.model.prices import allowing_lost_sales, announcing
from sirp_core.model.routes import deliveries_of, shifted
from sirp_core.planning.backtest.outlooks import certain
from sirp_core.planning.orders import with_ever_fewer_orders


@dataclass(frozen=True)
class Effort:
    """What one solve may take."""

    time_limit: float = 2.0
    work_limit: float | None = None
    gap: float = 1e-3
    seed: int = 0
    threads: int | None = 1
    focus: bool = True
    """It is spent on the near term alone, where there is one. The rest of a run's plan is never driven."""

    @property
    def options(self) -> dict[str, Any]:
        """For `solve`."""
        return {name: value for name, value in vars(self).items() if name != "focus"}

    def halved(self) -> "Effort":
        return replace(self, time_limit=self.time_limit / 2, work_limit=self.work_limit and self.work_limit / 2)


@dataclass(frozen=True, eq=False)
class Decision:
    routes: tuple[Route, ...]
    """Those to drive now."""
    deliveries: Floats
    """[site, period, product]: theirs, and those that the policy expects to make later, as far as it looks."""
    announced: frozenset[str] = frozenset()
    """The sites that the plan before this one would have visited now."""


class Policy(Protocol):
    def __call__(self, instance: Instance) -> Decision: ...


class Replanning:
    """Solves every `commit` periods, starting from what is left of the last plan, whose next visits are announced.

    `view` turns the instance into the one that this policy believes in.
    """

    def __init__(self, commit: int, effort: Effort, view: Callable[[Instance], Instance] | None = None) -> None:
        self._commit, self._effort, self._view = commit, effort, view
        self._routes: tuple[Route, ...] = ()
        self._replaced: tuple[Route, ...] = ()
        self._period = 0
        self._looks_ahead: int | None = None
        self.plan = Plan("unknown")
        """The newest that was found."""

    def __call__(self, instance: Instance) -> Decision:
        since_plan = self._period % self._commit
        if since_plan == 0:
            self._replaced = self._routes
            believed = self._view(instance) if self._view else instance
            self._plan(announcing(believed, self._routes, self._commit))
        today = (route for route in self._replaced if route.period == since_plan + 1)
        announced = frozenset(stop.site for route in today for stop in route.stops)
        routes = self._routes
        self._routes = shifted(routes, -1)
        self._period += 1
        deliveries = deliveries_of(instance, routes)[:, : self._looks_ahead]
        return Decision(tuple(route for route in routes if route.period == 1), deliveries, announced)

    def _plan(self, instance: Instance) -> None:
        """Where no plan keeps the hard rules, a planner would bend them; failing that, drive the last plan."""
        for attempt in chain(with_ever_fewer_orders(instance), with_ever_fewer_orders(allowing_lost_sales(instance))):
            planned = (near_term(attempt.instance, self._commit) if self._effort.focus else None) or attempt.instance
            plan = solve(planned, start=self._routes or None, **self._effort.options)
            if plan.objective is not None:
                self.plan, self._routes, self._looks_ahead = plan, plan.routes, planned.periods
                return


def with_safety_stock(instance: Instance, *, safety_level: float, commit: int) -> Instance:
    """The forecast alone, planned as if the bottom of each site's stock were not there.

    That bottom is `safety_level` standard deviations of the demand between two plans.
    """
    sites, demand = instance.sites, instance.scenarios.mean.copy()
    usable = sites.capacity - instance.reserve
    safety = np.minimum(
        safety_level * _deviation(instance.scenarios, commit), (usable - demand.max(axis=1)).clip(min=0)
    )
    # A safety stock that has been eaten into is owed at the first chance of a delivery.
    owed = (safety - (sites.stock - instance.reserve)).clip(min=0)
    demand[np.arange(len(demand)), instance.open.argmax(axis=1)] += owed
    # What is owed takes no room, but a second delivery before the next plan must not count on that.
    capacity = sites.capacity - safety + (owed if commit == 1 else 0.0)
    lowered = replace(sites, stock=sites.stock - safety + owed, capacity=capacity, min_stock=instance.reserve)
    return replace(instance, sites=lowered, scenarios=certain(demand))


def _deviation(scenarios: Scenarios, periods: int) -> Floats:
    """[site, product]: the standard deviation of demand over any `periods` in a row."""
    errors = np.lib.stride_tricks.sliding_window_view(scenarios.demand - scenarios.mean, periods, axis=2).sum(axis=-1)
    return np.sqrt(np.tensordot(scenarios.probability, errors**2, 1).mean(axis=1))
