"""`sirp serve`: a Prefect server, and a runner that starts the deployments' runs."""

import asyncio
import signal
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING

import psutil

from flows.serving.server import only_server, prefect_server
from warehouse.database import refresh
from warehouse.workspace import Workspace

if TYPE_CHECKING:
    from prefect.runner import Runner

POLL_SECONDS = 2
CONCURRENT_RUNS = 4
GRACE_SECONDS = 15


def serve_workspace(space: Workspace, port: int | None, announce: Callable[[str], None]) -> None:
    """Returns on Ctrl-C or SIGTERM, once every process that it started has ended."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    refresh(space)
    with (
        suppress(KeyboardInterrupt),
        only_server(space.private),
        prefect_server(space.private, port or space.settings.serve.port) as url,
    ):
        asyncio.run(_run_deployments(space, url, announce))
    announce("Stopped.")


async def _run_deployments(space: Workspace, url: str, announce: Callable[[str], None]) -> None:
    from prefect.runner import Runner

    from flows.serving.deployments import deployments, drop_missed_runs

    server = set(psutil.Process().children())
    # Pausing the schedules on the way out would lose a run that falls due during a restart.
    runner = Runner(
        "sirp",
        query_seconds=POLL_SECONDS,
        prefetch_seconds=POLL_SECONDS,
        limit=CONCURRENT_RUNS,
        pause_on_shutdown=False,
    )
    ids, lines = [], []
    for deployment in await asyncio.to_thread(deployments, space):
        ids.append(await runner.aadd_deployment(deployment))
        crons = [f"{each.schedule.cron} ({each.schedule.timezone})" for each in deployment.schedules or ()]  # type: ignore[union-attr]
        lines.append(f"  {deployment.name:<12}  {', '.join(crons) or 'on request'}")
    await drop_missed_runs(ids, space.settings.schedule.timezone)
    announce("\n".join([f"Serving {space.root}. The UI is at {url.removesuffix('/api')}", *lines, "Ctrl-C stops it."]))
    sys.stdout.flush()

    stopping, loop = asyncio.Event(), asyncio.get_running_loop()
    running = asyncio.create_task(runner.start())
    running.add_done_callback(lambda _: stopping.set())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    # Only now, because the runner installs a handler of its own as it starts.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: loop.call_soon_threadsafe(stopping.set))
    await stopping.wait()
    await _wind_down(runner, running, server)


async def _wind_down(runner: "Runner", running: asyncio.Task[None], server: set[psutil.Process]) -> None:
    """Cancel the runs in progress, and kill whatever of theirs does not end by itself."""
    workers = set(psutil.Process().children(recursive=True)) - server
    try:
        if not running.done():
            await asyncio.wait_for(runner.astop(), GRACE_SECONDS)
        await asyncio.wait_for(running, GRACE_SECONDS)
    except TimeoutError:
        pass
    finally:
        for process in workers | (set(psutil.Process().children(recursive=True)) - server):
            with suppress(psutil.Error):
                process.kill()
