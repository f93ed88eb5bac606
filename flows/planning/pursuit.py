"""One run's pursuit of the target: its price, its share of the time, and what came of it."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from prefect.utilities.annotations import quote

from flows.tasks import step
from flows.workers import run_apart
from schemas.settings.sections import Solver
from schemas.wording import target_name
from sirp_core import Instance, Plan, Route
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.planning.backtest.policies import Effort
from sirp_core.planning.network import Network
from sirp_core.planning.orders import Attempt
from sirp_core.planning.service.pricing import at_price, best_fill_rates, fill_rates, find_price
from sirp_core.planning.service.standing import Standing, standing

log = logging.getLogger("sirp.flows")

_FINDING, _CHECKING = 0.45, 0.1
"""Shares of the solver's limits: to find the first price, and to see whether any price would meet the target."""


@dataclass(frozen=True, eq=False)
class Pursuit:
    network: Network
    target: float
    standing: Standing
    threads: int | None
    solver: Solver
    """With the limits that are left for the plan itself."""
    routes: Sequence[Route]
    """To start from."""

    @classmethod
    def of(
        cls, network: Network, start: dt.date, instance: Instance, threads: int | None, earlier: Sequence[Route]
    ) -> "Pursuit":
        target, solver = network.settings.plan.fill_rate, network.settings.solver
        assert target is not None
        if so_far := standing(network, start, instance, target):
            return cls(network, target, so_far, threads, _share_of(solver, 1 - _CHECKING), earlier)
        price, routes = find_first_price(quote(instance), target, _share_of(solver, _FINDING), threads, quote(earlier))
        nothing = np.zeros((0, instance.site_count, len(price)))
        first = Standing(price, start, price, nothing, nothing)
        return cls(network, target, first, threads, _share_of(solver, 1 - _FINDING - _CHECKING), routes)

    def priced(self, attempt: Attempt) -> Attempt:
        return replace(attempt, instance=at_price(attempt.instance, self.standing.price))

    def rows(self, instance: Instance, plan: Plan) -> pd.DataFrame:
        """Of `service_targets`."""
        so_far, planned, best = self.standing, fill_rates(instance, plan), np.nan
        if (planned < self.target - 1e-9).any():
            solver = _share_of(self.network.settings.solver, _CHECKING)
            best = try_highest_price(quote(instance), self.target, solver, self.threads, quote(plan))
        return pd.DataFrame(
            {
                "product": instance.product_ids if len(instance.products) > 1 else None,
                "target": self.target,
                "shortage_price": so_far.price,
                "planned_fill_rate": planned,
                "best_fill_rate": best,
                "realised_fill_rate": 1 - ratio(so_far.lost.sum(axis=(0, 1)), so_far.demand.sum(axis=(0, 1)), np.nan),
                "realised_periods": len(so_far.demand),
                "found_on": pd.Timestamp(so_far.found_on),
                "found_price": so_far.found_price,
            }
        )


@step(name="Find the price")
def find_first_price(
    instance: Instance, target: float, solver: Solver, threads: int | None, earlier: Sequence[Route]
) -> tuple[Floats, tuple[Route, ...]]:
    """Try a few prices for a lost sale, with a short solve each, for the lowest that meets the target."""
    log.info("Finding the price that serves %s of demand, for up to %.3g s.", target_name(target), solver.time_limit)
    return run_apart(find_price, instance, target, _effort(solver, threads), earlier, timeout=solver.patience)


@step(name="Try the highest price")
def try_highest_price(instance: Instance, target: float, solver: Solver, threads: int | None, plan: Plan) -> Floats:
    """The plan serves less than the target. Tell whether that is for its price, or because no plan could."""
    return run_apart(best_fill_rates, instance, target, _effort(solver, threads), plan, timeout=solver.patience)


def _share_of(solver: Solver, share: float) -> Solver:
    limits = {"time_limit": share * solver.time_limit, "work_limit": solver.work_limit and share * solver.work_limit}
    return solver.model_copy(update=limits)


def _effort(solver: Solver, threads: int | None) -> Effort:
    return Effort(solver.time_limit, solver.work_limit, solver.gap, solver.seed, threads)
