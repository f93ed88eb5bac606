from sirp_core.planning.periods import DAY, Calendar  # noqa: F401  # FORWARD
