from flows.processes import run_apart  # noqa: F401  # FORWARD
from flows.runners import cores, gather, task_runner  # noqa: F401  # FORWARD
