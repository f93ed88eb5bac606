from sirp_core.engines.periodic.engine import ensure_compiled, is_compiled  # noqa: F401  # FORWARD
