"""What a network and its plan ask of a routing server, and what its answers mean. A place is `longitude,latitude`."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.records import positions
from schemas.wording import listed
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.network import Network
from sirp_core.planning.network.geography import RoadMatrix

OFF_THE_MAP = Kind(
    "off_the_map",
    "warning",
    "The routing server's map has no road near {sites:listed} that joins the others, so nothing can be brought there. "
    "Check the coordinates; after a change of map, run with --forget-roads.",
)
FAR_FROM_A_ROAD = Kind(
    "far_from_a_road",
    "warning",
    "The nearest road is further than roads.max_snap_km from {sites:listed}. Distances are measured from that road: "
    "check the coordinates.",
)
DRAWN_STRAIGHT = Kind(
    "drawn_straight", "warning", "{cause} The map draws {straight:,} of {routes:,} routes as straight lines."
)
_TRIP = ["date", "vehicle", "trip"]
_DUTY = ["date", "vehicle", "duty"]
_DETAIL = 0.002
"""A bend is drawn if it is larger than this share of its leg."""
_FINEST_DEGREES = 5e-5

Legs = list[tuple[str, str]]


def unmeasured_nodes(network: Network) -> Ints:
    """Those with a pair that the distances file does not cover."""
    rows = network.records.distances
    given = np.eye(len(network.place_ids), dtype=bool)
    given[positions(network.place_ids, rows["from_site"]), positions(network.place_ids, rows["to_site"])] = True
    return np.flatnonzero(~(given | given.T).all(axis=1))


def places_of(network: Network, nodes: Ints) -> list[str]:
    """To about a decimetre."""
    rows = network.places.iloc[nodes]
    if (lacking := rows[["longitude", "latitude"]].isna().any(axis=1)).any():
        names = listed(rows["site_id"][lacking])
        raise InputError(f"[roads] needs latitude and longitude in the sites file, and there are none for {names}.")
    return [f"{row.longitude:.6f},{row.latitude:.6f}" for row in rows.itertuples()]


def road_matrix(network: Network, nodes: Ints, table: Floats, snaps: Floats, off_the_map: Flags) -> RoadMatrix:
    """`table` is [(km, minutes), origin, destination] among `nodes`, and `snaps` is how far each is from a road."""
    named = [
        f"{network.place_ids[node]} ({km:,.1f} km away)" if np.isfinite(km) else network.place_ids[node]
        for node, km in zip(nodes, snaps, strict=True)
    ]
    for depot in np.flatnonzero(off_the_map & (network.places["kind"].to_numpy()[nodes] != "site")):
        raise InputError(
            f"The depot {named[depot]} is not on the routing server's map. Check that latitude and longitude are not "
            "swapped. After a change of map, run with --forget-roads."
        )

    def notice(kind: Kind, chosen: Flags) -> Iterator[Notice]:
        if chosen.any():
            yield kind(sites=[named[place] for place in np.argsort(-snaps, kind="stable") if chosen[place]])

    far = (snaps > network.settings.roads.max_snap_km) & ~off_the_map
    whole = np.full((2, len(network.place_ids), len(network.place_ids)), np.nan)
    whole[:, nodes[:, None], nodes] = table
    return RoadMatrix(whole[0], whole[1], (*notice(OFF_THE_MAP, off_the_map), *notice(FAR_FROM_A_ROAD, far)))


def legs_of_routes(network: Network, tables: Mapping[str, pd.DataFrame]) -> list[Legs]:
    """For each row of `routes`; for none if a node has no degrees."""
    if not len(tables.get("routes", ())) or network.places[["longitude", "latitude"]].isna().any(axis=None):
        return []
    place = dict(zip(network.place_ids, places_of(network, np.arange(len(network.place_ids))), strict=True))
    stops = tables["duty_stops"].drop_duplicates([*_DUTY, "stop_number"])
    stops = stops.assign(place=stops["site_id"].map(place))
    # The way to a loading is part of the trip before it.
    legs = stops.join(stops.groupby(_DUTY)["place"].shift(-1).rename("next")).dropna(subset="next")
    legs = legs[legs["place"] != legs["next"]]
    driven = {trip: list(zip(rows["place"], rows["next"], strict=True)) for trip, rows in legs.groupby(_TRIP)}
    return [driven.get(trip, []) for trip in tables["routes"][_TRIP].itertuples(index=False)]


def path_of(legs: Legs, points: Mapping[tuple[str, str], str]) -> str | None:
    """As WKT, if every leg's points are known."""
    if legs and all(leg in points for leg in legs):
        return f"LINESTRING ({', '.join(points[leg] for leg in legs)})"
    return None


def written_points(line: Floats) -> str:
    """As in WKT, and no more of them than a map needs."""
    return ", ".join(f"{longitude:.5f} {latitude:.5f}" for longitude, latitude in _simplified(line))


def _simplified(line: Floats) -> Floats:
    """By Douglas and Peucker's method, and with at least two points."""
    tolerance = max(_FINEST_DEGREES, _DETAIL * min(float(np.ptp(line, axis=0).max()), 1.0))
    kept = [0, len(line) - 1]
    spans = [(0, len(line) - 1)]
    while spans:
        first, last = spans.pop()
        between = line[first + 1 : last] - line[first]
        chord = line[last] - line[first]
        along = np.clip(between @ chord / (chord @ chord or 1.0), 0, 1)
        aside = np.linalg.norm(between - along[:, None] * chord, axis=1)
        if aside.max(initial=0) > tolerance:
            kept.append(bend := first + 1 + int(aside.argmax()))
            spans += [(first, bend), (bend, last)]
    return line[sorted(kept)]
