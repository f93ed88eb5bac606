"""Going on with a run although Prefect's server fails."""

import logging
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

import httpx

log = logging.getLogger("sirp.flows")
LEFT_ALONE_SECONDS = 120
"""After the server has failed. Every call to a dead one waits out Prefect's retries."""
_failed_at = -math.inf


@contextmanager
def best_effort() -> Iterator[None]:
    """A plan is not given up because the UI cannot be told about it."""
    global _failed_at
    try:
        yield
    except httpx.TransportError:
        _failed_at = time.monotonic()
        log.warning("Prefect's server does not answer. The run goes on without it.")
    except Exception as error:
        log.warning("The Prefect UI could not be updated: %s", str(error).partition(" for url")[0])


def server_is_worth_asking() -> bool:
    return time.monotonic() > _failed_at + LEFT_ALONE_SECONDS
