"""Waiting for tasks while listening for a cancellation."""

import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, TypeVar

import httpx
from prefect.context import FlowRunContext
from prefect.exceptions import PrefectException
from prefect.futures import PrefectFuture
from prefect.states import StateType

from flows.errors import CancelledError

Result = TypeVar("Result")
LISTEN_SECONDS = 1.0


def gather(futures: Sequence[PrefectFuture[Result]]) -> list[Result | Exception]:
    """Each task's result, or the error that it failed with."""
    pending: list[Any] = list(futures)
    listened = time.monotonic()
    while pending := [future for future in pending if not future.wrapped_future.done()]:
        time.sleep(0.05)
        if time.monotonic() > listened + LISTEN_SECONDS:
            raise_if_cancelled()
            listened = time.monotonic()
    return [_outcome(future) for future in futures]


def raise_if_cancelled() -> None:
    """Prefect stops only the runs that it started itself. One from the command line has to ask."""
    context = FlowRunContext.get()
    if context is None or context.flow_run is None:
        return
    with suppress(httpx.HTTPError, PrefectException):
        flow_run: Any = context.client.read_flow_run(context.flow_run.id)
        if flow_run.state_type in (StateType.CANCELLING, StateType.CANCELLED):
            raise CancelledError("The run was cancelled in Prefect.")


def _outcome(future: PrefectFuture[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        return error
