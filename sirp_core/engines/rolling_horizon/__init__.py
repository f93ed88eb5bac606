"""Planning for those who will plan again: the periods about to be driven come first. docs/model.md explains it."""

from sirp_core.engines.rolling_horizon.parts import near_term
from sirp_core.engines.rolling_horizon.solving import solve_rolling

__all__ = ["near_term", "solve_rolling"]
