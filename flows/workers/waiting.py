from flows.runners import gather  # noqa: F401  # FORWARD
