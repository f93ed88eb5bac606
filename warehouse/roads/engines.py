"""OSRM's and Valhalla's HTTP interfaces, behind one, and the ways in which they fail."""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any, ClassVar

import httpx
import numpy as np
from numpy.typing import NDArray

from schemas.errors import FlowError
from schemas.settings.data import Roads

Floats = NDArray[np.float64]
Place = str
"""`longitude,latitude`"""

OFF_THE_MAP_KM = 5.0
"""An engine routes from the nearest road however far that is. Beyond this, and `max_snap_km`, a place has no road."""
FIRST_PAUSE = 0.5
"""Seconds before the first retry. Each further pause is twice as long."""
_LONGEST_PAUSE = 30.0
_TOO_LONG = (413, 414, 431)
_PASSING = (408, 429, 500, 502, 503, 504)
_HUNG_UP = (httpx.RemoteProtocolError, httpx.ReadError, httpx.WriteError)


class RoadsError(FlowError):
    """The server gave no usable answer. `code` is the engine's own, or else the HTTP status."""

    def __init__(self, message: str, code: object = None) -> None:
        super().__init__(message)
        self.code = code


class TooBigError(RoadsError):
    """A smaller request may succeed."""


class UnjoinedError(RoadsError):
    """The engine gives up a whole request if it cannot join some of its places."""


class Engine(ABC):
    """Nothing is contacted until something is asked."""

    default_profile: ClassVar[str]
    default_block: ClassVar[int]
    """Origins, and destinations, that one request may have as the engine is shipped."""
    too_big: ClassVar[tuple[object, ...]]
    unjoined: ClassVar[tuple[object, ...]]

    def __init__(self, settings: Roads) -> None:
        try:
            self._url = httpx.URL(settings.url or "")
        except httpx.InvalidURL as error:
            raise RoadsError(f"roads.url is not an address: {error}") from None
        self._retries = settings.retries
        # A proxy that the environment names could not reach this machine's own server.
        self.client = httpx.Client(timeout=settings.timeout, trust_env=not _is_this_machine(self._url.host))
        self.name = f"The routing server at {self._url.copy_with(userinfo=b'', query=None)}"
        self.profile = settings.profile or self.default_profile
        self.block = settings.block or self.default_block
        self.router = f"{settings.engine} {self.profile}"
        self.furthest_snap_km = max(OFF_THE_MAP_KM, settings.max_snap_km)

    @abstractmethod
    def snaps(self, depot: Place, places: Sequence[Place]) -> Floats:
        """[place]: km to the road on which a route from the depot would end, infinite if there is none."""

    @abstractmethod
    def table(self, origins: Sequence[Place], destinations: Sequence[Place]) -> Floats:
        """[(km, minutes), origin, destination]: infinite where there is no road, and NaN where only `trip` can tell."""

    def trip(self, origin: Place, destination: Place) -> Floats:
        """(km, minutes)"""
        with self._understanding():
            route = self._route(origin, destination)["routes"][0]
            return _figures([route["distance"] / 1000, route["duration"] / 60], 2)

    def shape(self, origin: Place, destination: Place) -> Floats:
        """[point, (longitude, latitude)]"""
        with self._understanding():
            points = np.array(self._route(origin, destination)["routes"][0]["geometry"]["coordinates"], dtype=float)
            if not (len(points) and (np.abs(points) <= (180, 90)).all()):
                raise ValueError("a route is not in degrees")
            return points

    @abstractmethod
    def _route(self, origin: Place, destination: Place) -> Any:
        """A reply in OSRM's format, with GeoJSON geometry."""

    @contextmanager
    def _understanding(self) -> Iterator[None]:
        try:
            yield
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            cause = f"did not answer as {type(self).__name__} does ({error!r:.100})"
            raise RoadsError(f"{self.name} {cause}. Check roads.engine.") from None

    def _ask(self, path: str, query: str = "", body: object = None) -> Any:
        """The JSON of a successful reply to a GET, or with `body` to a POST."""
        try:
            # OSRM does not take its separators escaped in every release.
            whole_query = "&".join(filter(None, [self._url.query.decode(), query])).encode()
            url = self._url.copy_with(path=f"{self._url.path.rstrip('/')}/{path}", query=whole_query or None)
            reply = self._reply(self.client.build_request("GET" if body is None else "POST", url, json=body))
        except httpx.InvalidURL:
            raise TooBigError("A request to the routing server is too long for an address.") from None
        try:
            answer = reply.json()
        except ValueError:
            answer = None
        if reply.is_success and answer is not None:
            return answer
        if isinstance(answer, dict) and (code := answer.get("error_code", answer.get("code"))):
            cause = str(answer.get("error") or answer.get("message") or code)[:200].rstrip(".")
            message = f"{self.name} refused: {cause}. Check roads.engine, url and profile."
        else:
            code = reply.status_code
            message = f"{self.name} answered {_status(reply)}, and not as a routing engine does. Check roads.url."
        if code in self.too_big or reply.status_code in _TOO_LONG:
            raise TooBigError(message)
        raise UnjoinedError(message) if code in self.unjoined else RoadsError(message, code)

    def _reply(self, request: httpx.Request) -> httpx.Response:
        for attempt in range(self._retries + 1):
            pause = FIRST_PAUSE * 2**attempt
            failure = RoadsError
            try:
                reply = self.client.send(request)
            except httpx.TimeoutException:
                cause = "did not answer within roads.timeout"
            except _HUNG_UP:
                # That is all that OSRM does about an address that is too long for it.
                cause = "closed the connection without an answer"
                failure = TooBigError
            except httpx.HTTPError as error:
                cause = f"cannot be reached ({str(error).rstrip('.') or type(error).__name__})"
            else:
                if reply.status_code not in _PASSING:
                    return reply
                cause = f"answered {_status(reply)}"
                if (asked := reply.headers.get("retry-after", "")).isdecimal():
                    pause = max(pause, float(asked))
            if attempt < self._retries:
                time.sleep(min(pause, _LONGEST_PAUSE))
        raise failure(f"{self.name} {cause}" + (f", in {attempt + 1} attempts." if attempt else "."))


