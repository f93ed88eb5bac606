"""Distances and driving times between a network's nodes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from schemas.errors import InputError
from sirp_core.model.arrays import Flags, Floats

EARTH_RADIUS_KM = 6371.0088

# Roads are usually 1.2 to 1.5 times the straight line. These bound the median of a file's ratios.
_RATIO_OF_METRES = (700.0, 3000.0)
_RATIO_OF_MILES = (0.55, 0.97)
_GREATEST_RATIO = 5.0
_APART_KM = 1.0
"""Places nearer than this may share a gate, and coordinates are often rounded by as much."""
_SLOWEST_KMH = 3.0
"""Times that mean a lower speed than this are in seconds."""


@dataclass(frozen=True, eq=False)
class Roads:
    """What a routing server says: [node, node], infinite where there is no road, and NaN where it was not asked."""

    km: Floats
    minutes: Floats
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Geography:
    km: Floats
    """[node, node], infinite where there is no road; like `minutes`."""
    minutes: Floats
    coordinates: Floats | None
    """[node, (x, y)], or (longitude, latitude)."""
    warnings: tuple[str, ...] = ()


def measure(nodes: pd.DataFrame, distances: pd.DataFrame, speed_kmh: float, roads: Roads | None = None) -> Geography:
    """A pair has the file's distance, else the server's, else that of its reverse, else the straight line."""
    coordinates, straight = _straight_lines(nodes)
    ids = pd.Index(nodes["site_id"])
    pairs = ids.get_indexer(pd.Index(distances["from_site"])), ids.get_indexer(pd.Index(distances["to_site"]))
    km, minutes = np.full((2, len(ids), len(ids)), np.nan)
    km[pairs], minutes[pairs] = distances["km"], distances["minutes"]
    np.fill_diagonal(km, np.nan)
    warnings = _hold_to_coordinates(ids, km, minutes, straight) if len(distances) else []
    if roads is not None:
        minutes = np.where(np.isnan(minutes) & (np.isnan(km) | np.isfinite(roads.minutes)), roads.minutes, minutes)
        km = np.where(np.isnan(km), roads.km, km)
        warnings += roads.warnings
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
        warnings.append(f"The distances file lacks {guessed:,} pairs of sites, which are measured in a straight line.")
    minutes = np.where(np.isfinite(minutes) & np.isfinite(km), minutes, km * 60 / speed_kmh)
    return Geography(km, minutes, coordinates, tuple(warnings))


def great_circle_km(origins: Floats, destinations: Floats) -> Floats:
    """[origin, destination], from rows of (longitude, latitude)."""

    def on_sphere(degrees: Floats) -> Floats:
        east, north = np.radians(degrees).T
        return np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])

    return 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(on_sphere(origins), on_sphere(destinations)) / 2, 1))


def _straight_lines(nodes: pd.DataFrame) -> tuple[Floats | None, Floats]:
    degrees, plane = nodes[["longitude", "latitude"]].to_numpy(float), nodes[["x", "y"]].to_numpy(float)
    if np.isfinite(degrees).all():
        return degrees, great_circle_km(degrees, degrees)
    if np.isfinite(plane).all():
        return plane, cdist(plane, plane)
    return None, np.full((len(nodes), len(nodes)), np.nan)


def _hold_to_coordinates(ids: pd.Index, km: Floats, minutes: Floats, straight: Floats) -> list[str]:
    """Mends the file's `km` and `minutes` in place where they can mean only one thing, and says what is amiss."""
    warnings = []
    ratio = _median_ratio(km, straight, default=1.0)
    measured = f"The distances file's figures are {ratio:,.3g} times the straight lines between the sites"
    if _RATIO_OF_METRES[0] <= ratio <= _RATIO_OF_METRES[1]:
        km /= 1000
        warnings.append(f"The distances file's figures are {ratio:,.0f} times the straight lines: read as metres.")
        ratio /= 1000
    elif _RATIO_OF_MILES[0] <= ratio <= _RATIO_OF_MILES[1]:
        warnings.append(
            f"{measured}, so they look like miles. They are used as km, and driving times may be too short."
        )
    elif not _RATIO_OF_MILES[1] < ratio < _GREATEST_RATIO:
        warnings.append(f"{measured}. They are used as km; check their unit, and that of the coordinates.")
    if (speed := 60 * _median_ratio(km, minutes, default=np.inf)) < _SLOWEST_KMH:
        minutes /= 60
        warnings.append(f"As minutes, the distances file's times would mean {speed:.1f} km/h: read as seconds.")

    least = straight * min(ratio, 1.0)
    # Zeros across from distances are the empty half of a triangle. Others are how some routers say that they failed.
    zero = (km == 0) & (least > _APART_KM)
    half = zero & (km.T > 0)
    km[zero], minutes[zero] = np.where(half, np.nan, np.inf)[zero], np.nan
    if (failed := zero & ~half).any():
        warnings.append(f"The distances file has 0 {_pairs(ids, failed, straight)}, which is taken to mean no road.")
    if (short := km < least / 2 - _APART_KM).any():
        warnings.append(f"The distances file has {km[short][0]:g} km {_pairs(ids, short, straight)}. Check both files.")
    return warnings


def _median_ratio(above: Floats, below: Floats, default: float) -> float:
    usable = np.isfinite(above) & np.isfinite(below) & (above > 0) & (below > 0)
    return float(np.median(above[usable] / below[usable])) if usable.any() else default


def _pairs(ids: pd.Index, chosen: Flags, straight: Floats) -> str:
    first, second = np.argwhere(chosen)[0]
    more = int(np.triu(chosen | chosen.T).sum()) - 1
    others = f" (and the like for {more:,} more pair{'s' * (more > 1)})" if more else ""
    return f"from {ids[first]} to {ids[second]}, which lie {straight[first, second]:,.1f} km apart{others}"
