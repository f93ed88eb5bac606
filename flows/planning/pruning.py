from flows.planning.publishing import prune_old_runs  # noqa: F401  # FORWARD
