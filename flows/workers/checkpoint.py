from flows.planning.retries import Checkpoint  # noqa: F401  # FORWARD
