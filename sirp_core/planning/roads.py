"""What a network and its plan ask of a routing server, and what its answers mean. A place is `longitude,latitude`."""

from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from schemas.wording import listed
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT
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
_DETAIL = 0.002
"""A bend is drawn if it is larger than this share of its leg."""
_FINEST_DEGREES = 5e-5

Legs = list[tuple[str, str]]


def unmeasured_nodes(network: Network) -> Ints:
    """Those with a pair that the distances file does not cover."""
    rows = network.records.distances
    given = np.eye(len(network.node_ids), dtype=bool)
    given[network.node_of(rows["from_site"]), network.node_of(rows["to_site"])] = True
    return np.flatnonzero(~(given | given.T).all(axis=1))


def places_of(network: Network, nodes: Ints) -> list[str]:
    """To about a decimetre."""
    rows = network.nodes.iloc[nodes]
    if (lacking := rows[["longitude", "latitude"]].isna().any(axis=1)).any():
        names = listed(rows["site_id"][lacking])
        raise InputError(f"[roads] needs latitude and longitude in the sites file, and there are none for {names}.")
    return [f"{row.longitude:.6f},{row.latitude:.6f}" for row in rows.itertuples()]


def road_matrix(network: Network, nodes: Ints, table: Floats, snaps: Floats, off_the_map: Flags) -> RoadMatrix:
    """`table` is [(km, minutes), origin, destination] among `nodes`, and `snaps` is how far each is from a road."""
    named = [
        f"{network.node_ids[node]} ({km:,.1f} km away)" if np.isfinite(km) else network.node_ids[node]
        for node, km in zip(nodes, snaps, strict=True)
    ]
    if nodes[0] == DEPOT and off_the_map[0]:
        raise InputError(
            f"The depot {named[0]} is not on the routing server's map. Check that latitude and longitude are not "
            "swapped. After a change of map, run with --forget-roads."
        )

    def notice(kind: Kind, chosen: Flags) -> Iterator[Notice]:
        if chosen.any():
            yield kind(sites=[named[place] for place in np.argsort(-snaps, kind="stable") if chosen[place]])

    far = (snaps > network.settings.roads.max_snap_km) & ~off_the_map
    whole = np.full((2, len(network.node_ids), len(network.node_ids)), np.nan)
    whole[:, nodes[:, None], nodes] = table
    return RoadMatrix(whole[0], whole[1], (*notice(OFF_THE_MAP, off_the_map), *notice(FAR_FROM_A_ROAD, far)))


def legs_of_routes(network: Network, tables: Mapping[str, pd.DataFrame]) -> list[Legs]:
    """For each row of `routes`; for none if a node has no degrees."""
    if not len(tables.get("routes", ())) or network.nodes[["longitude", "latitude"]].isna().any(axis=None):
        return []
    place = dict(zip(network.node_ids, places_of(network, np.arange(len(network.node_ids))), strict=True))
    depot = place[network.node_ids[DEPOT]]
    stops = tables["deliveries"].drop_duplicates([*_TRIP, "stop_number"]).sort_values("stop_number")
    visited = {trip: [place[site] for site in rows["site_id"]] for trip, rows in stops.groupby(_TRIP)}
    return [
        [leg for leg in pairwise([depot, *visited.get(trip, ()), depot]) if leg[0] != leg[1]]
        for trip in tables["routes"][_TRIP].itertuples(index=False)
    ]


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
