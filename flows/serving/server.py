"""A Prefect server for one workspace, on loopback. It ends with the process that started it.

Prefect may be imported only once the server's address is set. The server is started before anything else that is slow
to import, since a command waits for it longest.
"""

from __future__ import annotations

import atexit
import os
import socket
import ssl
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import urlsplit

from filelock import FileLock, Timeout

from flows import child
from flows.serving.database import copy_blank, save_blank
from flows.serving.server_process import FOR_ONE_COMMAND, LOOPBACK, run_server
from schemas.errors import FlowError

if TYPE_CHECKING:
    import httpx

START_SECONDS = 300
ANSWER_SECONDS = 10


@contextmanager
def prefect_server(
    private: Path, ui_port: int | None = None, meanwhile: Callable[[], object] = bool, *, for_one_command: bool = False
) -> Iterator[str]:
    """Point Prefect at a server, and give its API's address.

    That is the one of PREFECT_API_URL; else that of a `sirp serve` in this workspace; else a new one, which has a UI
    and a scheduler if given a port. `meanwhile` is called once the address is set, while the server starts.
    """
    private.mkdir(exist_ok=True)
    os.environ.setdefault("PREFECT_HOME", str(private / "prefect"))
    os.environ["NO_PROXY"] = ",".join(filter(None, [os.environ.get("NO_PROXY", os.environ.get("no_proxy")), LOOPBACK]))
    os.environ["no_proxy"] = os.environ["NO_PROXY"]
    Path(os.environ["PREFECT_HOME"]).mkdir(parents=True, exist_ok=True)
    if url := os.environ.get("PREFECT_API_URL") or (None if ui_port else _served_url(private)):
        os.environ["PREFECT_API_URL"] = url
        meanwhile()
        with trusting_client(url, ANSWER_SECONDS) as client:
            if reason := silence_of(url, client):
                raise FlowError(f"No Prefect server answers at {url}, which PREFECT_API_URL names: {reason}")
        yield url
        return

    port = _claim(ui_port or 0)
    url = os.environ["PREFECT_API_URL"] = f"http://{LOOPBACK}:{port}/api"
    # It is this very Prefect, and asking for its version makes it prepare every route that it has.
    os.environ.setdefault("PREFECT_CLIENT_SERVER_VERSION_CHECK_ENABLED", "false")
    database = Path(os.environ["PREFECT_HOME"]) / "prefect.db"
    process = None
    try:
        # Two servers must not set up the same database at once.
        with FileLock(database.with_suffix(".lock")):
            is_new = copy_blank(database)
            process = _launch(private, port, with_ui=bool(ui_port), for_one_command=for_one_command)
            meanwhile()
            _await(process, port, private)
            if is_new and not ui_port:
                save_blank(database)
        if ui_port:
            (private / "serve.url").write_text(url)
        yield url
    finally:
        if ui_port:
            (private / "serve.url").unlink(missing_ok=True)
        if process:
            assert process.stdin
            process.stdin.close()
            if for_one_command:
                # It winds down while the command prints its result.
                atexit.register(_await_end, process)
            else:
                _await_end(process)


@contextmanager
def only_server(private: Path) -> Iterator[None]:
    try:
        lock = FileLock(private / "serve.lock").acquire(timeout=1)
    except Timeout:
        raise FlowError("`sirp serve` is already running for this workspace.") from None
    with lock:
        yield


def trusting_client(url: str, timeout: float) -> httpx.Client:
    """It accepts the certificates that Prefect's own client would."""
    import httpx
    from prefect.settings import get_current_settings

    api = get_current_settings().api
    if not url.lower().startswith("https") or api.tls_insecure_skip_verify:
        return httpx.Client(timeout=timeout, verify=False)
    try:
        authorities = ssl.create_default_context(cafile=api.ssl_cert_file) if api.ssl_cert_file else True
    except OSError as error:
        raise FlowError(f"PREFECT_API_SSL_CERT_FILE: {api.ssl_cert_file} cannot be used: {error}") from None
    return httpx.Client(timeout=timeout, verify=authorities)


def silence_of(url: str, client: httpx.Client) -> str | None:
    """Why the server gives no answer, if it does not."""
    import httpx

    try:
        status = client.get(f"{url.rstrip('/')}/health").status_code
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        hint = " For a private authority, set PREFECT_API_SSL_CERT_FILE." if "CERTIFICATE" in str(error) else ""
        return f"{error or type(error).__name__}.{hint}"
    return None if status < 500 else f"status {status}."


def _launch(private: Path, port: int, *, with_ui: bool, for_one_command: bool) -> subprocess.Popen[bytes]:
    settings = {
        "PREFECT_SERVER_UI_ENABLED": str(with_ui),
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(Path(os.environ["PREFECT_HOME"]) / "ui"),
        "PREFECT_SERVER_UI_API_URL": os.environ.get("PREFECT_SERVER_UI_API_URL", "/api"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Otherwise any web page that the planner has open could start runs.
        "PREFECT_SERVER_API_CORS_ALLOWED_ORIGINS": f"http://{LOOPBACK}:{port}",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "10",
        "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
        FOR_ONE_COMMAND: "1" if for_one_command else "",
    }
    if not with_ui:
        settings |= {
            "PREFECT__SERVER_EPHEMERAL": "1",
            "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
            "PREFECT_SERVER_MEMOIZE_BLOCK_AUTO_REGISTRATION": "false",
        }
    with (private / "prefect-server.log").open("wb") as output:
        return subprocess.Popen(
            child.command(run_server),
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            env=settings | os.environ | {"PREFECT_SERVER_API_PORT": str(port)},
            start_new_session=True,
        )


def _await(process: subprocess.Popen[bytes], port: int, private: Path) -> None:
    deadline = time.monotonic() + START_SECONDS
    while not _listens(port):
        if process.poll() is not None or time.monotonic() > deadline:
            output = private / "prefect-server.log"
            last = [line for line in output.read_text(errors="replace").splitlines() if "Error" in line][-1:]
            raise FlowError(f"Prefect's server did not start. See {output}. {''.join(last)}")
        time.sleep(0.02)


def _listens(port: int) -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, port), timeout=ANSWER_SECONDS):
        return True
    return False


def _await_end(process: subprocess.Popen[bytes]) -> None:
    try:
        process.wait(6)
    except subprocess.TimeoutExpired:
        process.kill()
        process.wait()


def _served_url(private: Path) -> str | None:
    with suppress(OSError, ValueError):
        try:
            with FileLock(private / "serve.lock", timeout=0):
                return None
        except Timeout:
            url = (private / "serve.url").read_text()
            return url if _listens(urlsplit(url).port or 0) else None
    return None


def _claim(port: int) -> int:
    try:
        with socket.create_server((LOOPBACK, port)) as listener:
            return listener.getsockname()[1]
    except OSError as error:
        raise FlowError(f"Port {port} cannot be used ({error.strerror}). Choose another with --port.") from None
