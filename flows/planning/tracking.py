"""Making sure that every run ends as a row of `runs`, however it ends."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import httpx
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, PrefectException, TerminationSignal
from prefect.states import Crashed

from flows.errors import CancelledError, OutdatedError, describe
from flows.history.state import Stopped
from flows.planning.changes import Changes
from flows.workers.apart import warm_up
from schemas.errors import WarehouseError
from warehouse.runs.journal import DIED, Run, new_run, settle_ended_runs
from warehouse.runs.recording import utc_now
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")
STOPPED = (Abort, CancelledError, KeyboardInterrupt, TerminationSignal)


@contextmanager
def tracked(space: Workspace, changes: Changes, **row: object) -> Iterator[tuple[Workspace, Run]]:
    """Gives the workspace with the changes applied, and the run."""
    context = FlowRunContext.get()
    assert context is not None
    assert context.flow_run is not None
    warm_up(space.settings)
    for ended in _settle(space):
        if ended["error"] == DIED:
            with suppress(httpx.HTTPError, PrefectException):
                context.client.set_flow_run_state(ended["prefect_run_id"], Crashed(message=DIED))
    try:
        with new_run(space, prefect_run_id=str(context.flow_run.id), **row) as run:
            try:
                settings = changes.applied_to(space.settings)
                plan = settings.plan
                run.note(
                    period=plan.period,
                    horizon=plan.horizon,
                    commit_periods=plan.commit,
                    settings=settings.model_dump_json(),
                )
                yield replace(space, settings=settings), run
            except BaseException as error:
                _note_the_end(run, error)
                raise
    finally:
        _settle(space)


def _note_the_end(run: Run, error: BaseException) -> None:
    if run.row["status"] == "published":
        return
    with suppress(OSError):
        if isinstance(error, STOPPED):
            run.discard_plan()
            reason = str(error) if isinstance(error, Stopped | OutdatedError) else "The run was cancelled."
            run.note(status="cancelled", error=reason, finished_at=utc_now())
        else:
            run.note(error=describe(error), finished_at=utc_now())


def _settle(space: Workspace) -> list[dict[str, Any]]:
    """If the warehouse cannot be written just now, the rows wait for the next run."""
    impatient = space.settings.warehouse.model_copy(update={"wait_seconds": 0})
    try:
        return settle_ended_runs(replace(space, settings=space.settings.model_copy(update={"warehouse": impatient})))
    except (WarehouseError, OSError) as error:
        log.debug("Failed runs were not recorded: %s", error)
        return []
