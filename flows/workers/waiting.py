"""Waiting for tasks while listening for a cancellation."""

import math
import time
from collections.abc import Sequence
from typing import Any, TypeVar

from prefect.context import FlowRunContext
from prefect.futures import PrefectFuture

from flows.errors import WorkerError
from flows.history.state import raise_if_cancelled

Result = TypeVar("Result")
LISTEN_SECONDS = 2.0


def gather(futures: Sequence[PrefectFuture[Result]]) -> list[Result | Exception]:
    """Each task's result, or the error that it failed with."""
    pending: list[Any] = list(futures)
    # A deployment's runner stops its own runs. One from the command line has to ask.
    context = FlowRunContext.get()
    is_served = context and context.flow_run and context.flow_run.deployment_id
    next_ask = math.inf if is_served else time.monotonic() + LISTEN_SECONDS
    while pending := [future for future in pending if not future.wrapped_future.done()]:
        time.sleep(0.02)
        if time.monotonic() > next_ask:
            raise_if_cancelled()
            next_ask = time.monotonic() + LISTEN_SECONDS
    return [_outcome(future) for future in futures]


def _outcome(future: PrefectFuture[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        if type(error).__module__.startswith("distributed."):
            return WorkerError(f"The Dask cluster did not finish a task: {error}")
        return error
