"""What every flow does before and after its own work: fetching secrets, and pushing to the destinations."""

import functools
import os
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import httpx
from prefect import Flow, flow
from prefect.blocks.system import Secret
from prefect.events import emit_event

from flows import log
from flows.errors import CancelledError
from flows.flow_runs import current_run, named, tag_run
from flows.tasks import step
from schemas.errors import WarehouseError
from warehouse.destinations import push
from warehouse.runs.recording import add_warnings
from warehouse.workspace import Workspace

P = ParamSpec("P")
R = TypeVar("R")


def workspace_flow(name: str, title: Callable[[], str] | None = None) -> Callable[[Callable[P, R]], Flow[P, R]]:
    """For a flow whose first parameter is the workspace. A failed run is pushed too, for dashboards to show."""
    titled = title or name.capitalize
    as_flow = flow(name=name, flow_run_name=lambda: named(titled()), on_running=[tag_run])
    return lambda function: as_flow(_connected(function))


def _connected(function: Callable[..., R]) -> Callable[..., R]:
    @functools.wraps(function)
    def run(workspace: str, *arguments: Any, **options: Any) -> R:
        space = Workspace.open(workspace)
        load_secrets(space)
        try:
            result = function(workspace, *arguments, **options)
        except Exception as error:
            if space.settings.publish and not isinstance(error, CancelledError):
                push_tables(space)
            raise
        if space.settings.publish:
            push_tables(space)
        return result

    return run


def load_secrets(space: Workspace) -> None:
    """Put `[secrets]` in the environment. What lacks one fails when it is used, so a destination's stops no plan."""
    for variable, block in space.settings.secrets.items():
        try:
            os.environ[variable] = str(cast(Secret, Secret.load(block)).get())
        except (ValueError, httpx.HTTPError) as error:
            # Pydantic's words would quote the value.
            log.warning("Prefect gave no Secret block %r for %s (%s).", block, variable, type(error).__name__)


@step(name="Push")
def push_tables(space: Workspace) -> None:
    """Bring each [[publish]] up to date. The run stands even if that fails."""
    failures: dict[str, str] = {}
    try:
        failures = push(space)
        flow_run = current_run()
        if failures and flow_run and add_warnings(space, str(flow_run.id), list(failures.values())):
            push(space, skipping=failures)
    except (WarehouseError, OSError) as error:
        failures = failures or {
            each.name: f"Nothing was sent to {each.name}: {error}" for each in space.settings.publish
        }
    for name, message in failures.items():
        log.warning(message)
        resource = {"prefect.resource.id": f"sirp.destination.{name}", "prefect.resource.name": name}
        emit_event("sirp.destination.failed", resource, payload={"error": message})
