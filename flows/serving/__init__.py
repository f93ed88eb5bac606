"""`sirp serve`: a Prefect server, and a runner that starts the deployments' runs on it."""

import asyncio
import os
import sys
from collections.abc import Callable
from contextlib import chdir, suppress

from flows.server import SERVE_LOCK, SERVE_URL, use_prefect_server
from schemas.errors import FlowError
from schemas.system import interrupt, locked, on_stop
from warehouse.database import refresh
from warehouse.workspace import Workspace

_PATHS = ("PREFECT_HOME", "PREFECT_API_SSL_CERT_FILE", "SSL_CERT_FILE", "NUMBA_CACHE_DIR")


def serve_workspace(
    space: Workspace, port: int | None, announce: Callable[[str], None], start_board: Callable[[], str]
) -> None:
    """Returns on Ctrl-C or SIGTERM, once every run that it started has ended. `start_board` gives its address."""

    def check_schedules() -> None:
        from flows.serving.deployments import deployments

        deployments(space)

    refusal = FlowError("`sirp serve` is already running for this workspace.")
    with suppress(KeyboardInterrupt), on_stop(interrupt), locked(space.private / SERVE_LOCK, 1, refusal):
        refresh(space)
        (space.private / SERVE_URL).unlink(missing_ok=True)
        _make_paths_absolute()
        url = use_prefect_server(space.private, port or space.settings.serve.port, meanwhile=check_schedules)
        from flows.serving.runner import run_deployments

        # Prefect imports a flow from the current folder first, where a user's warehouse.py would be taken for sirp's.
        (empty := space.private / "empty").mkdir(exist_ok=True)
        with chdir(empty):
            asyncio.run(run_deployments(space, url, announce, start_board))
    announce("Stopped.")


def _make_paths_absolute() -> None:
    for name in _PATHS:
        if value := os.environ.get(name):
            os.environ[name] = os.path.abspath(os.path.expanduser(value))
    os.environ["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
