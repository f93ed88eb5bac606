"""The runner for a Dask cluster. Importing this needs the `dask` extra."""

from typing import Self

from prefect_dask import DaskTaskRunner

from flows.errors import FlowError

WAIT_FOR_WORKER_SECONDS = 60


class Cluster(DaskTaskRunner):
    """Connects at once, so that a cluster that is down is a clear error rather than a run that never ends."""

    def __enter__(self) -> Self:
        super().__enter__()
        try:
            self.client.wait_for_workers(1, timeout=WAIT_FOR_WORKER_SECONDS)
        except (OSError, ValueError) as error:
            self.__exit__(None, None, None)
            raise FlowError(f"The Dask cluster at {self.address} (cluster.scheduler) cannot be used: {error}") from None
        return self
