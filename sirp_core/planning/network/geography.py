"""Distances and driving times between a network's nodes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from schemas.errors import InputError
from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats

EARTH_RADIUS_KM = 6371.0088

# Roads are usually 1.2 to 1.5 times the straight line. These bound the median of a file's ratios.
_RATIO_OF_METRES = (700.0, 3000.0)
_RATIO_OF_KM = (0.97, 5.0)
_APART_KM = 1.0
"""Places nearer than this may share a gate, and coordinates are often rounded by as much."""
_SLOWEST_KMH = 3.0
"""Times that mean a lower speed than this are in seconds."""

_RATIO = "The distances file's figures are {ratio:number} times the straight lines"
_PAIR = "from {origin} to {destination}, which lie {apart:,.1f} km apart{others:? (other such pairs: %d)}"
READ_AS_METRES = Kind("distances_in_metres", "warning", _RATIO + ": read as metres.")
ODD_UNIT = Kind(
    "distances_in_odd_unit", "warning", _RATIO + ". They are used as km; check their unit, and that of the coordinates."
)
READ_AS_SECONDS = Kind(
    "times_in_seconds",
    "warning",
    "As minutes, the distances file's times would mean {speed:.1f} km/h: read as seconds.",
)
ZERO_DISTANCE = Kind("zero_distance", "warning", f"The distances file has 0 {_PAIR}, which is taken to mean no road.")
SHORT_DISTANCE = Kind("short_distance", "warning", f"The distances file has {{km:g}} km {_PAIR}. Check both files.")
PAIRS_LACKING = Kind(
    "pairs_lacking", "warning", "The distances file lacks {pairs:counted pair} of sites, measured in a straight line."
)


@dataclass(frozen=True, eq=False)
class RoadMatrix:
    """What a routing server says: [node, node], infinite where there is no road, and NaN where it was not asked."""

    km: Floats
    minutes: Floats
    notices: tuple[Notice, ...] = ()


@dataclass(frozen=True, eq=False)
class Geography:
    km: Floats
    """[node, node], infinite where there is no road; like `minutes`."""
    minutes: Floats
    coordinates: Floats | None
    """[node, (x, y)], or (longitude, latitude)."""
    notices: tuple[Notice, ...] = ()

    def among_first(self, count: int) -> "Geography":
        points = None if self.coordinates is None else self.coordinates[:count]
        return Geography(self.km[:count, :count], self.minutes[:count, :count], points, self.notices)


def measure(
    nodes: pd.DataFrame, distances: pd.DataFrame, speed_kmh: float, roads: RoadMatrix | None = None
) -> Geography:
    """A pair has the file's distance, else the server's, else that of its reverse, else the straight line."""
    coordinates, straight = _straight_lines(nodes)
    ids = pd.Index(nodes["site_id"])
    pairs = ids.get_indexer(pd.Index(distances["from_site"])), ids.get_indexer(pd.Index(distances["to_site"]))
    km, minutes = np.full((2, len(ids), len(ids)), np.nan)
    km[pairs] = distances["km"]
    minutes[pairs] = distances["minutes"]
    np.fill_diagonal(km, np.nan)
    notices = list(_hold_to_coordinates(ids, km, minutes, straight)) if len(distances) else []
    if roads is not None:
        minutes = np.where(np.isnan(minutes) & (np.isnan(km) | np.isfinite(roads.minutes)), roads.minutes, minutes)
        km = np.where(np.isnan(km), roads.km, km)
        notices += roads.notices
    km, minutes = (np.where(np.isnan(given), given.T, given) for given in (km, minutes))
    # A straight line must not lead to a place that the router found no road to.
    cut_off = np.isinf(km).any(axis=0) & ~np.isfinite(km).any(axis=0)
    km[np.isnan(km) & (cut_off | cut_off[:, None])] = np.inf
    np.fill_diagonal(km, 0)
    np.fill_diagonal(minutes, 0)
    absent = np.isnan(km)
    km[absent] = straight[absent]
    if len(unknown := np.argwhere(np.isnan(km))):
        first, second = ids[unknown[0]]
        raise InputError(
            f"There is no distance between {first} and {second} (pairs without one: {len(unknown) // 2:,}). "
            "Give the sites coordinates, or list every pair in the file that data.distances names."
        )
    if len(distances) and (guessed := int(absent.sum()) // 2):
        notices.append(PAIRS_LACKING(pairs=guessed))
    minutes = np.where(np.isfinite(minutes) & np.isfinite(km), minutes, km * 60 / speed_kmh)
    return Geography(km, minutes, coordinates, tuple(notices))


def great_circle_km(origins: Floats, destinations: Floats) -> Floats:
    """[origin, destination], from rows of (longitude, latitude)."""

    def on_sphere(degrees: Floats) -> Floats:
        east, north = np.radians(degrees).T
        return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(on_sphere(origins), on_sphere(destinations)) / 2, 1))


def _straight_lines(nodes: pd.DataFrame) -> tuple[Floats | None, Floats]:
    degrees = nodes[["longitude", "latitude"]].to_numpy(float)
    plane = nodes[["x", "y"]].to_numpy(float)
    if np.isfinite(degrees).all():
        return degrees, great_circle_km(degrees, degrees)
    if np.isfinite(plane).all():
        return plane, cdist(plane, plane)
    return None, np.full((len(nodes), len(nodes)), np.nan)


def _hold_to_coordinates(ids: pd.Index, km: Floats, minutes: Floats, straight: Floats) -> Iterator[Notice]:
    """Mends the file's `km` and `minutes` in place where they can mean only one thing, and says what is amiss."""
    ratio = _median_ratio(km, straight, default=1.0)
    if _RATIO_OF_METRES[0] <= ratio <= _RATIO_OF_METRES[1]:
        yield READ_AS_METRES(ratio=ratio)
        km /= 1000
        ratio /= 1000
    elif not _RATIO_OF_KM[0] < ratio < _RATIO_OF_KM[1]:
        yield ODD_UNIT(ratio=ratio)
    if (speed := 60 * _median_ratio(km, minutes, default=np.inf)) < _SLOWEST_KMH:
        minutes /= 60
        yield READ_AS_SECONDS(speed=speed)

    def about_first(kind: Kind, chosen: Flags) -> Notice:
        i, j = np.argwhere(chosen)[0]
        others = int(np.triu(chosen | chosen.T).sum()) - 1
        return kind(origin=ids[i], destination=ids[j], km=km[i, j], apart=straight[i, j], others=others or None)

    least = straight * min(ratio, 1.0)
    # Zeros across from distances are the empty half of a triangle. Others are how some routers say that they failed.
    zero = (km == 0) & (least > _APART_KM)
    half = zero & (km.T > 0)
    km[zero] = np.where(half, np.nan, np.inf)[zero]
    minutes[zero] = np.nan
    if (failed := zero & ~half).any():
        yield about_first(ZERO_DISTANCE, failed)
    if (short := km < least / 2 - _APART_KM).any():
        yield about_first(SHORT_DISTANCE, short)


def _median_ratio(above: Floats, below: Floats, default: float) -> float:
    usable = np.isfinite(above) & np.isfinite(below) & (above > 0) & (below > 0)
    return float(np.median(above[usable] / below[usable])) if usable.any() else default
