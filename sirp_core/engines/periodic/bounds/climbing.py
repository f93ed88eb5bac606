from sirp_core.engines.periodic.bounds.lagrangian import LagrangianBound as Climb  # noqa: F401  # FORWARD
