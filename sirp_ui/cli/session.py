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

from flows.imports import import_pandera, importing
from schemas.errors import FlowError
from sirp_ui.cli.printing import complain, narrate
from warehouse.errors import WarehouseError

if TYPE_CHECKING:
    from warehouse.workspace import Workspace

LEAST_FREE_BYTES = 2**21


@contextmanager
def flow_session(workspace: Path, changes: Mapping[str, object] | None = None) -> Iterator[Workspace]:
    """Import and call a flow inside this. It refuses a bad workspace while the server is still starting."""
    from flows.serving.server import prefect_server

    narrate()
    root = workspace.expanduser().resolve()
    if not (root / "sirp.toml").is_file():
        _opened(root, {})  # says what is wrong, and leaves the folder alone
    _refuse_full_disk(root)
    logging.raiseExceptions = False  # or Prefect prints each log line that it fails to deliver
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    # Prefect's own five would make a minute of each call to a server that has died.
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "3")
    with prefect_server(root / ".sirp", meanwhile=lambda: _get_ready(root, changes or {}), for_one_command=True):
        import httpx
        from prefect.exceptions import Abort, TerminationSignal

        from flows.history.contact import as_a_command

        try:
            with as_a_command():
                yield _opened(root, {})
        except (Abort, KeyboardInterrupt, TerminationSignal):
            complain("The run was cancelled.")
            raise typer.Exit(1) from None
        except httpx.HTTPError as error:
            raise _behind(error, root) from None


def _opened(root: Path, changes: Mapping[str, object]) -> Workspace:
    from schemas.settings.file import override
    from warehouse.workspace import Workspace

    space = Workspace.open(root)
    override(space.settings, changes)
    return space


def _get_ready(root: Path, changes: Mapping[str, object]) -> None:
    """Whatever can be done without the server."""
    with importing():
        import_pandera()
        from warehouse.database import connected

        space = _opened(root, changes)
        with connected(space):
            pass
        import flows.tasks
        from flows.workers.apart import warm_up

        warm_up(space.settings)
        import fastapi.encoders  # noqa: F401 - or Prefect would, as the flow starts

        import flows.planning  # noqa: F401


def _refuse_full_disk(root: Path) -> None:
    if shutil.disk_usage(root).free < LEAST_FREE_BYTES:
        raise OSError(f"No space is left on the disk of {root}. Free some, and try again.")


def _behind(error: Exception, root: Path) -> BaseException:
    """What to tell the user when Prefect's server fails: what the flow was reporting to it, if that is known."""
    cause: BaseException | None = error
    while cause := cause and cause.__context__:
        if isinstance(cause, FlowError | WarehouseError):
            return cause
    _refuse_full_disk(root)
    reason = str(error).partition(" - ")[0] or type(error).__name__
    login, published = "If it asks for a login, set PREFECT_API_AUTH_STRING.", "Whatever has been published stands."
    return FlowError(f"Prefect's server failed: {reason}. {login if '401 ' in reason else published}")
