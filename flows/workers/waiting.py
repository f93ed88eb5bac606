"""Waiting for tasks while listening for a cancellation."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

import httpx
from prefect.context import FlowRunContext
from prefect.exceptions import Abort, PrefectException
from prefect.futures import PrefectFuture
from prefect.runtime import deployment
from prefect.states import Cancelled, StateType

from flows.errors import WorkerError

Result = TypeVar("Result")
LISTEN_SECONDS = 1.0


def gather(futures: Sequence[PrefectFuture[Result]]) -> list[Result | Exception]:
    """Each task's result, or the error that it failed with."""
    pending: list[Any] = list(futures)
    # A deployment's runner stops its own runs. One from the command line has to ask.
    next_ask = math.inf if deployment.id else time.monotonic() + LISTEN_SECONDS
    while pending := [future for future in pending if not future.wrapped_future.done()]:
        time.sleep(0.05)
        if time.monotonic() > next_ask:
            raise_if_cancelled()
            next_ask = time.monotonic() + LISTEN_SECONDS
    return [_outcome(future) for future in futures]


def raise_if_cancelled() -> None:
    """Raises Prefect's `Abort`, because after any other error it would mark the run as failed."""
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        return
    with suppress(httpx.HTTPError, PrefectException):
        flow_run: Any = context.client.read_flow_run(context.flow_run.id)
        if flow_run.state_type in (StateType.CANCELLING, StateType.CANCELLED):
            try:
                context.client.set_flow_run_state(flow_run.id, Cancelled(), force=True)
            finally:
                raise Abort("The run was cancelled in Prefect.")


def _outcome(future: PrefectFuture[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        if type(error).__module__.startswith("distributed."):
            return WorkerError(f"The Dask cluster did not finish a task: {error}")
        return error
