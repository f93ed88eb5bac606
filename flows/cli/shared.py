"""What the commands have in common: options, printing, and a Prefect server to run a flow on."""

from __future__ import annotations

import datetime as dt
import importlib
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.table import Table

if TYPE_CHECKING:
    import pandas as pd

    from warehouse.workspace import Workspace

WorkspaceOption = Annotated[Path, typer.Option("-C", "--workspace", metavar="DIR", help="The workspace's folder.")]

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
notes = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)
SHOWN_ISSUES = 5
LEAST_FREE_BYTES = 2**21


def parse_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date like 2031-12-25") from None


def printable(text: object) -> str:
    """Users' text, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def complain(message: str) -> None:
    notes.print(f"Error: {printable(message)}", style="red")


def print_table(frame: pd.DataFrame) -> None:
    import pandas as pd

    table = Table(box=None, pad_edge=False)
    for name in frame:
        table.add_column(str(name), justify="right" if pd.api.types.is_numeric_dtype(frame[name]) else "left")
    for row in frame.itertuples(index=False):
        table.add_row(*("" if pd.isna(x) else f"{x:,.2f}" if isinstance(x, float) else printable(x) for x in row))
    Console(markup=False, emoji=False, highlight=False, width=10_000).print(table)


def print_issues(issues: pd.DataFrame) -> None:
    if len(issues):
        console.print(f'Data issues: {len(issues):,}. See them all with: sirp query "FROM data_issues"', style="yellow")
        print_table(issues.head(SHOWN_ISSUES)[["file", "line", "column", "value", "reason"]])


class _Narrator(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_summary", False):
            notes.print(printable(record.getMessage()), style="dim" if record.levelno <= logging.INFO else "yellow")


def narrate() -> None:
    """Print sirp's own log lines."""
    logger = logging.getLogger("sirp")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if not any(isinstance(handler, _Narrator) for handler in logger.handlers):
        logger.addHandler(_Narrator())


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
    importlib.import_module("flows.tasks")
    importlib.import_module("flows.workers.apart").warm_up(space.settings)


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
