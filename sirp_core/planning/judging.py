"""What a plan is worth: on scenarios that it was not made for, and against plans that know or may do less."""

import time
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from schemas.notices import Kind, Notice
from schemas.settings.sections import Solver
from sirp_core import Instance, Plan, Route, Scenarios, Stop, evaluate, solve
from sirp_core.model.arrays import Floats
from sirp_core.model.prices import allowing_lost_sales, forgiving
from sirp_core.model.routes import amounts, deliveries_of
from sirp_core.planning.service import Start
from sirp_core.planning.stock import Storage, without_transfers

Verdict = tuple[dict[str, float], list[Notice]]
"""Rows of `run_metrics`, and warnings."""

_FIRST_BATCH = 4
_BATCH_CELLS = 200_000

UNFOLLOWABLE = Kind(
    "unfollowable",
    "warning",
    "in {failed} of {count} fresh scenarios the plan cannot be followed to the letter: a delivery does not fit, or a "
    "site that may not run short does",
)
NO_MEAN_PLAN = Kind(
    "no_mean_plan", "warning", "the stochastic solution has no value to report: no plan for the mean demand was found"
)
MEAN_PLAN_FAILS = Kind(
    "mean_plan_fails",
    "warning",
    "the stochastic solution's value has no limit: the plan for the mean demand fails in a scenario",
)
NEEDS_TRANSSHIPMENT = Kind(
    "needs_transshipment", "warning", "transshipment has no value to report: without it no plan {verdict}"
)


def certain(demand: Floats) -> Scenarios:
    """One scenario."""
    return Scenarios(demand[None], np.ones(1))


def judge(instance: Instance, routes: Start, fresh: Scenarios, time_limit: float = 20.0) -> Verdict:
    """Price `routes` under the best recourse in each of `fresh`, independent and equally likely, while time lasts.

    A scenario in which they cannot be followed is not left out, which would flatter the plan. It is priced with the
    deliveries cut to what fits, and with forbidden lost sales at the price of last resort.
    """
    deadline = time.monotonic() + time_limit
    outcomes: list[tuple[float, float]] = []
    unfollowable = 0
    size = _FIRST_BATCH
    while len(outcomes) < len(fresh) and (len(outcomes) < 2 or time.monotonic() < deadline):
        started = time.monotonic()
        batch = fresh.demand[len(outcomes) : len(outcomes) + size]
        priced = _price(instance, routes, batch)
        if priced is None and len(batch) > 1:
            size = max(1, len(batch) // 4)
            continue
        if priced is None:
            unfollowable += 1
            priced = _price(*_as_delivered(instance, routes, batch[0]), batch) or [(np.nan, np.nan)]
        else:
            affordable = 0.8 * (deadline - time.monotonic()) * len(batch) / max(time.monotonic() - started, 1e-6)
            growth = 1.5 if unfollowable else 8
            size = max(1, round(min(growth * size, affordable, _BATCH_CELLS // batch[0].size)))
        outcomes += priced

    count = len(outcomes)
    cost, lost = np.array(outcomes).reshape(count, 2).T
    demand = fresh.demand[:count].sum(axis=(1, 2, 3))
    figures = {"scenarios": float(count), "unfollowable": unfollowable / max(count, 1)}
    if count > 1 and not np.isnan(cost).any():
        # The fill rate is a ratio of two means, and varies as does this linear form of it.
        scale = demand.mean() or 1.0
        lost_share = lost.mean() / scale
        figures |= _estimate("fill_rate", 1 - lost_share - (lost - lost_share * demand) / scale, most=1.0)
        figures |= _estimate("cost", cost)
    notices = [UNFOLLOWABLE(failed=unfollowable, count=count)] if unfollowable else []
    return {f"out_of_sample_{name}": value for name, value in figures.items()}, notices


def _price(instance: Instance, routes: Start, demand: Floats) -> list[tuple[float, float]] | None:
    """Each scenario's cost and lost sales, or None if the routes fail in any."""
    count = len(demand)
    scenarios = Scenarios(demand, np.full(count, 1 / count))
    if instance.formulation == "paper":
        # There the routes must cover the scenarios' mean, which has to stay the forecast that they were made for.
        slight = np.full(count, 1e-10)
        paths = np.concatenate([demand, instance.scenarios.mean[None]])
        scenarios = Scenarios(paths, np.append(slight, 1 - slight.sum()))
    evaluation = evaluate(replace(instance, scenarios=scenarios), routes)
    if not evaluation.feasible or evaluation.scenario_costs is None or evaluation.lost is None:
        return None
    return list(zip(evaluation.scenario_costs, evaluation.lost.sum(axis=(1, 2, 3)), strict=True))[:count]


def _as_delivered(instance: Instance, driven: Start, demand: Floats) -> tuple[Instance, Start]:
    """What would happen on the ground: drivers leave only what was loaded and fits, and any site can run short."""
    if instance.by_clock:
        return forgiving(instance), driven
    routes = [route for route in driven if isinstance(route, Route)]
    instance = replace(allowing_lost_sales(instance), scenarios=certain(demand), lot_size=None)
    instance = instance.with_visits(min_delivery=0.0, orders=None)
    planned = deliveries_of(instance, routes)
    left = np.stack([done.delivered for done in without_transfers(instance, Storage.of(instance), planned, demand)], 1)
    share = np.divide(left, planned, out=left, where=planned > 0)

    def cut(stop: Stop, period: int) -> Stop:
        quantities = share[instance.site_of[stop.site], period - 1] * amounts(instance, stop)
        return Stop.of(stop.site, instance.product_ids, quantities)

    return instance, [replace(route, stops=tuple(cut(stop, route.period) for stop in route.stops)) for route in routes]


def _estimate(name: str, samples: Floats, most: float = np.inf) -> dict[str, float]:
    """The mean, and its 95% confidence interval."""
    mean = float(samples.mean())
    margin = float(stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples)))
    return {name: min(mean, most), f"{name}_low": max(mean - margin, 0.0), f"{name}_high": min(mean + margin, most)}


def value_of_planning(instance: Instance, plan: Plan, solver: Solver) -> Verdict:
    """What `plan` saves, on its own scenarios, on one for the mean demand and on one with no transshipment.

    A value is proven if both plans behind it are optimal. Otherwise it is an estimate, and may even be negative.
    """
    metrics: dict[str, float] = {}
    notices = []

    def note(name: str, cost: float, rival: Plan) -> None:
        assert plan.objective is not None
        metrics[f"value_of_{name}"] = cost - plan.objective
        metrics[f"value_of_{name}_proven"] = float(plan.status == rival.status == "optimal")

    # Started from `plan`, this one would inherit its caution.
    begun = [duty for duty in plan.duties if duty.start < instance.now]
    naive = solve(replace(instance, scenarios=certain(instance.scenarios.mean)), start=begun or None, **solver.options)
    if naive.objective is None:
        notices.append(NO_MEAN_PLAN())
    elif costs := evaluate(instance, naive.duties or naive.routes).costs:
        note("stochastic_solution", costs.total, naive)
    else:
        notices.append(MEAN_PLAN_FAILS())

    if instance.transshipment is None:
        return metrics | {"value_of_transshipment": 0.0, "value_of_transshipment_proven": 1.0}, notices
    alone = solve(replace(instance, transshipment=None), start=plan.duties or plan.routes, **solver.options)
    if alone.objective is None:
        notices.append(NEEDS_TRANSSHIPMENT(verdict="exists" if alone.status == "infeasible" else "was found"))
    else:
        note("transshipment", alone.objective, alone)
    return metrics, notices
