"""The planning flow."""

from flows.planning.changes import Changes
from flows.planning.flow import planning_flow

__all__ = ["Changes", "planning_flow"]
