from flows.flow_runs import due_time, is_late, today  # noqa: F401  # FORWARD
