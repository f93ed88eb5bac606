"""The roads that a plan's trips follow, for the map. A plan is never held back for the lack of them."""

import time
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from flows.roads.engines import Engine, UnjoinedError, engine_of, place_of
from schemas.errors import WarehouseError
from sirp_core.model.arrays import Floats
from sirp_core.planning.network import Network
from warehouse.roads.cache import RoadCache
from warehouse.roads.server import RoadsError
from warehouse.workspace import Workspace

_TRIP = ["date", "vehicle", "trip"]
_DETAIL = 0.002
"""A bend is drawn if it is larger than this share of its leg."""
_FINEST_DEGREES = 5e-5

Leg = tuple[str, str]


def with_paths(
    space: Workspace, network: Network, tables: Mapping[str, pd.DataFrame]
) -> tuple[dict[str, pd.DataFrame], tuple[str, ...]]:
    """A region's tables with `routes.path` filled in, and warnings. Unchanged unless the settings name a server."""
    settings, degrees = space.settings.roads, network.nodes[["longitude", "latitude"]].to_numpy(float)
    if settings.url is None or not len(tables.get("routes", ())) or np.isnan(degrees).any():
        return dict(tables), ()
    place = {site: place_of(*each) for site, each in zip(network.node_ids, degrees, strict=True)}
    depot, stops = network.node_ids[0], tables["deliveries"].drop_duplicates([*_TRIP, "stop_number"])
    trips = {
        trip: [leg for leg in pairwise(place[site] for site in (depot, *rows["site_id"], depot)) if leg[0] != leg[1]]
        for trip, rows in stops.sort_values("stop_number").groupby(_TRIP)
    }
    with engine_of(settings) as engine:
        wanted = list(dict.fromkeys(leg for legs in trips.values() for leg in legs))
        points, cause = _legs(engine, RoadCache(space, engine.router), wanted, settings.timeout)
    paths = {
        trip: f"LINESTRING ({', '.join(points[leg] for leg in legs)})"
        for trip, legs in trips.items()
        if legs and all(leg in points for leg in legs)
    }
    routes = tables["routes"]
    routes = routes.assign(path=pd.array([paths.get(trip) for trip in routes[_TRIP].itertuples(index=False)], "str"))
    warning = f"{cause} The map draws {len(trips) - len(paths):,} of {len(trips):,} routes as straight lines."
    return {**tables, "routes": routes}, (warning,) if cause else ()


def _legs(engine: Engine, cache: RoadCache, wanted: list[Leg], seconds: float) -> tuple[dict[Leg, str], str | None]:
    """The points of as many legs as can be had in that time, the first ones first, and why there are no more."""
    known: dict[Leg, str] = {}
    new, cause, deadline = {}, None, time.monotonic() + seconds
    try:
        known = cache.legs(wanted)
        for leg in (leg for leg in wanted if leg not in known):
            if time.monotonic() > deadline:
                raise RoadsError("Asking for the shapes of the roads took longer than roads.timeout.")
            try:
                line = _simplified(engine.leg(*leg))
            except UnjoinedError:
                cause = "The routing server finds no road for some legs of the plan."
            else:
                new[leg] = ", ".join(f"{longitude:.5f} {latitude:.5f}" for longitude, latitude in line)
    except (RoadsError, WarehouseError) as error:
        cause = str(error)
    rows = [(*leg, points) for leg, points in new.items()]
    cache.keep("road_legs", pd.DataFrame(rows, columns=["origin", "destination", "points"]))
    return known | new, cause


def _simplified(line: Floats) -> Floats:
    """By Douglas and Peucker's method, and with at least two points."""
    tolerance = max(_FINEST_DEGREES, _DETAIL * min(float(np.ptp(line, axis=0).max()), 1.0))
    kept, spans = [0, len(line) - 1], [(0, len(line) - 1)]
    while spans:
        first, last = spans.pop()
        between, chord = line[first + 1 : last] - line[first], line[last] - line[first]
        along = np.clip(between @ chord / max(chord @ chord, 1e-20), 0, 1)
        aside = np.linalg.norm(between - along[:, None] * chord, axis=1)
        if aside.max(initial=0) > tolerance:
            kept.append(bend := first + 1 + int(aside.argmax()))
            spans += [(first, bend), (bend, last)]
    return line[sorted(kept)]
