"""The planning flow."""

from flows.planning.flow import planning_flow
from schemas.settings.changes import Changes

__all__ = ["Changes", "planning_flow"]
