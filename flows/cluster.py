"""The task runner for a Dask cluster. Importing this needs the `dask` extra."""

import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any, Self

import distributed
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from schemas.errors import FlowError

WAIT_FOR_WORKER_SECONDS = 120
WAIT_FOR_MEMORY_SECONDS = 3600
"""A worker that is short of memory pauses: it finishes what it has begun, and takes more once it has room again."""
LOOK_SECONDS = 1.0
_API_SETTINGS = ("url", "auth_string", "key", "ssl_cert_file", "tls_insecure_skip_verify")


class ClusterRunner(DaskTaskRunner):
    """Dask would wait for ever for a worker. Here, a cluster that can do no work fails the tasks that are left."""

    @cached_property
    def client(self) -> PrefectDaskClient:
        try:
            return _Client(self.address, set_as_default=False)
        except (OSError, ValueError) as error:
            raise FlowError(f"The Dask cluster at {self.address} (cluster.scheduler) cannot be used: {error}") from None

    def __enter__(self) -> Self:
        self._futures: list[Any] = []
        self._leaving = threading.Event()
        threading.Thread(target=self._watch, args=(self.client,), daemon=True).start()
        return super().__enter__()

    def __exit__(self, *args: Any) -> None:
        self._leaving.set()
        self.client.close()
        super().__exit__(*args)

    def submit(self, *args: Any, **kwargs: Any) -> Any:
        future = super().submit(*args, **kwargs)
        self._futures.append(future.wrapped_future)
        return future

    def _watch(self, client: distributed.Client) -> None:
        present_at = working_at = time.monotonic()
        # A scheduler that is lost fails the tasks by itself.
        with suppress(Exception):
            while not self._leaving.wait(LOOK_SECONDS):
                workers = client.scheduler_info(n_workers=-1)["workers"].values()
                now = time.monotonic()
                if workers:
                    present_at = now
                if any(map(_can_work, workers)):
                    working_at = now
                unfinished = [future for future in self._futures if not future.done()]
                if now > present_at + WAIT_FOR_WORKER_SECONDS:
                    client.cancel(unfinished, reason="no worker is left")
                elif workers and now > working_at + WAIT_FOR_MEMORY_SECONDS:
                    client.cancel(unfinished, reason="every worker stays paused for lack of memory")


def _can_work(worker: dict[str, Any]) -> bool:
    return worker["status"] == "running" or bool(worker["metrics"]["task_counts"].get("executing"))


class _OwnWayToTheServer(distributed.Client):
    """Prefect sends the run's settings with each task, but a worker may reach the server by another address."""

    def submit(self, func: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
        @wraps(func)
        def on_the_worker(*args: Any, context: dict[str, Any], **kwargs: Any) -> Any:
            api = context["settings_context"]["settings"].setdefault("api", {})
            api |= {name: own for name in _API_SETTINGS if (own := os.environ.get(f"PREFECT_API_{name.upper()}"))}
            return func(*args, context=context, **kwargs)

        # Dask would hash a pure task's data for its name.
        return super().submit(on_the_worker, *args, **kwargs | {"pure": False})


class _Client(PrefectDaskClient, _OwnWayToTheServer):
    pass
