"""Routes as GeoJSON lines, each with its stops."""

import json
from pathlib import Path

import pandas as pd

from warehouse.results.run_tables import Itinerary, RunTables

_ROUTE_PROPERTIES = ["run_id", "region", "vehicle", "load", "distance_km", "minutes", "cost", "committed"]
_PLANE = "Coordinates are the sites file's x and y in km, not longitude and latitude."


def write_geojson(run: RunTables, path: Path) -> None:
    places = run.sites[["longitude", "latitude"] if run.geographic else ["x", "y"]].astype(float)
    features = [_feature(route, places) for route in run.itineraries]
    collection = {"type": "FeatureCollection", **({} if run.geographic else {"note": _PLANE}), "features": features}
    path.write_text(json.dumps(collection, allow_nan=False) + "\n", encoding="utf-8")


def _feature(route: Itinerary, places: pd.DataFrame) -> dict[str, object]:
    line = places.loc[route.path].dropna().to_numpy().tolist()
    return {
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": line} if len(line) > 1 else None,
        "properties": {
            "date": f"{route.row['date']:%Y-%m-%d}",
            **{name: route.row[name] for name in _ROUTE_PROPERTIES},
            "site_ids": [stop["site_id"] for stop in route.stops],
            "quantities": [stop["quantity"] for stop in route.stops],
        },
    }
