from sirp_core.engines.api import evaluate  # noqa: F401  # FORWARD
