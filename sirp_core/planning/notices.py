from sirp_core.planning.region import long_duties  # noqa: F401  # FORWARD
