from flows import artifacts  # noqa: F401  # FORWARD
