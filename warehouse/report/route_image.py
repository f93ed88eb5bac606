"""A small picture of the first routes, for places that run no scripts."""

import base64
from collections.abc import Mapping

import pandas as pd

from warehouse.report.page import render
from warehouse.results.run_tables import RunTables

_WIDTH, _HEIGHT, _MARGIN = 640, 420, 28


def route_map_data_uri(tables: Mapping[str, pd.DataFrame]) -> str | None:
    """An SVG of the first date with routes, from `deliveries`, `routes` and `sites`. None if nothing can be drawn."""
    run = RunTables(tables)
    places = run.places.dropna()
    if places.empty or not run.itineraries:
        return None
    spans = (places.max() - places.min()).clip(lower=1e-9)
    scale = min((_WIDTH - 2 * _MARGIN) / spans["x"], (_HEIGHT - 2 * _MARGIN) / spans["y"])
    pixels = (places - (places.max() + places.min()) / 2) * [scale, -scale] + [_WIDTH / 2, _HEIGHT / 2]
    points = dict(zip(pixels.index, pixels.round(1).to_numpy().tolist(), strict=True))
    date = run.itineraries[0].row["date"]
    image = render(
        "routes.svg",
        width=_WIDTH,
        height=_HEIGHT,
        date=date,
        sites=points.values(),
        depots=[points[depot] for depot in run.depots.values() if depot in points],
        routes=[
            [points[site] for site in route.path if site in points]
            for route in run.itineraries
            if route.row["date"] == date
        ],
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.encode()).decode()
