"""A flow run as Prefect's server knows it: its tag, its schedule, its cancellation, and how long it is kept."""

import datetime as dt
import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn
from zoneinfo import ZoneInfo

import httpx
from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext, SyncClientContext
from prefect.exceptions import Abort
from prefect.states import Cancelled, State, StateType

from schemas.settings.sections import Settings
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")
TAG = "sirp"
MADE_UP = "missed"
"""Begins the idempotency key of a run that stands in for a scheduled one."""
FLOWS = ["plan", "commit", "ingest", "dispatch", "backtest"]
PRUNING_SECONDS = 20
"""A long history is pruned over several runs."""
LEFT_ALONE_SECONDS = 120
"""After the server has failed. Every call to a dead one waits out Prefect's retries."""
_failed_at = -math.inf


class Stopped(Abort):
    """After any other kind of error, Prefect would mark the run as failed."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.state: State[Any] = Cancelled(message=reason)


@contextmanager
def best_effort() -> Iterator[None]:
    """A plan is not given up because the UI cannot be told about it."""
    global _failed_at
    try:
        yield
    except httpx.TransportError:
        _failed_at = time.monotonic()
        log.warning("Prefect's server does not answer. The run goes on without it.")
    except Exception as error:
        log.warning("The Prefect UI could not be updated: %s", str(error).partition(" for url")[0])


def server_is_worth_asking() -> bool:
    return time.monotonic() > _failed_at + LEFT_ALONE_SECONDS


def tag_run(flow: Any, flow_run: FlowRun, state: Any) -> None:
    """A flow's `on_running` hook. `prefect.tags` would tag the tasks too, and each would then wait for the server."""
    if TAG not in flow_run.tags:
        with best_effort(), SyncClientContext.get_or_create() as context:
            context.client.update_flow_run(flow_run.id, tags=[*flow_run.tags, TAG])


def is_scheduled(run: FlowRun) -> bool:
    return run.auto_scheduled or (run.idempotency_key or "").startswith(f"{MADE_UP} ")


def due_time(settings: Settings) -> dt.datetime | None:
    """The local time for which a schedule started this flow run, if one did."""
    context = FlowRunContext.get()
    if context and (run := context.flow_run) and is_scheduled(run) and run.expected_start_time:
        return run.expected_start_time.astimezone(ZoneInfo(settings.schedule.timezone))
    return None


def is_late(due: dt.datetime) -> bool:
    """By more than a run on time would take."""
    return _now() - due > dt.timedelta(hours=1)


def today(settings: Settings) -> dt.date:
    return _now().astimezone(ZoneInfo(settings.schedule.timezone)).date()


def cancel(reason: str) -> NoReturn:
    """End this flow run as cancelled."""
    context = FlowRunContext.get()
    assert context
    assert context.flow_run
    stopped = Stopped(reason)
    with best_effort():
        context.client.set_flow_run_state(context.flow_run.id, stopped.state, force=True)
    raise stopped


def raise_if_cancelled() -> None:
    context, state = FlowRunContext.get(), None
    if context and context.flow_run and server_is_worth_asking():
        with best_effort():
            state = context.client.read_flow_run(context.flow_run.id).state_type
    if state in (StateType.CANCELLING, StateType.CANCELLED):
        cancel("The run was cancelled.")


def prune_history(space: Workspace, days: int) -> int:
    """Delete this workspace's flow runs that ended longer ago, with their tasks, logs and artifacts. Gives how many."""
    before = _now() - dt.timedelta(days=days)
    ended = {"type": {"any_": ["COMPLETED", "FAILED", "CANCELLED", "CRASHED"]}}
    old = {
        "flow_filter": FlowFilter.model_validate({"name": {"any_": FLOWS}}),
        "flow_run_filter": FlowRunFilter.model_validate({"state": ended, "expected_start_time": {"before_": before}}),
    }
    deadline, deleted, others = time.monotonic() + PRUNING_SECONDS, 0, 0
    with best_effort(), get_client(sync_client=True) as client:
        while time.monotonic() < deadline and (
            runs := client.read_flow_runs(**old, sort=FlowRunSort.ID_DESC, offset=others, limit=50)  # type: ignore[arg-type]
        ):
            own = [run.id for run in runs if _is_of(run, space) and (run.end_time or before) <= before]
            if own:
                # Prefect deletes a run's tasks and logs with it, but not its artifacts, which are most of its size.
                of_those = ArtifactFilter.model_validate({"flow_run_id": {"any_": own}})
                while artifacts := client.read_artifacts(artifact_filter=of_those):
                    for artifact in artifacts:
                        client.delete_artifact(artifact.id)
            for run_id in own:
                client.delete_flow_run(run_id)
            deleted, others = deleted + len(own), others + len(runs) - len(own)
    return deleted


def _is_of(run: FlowRun, space: Workspace) -> bool:
    """Several workspaces may share a server."""
    return Path(str(run.parameters.get("workspace"))).expanduser().resolve() == space.root


def _now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)
