"""The solve task: a child process with a timeout, retried from the best plan so far."""

import logging
from collections.abc import Sequence
from functools import partial
from typing import Any

from prefect.utilities.annotations import quote

from flows.child import solve_and_report
from flows.errors import CancelledError, describe, is_bad_input
from flows.history.artifacts import LiveProgress
from flows.tasks import step
from flows.workers.apart import watch_apart
from flows.workers.checkpoint import Checkpoint
from schemas.errors import NoPlanError
from schemas.settings.sections import Solver
from sirp_core import Instance, Plan, Progress, Route

log = logging.getLogger("sirp.flows")
COMPILING_SECONDS = 900
"""Prefect's own timeout is only the backstop, so it allows for the solver's first use."""


def solve_with_retries(
    instance: Instance,
    solver: Solver,
    threads: int | None,
    earlier: Sequence[Route],
    checkpoint: Checkpoint,
    name: str,
    commit: int,
) -> Plan:
    task = solve_instance.with_options(retries=solver.retries, timeout_seconds=solver.patience + COMPILING_SECONDS)
    plan = task(quote(instance), solver, threads, quote(earlier), quote(checkpoint), name, commit)
    checkpoint.clear()
    return plan


def _worth_retrying(task: object, task_run: object, state: Any) -> bool:
    error = state.data
    if is_bad_input(error) or isinstance(error, NoPlanError | CancelledError):
        return False
    log.warning("An attempt failed: %s", describe(error))
    return True


@step(name="Solve", retry_condition_fn=_worth_retrying)
def solve_instance(
    instance: Instance,
    solver: Solver,
    threads: int | None,
    earlier: Sequence[Route],
    checkpoint: Checkpoint,
    name: str,
    commit: int,
) -> Plan:
    """Search for the routes and quantities of least expected cost, until the gap or the time limit is reached."""
    checkpoint.begin_attempt()
    if checkpoint.cost is not None:
        log.info("%sAttempt %d starts from the best plan so far, %.2f.", name, checkpoint.attempts, checkpoint.cost)
    size = f"{instance.site_count} sites, {instance.periods} periods and {len(instance.scenarios)} scenarios"
    log.info("%sSolving %s, for up to %g s.", name, size, solver.time_limit)
    live = LiveProgress(name, solver.time_limit)

    def on_report(progress: Progress) -> None:
        if progress.upper_bound is not None and progress.routes is not None:
            checkpoint.offer(progress.upper_bound, progress.routes)
        live.report(progress)

    solve = partial(
        solve_and_report,
        instance,
        start=checkpoint.routes or earlier or None,
        threads=threads,
        commit=commit if solver.focus else instance.periods,
        **solver.model_dump(include={"time_limit", "gap", "seed", "method", "work_limit"}),
    )
    plan = watch_apart(solve, solver.patience, on_report, live.tick)
    live.finish()
    if plan.objective is None:
        if plan.status == "infeasible":
            raise NoPlanError(f"No plan is feasible: {plan.reason}")
        raise NoPlanError(f"No plan was found within the solver's limits ({solver.time_limit:g} s). Give it longer.")
    return plan
