"""What happens when: Prefect's flows and tasks, the processes that they run in, and their schedules."""

import logging
import os

# Prefect reads these once, when it is first imported.
os.environ.setdefault("PREFECT_SERVER_ANALYTICS_ENABLED", "false")
os.environ.setdefault("PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY", "false")
os.environ.setdefault("DO_NOT_TRACK", "1")

log = logging.getLogger("sirp.flows")
COLLECT_AFTER = 50_000
"""New objects between collections of garbage. At Python's 700, collecting is a fifth of the time that imports take."""


def dask_setup(process: object) -> None:
    """What Dask's `--preload flows` calls, so that the first run finds the cluster as ready as later ones do."""
    from distributed import Worker

    # The scheduler too imports what the tasks name, but solves nothing.
    import flows.backtest
    import flows.cluster
    import flows.planning
    import flows.processes

    if isinstance(process, Worker):
        flows.processes.run_in_child(bool)  # leaves a child that has loaded the solver
