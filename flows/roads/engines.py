"""OSRM's and Valhalla's HTTP interfaces, behind one. A place is "longitude,latitude"."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import Any, ClassVar

import numpy as np

from schemas.settings.sections import Roads
from sirp_core.model.arrays import Floats
from sirp_core.planning.network.geography import great_circle_km
from warehouse.roads.server import RefusedError, RoadsError, Server, TooBigError


class UnjoinedError(RoadsError):
    """The engine gives up a whole request if it cannot join some of its places."""


def place_of(longitude: float, latitude: float) -> str:
    """To about a decimetre."""
    return f"{longitude:.6f},{latitude:.6f}"


def _degrees(place: str) -> list[float]:
    return [float(part) for part in place.split(",")]


class Engine(ABC):
    default_profile: ClassVar[str]
    default_block: ClassVar[int]
    """Origins, and destinations, that one request may have as the engine is shipped."""
    too_big: ClassVar[tuple[object, ...]]
    unjoined: ClassVar[tuple[object, ...]]

    def __init__(self, server: Server, settings: Roads) -> None:
        self.server, self.profile = server, settings.profile or self.default_profile
        self.block = settings.block or self.default_block
        self.router = f"{settings.engine} {self.profile}"

    def snaps(self, places: Sequence[str]) -> Floats:
        """[place]: km to the road that routes begin on, infinite if there is none."""
        with self._understanding():
            return _figures(self._snaps(places), len(places))

    def table(self, origins: Sequence[str], destinations: Sequence[str]) -> Floats:
        """[(km, minutes), origin, destination], infinite where there is no road."""
        with self._understanding():
            table = _figures(self._table(origins, destinations), 2, len(origins), len(destinations))
            return np.where(np.isinf(table).any(axis=0), np.inf, table)

    def leg(self, origin: str, destination: str) -> Floats:
        """[point, (longitude, latitude)]"""
        with self._understanding():
            points = np.array(self._route(origin, destination)["routes"][0]["geometry"]["coordinates"], dtype=float)
            if not (len(points) and (np.abs(points) <= (180, 90)).all()):
                raise ValueError("a route is not in degrees")
            return points

    @abstractmethod
    def _snaps(self, places: Sequence[str]) -> Any: ...

    @abstractmethod
    def _table(self, origins: Sequence[str], destinations: Sequence[str]) -> Any: ...

    @abstractmethod
    def _route(self, origin: str, destination: str) -> Any:
        """A reply in OSRM's format, with GeoJSON geometry."""

    @contextmanager
    def _understanding(self) -> Iterator[None]:
        try:
            yield
        except RefusedError as error:
            if error.code in self.too_big:
                raise TooBigError(str(error)) from None
            if error.code in self.unjoined:
                raise UnjoinedError(str(error)) from None
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            engine = type(self).__name__
            raise RoadsError(
                f"{self.server.name} did not answer as {engine} does ({error!r:.100}). Check roads.engine."
            ) from None


class OSRM(Engine):
    """Metres and seconds, and the longitude first."""

    default_profile, default_block = "driving", 100
    too_big, unjoined = ("TooBig",), ("NoRoute", "NoTable", "NoSegment")

    def _snaps(self, places: Sequence[str]) -> Any:
        waypoints = self._ask_table(places[:1], places)["destinations"]
        # Older releases give only the point on the road.
        measured = _km_to(places, [[waypoint["location"]] for waypoint in waypoints])
        return [waypoint.get("distance", 1000 * km) / 1000 for waypoint, km in zip(waypoints, measured, strict=True)]

    def _table(self, origins: Sequence[str], destinations: Sequence[str]) -> Any:
        answer = self._ask_table(origins, destinations)
        return np.array(answer["distances"], dtype=float) / 1000, np.array(answer["durations"], dtype=float) / 60

    def _route(self, origin: str, destination: str) -> Any:
        query = {"geometries": "geojson", "overview": "full"}
        return self.server.ask(f"route/v1/{self.profile}/{origin};{destination}", query=query)

    def _ask_table(self, origins: Sequence[str], destinations: Sequence[str]) -> Any:
        numbers = [str(number) for number in range(len(origins) + len(destinations))]
        query = {
            "sources": ";".join(numbers[: len(origins)]),
            "destinations": ";".join(numbers[len(origins) :]),
            "annotations": "distance,duration",
            "generate_hints": "false",
        }
        return self.server.ask(f"table/v1/{self.profile}/{';'.join([*origins, *destinations])}", query=query)


class Valhalla(Engine):
    """Kilometres and seconds."""

    default_profile, default_block = "auto", 50
    too_big, unjoined = (150,), (170, 171, 441, 442, "NoRoute", "NoSegment")
    _TOO_FAR = 154
    _NOT_OFFERED = (106, 404)
    """A server may be set up without `locate`. Its sites then count as lying on a road."""

    def _snaps(self, places: Sequence[str]) -> Any:
        try:
            found = self._ask("locate", locations=self._locations(places))
        except RefusedError as error:
            if error.code in self._NOT_OFFERED:
                return np.zeros(len(places))
            raise
        roads = [[(edge["correlated_lon"], edge["correlated_lat"]) for edge in each["edges"] or ()] for each in found]
        return _km_to(places, roads)

    def _table(self, origins: Sequence[str], destinations: Sequence[str]) -> Any:
        ends = {"sources": self._locations(origins), "targets": self._locations(destinations)}
        try:
            # Every release knows the verbose form.
            rows = self._ask("sources_to_targets", **ends, units="kilometers", verbose=True)["sources_to_targets"]
        except RefusedError as error:
            if error.code == self._TOO_FAR:
                raise RoadsError(
                    f"{self.server.name} refuses sites that lie so far apart. Check their coordinates, or raise "
                    f"service_limits.{self.profile}.max_matrix_distance in Valhalla's configuration."
                ) from None
            raise
        km, seconds = (np.array([[cell[key] for cell in row] for row in rows], float) for key in ("distance", "time"))
        return km, seconds / 60

    def _route(self, origin: str, destination: str) -> Any:
        locations = self._locations([origin, destination])
        return self._ask("route", locations=locations, format="osrm", shape_format="geojson", directions_type="none")

    def _ask(self, action: str, **body: object) -> Any:
        return self.server.ask(action, body={"costing": self.profile, **body})

    @staticmethod
    def _locations(places: Sequence[str]) -> list[dict[str, float]]:
        return [dict(zip(("lon", "lat"), _degrees(place), strict=True)) for place in places]


@contextmanager
def engine_of(settings: Roads) -> Iterator[Engine]:
    """Nothing is contacted until something is asked."""
    with closing(Server(settings)) as server:
        yield (OSRM if settings.engine == "osrm" else Valhalla)(server, settings)


def _km_to(places: Sequence[str], roads: Sequence[Sequence[Sequence[float]]]) -> list[float]:
    return [
        great_circle_km(np.array([_degrees(place)]), np.array(points, dtype=float)).min() if points else np.inf
        for place, points in zip(places, roads, strict=True)
    ]


def _figures(values: Any, *shape: int) -> Floats:
    """A null is infinite. OSRM can give a little below zero between places on one stretch of road."""
    figures = np.array(values, dtype=float)
    if figures.shape != shape:
        raise ValueError(f"{figures.shape} figures for {shape}")
    return np.where(np.isnan(figures), np.inf, np.abs(figures))
