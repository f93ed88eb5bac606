"""A run's routes, for drivers, spreadsheets and maps."""

import json
import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from schemas.errors import InputError
from schemas.files import write_file
from schemas.outputs import Tables
from sirp_ui.results.run_tables import Itinerary, RunTables
from sirp_ui.sheets.workbook import drivers_workbook
from warehouse.reading.exports import write_csv

Line = list[list[float]]
_ROUTE_PROPERTIES = ["run_id", "region", "vehicle", "load", "distance_km", "minutes", "cost", "committed"]
_PLANE = "Coordinates are the sites file's x and y in km, not longitude and latitude."


def write_exports(tables: Tables, folder: Path) -> list[Path]:
    """`tables` is a run as `read_run` gives it."""
    run = RunTables(tables)
    paths = [folder / name for name in ("drivers.xlsx", "deliveries.csv", "routes.csv", "routes.geojson")]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        write_file(paths[0], drivers_workbook(run))
        write_csv(_deliveries(run), paths[1])
        write_csv(run.routes, paths[2])
        _write_geojson(run, paths[3])
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename or folder}: {error.strerror}. Is it open in another program?"
        ) from None
    return paths


def _deliveries(run: RunTables) -> pd.DataFrame:
    """With each site's name and coordinates, and an empty column for what was really delivered."""
    rows = run.deliveries
    of_site = ["name", *run.coordinates]
    # Programs read this file by position, so the site's columns stay where they have always been.
    earlier = list(rows.columns[: rows.columns.get_loc("arrival_time") + 1])  # type: ignore[operator]
    later = [name for name in rows if name not in earlier]
    return rows.join(run.sites[of_site], on="site_id")[[*earlier, *of_site, *later]].assign(delivered=None)


def _write_geojson(run: RunTables, path: Path) -> None:
    places = run.sites[run.axes].astype(float)
    features = [
        {"type": "Feature", "geometry": _geometry(run, route, places), "properties": _properties(run, route)}
        for route in run.itineraries
    ]
    collection = {"type": "FeatureCollection", **({} if run.geographic else {"note": _PLANE}), "features": features}
    write_file(path, f"{json.dumps(collection, allow_nan=False)}\n".encode())


def _cut_at_the_date_line(line: Line) -> list[Line]:
    """Each leg goes the short way round, and no part crosses longitude 180 (RFC 7946, 3.1.9)."""
    parts = [[line[0]]]
    for (east, north), (next_east, next_north) in pairwise(line):
        if abs(next_east - east) > 180:
            edge = math.copysign(180, east)
            span = next_east + 2 * edge - east
            crossing = north + (next_north - north) * ((edge - east) / span if span else 0)
            parts[-1].append([edge, crossing])
            parts.append([[-edge, crossing]])
        parts[-1].append([next_east, next_north])
    return parts


def _geometry(run: RunTables, route: Itinerary, places: pd.DataFrame) -> dict[str, Any] | None:
    roads = route.roads if run.geographic else None
    line = (places.loc[route.path].dropna().to_numpy() if roads is None else roads).tolist()
    if len(line) < 2:
        return None
    parts = _cut_at_the_date_line(line) if run.geographic else [line]
    if len(parts) > 1:
        return {"type": "MultiLineString", "coordinates": parts}
    return {"type": "LineString", "coordinates": line}


def _properties(run: RunTables, route: Itinerary) -> dict[str, Any]:
    row = route.row
    by_product = {product: [stop.quantities.get(product, 0.0) for stop in route.stops] for product in run.units}
    return {
        "date": f"{row['date']:%Y-%m-%d}",
        **{name: row[name] for name in _ROUTE_PROPERTIES},
        "site_ids": [stop.row["site_id"] for stop in route.stops],
        "quantities": [sum(stop.quantities.values()) for stop in route.stops] if len(by_product) == 1 else None,
        "trip": row["trip"],
        "vehicle_type": None if pd.isna(row["vehicle_type"]) else row["vehicle_type"],
        **{name: row[name].isoformat() for name in ("departure_time", "return_time")},
        "quantities_by_product": by_product if run.names_products else None,
    }
