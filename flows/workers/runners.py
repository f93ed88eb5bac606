from flows.runners import cores, task_runner  # noqa: F401  # FORWARD
