"""Starting the deployments' runs until told to stop, and keeping watch over the server and the clock meanwhile."""

import asyncio
import datetime as dt
import sys
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from zoneinfo import ZoneInfo

import httpx
from prefect import get_client
from prefect.runner import Runner

from flows.login import how_to_log_in
from flows.planning import planning_flow
from flows.server import health_check
from flows.serving.deployments import deployments
from flows.serving.schedules import catch_up, close_dead_runs
from schemas.errors import FlowError
from schemas.system import Process, descendants, has_ended, kill, on_stop
from warehouse.workspace import Workspace

POLL_SECONDS = 2
CONCURRENT_RUNS = 4
GRACE_SECONDS = 15
PROBE_SECONDS = 4
DEAD_AFTER_SECONDS = 20
SLEPT_AFTER_SECONDS = 30
"""A longer gap between two looks at the clock means that the machine was suspended."""


async def run_deployments(
    space: Workspace, url: str, announce: Callable[[str], None], start_board: Callable[[], str]
) -> None:
    began = time.time()
    server = descendants()
    zone = ZoneInfo(space.settings.schedule.timezone)
    # Pausing the schedules on the way out would lose a run that falls due during a restart.
    runner = Runner(
        "sirp",
        query_seconds=POLL_SECONDS,
        prefetch_seconds=POLL_SECONDS,
        limit=CONCURRENT_RUNS,
        pause_on_shutdown=False,
    )
    served = {await each.add_to(runner, space): each for each in await asyncio.to_thread(deployments, space)}

    async def catch_up_since(seconds: float) -> None:
        since = dt.datetime.fromtimestamp(seconds, dt.UTC)
        async with get_client() as client:
            for key, each in served.items():
                await catch_up(client, key, each.cron, dt.datetime.now(zone), since, plans=each.flow is planning_flow)

    async with get_client() as client:
        await close_dead_runs(client, list(served))
    await catch_up_since(began)
    lines = [f"  {each.name:<12}  {f'{each.cron} ({zone})' if each.cron else 'on request'}" for each in served.values()]
    address = f"The UI is at {url.removesuffix('/api')}\nThe board is at {start_board()}{how_to_log_in(space.private)}"
    announce("\n".join([f"Serving {space.root}. {address}", *lines, "Ctrl-C stops it."]))
    sys.stdout.flush()

    stopping = asyncio.Event()
    loop = asyncio.get_running_loop()
    running = asyncio.create_task(runner.start())
    while not (runner.started or running.done()):
        await asyncio.sleep(0.05)
    # Only now, because the runner installs a handler of its own as it starts.
    with on_stop(lambda: loop.call_soon_threadsafe(stopping.set)):
        death = asyncio.create_task(until_dead(server))
        clock = asyncio.create_task(after_each_suspend(catch_up_since))
        await asyncio.wait([running, death, clock, asyncio.create_task(stopping.wait())], return_when="FIRST_COMPLETED")
        started = descendants()
        try:
            if death.done():
                loop.set_exception_handler(lambda *_: None)  # the runner's connections fail too, each with a traceback
                raise FlowError(f"Prefect's server at {url} {death.result()}, so `sirp serve` stops. Start it again.")
            await _wind_down(runner, running)
            if clock.done():
                clock.result()
        finally:
            kill((started | descendants()) - server)


async def after_each_suspend(catch_up_since: Callable[[float], Awaitable[None]]) -> None:
    awake = time.time()
    while True:
        await asyncio.sleep(0.5)
        now = time.time()
        # If the server is still waking, the next turn tries again.
        with suppress(httpx.HTTPError):
            if now - awake > SLEPT_AFTER_SECONDS:
                await catch_up_since(awake)
            awake = now


async def until_dead(server: set[Process]) -> str:
    """Prefect's runner would go on trying for four minutes."""
    silent = 0.0
    with health_check(PROBE_SECONDS) as silence:
        while silent < DEAD_AFTER_SECONDS:
            began = time.monotonic()
            await asyncio.sleep(1)
            if any(map(has_ended, server)):
                return "has died"
            failed = await asyncio.to_thread(silence)
            # Time for which this process was itself stopped is not held against the server.
            silent = silent + min(time.monotonic() - began, 1 + PROBE_SECONDS) if failed else 0.0
    return f"has not answered for {DEAD_AFTER_SECONDS} s"


async def _wind_down(runner: Runner, running: asyncio.Task[None]) -> None:
    """Cancel the runs in progress."""
    with suppress(TimeoutError):
        if not running.done():
            await asyncio.wait_for(runner.astop(), GRACE_SECONDS)
        await asyncio.wait_for(running, GRACE_SECONDS)
