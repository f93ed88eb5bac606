"""Going on with a run although Prefect's server fails."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import httpx
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import get_current_settings
from prefect.settings.models.client import ClientSettings

log = logging.getLogger("sirp.flows")
LEFT_ALONE_SECONDS = 120
"""After the server has failed. Every call to a dead one waits out Prefect's retries."""
SENDING_SECONDS = 5
_failed_at = -math.inf
_commands: list[ClientSettings] = []


@contextmanager
def best_effort() -> Iterator[None]:
    """A plan is not given up because the UI cannot be told about it."""
    global _failed_at
    try:
        yield
    except httpx.TransportError:
        if server_is_worth_asking():
            log.warning("Prefect's server does not answer. The run goes on without it.")
        _failed_at = time.monotonic()
        for client in _commands:
            client.max_retries = 0
    except Exception as error:
        if server_is_worth_asking():
            log.warning("The Prefect UI could not be updated: %s", str(error).partition(" for url")[0])


def server_is_worth_asking() -> bool:
    return time.monotonic() > _failed_at + LEFT_ALONE_SECONDS


@contextmanager
def as_a_command() -> Iterator[None]:
    """Logs and events are sent before the end. But someone is waiting, so nothing is retried on a lost server."""
    client = get_current_settings().client
    retries = client.max_retries
    _commands.append(client)
    try:
        yield
    finally:
        if server_is_worth_asking():
            APILogWorker.drain_all(timeout=SENDING_SECONDS)
            EventsWorker.drain_all(timeout=SENDING_SECONDS)
        else:
            _drop_unsent_events()
        _commands.pop().max_retries = retries


def _drop_unsent_events() -> None:
    """Python could not exit until Prefect had tried each for ten seconds, and Prefect has no setting for that."""
    for worker in list(EventsWorker._instances.values()):  # type: ignore[misc]
        if worker._loop and worker._task:
            worker._loop.call_soon_threadsafe(worker._task.cancel)
