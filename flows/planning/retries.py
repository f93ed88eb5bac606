"""The solve tasks. The main one has a child process with a timeout, and is retried from the best plan so far."""

import pickle
import time
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from uuid import uuid4

from prefect.artifacts import create_progress_artifact, update_progress_artifact
from prefect.utilities.annotations import quote

from flows import log
from flows.child import solve_and_report
from flows.errors import CancelledError, describe, is_bad_input
from flows.flow_runs import best_effort, server_is_worth_asking
from flows.processes import LOADING_SECONDS, run_in_child, watch_in_child
from flows.runners import dask_worker
from flows.tasks import step
from schemas.settings.sections import Solver
from schemas.wording import against_the_best
from sirp_core import Instance, Plan, Progress
from sirp_core.planning.policy import Solving
from sirp_core.planning.service import Start
from sirp_ui.report.markdown import as_markdown

UPDATE_SECONDS = 3.0


@dataclass(eq=False)
class Checkpoint:
    """What one attempt leaves for the next. On a cluster it is kept by the scheduler, and so outlives the worker."""

    key: str = field(default_factory=lambda: f"sirp-{uuid4()}")
    attempts: int = 0
    cost: float | None = None
    routes: Start | None = None

    def begin_attempt(self) -> None:
        if (worker := dask_worker()) and (saved := worker.client.get_metadata(self.key, None)):
            self.attempts, self.cost, self.routes = pickle.loads(saved)
        self.attempts += 1
        self.keep(self.cost, self.routes)

    def keep(self, cost: float | None, routes: Start | None) -> None:
        self.cost = cost
        self.routes = routes
        if worker := dask_worker():
            worker.client.set_metadata(self.key, pickle.dumps((self.attempts, cost, routes)))

    def offer(self, cost: float, routes: Start) -> None:
        if self.cost is None or cost < self.cost:
            self.keep(cost, routes)


@dataclass
class _ProgressBar:
    """A solve's bounds, in the log and in the UI."""

    name: str
    time_limit: float
    newest: Progress | None = None
    began: float = 0.0
    shown_at: float = 0.0
    logged: str = ""
    artifact: Any = None

    def report(self, progress: Progress) -> None:
        self.newest = progress
        self.began = time.monotonic() - progress.seconds

    def show(self, *, done: bool = False) -> None:
        now = time.monotonic()
        if self.newest is None or not (done or now > self.shown_at + UPDATE_SECONDS):
            return
        self.shown_at = now
        cost = self.newest.upper_bound
        line = "no plan yet" if cost is None else f"best plan {cost:,.2f}"
        if cost is not None and self.newest.lower_bound is not None:
            line += f", {against_the_best(cost, self.newest.lower_bound)}"
        if line != self.logged:
            log.info("%s%.0f s: %s", self.name, now - self.began, line)
            self.logged = line
        if server_is_worth_asking():
            percent = 100.0 if done else min(99.0, 100 * (now - self.began) / self.time_limit)
            with best_effort():
                if self.artifact is None:
                    self.artifact = create_progress_artifact(percent, description=as_markdown(self.name + line))
                else:
                    update_progress_artifact(self.artifact, percent, description=as_markdown(self.name + line))


@dataclass(frozen=True)
class InChildren(Solving):
    """Each solve is a task, in a process that can be stopped."""

    checkpoint: Checkpoint
    name: str

    def plan(self, instance: Instance, solver: Solver, start: Start, commit: int) -> Plan:
        options = solver.options | {"commit": commit, "start": start or None}
        # Prefect's own timeout is only the backstop, so it allows for the solver's first use.
        task = solve_instance.with_options(retries=solver.retries, timeout_seconds=solver.patience + LOADING_SECONDS)
        plan = task(quote(instance), quote(options), solver.patience, quote(self.checkpoint), self.name)
        self.checkpoint.keep(None, None)
        return plan

    def trial(self, instance: Instance, solver: Solver, start: Start) -> Plan:
        return try_price(quote(instance), solver, quote(start))


@step(name="Try a price")
def try_price(instance: Instance, solver: Solver, start: Start) -> Plan:
    """A short solve, to see what share of demand is served at one price for a lost sale."""
    return run_in_child(Solving().trial, instance, solver, start, timeout=solver.patience)


def _worth_retrying(task: object, task_run: object, state: Any) -> bool:
    error = state.data
    if is_bad_input(error) or isinstance(error, CancelledError):
        return False
    log.warning("An attempt failed: %s", describe(error))
    return True


@step(name="Solve", retry_condition_fn=_worth_retrying)
def solve_instance(
    instance: Instance, options: dict[str, Any], timeout: float, checkpoint: Checkpoint, name: str
) -> Plan:
    """Search for the routes and quantities of least expected cost, until the gap or the time limit is reached."""
    checkpoint.begin_attempt()
    if checkpoint.cost is not None:
        log.info("%sAttempt %d starts from the best plan so far, %.2f.", name, checkpoint.attempts, checkpoint.cost)
        options = options | {"start": checkpoint.routes}
    time_limit = options["time_limit"]
    size = f"{instance.site_count} sites, {instance.periods} periods and {len(instance.scenarios)} scenarios"
    log.info("%sSolving %s, for up to %g s.", name, size, time_limit)
    bar = _ProgressBar(name, time_limit)

    def on_report(progress: Progress) -> None:
        if progress.upper_bound is not None and (driven := progress.duties or progress.routes) is not None:
            checkpoint.offer(progress.upper_bound, driven)
        bar.report(progress)

    plan = watch_in_child(partial(solve_and_report, instance, **options), timeout, on_report, bar.show)
    bar.show(done=True)
    return plan
