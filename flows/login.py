"""The login that a workspace's servers ask for. Loopback alone would let in every account of the machine."""

import os
import secrets
from pathlib import Path

from schemas.errors import FlowError
from schemas.files import write_draft
from schemas.system import keep_from_others, locked

OWN_LOGIN = "PREFECT_SERVER_API_AUTH_STRING"
"""The variable with which users choose their own."""


def login_of(private: Path) -> str:
    """As `user:password`. `private` is the workspace's `.sirp` folder."""
    if own := os.environ.get(OWN_LOGIN):
        return own
    file = private / "login"
    try:
        with locked(file.with_suffix(".lock")):
            file.touch(0o600)
            # Each time, since a copy of the workspace may have lost that.
            keep_from_others(file)
            if not file.read_text().strip():
                write_draft(file, f"planner:{secrets.token_urlsafe(18)}\n".encode())
            return file.read_text().strip()
    except PermissionError:
        raise FlowError(f"{file} is another user's. Run sirp as that user, or set {OWN_LOGIN} to the login.") from None


def how_to_log_in(private: Path) -> str:
    """A further line for a server's greeting. A login of the user's own choice is not shown."""
    return "" if os.environ.get(OWN_LOGIN) else f"\nLog in with {login_of(private)}"
