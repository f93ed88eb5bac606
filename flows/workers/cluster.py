"""The runner for a Dask cluster. Importing this needs the `dask` extra."""

import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, wraps
from typing import Any, Self

import distributed
from prefect_dask import DaskTaskRunner
from prefect_dask.client import PrefectDaskClient

from schemas.errors import FlowError

WAIT_FOR_WORKER_SECONDS = 120
_API_SETTINGS = ("url", "auth_string", "key", "ssl_cert_file", "tls_insecure_skip_verify")


class Cluster(DaskTaskRunner):
    """Dask would wait for ever for a worker. Here, a cluster that has none fails the tasks that are left."""

    @cached_property
    def client(self) -> PrefectDaskClient:
        return _Client(self.address, set_as_default=False)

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
        if "client" in vars(self):
            self.client.close()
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
