"""The runner for a Dask cluster. Importing this needs the `dask` extra."""

import threading
from contextlib import suppress
from typing import Any, Self

from prefect_dask import DaskTaskRunner

from flows.errors import FlowError

WAIT_FOR_WORKER_SECONDS = 120


class Cluster(DaskTaskRunner):
    """Dask would wait for ever for a worker. Here, a cluster that has none fails the tasks that are left."""

    def __enter__(self) -> Self:
        super().__enter__()
        self._futures: list[Any] = []
        self._leaving = threading.Event()
        try:
            self.client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            self.__exit__(None, None, None)
            raise FlowError(f"The Dask cluster at {self.address} (cluster.scheduler) cannot be used: {error}") from None
        threading.Thread(target=self._watch, daemon=True).start()
        return self

    def __exit__(self, *args: Any) -> None:
        self._leaving.set()
        super().__exit__(*args)

    def submit(self, *args: Any, **kwargs: Any) -> Any:
        future = super().submit(*args, **kwargs)
        self._futures.append(future.wrapped_future)
        return future

    def _watch(self) -> None:
        client = self.client
        # A scheduler that is lost fails the tasks by itself.
        with suppress(Exception):
            while not self._leaving.wait(1):
                try:
                    client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
                except TimeoutError:
                    client.cancel([each for each in self._futures if not each.done()], reason="no worker is left")
