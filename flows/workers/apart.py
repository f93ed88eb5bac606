from flows.processes import run_apart, warm_up  # noqa: F401  # FORWARD
