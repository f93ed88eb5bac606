"""What happens when: Prefect tasks and flows, deployments and the command line."""

import os

# Prefect reads these once, when it is first imported.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")


def dask_setup(worker: object) -> None:
    """What Dask's `--preload flows` calls, so that the first run finds the cluster as ready as later ones do.

    The scheduler too imports what the tasks name, but solves nothing.
    """
    from distributed import Scheduler

    from flows.imports import import_pandera, importing

    with importing():
        import_pandera()
        import flows.backtest
        import flows.planning
        import flows.workers.cluster  # noqa: F401
        from flows.workers.apart import keep_ready

    if not isinstance(worker, Scheduler):
        keep_ready()
