from sirp_core.engines.periodic.bounds.trip_subproblem import q_routes_are_tight as suits  # noqa: F401  # FORWARD
