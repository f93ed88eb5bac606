"""A Prefect server for one workspace, on loopback. It ends with the process that started it.

Nothing here imports Prefect in the parent, which must know the server's address first.
"""

import os
import shutil
import socket
import sqlite3
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

import httpx
from filelock import FileLock, Timeout

from flows import child
from flows.errors import FlowError
from flows.serving.server_process import LOOPBACK, run_server

START_SECONDS = 300


@contextmanager
def prefect_server(private: Path, ui_port: int | None = None, meanwhile: Callable[[], object] = bool) -> Iterator[str]:
    """Point Prefect at a server, and give its API's address.

    That is the one of PREFECT_API_URL; else that of a `sirp serve` in this workspace; else a new one, which has a UI
    and a scheduler if given a port. `meanwhile` is called once the address is set, while the server starts.
    """
    os.environ.setdefault("PREFECT_HOME", str(private / "prefect"))
    os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY", os.environ.get("no_proxy")), LOOPBACK]))
    os.environ["no_proxy"] = os.environ["NO_PROXY"]
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    if url := os.environ.get("PREFECT_API_URL"):
        if not _answers(url):
            raise FlowError(f"No Prefect server answers at {url}, which PREFECT_API_URL names.")
    elif not ui_port:
        url = _served_url(private)
    if url:
        os.environ["PREFECT_API_URL"] = url
        meanwhile()
        yield url
        return

    port = _claim(ui_port or 0)
    url = os.environ["PREFECT_API_URL"] = f"http://{LOOPBACK}:{port}/api"
    database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
    process = None
    try:
        # Two servers must not set up the same database at once.
        with FileLock(database.with_suffix(".lock")):
            is_new = _copy_blank(database)
            process = _launch(private, port, with_ui=bool(ui_port))
            meanwhile()
            _await(process, url, private)
            if is_new and not ui_port:
                _save_blank(database)
        if ui_port:
            (private / "serve.url").write_text(url)
        yield url
    finally:
        if ui_port:
            (private / "serve.url").unlink(missing_ok=True)
        if process:
            _stop(process)


@contextmanager
def only_server(private: Path) -> Iterator[None]:
    try:
        lock = FileLock(private / "serve.lock").acquire(timeout=1)
    except Timeout:
        raise FlowError("`sirp serve` is already running for this workspace.") from None
    with lock:
        yield


def _launch(private: Path, port: int, *, with_ui: bool) -> subprocess.Popen[bytes]:
    settings = {
        "PREFECT_SERVER_API_PORT": str(port),
        "PREFECT__SERVER_FINAL": "1",
        "PREFECT_SERVER_UI_ENABLED": str(with_ui),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(Path(os.environ["PREFECT_HOME"]) / "ui"),
        "PREFECT_SERVER_UI_API_URL": os.environ.get("PREFECT_SERVER_UI_API_URL", "/api"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Otherwise any web page that the planner has open could start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{LOOPBACK}:{port}",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
    }
    if not with_ui:
        settings |= {"PREFECT__SERVER_EPHEMERAL": "1", "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false"}
    with (private / "prefect-server.log").open("wb") as output:
        return subprocess.Popen(
            child.command(run_server),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=settings | os.environ | {"PREFECT_SERVER_API_PORT": str(port)},
            start_new_session=True,
        )


def _await(process: subprocess.Popen[bytes], url: str, private: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    with httpx.Client() as client:
        while not _answers(url, client):
            if process.poll() is not None or time.monotonic() > deadline:
                output = private / "prefect-server.log"
                last = [line for line in output.read_text(errors="replace").splitlines() if "Error" in line][-1:]
                raise FlowError(f"Prefect's server did not start. See {output}. {''.join(last)}")
            time.sleep(0.1)


def _stop(process: subprocess.Popen[bytes]) -> None:
    try:
        process.communicate(timeout=6)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _answers(url: str, client: httpx.Client | None = None) -> bool:
    try:
        return (client or httpx).get(f"{url.rstrip('/')}/health", timeout=10).status_code < 500
    except (httpx.HTTPError, httpx.InvalidURL):
        return False


def _served_url(private: Path) -> str | None:
    with suppress(OSError):
        try:
            with FileLock(private / "serve.lock", timeout=0):
                return None
        except Timeout:
            return url if _answers(url := (private / "serve.url").read_text()) else None
    return None


def _claim(port: int) -> int:
    try:
        with socket.create_server((LOOPBACK, port)) as listener:
            return listener.getsockname()[1]
    except OSError as error:
        raise FlowError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None


def _blank() -> Path:
    """An empty Prefect database. Making one takes ten seconds, and copying it none."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    return cache / "sirp" / f"prefect-{version('prefect')}.db"


def _copy_blank(database: Path) -> bool:
    """Whether the server will have to make the database itself."""
    if not database.exists():
        with suppress(OSError):
            Path(shutil.copyfile(_blank(), database.with_suffix(".new"))).replace(database)
    return not database.exists()


def _save_blank(database: Path) -> None:
    if database.exists():
        with suppress(OSError, sqlite3.Error):
            _blank().parent.mkdir(parents=True, exist_ok=True)
            draft = _blank().with_suffix(f".{os.getpid()}")
            with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(draft)) as target:
                source.backup(target)
            draft.replace(_blank())
