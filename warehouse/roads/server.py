"""Requests to a routing server, and the ways in which they fail."""

import time
from collections.abc import Mapping
from ipaddress import ip_address
from typing import Any

import httpx

from schemas.errors import FlowError
from schemas.settings.sections import Roads

FIRST_PAUSE = 0.5
"""Seconds before the first retry. Each further pause is twice as long."""
_LONGEST_PAUSE = 30.0
_TOO_LONG = (413, 414, 431)
_PASSING = (408, 429, 500, 502, 503, 504)


class RoadsError(FlowError):
    """The server gave no usable answer."""


class TooBigError(RoadsError):
    """A smaller request may succeed."""


class RefusedError(RoadsError):
    """With the engine's own code, or else the HTTP status."""

    def __init__(self, message: str, code: object) -> None:
        super().__init__(message)
        self.code = code


class Server:
    def __init__(self, settings: Roads) -> None:
        try:
            self._url = httpx.URL(settings.url or "")
        except httpx.InvalidURL as error:
            raise RoadsError(f"roads.url is not an address: {error}") from None
        self._retries = settings.retries
        # A proxy that the environment names could not reach this machine's own server.
        self._client = httpx.Client(timeout=settings.timeout, trust_env=not _is_this_machine(self._url.host))
        self.name = f"The routing server at {self._url.copy_with(userinfo=b'', query=None)}"

    def close(self) -> None:
        self._client.close()

    def ask(self, path: str, *, query: Mapping[str, str] | None = None, body: object = None) -> Any:
        """The JSON of a successful reply to a GET, or with `body` to a POST."""
        # OSRM does not take its separators escaped in every release.
        pairs = [self._url.query.decode(), *(f"{key}={value}" for key, value in (query or {}).items())]
        url = self._url.copy_with(
            path=f"{self._url.path.rstrip('/')}/{path}", query="&".join(filter(None, pairs)).encode() or None
        )
        reply = self._patiently("GET" if body is None else "POST", url, body)
        status = f"{reply.status_code} {reply.reason_phrase}".strip()
        if reply.status_code in _TOO_LONG:
            raise TooBigError(f"{self.name} answered {status}.")
        try:
            answer = reply.json()
        except ValueError:
            answer = None
        if reply.is_success and answer is not None:
            return answer
        if isinstance(answer, dict) and (code := answer.get("error_code", answer.get("code"))):
            cause = str(answer.get("error") or answer.get("message") or code)[:200].rstrip(".")
            raise RefusedError(f"{self.name} refused: {cause}. Check roads.engine, url and profile.", code)
        message = f"{self.name} answered {status}, and not as a routing engine does. Check roads.url."
        raise RefusedError(message, reply.status_code)

    def _patiently(self, method: str, url: httpx.URL, body: object) -> httpx.Response:
        for attempt in range(self._retries + 1):
            pause = FIRST_PAUSE * 2**attempt
            try:
                reply = self._client.request(method, url, json=body)
            except httpx.TimeoutException:
                cause = "did not answer within roads.timeout"
            except httpx.InvalidURL:
                raise TooBigError("A request to the routing server is too long for an address.") from None
            except httpx.HTTPError as error:
                cause = f"cannot be reached ({str(error).rstrip('.') or type(error).__name__})"
            else:
                if reply.status_code not in _PASSING:
                    return reply
                cause = f"answered {reply.status_code} {reply.reason_phrase}".strip()
                if (asked := reply.headers.get("retry-after", "")).isdecimal():
                    pause = max(pause, float(asked))
            if attempt < self._retries:
                time.sleep(min(pause, _LONGEST_PAUSE))
        raise RoadsError(f"{self.name} {cause}" + (f", in {attempt + 1} attempts." if attempt else "."))


def _is_this_machine(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
