"""A `sirp.toml` for the user's own files, as they are.

The files' columns are given their parts (`recognising`). The settings that follow are tried by a load that stores
nothing (`proposing`), and what is left open gets `stand_ins` that the user is told of.
"""

from sirp_ui.wizard.proposal import Answers, Proposal
from sirp_ui.wizard.proposing import propose

__all__ = ["Answers", "Proposal", "propose"]
