"""One period's routes for given quantities, by PyVRP, under all the fleet's rules."""

from sirp_core.engines.routing.search import route_period

__all__ = ["route_period"]
