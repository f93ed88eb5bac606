"""Keeping passwords and keys out of whatever is stored or shown."""

import os
import re
from urllib.parse import unquote

# A password may hold / or @ as it was typed, so a login reaches to the last @. A key is often in the query.
_LOGIN = re.compile(r"(?<=://)(?:[^/:]*:(?P<password>.*)|[^/]*)@")
_QUERY = re.compile(r"\?\w+=.*")
_SECRET_NAME = r"\w*(?:password|_pwd|secret|token|key|key_id|sig|signature|odbc_connect)"
_SHORTEST_KEY = 8
"""Characters. A shorter value of a variable with such a name is a switch."""


def without_secrets(url: str) -> str:
    login = _LOGIN.search(url)
    if login and _QUERY.search(login[0]):
        # The @ may be the login's or the query's, so the host cannot be told from a secret.
        return f"{url[: login.start()]}hidden"
    return _QUERY.sub("", _LOGIN.sub("", url))


def scrubbed(text: str, url: str) -> str:
    """A driver's words, less the secrets of `url` and of the environment."""
    secrets = [
        value
        for name, value in os.environ.items()
        if re.fullmatch(_SECRET_NAME, name, re.IGNORECASE) and len(value) >= _SHORTEST_KEY
    ]
    text = text.replace(url, without_secrets(url))
    secrets += _LOGIN.findall(url) + re.findall(f"[?&](?:pwd|{_SECRET_NAME})=([^&]+)", url, re.IGNORECASE)
    for secret in sorted({*secrets, *map(unquote, secrets)} - {""}, key=len, reverse=True):
        text = text.replace(secret, "***")
    return text
