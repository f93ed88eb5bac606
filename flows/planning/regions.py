"""Planning each region: fit, solve, check and judge. All of it can run on a worker that has no workspace."""

import datetime as dt
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from prefect.utilities.annotations import quote

from flows import log
from flows.errors import CancelledError, describe
from flows.planning.retries import Checkpoint, InChildren
from flows.processes import run_in_child
from flows.roads import with_paths
from flows.runners import side_by_side
from flows.tasks import step
from schemas.errors import FlowError, InputError, NoPlanError
from schemas.notices import Kind
from schemas.settings.sections import Solver
from schemas.system import cores
from schemas.wording import listed
from sirp_core import Evaluation
from sirp_core.checker import check
from sirp_core.planning.judging import Verdict, judge, value_of_planning
from sirp_core.planning.network import Network, with_horizon
from sirp_core.planning.network.fitting import Fitted, fit
from sirp_core.planning.network.instances import horizon_needed
from sirp_core.planning.policy import Planned, make_plan
from sirp_core.planning.region import region_outcome, region_problem
from sirp_core.planning.tables import RegionOutcome
from warehouse.runs.journal import Run, timing
from warehouse.workspace import Workspace

NOT_JUDGED = Kind("not_judged", "warning", "The plan could not be judged: {error}")
LENGTHENED = Kind(
    "horizon_lengthened",
    "warning",
    "The plan covers {horizon} periods, not the horizon of {stated}: some sites can get no delivery until then.",
)
CUT_SHORT = Kind(
    "horizon_cut_short",
    "warning",
    "No plan was found for {horizon} periods. This one covers {stated}, and may leave sites empty at its end.",
)


def plan_regions(
    run: Run, networks: Sequence[Network], start: dt.date, stated: int, steady: bool
) -> list[RegionOutcome]:
    """Raises only if no region has a plan. Periods beyond the `stated` horizon give way if they leave one without."""
    usual = needed = networks[0].settings.plan.horizon
    for network in networks:
        with suppress(InputError):  # It is that region's own failure, when it is planned.
            needed = max(needed, horizon_needed(network, start))
    networks = with_horizon(networks, needed)
    horizon = networks[0].settings.plan.horizon
    outcomes = _plan_each(run, networks, start, steady)
    if horizon > stated and any(isinstance(outcome.error, NoPlanError) for outcome in outcomes):
        run.warnings.append(str(CUT_SHORT(horizon=horizon, stated=stated)))
        outcomes = _plan_each(run, with_horizon(networks, stated), start, steady)
    elif horizon > usual:
        run.warnings.append(str(LENGTHENED(horizon=horizon, stated=stated)))
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if len(errors) == len(outcomes):
        for network, error in zip(networks[1:], errors[1:], strict=True):
            log.error("%s: %s", network.region, describe(error))
        raise errors[0]
    return outcomes


def _plan_each(run: Run, networks: Sequence[Network], start: dt.date, steady: bool) -> list[RegionOutcome]:
    settings = networks[0].settings
    run.note(horizon=settings.plan.horizon)
    run.reserve(sum(_bytes_of_a_plan(network) for network in networks))
    if settings.cluster.scheduler:
        log.info("Planning on the cluster at %s. Its progress is in the Prefect UI.", settings.cluster.scheduler)
    common = {"start": start, "regions": len(networks), "steady": steady}
    jobs = [{"region": each.region, "network": each, "checkpoint": Checkpoint(), **common} for each in networks]
    results = side_by_side(settings, plan_region, jobs)
    return [
        RegionOutcome(network.region, error=result) if isinstance(result, Exception) else result
        for network, result in zip(networks, results, strict=True)
    ]


def along_roads(space: Workspace, network: Network, outcome: RegionOutcome) -> RegionOutcome:
    """With the roads that its trips follow. Unlike the rest, this needs the workspace."""
    tables, warnings = with_paths(space, network, outcome.tables)
    return replace(outcome, tables=tables, warnings=outcome.warnings + tuple(map(str, warnings)))


@step(name="Plan a region", task_run_name="Plan {region}")
def plan_region(
    region: str, network: Network, start: dt.date, regions: int, steady: bool, checkpoint: Checkpoint
) -> RegionOutcome:
    """Fit scenarios, solve, check the plan and judge it, for one region."""
    solver = network.settings.solver
    if regions > 1 and not solver.threads:
        solver = solver.model_copy(update={"threads": max(1, min(2, cores() // regions))})
    metrics: dict[str, float] = {}
    with timing(metrics, "fit"):
        fitted = fit_scenarios(quote(network), start)
        problem = region_problem(network, start, fitted, solver, steady)
    with timing(metrics, "solve"):
        solving = InChildren(checkpoint, f"{region}: " if regions > 1 else "")
        planned = make_plan(problem.instance, problem.options, problem.in_force, solving)
    with timing(metrics, "check"):
        evaluation = check_plan(quote(network), start, quote(planned))
    with timing(metrics, "judge"):
        wants_value = network.settings.evaluation.value_of_planning
        judged, doubts = judge_plan(quote(planned), quote(replace(fitted, fresh=problem.fresh)), solver, wants_value)
    return region_outcome(problem, planned, evaluation, metrics | judged | {"attempts": checkpoint.attempts}, doubts)


@step(name="Fit scenarios")
def fit_scenarios(network: Network, start: dt.date) -> Fitted:
    """Forecast each site from the demand dated before the start, and draw scenarios around the forecast."""
    return fit(network, start, network.settings.plan.horizon)


@step(name="Check the plan")
def check_plan(network: Network, start: dt.date, planned: Planned) -> Evaluation:
    """Replay loads, stops, stock balances and cost, with code that shares nothing with the solver."""
    evaluation = check(planned.instance, planned.plan)
    if not evaluation.feasible:
        broken = listed(network.worded(evaluation.notices, start))
        raise FlowError(f"The plan failed its check and is withheld: {broken}")
    return evaluation


@step(name="Judge out of sample")
def judge_plan(planned: Planned, fitted: Fitted, solver: Solver, wants_value: bool) -> Verdict:
    """Price the plan on scenarios that it was not made for. A failure here is only a warning."""
    accuracy = fitted.forecast and fitted.forecast.accuracy
    verdicts: list[Verdict] = [(accuracy.metrics() if accuracy else {}, [])]
    instance = planned.instance
    try:
        if fitted.fresh is not None:
            limit = min(60.0, max(5.0, solver.time_limit / 3))
            driven = planned.plan.duties or planned.plan.routes
            verdicts.append(run_in_child(judge, instance, driven, fitted.fresh, limit, timeout=3 * limit))
        if wants_value:
            verdicts.append(
                run_in_child(value_of_planning, instance, planned.plan, solver, timeout=3 * solver.patience)
            )
    except CancelledError:
        raise
    except Exception as error:
        verdicts.append(({}, [NOT_JUDGED(error=describe(error))]))
    metrics = {name: value for figures, _ in verdicts for name, value in figures.items()}
    return metrics, [notice for _, notices in verdicts for notice in notices]


def _bytes_of_a_plan(network: Network) -> int:
    """Generously: the travel costs and times, the scenarios twice, and the small tables."""
    nodes = len(network.place_ids)
    settings = network.settings
    cells = nodes * len(network.sizes) * settings.plan.horizon * settings.scenarios.count
    return 2**20 + 20 * nodes**2 + (280 if network.now else 40) * cells
