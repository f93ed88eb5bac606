"""The moves. Each edits the duties around a *seed*, a random delivery, and leaves the rest to `settling`."""

from collections.abc import Callable
from typing import NamedTuple

from sirp_core.engines.clock.search import duty_moves, ruins, stop_moves
from sirp_core.engines.clock.search.state import State


class Move(NamedTuple):
    apply: Callable[[State, int], None]
    """It fails the move where it does not apply."""
    repairs: tuple[bool, ...] = (False, True)
    """Whether the sites that it leaves short are given new visits. Each choice competes as a move of its own."""
    ruins: int = 0
    """How far its gains lead, beside those of a small move: 0 for one of those."""


_ALWAYS = (True,)
_NEVER = (False,)
SEEDLESS = (Move(ruins.serve_short_sites, _ALWAYS), Move(duty_moves.add_duty, _NEVER))
"""These work in a plan without stops. The first builds the first plan."""
MOVES = (
    *SEEDLESS,
    Move(stop_moves.relocate),
    Move(stop_moves.swap),
    Move(stop_moves.swap_tails),
    Move(stop_moves.reverse),
    Move(stop_moves.add_stop),
    Move(stop_moves.drop_stop),
    Move(stop_moves.replace_stop),
    Move(stop_moves.change_loading),
    Move(duty_moves.shift_duty),
    Move(duty_moves.change_pause, _NEVER),
    Move(duty_moves.move_duty),
    Move(duty_moves.swap_duties),
    Move(duty_moves.split_duty),
    Move(stop_moves.change_margin, _NEVER),
    Move(ruins.ruin_strings, _ALWAYS, ruins=3),
    Move(ruins.ruin_sites, _ALWAYS, ruins=1),
    Move(ruins.ruin_trip, _ALWAYS, ruins=1),
)
