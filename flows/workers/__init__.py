"""Where heavy work runs: in child processes, side by side, here or on a Dask cluster."""

from flows.workers.apart import run_apart
from flows.workers.runners import task_runner

__all__ = ["run_apart", "task_runner"]
