"""The inside of the server's process. Every command waits for it to start, so it imports nothing else of sirp."""

import os
import signal
import threading
import time

LOOPBACK = "127.0.0.1"
STOP_SECONDS = 1.5


def run_server() -> None:
    import uvicorn

    app, port = "prefect.server.api.server:create_app", int(os.environ["PREFECT_SERVER_API_PORT"])
    server = uvicorn.Server(
        uvicorn.Config(app, LOOPBACK, port, factory=True, log_level="error", timeout_graceful_shutdown=1)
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
    time.sleep(STOP_SECONDS)
    os._exit(0)
