"""A real Dask scheduler and workers, each a process on loopback."""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
from distributed import Client

from flows.processes import ONE_THREAD


@contextmanager
def dask_cluster(workers: int, **own_settings: str) -> Iterator[tuple[str, list[psutil.Popen]]]:
    """Gives the scheduler's address and the workers. They run in an empty folder, far from any workspace."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as processes:
        file = Path(folder) / "scheduler.json"
        environment = {name: value for name, value in os.environ.items() if name != "PREFECT_API_URL"}
        environment |= {"DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False", **ONE_THREAD, **own_settings}

        def start(*arguments: str) -> psutil.Popen:
            common = [
                "--preload",
                "flows",
                "--host",
                "127.0.0.1",
                "--no-dashboard",
                "--dashboard-address",
                "127.0.0.1:0",
            ]
            command = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", str(file)]
            process = psutil.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            processes.callback(lambda: process.poll() is None and (process.kill(), process.wait()))
            return process

        start("scheduler", "--port", "0")
        started = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(workers)]
        with Client(scheduler_file=str(file), timeout=120, set_as_default=False) as client:
            client.wait_for_workers(workers, timeout=120)
        yield json.loads(file.read_text())["address"], started
