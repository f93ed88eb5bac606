"""Each period's routes, its vehicles' timeline, and its likeliest transfers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sirp_ui.report.page import listed
from sirp_ui.report.timeline import Timeline, timeline
from sirp_ui.results import figures
from sirp_ui.results.run_tables import Itinerary, Row, RunTables

_FEWEST_TRANSFERS, _SITES_A_TRANSFER = 8, 25
_MAP_STEPS = 600
"""Roads are drawn to about one part in this many of their route's extent."""


@dataclass(frozen=True, eq=False)
class Day:
    date: pd.Timestamp
    routes: list[Itinerary]
    transfers: list[Row]
    delivered: str
    coming_back: str
    timeline: Timeline | None

    @property
    def stop_count(self) -> int:
        return sum(len(route.stops) for route in self.routes)

    @property
    def site_count(self) -> int:
        return len({stop.row["site_id"] for route in self.routes for stop in route.stops})

    @property
    def vehicle_count(self) -> int:
        return len({route.vehicle_name for route in self.routes})

    def drawing(self, run: RunTables) -> dict[str, Any]:
        """What the map needs."""
        routes = [
            {
                "name": route.name,
                "path": route.path,
                "roads": None if (roads := run.drawn_roads(route)) is None else listed(thinned(roads).T, 3),
            }
            for route in self.routes
        ]
        return {"routes": routes, "transfers": self.transfers}


def plan_days(run: RunTables) -> list[Day]:
    lanes, shown = _lanes(run), max(_FEWEST_TRANSFERS, len(run.sites) // _SITES_A_TRANSFER)
    timed, days = _times_differ(run.routes), []
    for date in run.dates:
        routes, stops = run.itineraries_on(date), run.deliveries[run.deliveries["date"] == date]
        transfers = lanes[lanes["date"] == date].head(shown).drop(columns="date").to_dict("records")
        amounts = figures.delivered(run, stops), figures.coming_back(run, stops)
        days.append(Day(date, routes, transfers, *amounts, timeline(routes) if timed and routes else None))
    return days


def thinned(points: np.ndarray) -> np.ndarray:
    """[point, (x, y)] without those that a map could not tell from the one before."""
    cells = np.round(points * _MAP_STEPS / (np.ptp(points, axis=0).max() or 1))
    return points[np.r_[True, np.diff(cells[:-1], axis=0).any(axis=1), True]]


def _times_differ(routes: pd.DataFrame) -> bool:
    """Equal vehicles that all leave together, once, and never wait, need no timeline."""
    departures = routes["departure_time"] - routes["date"]
    return bool(departures.nunique() > 1 or routes["waiting_minutes"].any() or routes["vehicle_type"].notna().any())


def _lanes(run: RunTables) -> pd.DataFrame:
    """The likeliest first, with the mean quantity when it is used."""
    moves = run["transshipments"]
    lanes = (
        moves.assign(quantity=moves["quantity"] * moves["probability"])
        .groupby(["date", "from_site", "to_site", "product"], as_index=False)[["probability", "quantity"]]
        .sum()
        .sort_values(["probability", "quantity"], ascending=False)
        .query("probability > 0")
    )
    return lanes.assign(quantity=(lanes["quantity"] / lanes["probability"]).round(2))
