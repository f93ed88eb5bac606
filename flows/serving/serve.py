"""`sirp serve`: a Prefect server, and a runner that starts the deployments' runs."""

import asyncio
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager, suppress

from flows.serving.server import only_server, prefect_server
from warehouse.database import refresh
from warehouse.workspace import Workspace

_PATHS = ("PREFECT_HOME", "PREFECT_API_SSL_CERT_FILE", "SSL_CERT_FILE", "NUMBA_CACHE_DIR")


def serve_workspace(space: Workspace, port: int | None, announce: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM, once every process that it started has ended."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    refresh(space)
    _make_paths_absolute()
    with (
        suppress(KeyboardInterrupt),
        only_server(space.private),
        prefect_server(space.private, port or space.settings.serve.port, meanwhile=_import) as url,
    ):
        from flows.serving.runner import run_deployments

        with _in_an_empty_folder(space):
            asyncio.run(run_deployments(space, url, announce))
    announce("Stopped.")


def _import() -> None:
    import flows.serving.runner  # noqa: F401


@contextmanager
def _in_an_empty_folder(space: Workspace) -> Iterator[None]:
    """Prefect imports a flow from the current folder first, where a user's warehouse.py would be taken for sirp's."""
    (folder := space.private / "empty").mkdir(exist_ok=True)
    with chdir(folder):
        yield


def _make_paths_absolute() -> None:
    for name, value in os.environ.items():
        if value and name in _PATHS:
            os.environ[name] = os.path.abspath(os.path.expanduser(value))
    os.environ["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
