"""Making sure that every run ends as a row of `runs`, however it ends."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from prefect.exceptions import Abort, TerminationSignal
from prefect.states import Crashed

from flows.errors import CancelledError, OutdatedError, describe
from flows.flow_runs import RunCancelled, current_run, set_state
from flows.processes import warm_up
from schemas.errors import WarehouseError
from schemas.settings.changes import Changes
from warehouse.runs.journal import DIED, Run, new_run, settle_ended_runs
from warehouse.runs.recording import utc_now
from warehouse.workspace import Workspace

STOPPED = (Abort, CancelledError, KeyboardInterrupt, TerminationSignal)


@contextmanager
def tracked(space: Workspace, changes: Changes, **row: object) -> Iterator[tuple[Workspace, Run]]:
    """Gives the workspace with the changes applied, and the run."""
    flow_run = current_run()
    warm_up(space.settings)
    _settle(space)
    try:
        with new_run(space, prefect_run_id=flow_run and str(flow_run.id), **row) as run:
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
            reason = str(error) if isinstance(error, RunCancelled | OutdatedError) else "The run was cancelled."
            run.note(status="cancelled", error=reason, finished_at=utc_now())
        else:
            run.note(error=describe(error), finished_at=utc_now())


def _settle(space: Workspace) -> None:
    """Record the runs that have ended. If the warehouse cannot be written just now, they wait for the next run."""
    with suppress(WarehouseError, OSError):
        for ended in settle_ended_runs(space):
            if ended["error"] == DIED and ended["prefect_run_id"]:
                set_state(ended["prefect_run_id"], Crashed(message=DIED))
