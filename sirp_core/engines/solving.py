from sirp_core.engines.api import Method, solve  # noqa: F401  # FORWARD
