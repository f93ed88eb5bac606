"""A small picture of the first routes, for places that run no scripts."""

import base64
from collections.abc import Mapping

import numpy as np
import pandas as pd

from sirp_ui.report.days import thinned
from sirp_ui.report.page import render
from sirp_ui.results.run_tables import RunTables

_WIDTH = 640
_HEIGHT = 420
_MARGIN = 28


def route_map_data_uri(tables: Mapping[str, pd.DataFrame]) -> str | None:
    """An SVG of the first date with routes. None if nothing can be drawn."""
    run = RunTables(tables)
    places = run.places.dropna()
    if places.empty or not run.itineraries:
        return None
    spans = (places.max() - places.min()).clip(lower=1e-9)
    scale = min((_WIDTH - 2 * _MARGIN) / spans["x"], (_HEIGHT - 2 * _MARGIN) / spans["y"])
    centre = ((places.max() + places.min()) / 2).to_numpy()

    def pixels(points: np.ndarray) -> list[list[float]]:
        return ((points - centre) * [scale, -scale] + [_WIDTH / 2, _HEIGHT / 2]).round(1).tolist()

    points = dict(zip(places.index, pixels(places.to_numpy()), strict=True))
    date = run.itineraries[0].row["date"]
    routes = []
    for route in run.itineraries_on(date):
        stops = [points[site] for site in route.path if site in points]
        roads = run.drawn_roads(route)
        routes.append({"stops": stops, "line": stops if roads is None else pixels(thinned(roads))})
    image = render(
        "routes.svg",
        width=_WIDTH,
        height=_HEIGHT,
        title=run.period_name(date, long=True),
        sites=points.values(),
        depots=[points[depot] for depot in run.depots.values() if depot in points],
        routes=routes,
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.encode()).decode()
