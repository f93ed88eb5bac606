from flows.planning.retries import solve_with_retries  # noqa: F401  # FORWARD
