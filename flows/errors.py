"""How a flow can end without a result, and what the user is told."""

from schemas.errors import FlowError, InputError, WarehouseError


class WorkerError(FlowError):
    """A child process hung, crashed or was killed. Another attempt may succeed."""


class CancelledError(FlowError):
    """Someone stopped the run."""


class OutdatedError(CancelledError):
    """The first period of a scheduled plan went by while it was being made."""


def is_bad_input(error: BaseException | None) -> bool:
    # Importing sirp_core takes a while, and a command must not do that before it starts Prefect's server.
    from sirp_core import InvalidInputError

    return isinstance(error, InputError | InvalidInputError)


def is_foreseen(error: BaseException | None) -> bool:
    """Its message is enough. Any other error is a bug, and keeps its traceback."""
    return isinstance(error, FlowError | WarehouseError | OSError) or is_bad_input(error)


def describe(error: BaseException) -> str:
    return str(error) if is_foreseen(error) else f"{type(error).__name__}: {error}"