class OSRM(Engine):
    """Metres and seconds.

    It snaps to a cut-off network, such as an island's, only if all of a request's places lie there. Otherwise it takes
    the nearest road of the main network, even across the sea.
    """

    default_profile = "driving"
    default_block = 100
    too_big = ("TooBig",)
    unjoined = ("NoRoute", "NoTable", "NoSegment")

    def snaps(self, depot: Place, places: Sequence[Place]) -> Floats:
        with self._understanding():
            waypoints = self._ask_table([depot], places)["destinations"]
            # Older releases do not say how far. Their sites count as lying on a road.
            return _figures([waypoint.get("distance", 0) / 1000 for waypoint in waypoints], len(places))

    def table(self, origins: Sequence[Place], destinations: Sequence[Place]) -> Floats:
        # With these no place is moved off its island for the sake of the others in the request.
        radii = ";".join([f"{1000 * self.furthest_snap_km:.0f}"] * (len(origins) + len(destinations)))
        with self._understanding():
            answer = self._ask_table(origins, destinations, f"&radiuses={radii}")
            table = _figures([answer["distances"], answer["durations"]], 2, len(origins), len(destinations))
            return np.where(np.isnan(table).any(axis=0), np.inf, [table[0] / 1000, table[1] / 60])

    def _route(self, origin: Place, destination: Place) -> Any:
        return self._ask(f"route/v1/{self.profile}/{origin};{destination}", "geometries=geojson&overview=full")

    def _ask_table(self, origins: Sequence[Place], destinations: Sequence[Place], more: str = "") -> Any:
        numbers = [str(number) for number in range(len(origins) + len(destinations))]
        ends = f"sources={';'.join(numbers[: len(origins)])}&destinations={';'.join(numbers[len(origins) :])}"
        path = f"table/v1/{self.profile}/{';'.join([*origins, *destinations])}"
        return self._ask(path, f"{ends}&annotations=distance,duration&generate_hints=false{more}")


class Valhalla(Engine):
    """Kilometres and seconds. Its matrix gives up on a pair sooner than its route does, and then says null."""

    default_profile = "auto"
    default_block = 50
    too_big = (150,)
    unjoined = (170, 171, 441, 442, "NoRoute", "NoSegment")
    _TOO_FAR = 154
    _NOT_OFFERED = (106, 404)
    """A server may be set up without `locate`. Its sites then count as lying on a road."""

    def snaps(self, depot: Place, places: Sequence[Place]) -> Floats:
        try:
            found = self._post("locate", locations=_locations(places), verbose=True)
        except RoadsError as error:
            if error.code not in self._NOT_OFFERED:
                raise
            return np.zeros(len(places))
        with self._understanding():
            metres = [min((edge["distance"] for edge in each["edges"] or ()), default=np.inf) for each in found]
            return _figures(metres, len(places)) / 1000

    def table(self, origins: Sequence[Place], destinations: Sequence[Place]) -> Floats:
        ends = {"sources": _locations(origins), "targets": _locations(destinations)}
        try:
            # Every release knows the verbose form.
            answer = self._post("sources_to_targets", **ends, units="kilometers", verbose=True)
        except RoadsError as error:
            if error.code != self._TOO_FAR:
                raise
            raise RoadsError(
                f"{self.name} refuses sites that lie so far apart. Check their coordinates, or raise "
                f"service_limits.{self.profile}.max_matrix_distance in Valhalla's configuration."
            ) from None
        with self._understanding():
            cells = [
                [[cell[key] for cell in row] for row in answer["sources_to_targets"]] for key in ("distance", "time")
            ]
            table = _figures(cells, 2, len(origins), len(destinations))
            return np.where(np.isnan(table).any(axis=0), np.nan, [table[0], table[1] / 60])

    def _route(self, origin: Place, destination: Place) -> Any:
        locations = _locations([origin, destination])
        return self._post("route", locations=locations, format="osrm", shape_format="geojson", directions_type="none")

    def _post(self, action: str, **body: object) -> Any:
        return self._ask(action, body={"costing": self.profile, **body})


@contextmanager
def engine_of(settings: Roads) -> Iterator[Engine]:
    engine = OSRM(settings) if settings.engine == "osrm" else Valhalla(settings)
    with engine.client:
        yield engine


def _locations(places: Sequence[Place]) -> list[dict[str, float]]:
    return [dict(zip(("lon", "lat"), map(float, place.split(",")), strict=True)) for place in places]


def _figures(values: Any, *shape: int) -> Floats:
    """A null is NaN. OSRM can give a little below zero between places on one stretch of road."""
    figures = np.array(values, dtype=float)
    if figures.shape != shape:
        raise ValueError(f"{figures.shape} figures for {shape}")
    return np.abs(figures)


def _status(reply: httpx.Response) -> str:
    return f"{reply.status_code} {reply.reason_phrase}".strip()


def _is_this_machine(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
