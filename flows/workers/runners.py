"""Task runners, and how a task learns that nobody is waiting for it any more."""

import os
import sys
import threading
from contextvars import ContextVar
from typing import Any

from prefect.task_runners import TaskRunner, ThreadPoolTaskRunner

from schemas.errors import InputError
from schemas.settings.sections import Settings

_abandoned: ContextVar[threading.Event | None] = ContextVar("abandoned", default=None)


def task_runner(settings: Settings, tasks: int) -> TaskRunner[Any]:
    if settings.cluster.scheduler is None:
        return Threads(max_workers=max(1, min(tasks, cores())))
    try:
        from flows.workers.cluster import Cluster
    except ImportError:
        raise InputError("sirp.toml: cluster.scheduler needs prefect-dask. Install sirp's `dask` extra.") from None
    return Cluster(address=settings.cluster.scheduler)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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


def dask_worker() -> Any:
    """The Dask worker that this task runs on, or None."""
    if distributed := sys.modules.get("distributed"):
        try:
            return distributed.get_worker()
        except ValueError:
            return None
    return None


def is_abandoned() -> bool:
    if worker := dask_worker():
        task = worker.state.tasks.get(worker.get_current_task())
        return task is None or task.state == "cancelled"
    event = _abandoned.get()
    return event is not None and event.is_set()
