"""What can be wrong with a workspace's storage."""


class WarehouseError(RuntimeError):
    """The warehouse cannot be used just now. The message says why, and what to do."""
