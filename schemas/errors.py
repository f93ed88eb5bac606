"""The errors that a user can mend. Their message is all that the user is shown."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message names the place and the cause."""


class FlowError(RuntimeError):
    """Something outside the input went wrong. The message says what, and what to do."""


class NoPlanError(FlowError):
    """The network is infeasible, or no plan was found in time."""


class RemoteError(FlowError):
    """A database or an object store is down, or refuses. The message has no secret."""


class WarehouseError(RuntimeError):
    """The warehouse cannot be used just now. The message says why, and what to do."""


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The choice that is spelt most like `word`, if the two are at least `cutoff` alike."""
    return next(iter(difflib.get_close_matches(word, list(choices), n=1, cutoff=cutoff)), None)


def suggestion(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name."""
    near = nearest(word, choices)
    return f"; did you mean {near}?" if near else ""
