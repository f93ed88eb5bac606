from flows.flow_runs import cancel, raise_if_cancelled, tag_run  # noqa: F401  # FORWARD
