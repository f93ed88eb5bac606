"""Deleting old flow runs."""

import datetime as dt
import time
from pathlib import Path

from prefect import get_client
from prefect.client.schemas.filters import ArtifactFilter, FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort

from flows.history.contact import best_effort
from warehouse.workspace import Workspace

FLOWS = ["plan", "commit", "ingest", "dispatch", "backtest"]
PRUNING_SECONDS = 20
"""A long history is pruned over several runs."""


def prune_history(space: Workspace, before: dt.datetime) -> int:
    """Delete this workspace's flow runs that ended earlier, with their tasks, logs and artifacts. Gives how many."""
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
