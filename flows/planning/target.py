"""Planning to `plan.fill_rate`: the price for this run, what came of it, and what the planner must be told."""

import datetime as dt
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from prefect.utilities.annotations import quote

from flows.network import Network
from flows.network.fitting import some
from flows.network.stock.service import Standing, standing
from flows.tasks import step
from flows.workers import run_apart
from schemas.settings.sections import Solver
from sirp_core import Instance, Plan, Route
from sirp_core.arrays import Floats
from sirp_core.checks.diagnosis.causes import Cause
from sirp_core.orders import Attempt
from sirp_core.scenarios.history import ratio
from sirp_core.service.feedback import neglected
from sirp_core.service.pricing import PriceRange, at_price, best_fill_rates, fill_rates, find_price, lost_by_site
from sirp_core.simulation.policies import Effort
from warehouse.results.wording import counted, percent, target_name

log = logging.getLogger("sirp.flows")

_FINDING, _CHECKING = 0.45, 0.1
"""Shares of the solver's limits: to find the first price, and to see whether any price would meet the target."""
_ENOUGH_PERIODS = 7
"""To judge sites by what they were really served."""


@dataclass(frozen=True, eq=False)
class Pursuit:
    """One region's target in one run."""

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

    def warnings(self, instance: Instance, plan: Plan, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
        """With the plan's own, whose advice cannot be a shortage cost that is not used."""
        yield from self._out_of_reach(instance, tables["service_targets"], tables["stock_projection"])
        yield from (warning.replace("see shortage_cost", "see plan.fill_rate") for warning in plan.warnings)
        if not (tables["service_targets"]["best_fill_rate"] < self.target - 1e-9).any():
            yield from self._neglect(instance, plan)

    def _out_of_reach(self, instance: Instance, rows: pd.DataFrame, projection: pd.DataFrame) -> Iterator[str]:
        highest = PriceRange.of(instance, self.target).highest
        for row, most in zip(rows.to_dict("records"), highest, strict=True):
            named = pd.notna(row["product"])
            target = f"The target of {target_name(self.target)}" + (f" for {row['product']}" if named else "")
            if row["best_fill_rate"] < self.target - 1e-9:
                own = projection[projection["product"] == row["product"]] if named else projection
                yield (
                    f"{target} cannot be met: this plan serves {percent(row['planned_fill_rate'], 2)}, and the best "
                    f"found at any price {percent(row['best_fill_rate'], 2)}.{_main_limit(own)}"
                )
            elif row["shortage_price"] >= most and row["realised_fill_rate"] < self.target:
                yield (
                    f"{target} is being missed: {percent(row['realised_fill_rate'], 2)} was served in the last "
                    f"{self._recent}, and the price is at its highest. See stock_ledger.lost, and scenarios.count."
                )

    def _neglect(self, instance: Instance, plan: Plan) -> Iterator[str]:
        if len(self.standing.demand) >= _ENOUGH_PERIODS:
            demand, lost, when = self.standing.demand.sum(0), self.standing.lost.sum(0), f"the last {self._recent}"
        else:
            demand = instance.with_product_axis(instance.scenarios.mean).sum(axis=1)
            lost, when = lost_by_site(instance, plan), "this plan"
        if text := neglect(self.network, demand, lost, self.target, when):
            yield text

    @property
    def _recent(self) -> str:
        return counted(len(self.standing.demand), self.network.calendar.period)


def neglect(network: Network, demand: Floats, lost: Floats, target: float, when: str) -> str | None:
    """Names the sites that are served far worse than the target, the worst first. Both tables are [site, product]."""
    share = ratio(lost, demand, 0.0).clip(max=1) * neglected(demand, lost, target)
    if not share.any():
        return None
    order = np.argsort(-share.max(axis=1), kind="stable")
    names = []
    for site, product in zip(order, share[order].argmax(axis=1), strict=True):
        of = f" of {network.product_ids[product]}" if len(network.products) > 1 else ""
        names.append(f"{network.site_ids[site]} ({percent(1 - share[site, product], 0)}{of})")
    return (
        f"Some sites are served far below the target of {target_name(target)} in {when}: "
        f"{some(names, share[order].any(axis=1))}. The target is for the region as a whole; give them orders, or "
        "raise it."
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


def _main_limit(projection: pd.DataFrame) -> str:
    lost = projection.groupby("shortage_reason")["expected_lost"].sum()
    lost = lost.drop([Cause.DETOUR, Cause.STOCK], errors="ignore")
    if lost.empty:
        return ""
    cause = Cause(str(lost.idxmax()))
    return f" Most of all, {cause.clause}; see {cause.settings}."
