"""The commit flow: the planner has the last word."""

from flows.commit.flow import Committed, commit_flow

__all__ = ["Committed", "commit_flow"]
