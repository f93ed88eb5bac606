from sirp_core.planning.tables import RegionOutcome  # noqa: F401  # FORWARD
