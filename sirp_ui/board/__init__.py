"""The planner's board: a page, and the JSON API behind it."""

import os
import socket
import threading
from collections.abc import Callable
from contextlib import suppress

from flows.links import BOARD_URL
from flows.login import how_to_log_in
from flows.server import LOOPBACK, listen
from schemas.errors import FlowError
from schemas.system import know_web_files
from warehouse.workspace import Workspace


def serve_board(space: Workspace, listener: socket.socket, announce: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM."""
    os.environ.setdefault("PREFECT_HOME", str(space.private / "prefect"))
    announce(f"The board is at {_publish_address(space, listener)}{how_to_log_in(space.private)}\nCtrl-C stops it.")
    with suppress(KeyboardInterrupt):
        _run(space, listener)


def start_beside(space: Workspace, port: int) -> str:
    """In a thread that ends with this process, on `port` if that is free. Gives its address."""
    try:
        listener = listen(port)
    except (FlowError, OverflowError):
        listener = listen(0)
    threading.Thread(target=_run, args=(space, listener), daemon=True).start()
    return _publish_address(space, listener)


def _publish_address(space: Workspace, listener: socket.socket) -> str:
    url = f"http://{LOOPBACK}:{listener.getsockname()[1]}"
    (space.private / BOARD_URL).write_text(url)
    return url


def _run(space: Workspace, listener: socket.socket) -> None:
    import uvicorn

    from sirp_ui.board.api import make_app
    from sirp_ui.board.plans import Plans

    know_web_files()
    plans = Plans(space.root)
    threading.Thread(target=plans.get_ready, daemon=True).start()
    config = uvicorn.Config(make_app(plans), log_config=None, log_level="error", timeout_graceful_shutdown=1)
    uvicorn.Server(config).run([listener])
