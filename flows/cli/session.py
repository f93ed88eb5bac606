"""A Prefect server for a command to run its flow on."""

from __future__ import annotations

import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from flows.cli.printing import complain, narrate

if TYPE_CHECKING:
    from warehouse.workspace import Workspace

LEAST_FREE_BYTES = 2**21


@contextmanager
def flow_session(workspace: Path, changes: Mapping[str, object] | None = None) -> Iterator[Workspace]:
    """Import and call a flow inside this. It refuses a bad workspace before it spends time on a server."""
    import httpx

    from flows.serving.server import prefect_server
    from schemas.settings.file import override
    from warehouse.database import connected
    from warehouse.workspace import Workspace

    narrate()
    space = Workspace.open(workspace)
    override(space.settings, changes or {})
    _refuse_full_disk(space)
    with connected(space):
        pass
    logging.raiseExceptions = False  # or Prefect prints each log line that it fails to deliver
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    with prefect_server(space.private, meanwhile=lambda: _get_ready(space)):
        from prefect.events.worker import EventsWorker
        from prefect.exceptions import Abort, TerminationSignal
        from prefect.logging.handlers import APILogWorker

        try:
            yield space
        except (Abort, KeyboardInterrupt, TerminationSignal):
            complain("The run was cancelled.")
            raise typer.Exit(1) from None
        except httpx.HTTPError as error:
            raise _behind(error, space) from None
        finally:
            APILogWorker.drain_all(timeout=5)
            EventsWorker.drain_all(timeout=5)


def _get_ready(space: Workspace) -> None:
    """While the server starts."""
    import flows.tasks  # noqa: F401
    from flows.workers.apart import warm_up

    warm_up(space.settings)


def _refuse_full_disk(space: Workspace) -> None:
    if shutil.disk_usage(space.root).free < LEAST_FREE_BYTES:
        raise OSError(f"No space is left on the disk of {space.root}. Free some, and try again.")


def _behind(error: Exception, space: Workspace) -> BaseException:
    """What to tell the user when Prefect's server fails: what the flow was reporting to it, if that is known."""
    from flows.errors import FlowError
    from warehouse.errors import WarehouseError

    cause: BaseException | None = error
    while cause := cause and cause.__context__:
        if isinstance(cause, FlowError | WarehouseError):
            return cause
    _refuse_full_disk(space)
    reason = str(error).partition(" - ")[0] or type(error).__name__
    hint = " If it asks for a login, set PREFECT_API_AUTH_STRING." if "401 " in reason else ""
    return FlowError(f"Prefect's server failed: {reason}.{hint}")
