"""A real Dask scheduler and workers, each a process on loopback."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil
from distributed import Client

from flows.processes import ONE_THREAD

_OPTIONS = "--preload flows --host 127.0.0.1 --no-dashboard --dashboard-address 127.0.0.1:0 --scheduler-file address"


class DaskCluster:
    def __init__(self, folder: Path, own_settings: dict[str, str]) -> None:
        self._folder = folder
        self._environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
        self._environment |= {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", **ONE_THREAD, **own_settings}
        self.scheduler = self._start("scheduler --port 0")
        self.workers: list[psutil.Popen] = []
        self.address = ""

    def have_workers(self, count: int) -> None:
        """Start as many as are lacking."""
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        self.workers += [self._start("worker --nthreads 1 --no-nanny") for _ in range(count - len(self.workers))]
        with Client(scheduler_file=str(self._folder / "address"), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(count, timeout=300)
            self.address = client.scheduler.address

    def _start(self, command: str) -> psutil.Popen:
        words = [sys.executable, "-m", "dask", *command.split(), *_OPTIONS.split()]
        return psutil.Popen(words, cwd=self._folder, env=self._environment, stderr=subprocess.DEVNULL)


@contextmanager
def dask_cluster(workers: int, **own_settings: str) -> Iterator[DaskCluster]:
    """It runs in an empty folder, far from any workspace."""
    with tempfile.TemporaryDirectory() as folder:
        cluster = DaskCluster(Path(folder), own_settings)
        try:
            cluster.have_workers(workers)
            yield cluster
        finally:
            for process in (*cluster.workers, cluster.scheduler):
                if process.poll() is None:
                    process.kill()
                    process.wait()
