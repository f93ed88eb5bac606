"""Planning each region: fit, solve, check and judge. All of it can run on a worker that has no workspace."""

import datetime as dt
import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from prefect.utilities.annotations import quote

from flows.errors import CancelledError, describe
from flows.planning.pursuit import Pursuit
from flows.planning.solving import solve_with_retries
from flows.planning.target_notices import target_warnings
from flows.roads import with_paths
from flows.tasks import step
from flows.workers import run_apart, task_runner
from flows.workers.checkpoint import Checkpoint
from flows.workers.runners import cores
from flows.workers.waiting import gather
from schemas.errors import FlowError
from schemas.settings.sections import Settings
from sirp_core import Evaluation, Instance, Plan
from sirp_core.checker.checker import check
from sirp_core.planning.attempts import attempts, first_with_a_plan
from sirp_core.planning.backtest import judge, value_of_planning
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import Fitted, fit
from sirp_core.planning.notices import long_duties, orders_without_room, unmet_orders, unused_inputs
from sirp_core.planning.outcome import RegionOutcome
from sirp_core.planning.tables import plan_tables
from warehouse.runs.journal import Run, timing
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")


def plan_regions(run: Run, networks: Sequence[Network], start: dt.date) -> list[RegionOutcome]:
    """Side by side. Raises only if no region has a plan."""
    settings = networks[0].settings
    run.reserve(sum(_bytes_of_a_plan(network) for network in networks))
    if settings.cluster.scheduler:
        log.info("Planning on the cluster at %s. Its progress is in the Prefect UI.", settings.cluster.scheduler)
    with task_runner(settings, len(networks)) as runner:
        common = {"start": start, "regions": len(networks)}
        jobs = [{"region": each.region, "network": each, "checkpoint": Checkpoint(), **common} for each in networks]
        results = gather([runner.submit(plan_region, job) for job in jobs])
    outcomes = [
        RegionOutcome(network.region, error=result) if isinstance(result, Exception) else result
        for network, result in zip(networks, results, strict=True)
    ]
    if all(outcome.error for outcome in outcomes):
        for outcome in outcomes[1:]:
            log.error("%s: %s", outcome.region, describe(outcome.error or Exception()))
        raise outcomes[0].error or Exception()
    return outcomes


def along_roads(space: Workspace, network: Network, outcome: RegionOutcome) -> RegionOutcome:
    """With the roads that its trips follow. Unlike the rest, this needs the workspace."""
    tables, warnings = with_paths(space, network, outcome.tables)
    return replace(outcome, tables=tables, warnings=outcome.warnings + warnings)


@step(name="Plan a region", task_run_name="Plan {region}")
def plan_region(region: str, network: Network, start: dt.date, regions: int, checkpoint: Checkpoint) -> RegionOutcome:
    """Fit scenarios, solve, check the plan and judge it, for one depot and its sites."""
    settings, metrics = network.settings, dict[str, float]()
    threads = settings.solver.threads or (None if regions == 1 else max(1, min(2, cores() // regions)))
    with timing(metrics, "fit"):
        fitted = fit_scenarios(quote(network), start)
        opening = opening_stock(network, start)
    with timing(metrics, "solve"):
        earlier = network.routes_in_force(start, settings.plan.horizon)
        name = f"{region}: " if regions > 1 else ""
        tries, pursuit = attempts(network, start, fitted.scenarios, opening.quantity), None
        if settings.plan.fill_rate:
            first = next(tries)
            pursuit = Pursuit.of(network, start, first.instance, threads, earlier)
            tries = map(pursuit.priced, chain([first], tries))
        solver, routes = (pursuit.solver, pursuit.routes) if pursuit else (settings.solver, earlier)
        attempt, plan = first_with_a_plan(
            tries,
            lambda instance: solve_with_retries(
                instance, solver, threads, routes, checkpoint, name, settings.plan.commit
            ),
        )
        instance = attempt.instance
        targets = {"service_targets": pursuit.rows(instance, plan)} if pursuit else {}
    with timing(metrics, "check"):
        evaluation = check_plan(quote(instance), quote(plan))
    with timing(metrics, "judge"):
        judged, doubts = judge_plan(quote(instance), quote(plan), quote(fitted), settings, threads)
    metrics |= judged | {"attempts": checkpoint.attempts, "starting_routes": len(earlier)}
    tables = plan_tables(network, start, opening, instance, plan, evaluation, metrics) | targets
    warnings = (
        *(target_warnings(pursuit, instance, plan, tables) if pursuit else plan.warnings),
        *unmet_orders(network, start, instance, plan.routes, attempt.unmet),
        *orders_without_room(network, start, instance, plan.routes, evaluation),
        *network.geography.warnings,
        *long_duties(network, start, instance, plan.routes),
        *opening.warnings,
        *unused_inputs(network),
        *fitted.warnings,
        *doubts,
    )
    return RegionOutcome(region, tables, warnings)


@step(name="Fit scenarios")
def fit_scenarios(network: Network, start: dt.date) -> Fitted:
    """Forecast each site from the demand dated before the start, and draw scenarios around the forecast."""
    return fit(network, start, network.settings.plan.horizon)


@step(name="Check the plan")
def check_plan(instance: Instance, plan: Plan) -> Evaluation:
    """Replay loads, stops, stock balances and cost, with code that shares nothing with the solver."""
    evaluation = check(instance, plan)
    if not evaluation.feasible:
        raise FlowError(f"The plan failed its check and is withheld: {'; '.join(evaluation.violations[:5])}")
    return evaluation


@step(name="Judge out of sample")
def judge_plan(
    instance: Instance, plan: Plan, fitted: Fitted, settings: Settings, threads: int | None
) -> tuple[dict[str, float], list[str]]:
    """Price the plan on scenarios that it was not made for. A failure here is only a warning."""
    solver, accuracy = settings.solver, fitted.forecast and fitted.forecast.accuracy
    verdicts: list[Any] = []
    warnings = []
    try:
        if fitted.fresh is not None:
            limit = min(60.0, max(5.0, solver.time_limit / 3))
            verdicts.append(run_apart(judge, instance, plan.routes, fitted.fresh, time_limit=limit, timeout=3 * limit))
        if settings.evaluation.value_of_planning:
            options = {"time_limit": solver.time_limit, "seed": solver.seed, "threads": threads}
            verdicts.append(run_apart(value_of_planning, instance, plan, timeout=3 * solver.patience, **options))
    except CancelledError:
        raise
    except Exception as error:
        warnings.append(f"The plan could not be judged: {describe(error)}")
    metrics = accuracy.metrics() if accuracy else {}
    for verdict in verdicts:
        metrics |= verdict.metrics()
        warnings += verdict.warnings
    return metrics, warnings


def _bytes_of_a_plan(network: Network) -> int:
    """Generously: the travel costs and times, the scenarios twice, and the small tables."""
    nodes, settings = len(network.node_ids), network.settings
    return 2**20 + 20 * nodes**2 + 40 * nodes * len(network.sizes) * settings.plan.horizon * settings.scenarios.count
