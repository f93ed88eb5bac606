from sirp_core.planning.network.instances import visit_rules  # noqa: F401  # FORWARD
