"""The inside of the server's process. Every command waits for it to start, so it imports next to nothing of sirp."""

import os
import signal
import threading
import time
from pathlib import Path
from typing import Any

from flows.imports import importing
from flows.serving.database import has_automations, is_migrated

LOOPBACK = "127.0.0.1"
STOP_SECONDS = 1.5
FOR_ONE_COMMAND = "SIRP_SERVER_FOR_ONE_COMMAND"
_UNUSED_ROUTES = (
    *("/automations", "/concurrency_limits", "/deployments", "/flow_run_states", "/observed-states"),
    *("/saved_searches", "/task_", "/ui/", "/v2/concurrency_limits", "/variables", "/work_"),
)


def run_server() -> None:
    import uvicorn

    port = int(os.environ["PREFECT_SERVER_API_PORT"])
    server = uvicorn.Server(
        uvicorn.Config(_app, LOOPBACK, port, factory=True, log_level="error", timeout_graceful_shutdown=1)
    )

    def run() -> None:
        try:
            server.run()
        finally:
            os._exit(0)

    # A service manager signals every process at once, but the server must outlast the runs that report to it.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    threading.Thread(target=run, daemon=True).start()
    os.read(0, 1)  # returns when the parent lets go, or dies
    server.should_exit = True
    time.sleep(STOP_SECONDS if server.started else 0)
    os._exit(0)


def _app() -> Any:
    with importing():
        from prefect.settings import get_current_settings

        server = get_current_settings().server
        database = Path(os.environ["PREFECT_HOME"]).absolute() / "prefect.db"
        if server.database.connection_url and server.database.connection_url.get_secret_value().endswith(str(database)):
            if is_migrated(database):
                server.database.migrate_on_start = False
            if os.environ.get(FOR_ONE_COMMAND) and not has_automations(database):
                server.services.triggers.enabled = False
                _leave_out_unused_routes()

        from prefect.server.api.server import create_app

        return create_app()


def _leave_out_unused_routes() -> None:
    """Preparing them is a fifth of the start. A command has no deployments or UI, and reports its tasks as events."""
    from fastapi import APIRouter

    add = APIRouter.add_api_route

    def add_if_used(router: APIRouter, *args: Any, **kwargs: Any) -> None:
        if not router.prefix.startswith(_UNUSED_ROUTES):
            add(router, *args, **kwargs)

    APIRouter.add_api_route = add_if_used  # type: ignore[assignment, method-assign]
