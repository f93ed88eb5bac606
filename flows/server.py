"""A Prefect server for one workspace, on loopback. It ends with the process that started it.

Prefect may be imported only once the server's address is set. A command waits for the server longest, so this module
imports nothing that is slow.
"""

import atexit
import os
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

from flows import child
from flows.login import OWN_LOGIN, login_of
from schemas.errors import FlowError
from schemas.system import APART, keep_from_others, leave_stopping_to_parent, locked, pipes_to_parent

LOOPBACK = "127.0.0.1"
START_SECONDS = 300
ANSWER_SECONDS = 10
STOP_SECONDS = 1.5
"""For the server to store what it was last told."""
CLIENT_LOGIN = "PREFECT_API_AUTH_STRING"
SERVE_LOCK = "serve.lock"
SERVE_URL = "serve.url"
"""The address of the server of `sirp serve`, for as long as that holds its lock."""


def use_prefect_server(private: Path, ui_port: int | None = None, meanwhile: Callable[[], object] = bool) -> str:
    """Point Prefect at a server, and give its API's address.

    That is the one of PREFECT_API_URL; else that of a `sirp serve` in this workspace; else a new one, which has a UI
    and a scheduler if given a port. The last two ask for the workspace's login, which goes to no other server.
    `meanwhile` is called once the address is set, while the server starts.
    """
    home = Path(os.environ.setdefault("PREFECT_HOME", str(private / "prefect")))
    for folder in (private, home):
        folder.mkdir(parents=True, exist_ok=True)
    unproxied = os.environ.get("NO_PROXY", os.environ.get("no_proxy"))
    os.environ["NO_PROXY"] = os.environ["no_proxy"] = f"{unproxied},{LOOPBACK}" if unproxied else LOOPBACK
    served = None if ui_port else _served_url(private)
    if url := os.environ.get("PREFECT_API_URL") or served:
        os.environ["PREFECT_API_URL"] = url
        if url.rstrip("/") == served and not os.environ.get(CLIENT_LOGIN):
            os.environ[CLIENT_LOGIN] = login_of(private)
        meanwhile()
        with health_check(ANSWER_SECONDS) as silence:
            if reason := silence():
                raise FlowError(f"No Prefect server answers at {url}, which PREFECT_API_URL names: {reason}")
        return url

    with listen(ui_port or 0) as free:
        port = free.getsockname()[1]
    url = os.environ["PREFECT_API_URL"] = f"http://{LOOPBACK}:{port}/api"
    os.environ[CLIENT_LOGIN] = login_of(private)
    if home.is_relative_to(private):
        keep_from_others(home)  # its database has the Secret blocks, and the key to them
    # It is this very Prefect, and asking for its version makes it prepare every route that it has.
    os.environ.setdefault("PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED", "false")
    output = private / "prefect-server.log"
    # Two servers must not set up the same database at once.
    with locked(home / "prefect.lock"):
        process = _launch(home, port, output, with_ui=bool(ui_port))
        # No sooner, since Prefect sends its last logs and events as the interpreter winds down.
        atexit.register(_stop, process)
        meanwhile()
        _await(process, port, output)
    if ui_port:
        (private / SERVE_URL).write_text(url)
    return url


@contextmanager
def health_check(timeout: float) -> Iterator[Callable[[], str | None]]:
    """Gives a function that says why the server that Prefect is pointed at gives no answer, if it does not."""
    import httpx
    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    def silence() -> str | None:
        try:
            client.request("GET", "/health")
        except httpx.HTTPStatusError as error:
            return f"status {error.response.status_code}." if error.response.is_server_error else None
        except httpx.HTTPError as error:
            hint = " For a private authority, set PREFECT_API_SSL_CERT_FILE." if "CERTIFICATE" in str(error) else ""
            return f"{str(error) or type(error).__name__}.{hint}"
        return None

    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        try:
            client = get_client({"timeout": timeout}, sync_client=True)
        except (httpx.InvalidURL, OSError) as error:
            raise FlowError(f"PREFECT_API_URL or PREFECT_API_SSL_CERT_FILE cannot be used: {error}") from None
        yield silence


def run_server() -> None:
    """The inside of the server's process."""
    import uvicorn
    from prefect.server.api.server import create_app

    port, purpose = sys.argv[1:]
    app = create_app(ephemeral=purpose == "command")
    config = uvicorn.Config(app, LOOPBACK, int(port), log_level="error", timeout_graceful_shutdown=1)
    server = uvicorn.Server(config)

    def run() -> None:
        try:
            server.run()
        finally:
            os._exit(0)

    leave_stopping_to_parent()
    parent, _ = pipes_to_parent()
    threading.Thread(target=run, daemon=True).start()
    parent.read(1)  # returns when the parent lets go, or dies
    server.should_exit = True
    time.sleep(STOP_SECONDS if server.started else 0)
    os._exit(0)


def _launch(home: Path, port: int, output: Path, *, with_ui: bool) -> subprocess.Popen[bytes]:
    defaults = {
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "ui"),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Otherwise any web page that the planner has open could start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{LOOPBACK}:{port}",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": str(with_ui),
        "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": str(with_ui),
        "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
    }
    command = [*child.command(run_server), str(port), "serve" if with_ui else "command"]
    environment = defaults | os.environ | {OWN_LOGIN: os.environ[CLIENT_LOGIN]}
    with output.open("wb") as file:
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=file, stderr=file, env=environment, **APART)


def _await(process: subprocess.Popen[bytes], port: int, output: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not _listens(port):
        if process.poll() is not None or time.monotonic() > deadline:
            last = [line for line in output.read_text(errors="replace").splitlines() if "Error" in line][-1:]
            raise FlowError(f"Prefect's server did not start. See {output}. {''.join(last)}")
        time.sleep(0.02)


def _stop(process: subprocess.Popen[bytes]) -> None:
    with suppress(subprocess.TimeoutExpired):
        process.communicate(timeout=4 * STOP_SECONDS)
    process.kill()
    process.wait()


def _listens(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=ANSWER_SECONDS):
        return True
    return False


def _served_url(private: Path) -> str | None:
    with suppress(TimeoutError), locked(private / SERVE_LOCK, seconds=0):
        return None
    with suppress(OSError, ValueError):
        url = (private / SERVE_URL).read_text()
        return url if _listens(urlsplit(url).port or 0) else None
    return None


def listen(port: int) -> socket.socket:
    """On loopback. Port 0 is any that is free."""
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise FlowError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
