"""A Prefect server for a command to run its flow on."""

import logging
import os
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from schemas.errors import FlowError, WarehouseError
from sirp_ui.cli.printing import complain, narrate

if TYPE_CHECKING:
    from warehouse.workspace import Workspace

LEAST_FREE_BYTES = 2**21
_STANDS = "Whatever has been published stands."


@contextmanager
def flow_session(workspace: Path, changes: Mapping[str, object] | None = None) -> Iterator["Workspace"]:
    """Import and call a flow inside this. Bad settings are refused before a server is started."""
    from flows.server import use_prefect_server
    from schemas.settings.file import override
    from warehouse.workspace import Workspace

    narrate()
    space = Workspace.open(workspace)
    override(space.settings, changes or {})
    _refuse_full_disk(space.root)
    logging.raiseExceptions = False  # or Prefect prints each log line that it fails to deliver
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    # Prefect's own five would make a minute of each call to a server that has died.
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "3")
    use_prefect_server(space.private, meanwhile=lambda: _get_ready(space))
    import httpx
    from prefect.exceptions import Abort, TerminationSignal

    try:
        yield space
    except (Abort, KeyboardInterrupt, TerminationSignal):
        complain("The run was cancelled.")
        raise typer.Exit(1) from None
    except httpx.TransportError as error:
        complain(str(_cause_of(error, space.root)))
        # At an orderly exit Prefect would try each unsent event for ten seconds.
        os._exit(1)
    except httpx.HTTPError as error:
        raise _cause_of(error, space.root) from None


def _get_ready(space: "Workspace") -> None:
    """Whatever can be done without the server."""
    import flows.planning  # noqa: F401
    from flows.processes import warm_up
    from warehouse.database import connected

    with connected(space):
        warm_up(space.settings)


def _refuse_full_disk(root: Path) -> None:
    if shutil.disk_usage(root).free < LEAST_FREE_BYTES:
        raise OSError(f"No space is left on the disk of {root}. Free some, and try again.")


def _cause_of(error: Exception, root: Path) -> BaseException:
    """What to tell the user when Prefect's server fails: what the flow was reporting to it, if that is known."""
    import httpx

    cause: BaseException | None = error
    while cause := cause and cause.__context__:
        if isinstance(cause, FlowError | WarehouseError):
            return cause
    _refuse_full_disk(root)
    if not isinstance(error, httpx.HTTPStatusError):
        return FlowError(f"Prefect's server failed: {str(error) or type(error).__name__}. {_STANDS}")
    answer = error.response
    advice = "If it asks for a login, set PREFECT_API_AUTH_STRING." if answer.status_code == 401 else _STANDS
    return FlowError(f"Prefect's server failed: {answer.status_code} {answer.reason_phrase}. {advice}")
