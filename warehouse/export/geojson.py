"""Routes as GeoJSON lines, each with its stops."""

import json
from pathlib import Path

import pandas as pd

from warehouse.run_tables import RunTables

_ROUTE_PROPERTIES = ["run_id", "region", "vehicle", "load", "distance_km", "minutes", "cost", "committed"]
_PLANE = "Coordinates are the sites file's x and y in km, not longitude and latitude."


def write_geojson(run: RunTables, path: Path) -> None:
    places = run.sites[["longitude", "latitude"] if run.geographic else ["x", "y"]].astype(float)
    features = [_feature(route, stops, places.loc[run.path(stops)]) for route, stops in run.itineraries]
    collection = {"type": "FeatureCollection", **({} if run.geographic else {"note": _PLANE}), "features": features}
    path.write_text(json.dumps(collection, allow_nan=False) + "\n", encoding="utf-8")


def _feature(route: pd.Series, stops: pd.DataFrame, places: pd.DataFrame) -> dict[str, object]:
    line = places.dropna().to_numpy().tolist()
    return {
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": line} if len(line) > 1 else None,
        "properties": {
            "date": f"{route['date']:%Y-%m-%d}",
            **json.loads(route[_ROUTE_PROPERTIES].to_json()),
            "site_ids": stops["site_id"].tolist(),
            "quantities": stops["quantity"].tolist(),
        },
    }
