"""Where the sites are, with the usual slips caught: swapped columns, degrees for km, and zeros for "unknown"."""

import numpy as np
import pyarrow as pa

from warehouse.reading.issues import ReadingError
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.degrees import KM_PER_DEGREE, degrees_in

DEGREES = (
    "{x} and {y} look like degrees, but are read as km. If they are longitude and latitude, say so in sirp.toml: "
    '[reading.sites.columns] longitude = "{x}" and latitude = "{y}"'
)
_PAIRS = (("latitude", "longitude"), ("x", "y"))
_FAR_KM = 500
_SETTLED_LATITUDES = (-60, 80)


def read_coordinates(table: Table) -> dict[str, np.ndarray]:
    """All four columns. At most one pair is filled, and then for every good row."""
    if "coordinates" in table.cells and table.cells.keys().isdisjoint({"latitude", "longitude", "x", "y"}):
        _split(table)
    columns = {name: np.full(len(table.rows), np.nan) for pair in _PAIRS for name in pair}
    filled = {name: (~table.cells[name].empty & table.active).sum() if name in table.cells else 0 for name in columns}
    pair = max(_PAIRS, key=lambda names: filled[names[0]] + filled[names[1]])
    if not any(filled.values()):
        return columns
    given = table.context.settings.depot
    placed = table.cells["site_id"].lookup(lambda text: text == given.id and getattr(given, pair[0]) is not None, bool)
    for name, other in (pair, pair[::-1]):
        if name not in table.cells:
            raise ReadingError(
                f"{table.file} has a column for {other} but none for {name}. Add it, or name your header in "
                f'sirp.toml: [reading.columns] {name} = "your header".'
            )
        columns[name] = fields.numbers(table, name, signed=True)
        table.reject(np.isnan(columns[name]) & ~table.rejected & ~placed, name, f"no {name}")
    if pair[0] == "latitude":
        columns["latitude"], columns["longitude"] = _mended(table, columns["latitude"], columns["longitude"])
    else:
        zero = (columns["x"] == 0) & (columns["y"] == 0)
        table.warn(zero & (zero.sum() > 1), "x", "one of several rows at 0, 0; is its place unknown?")
        if look_like_degrees(columns["x"][table.good], columns["y"][table.good]):
            table.note(DEGREES.format(x=table.headers["x"], y=table.headers["y"]), int(table.good.argmax()), "x")
    return columns


def look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Within a few units of each other, well away from 0, 0, and with several decimals."""
    points = np.column_stack([x, y])
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 2 or np.abs(points).max() > 180 or np.abs(points).max(axis=0).min() > 90:
        return False
    close = 0 < np.ptp(points, axis=0).max() < min(10, np.abs(points.mean(axis=0)).max() / 3)
    return bool(close and (points != points.round(1)).mean() > 0.5)


def _split(table: Table) -> None:
    """Latitude and longitude out of one cell."""
    cells, reason = table.cells["coordinates"], "not a latitude and a longitude like '45.76, 4.83'"
    pairs = [degrees_in(text) for text in cells.texts.to_pylist()]
    unread = np.array([pair is None for pair in pairs], dtype=bool)[cells.codes] & ~cells.empty
    if not any(pairs):
        table.warn(unread, "coordinates", f"{reason}; not used")
        return
    table.reject(unread, "coordinates", reason)
    for axis, name in enumerate(_PAIRS[0]):
        table.cells[name] = Cells(pa.array([f"{pair[axis]:.8f}" if pair else "" for pair in pairs]), cells.codes)
        table.headers[name] = table.headers["coordinates"]


def _mended(table: Table, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    table.reject((latitude == 0) & (longitude == 0), "latitude", "0, 0 is at sea; the coordinates are missing")
    good = table.good
    if good.any():
        south, north = _SETTLED_LATITUDES
        middle = np.median(latitude[good]), np.median(longitude[good])
        if not south <= middle[0] <= north and south <= middle[1] <= north:
            reason = "latitude and longitude look swapped throughout, and were swapped back"
            table.note(reason, int(good.argmax()), "latitude")
            latitude, longitude = longitude, latitude

    regions = table.cells["region"].lookup(str, object) if "region" in table.cells else np.zeros(len(good))
    swapped, far = np.zeros_like(good), np.zeros_like(good)
    for region in set(regions[good]):
        rows = good & (regions == region)
        if rows.sum() >= 3:
            centre = np.median(latitude[rows]), np.median(longitude[rows])
            away = _km(latitude[rows], longitude[rows], centre)
            reach = max(_FAR_KM, 10 * float(np.median(away)))
            far[rows] = away > reach
            swapped[rows] = far[rows] & (_km(longitude[rows], latitude[rows], centre) < np.minimum(reach, away / 5))
    table.warn(swapped, "latitude", "latitude and longitude look swapped, and were swapped back")
    latitude, longitude = np.where(swapped, longitude, latitude), np.where(swapped, latitude, longitude)
    for name, values, limit in (("latitude", latitude, 90), ("longitude", longitude, 180)):
        table.reject(np.abs(values) > limit, name, f"not between -{limit} and {limit}")
        table.reject(far & (values == 0), name, "0, and far from the other sites; the coordinate is missing")
    table.warn(far & ~swapped & table.good, "latitude", "very far from the other sites; check both coordinates")
    return latitude, longitude


def _km(latitude: np.ndarray, longitude: np.ndarray, centre: tuple[float, float]) -> np.ndarray:
    """Rough: it only tells near from far."""
    east = ((longitude - centre[1] + 180) % 360 - 180) * np.cos(np.radians(centre[0]))
    return KM_PER_DEGREE * np.hypot(latitude - centre[0], east)
