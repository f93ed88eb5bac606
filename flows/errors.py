"""How a flow can end without a result, and what the user is told."""

from schemas.errors import InputError
from sirp_core.errors import InvalidInputError
from warehouse.errors import WarehouseError


class FlowError(RuntimeError):
    """Something outside the input went wrong. The message says what, and what to do."""


class NoPlanError(FlowError):
    """The network is infeasible, or no plan was found in time."""


class WorkerError(FlowError):
    """A child process hung, crashed or was killed. Another attempt may succeed."""


class CancelledError(FlowError):
    """Someone stopped the run."""


class OutdatedError(CancelledError):
    """The first period of a scheduled plan went by while it was being made."""


BAD_INPUT = (InputError, InvalidInputError)
FORESEEN = (*BAD_INPUT, FlowError, WarehouseError, OSError)
"""Errors whose message is enough. Any other is a bug, and keeps its traceback."""


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, FORESEEN) else f"{type(error).__name__}: {error}"
