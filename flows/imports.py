from flows import COLLECT_AFTER  # noqa: F401  # FORWARD
