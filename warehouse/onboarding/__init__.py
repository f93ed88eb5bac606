"""A `sirp.toml` for the user's own files, as they are.

The files' columns are looked at (`sheets`) and given their parts (`roles`). The settings that follow are tried by a
load that stores nothing, and what is left open gets a stand-in (`estimates`) that the user is told of.
"""

from warehouse.onboarding.proposal import Answers, Proposal, propose

__all__ = ["Answers", "Proposal", "propose"]
