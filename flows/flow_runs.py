"""Flow runs as Prefect's server knows them: their tag, schedule and state, and how long they are kept."""

import datetime as dt
import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn
from zoneinfo import ZoneInfo

import httpx
from prefect import get_client
from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.context import FlowRunContext
from prefect.exceptions import Abort
from prefect.states import Cancelled, State, StateType

from flows import log
from schemas.settings.sections import Settings
from warehouse.workspace import Workspace

TAG = "sirp"
FLOWS = ["plan", "commit", "ingest", "dispatch", "backtest"]
MADE_UP = "missed"
"""Begins the idempotency key of a run that stands in for a scheduled one."""
LEFT_ALONE_SECONDS = 120
"""After the server has failed. Every call to a dead one waits out Prefect's retries."""
PRUNING_SECONDS = 20
"""A long history is pruned over several runs."""
_NOT_TYPED = re.compile(r"(.* \()?[a-z0-9]+(-[a-z0-9]+)+\)?")
"""A name that Prefect made up, alone or as `named` keeps it."""
_failed_at = -math.inf


class RunCancelled(Abort):
    """After any other kind of error, Prefect would mark the run as failed."""


@contextmanager
def best_effort() -> Iterator[None]:
    """A plan is not given up because the server cannot be told about it."""
    global _failed_at
    try:
        yield
    except httpx.TransportError:
        if server_is_worth_asking():
            log.warning("Prefect's server does not answer. The run goes on without it.")
        _failed_at = time.monotonic()
    except Exception as error:
        log.warning("The Prefect UI could not be updated: %s", str(error).partition(" for url")[0])


def server_is_worth_asking() -> bool:
    return time.monotonic() > _failed_at + LEFT_ALONE_SECONDS


def current_run() -> FlowRun | None:
    context = FlowRunContext.get()
    return context.flow_run if context else None


def tag_run(flow: object, flow_run: FlowRun, state: object) -> None:
    """A flow's `on_running` hook. `prefect.tags` would tag the tasks too, and each would then wait for the server."""
    if TAG not in flow_run.tags:
        with best_effort(), get_client(sync_client=True) as client:
            client.update_flow_run(flow_run.id, tags=[*flow_run.tags, TAG])


def typed_name() -> str | None:
    """The name that a planner gave this run in the form. Prefect's own are like brave-otter."""
    run = current_run()
    return run.name if run and _is_from_a_form(run) and not _NOT_TYPED.fullmatch(run.name) else None


def named(usual: str) -> str:
    """For a flow's `flow_run_name`. A name that only looks like one of Prefect's is kept too."""
    run = current_run()
    return typed_name() or (f"{usual} ({run.name})" if run and _is_from_a_form(run) else usual)


def _is_from_a_form(run: FlowRun) -> bool:
    return run.deployment_id is not None and not is_scheduled(run)


def show_result(key: str, title: str, lines: list[str], links: dict[str, str], page: Callable[[str], str]) -> None:
    """In the run's log, and as its artifact. `page` writes that around the links."""
    addresses = [f"{name}: {url}" for name, url in links.items()]
    log.info("\n".join(filter(None, [*lines, *addresses])), extra={"in_summary": True})
    if server_is_worth_asking():
        with best_effort():
            linked = " · ".join(f"[{name}]({url})" for name, url in links.items())
            create_markdown_artifact(page(linked), key, f"{title}: {linked}")


def set_state(run_id: object, state: State) -> None:
    with best_effort(), get_client(sync_client=True) as client:
        client.set_flow_run_state(str(run_id), state, force=True)


def cancel(reason: str) -> NoReturn:
    """End this flow run as cancelled."""
    if run := current_run():
        set_state(run.id, Cancelled(message=reason))
    raise RunCancelled(reason)


def raise_if_cancelled() -> None:
    state = None
    if (run := current_run()) and server_is_worth_asking():
        with best_effort(), get_client(sync_client=True) as client:
            state = client.read_flow_run(run.id).state_type
    if state in (StateType.CANCELLING, StateType.CANCELLED):
        cancel("The run was cancelled.")


def is_scheduled(run: FlowRun) -> bool:
    return run.auto_scheduled or (run.idempotency_key or "").startswith(f"{MADE_UP} ")


def due_time(settings: Settings) -> dt.datetime | None:
    """The local time for which a schedule started this flow run, if one did."""
    if (run := current_run()) and is_scheduled(run) and run.expected_start_time:
        # A plain datetime: Prefect's own kind can lose its zone in a sum.
        return dt.datetime.fromtimestamp(run.expected_start_time.timestamp(), ZoneInfo(settings.schedule.timezone))
    return None


def today(settings: Settings) -> dt.date:
    return dt.datetime.now(ZoneInfo(settings.schedule.timezone)).date()


def prune_flow_runs(space: Workspace, before: dt.datetime) -> int:
    """Delete this workspace's flow runs that ended earlier, with their tasks, logs and artifacts. Gives how many."""
    ended = {"type": {"any_": ["COMPLETED", "FAILED", "CANCELLED", "CRASHED"]}}
    of_sirp = FlowFilter.model_validate({"name": {"any_": FLOWS}})
    old = FlowRunFilter.model_validate({"state": ended, "expected_start_time": {"before_": before}})
    deadline = time.monotonic() + PRUNING_SECONDS
    deleted = kept = 0
    with best_effort(), get_client(sync_client=True) as client:
        while time.monotonic() < deadline and (
            runs := client.read_flow_runs(
                flow_filter=of_sirp, flow_run_filter=old, sort=FlowRunSort.ID_DESC, offset=kept, limit=50
            )
        ):
            # Several workspaces may share a server.
            own = [run for run in runs if _workspace_of(run) == space.root and (run.end_time or before) <= before]
            for run in own:
                # Prefect deletes a run's tasks and logs with it, but not its artifacts, which are most of its size.
                of_the_run = ArtifactFilter.model_validate({"flow_run_id": {"any_": [run.id]}})
                for artifact in client.read_artifacts(artifact_filter=of_the_run):
                    client.delete_artifact(artifact.id)
                client.delete_flow_run(run.id)
            deleted += len(own)
            kept += len(runs) - len(own)
    return deleted


def _workspace_of(run: FlowRun) -> Path:
    return Path(str(run.parameters.get("workspace"))).expanduser().resolve()
