"""The errors that a user can mend. Their message is all that the user is shown."""


class InputError(ValueError):
    """A file, a setting or an argument is wrong. The message names the place and the cause."""


class FlowError(RuntimeError):
    """Something outside the input went wrong. The message says what, and what to do."""


class NoPlanError(FlowError):
    """The network is infeasible, or no plan was found in time."""
