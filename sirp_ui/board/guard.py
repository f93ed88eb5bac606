"""Who may ask: someone with the workspace's login, from the board's own page or from no page at all."""

import base64
import secrets
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from fastapi import Request, Response
from fastapi.responses import JSONResponse

Next = Callable[[Request], Awaitable[Response]]
_OWN_HOSTS = ("127.0.0.1", "localhost", "::1")


def guard(login: str, tiles: str | None) -> Callable[[Request, Next], Awaitable[Response]]:
    expected = b"Basic " + base64.b64encode(login.encode())
    tile_server = "{0.scheme}://{0.netloc}".format(urlsplit(tiles)) if tiles else ""
    # Plotly styles its charts inline.
    policy = f"default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: {tile_server}; "

    async def check(request: Request, proceed: Next) -> Response:
        if request.url.hostname not in _OWN_HOSTS or _is_from_another_site(request):
            return JSONResponse({"detail": "The board answers only its own page."}, 403)
        if not secrets.compare_digest(request.headers.get("authorization", "").encode(), expected):
            asking = {"WWW-Authenticate": 'Basic realm="sirp", charset="UTF-8"'}
            return JSONResponse({"detail": "Log in as you do to the Prefect UI of `sirp serve`."}, 401, asking)
        response = await proceed(request)
        # A report has its scripts inside it, and a policy of its own.
        own = "" if request.url.path.startswith("/reports/") else policy
        response.headers["Content-Security-Policy"] = f"{own}frame-ancestors 'none'"
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Cache-Control"] = "no-cache"
        return response

    return check


def _is_from_another_site(request: Request) -> bool:
    """A link to the page or to a report may be followed from anywhere, as from the Prefect UI."""
    headers = request.headers
    if "sec-fetch-site" not in headers:
        return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
    is_link = request.method == "GET" and headers.get("sec-fetch-dest") == "document"
    is_own = headers["sec-fetch-site"] in ("same-origin", "none")
    return not (is_own or (is_link and not request.url.path.startswith("/api")))
