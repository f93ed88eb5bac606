from sirp_core.engines.periodic.bounds.lagrangian import Decomposition  # noqa: F401  # FORWARD
