"""Distances and driving times between a network's nodes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from schemas.errors import InputError
from sirp_core.arrays import Floats

EARTH_RADIUS_KM = 6371.0088


@dataclass(frozen=True, eq=False)
class Geography:
    km: Floats
    minutes: Floats
    coordinates: Floats | None
    """[node, (x, y)], or (longitude, latitude)."""
    guessed_pairs: int
    """Pairs that a distances file leaves out, and that are measured in a straight line."""


def measure(nodes: pd.DataFrame, distances: pd.DataFrame, speed_kmh: float) -> Geography:
    """A pair has the file's distance, else that of its reverse, else the straight line."""
    coordinates, straight = _straight_lines(nodes)
    ids = pd.Index(nodes["site_id"])
    pairs = ids.get_indexer(pd.Index(distances["from_site"])), ids.get_indexer(pd.Index(distances["to_site"]))
    km, minutes = np.full((2, len(ids), len(ids)), np.nan)
    km[pairs], minutes[pairs] = distances["km"], distances["minutes"]
    km, minutes = (np.where(np.isnan(given), given.T, given) for given in (km, minutes))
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
    minutes = np.where(np.isnan(minutes), km * 60 / speed_kmh, minutes)
    return Geography(km, minutes, coordinates, int(absent.sum()) // 2 if len(distances) else 0)


def _straight_lines(nodes: pd.DataFrame) -> tuple[Floats | None, Floats]:
    degrees, plane = nodes[["longitude", "latitude"]].to_numpy(float), nodes[["x", "y"]].to_numpy(float)
    if np.isfinite(degrees).all():
        east, north = np.radians(degrees).T
        on_sphere = np.column_stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])
        return degrees, 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(cdist(on_sphere, on_sphere) / 2, 1))
    if np.isfinite(plane).all():
        return plane, cdist(plane, plane)
    return None, np.full((len(nodes), len(nodes)), np.nan)
