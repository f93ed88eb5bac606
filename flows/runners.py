"""Running tasks side by side, here or on a Dask cluster, and giving up those that nobody waits for any more."""

import sys
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, TypeVar

from prefect import Task
from prefect.futures import PrefectFuture
from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from flows.errors import WorkerError
from flows.flow_runs import current_run, raise_if_cancelled
from schemas.errors import InputError
from schemas.settings.sections import Settings
from schemas.system import cores

Result = TypeVar("Result")
LISTEN_SECONDS = 2.0
_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def side_by_side(settings: Settings, task: Task[..., Result], jobs: Sequence[dict[str, Any]]) -> list[Any]:
    """For each job, which holds the task's arguments, its result or the error that it failed with."""
    with _task_runner(settings, len(jobs)) as runner:
        return gather([runner.submit(task, job) for job in jobs])


def _task_runner(settings: Settings, tasks: int) -> TaskRunner[Any]:
    if settings.cluster.scheduler is None:
        return Threads(max_workers=max(1, min(tasks, cores())))
    try:
        from flows.cluster import ClusterRunner
    except ImportError:
        raise InputError("sirp.toml: cluster.scheduler needs prefect-dask. Install sirp's `dask` extra.") from None
    return ClusterRunner(address=settings.cluster.scheduler)


class Threads(ThreadPoolTaskRunner[Any]):
    """Prefect's runner waits for its threads on the way out. This one first tells them to give up."""

    def __init__(self, max_workers: int | None = None) -> None:
        super().__init__(max_workers)
        self._leaving = threading.Event()

    def submit(self, *args: Any, **kwargs: Any) -> Any:
        token = _abandoned.set(self._leaving)
        try:
            return super().submit(*args, **kwargs)
        finally:
            _abandoned.reset(token)

    def cancel_all(self) -> None:
        self._leaving.set()
        super().cancel_all()


def gather(futures: Sequence[PrefectFuture[Result]]) -> list[Result | Exception]:
    """Each task's result, or the error that it failed with. Raises if the run is cancelled meanwhile."""
    # A deployment's runner stops its own runs. One from the command line has to ask.
    is_served = (run := current_run()) and run.deployment_id
    pending: list[Any] = list(futures)
    asked_at = time.monotonic()
    while pending := [future for future in pending if not future.wrapped_future.done()]:
        time.sleep(0.02)
        if not is_served and time.monotonic() > asked_at + LISTEN_SECONDS:
            raise_if_cancelled()
            asked_at = time.monotonic()
    return [_outcome(future) for future in futures]


def dask_worker() -> Any:
    """The Dask worker that this task runs on, or None."""
    if distributed := sys.modules.get("distributed"):
        with suppress(ValueError):
            return distributed.get_worker()
    return None


def is_abandoned() -> bool:
    if worker := dask_worker():
        task = worker.state.tasks.get(worker.get_current_task())
        return task is None or task.state == "cancelled"
    event = _abandoned.get()
    return event is not None and event.is_set()


def _outcome(future: PrefectFuture[Result]) -> Result | Exception:
    try:
        return future.result()
    except Exception as error:
        if type(error).__module__.startswith("distributed."):
            return WorkerError(f"The Dask cluster did not finish a task: {error}")
        return error
