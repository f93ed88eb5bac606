"""The errors that a user's mistake raises."""


class InvalidInputError(ValueError):
    """An instance, a plan or an option is wrong. The message names the place and the cause."""
