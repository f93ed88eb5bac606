"""Each period's routes, its vehicles' timeline, and its likeliest transfers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sirp_ui.report.page import for_json
from sirp_ui.results import figures
from sirp_ui.results.run_tables import Itinerary, Row, RunTables, Visit

_FEWEST_TRANSFERS = 8
_SITES_A_TRANSFER = 25
_MOST_TICKS = 14
_TICK_HOURS = (1, 2, 3, 6, 12)
_MAP_STEPS = 600
"""Roads are drawn to about one part in this many of their route's extent."""


class Mark(NamedTuple):
    stop: Visit
    place: float
    waiting: float


class Bar(NamedTuple):
    number: int
    """Its place among the day's routes."""
    route: Itinerary
    place: float
    width: float
    marks: list[Mark]


@dataclass(frozen=True)
class Timeline:
    """Each vehicle's day along one clock. Places and widths are percentages of it."""

    ticks: list[tuple[float, str]]
    vehicles: dict[str, list[Bar]]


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
                "roads": None if (roads := run.drawn_roads(route)) is None else for_json(thinned(roads).T, 3),
            }
            for route in self.routes
        ]
        return {"routes": routes, "transfers": self.transfers}


def plan_days(run: RunTables) -> list[Day]:
    lanes = _lanes(run)
    shown = max(_FEWEST_TRANSFERS, len(run.sites) // _SITES_A_TRANSFER)
    timed = _times_differ(run.routes)
    days = []
    for date in run.dates:
        routes = run.itineraries_on(date)
        stops = run.deliveries[run.deliveries["date"] == date]
        transfers = lanes[lanes["date"] == date].head(shown).drop(columns="date").to_dict("records")
        timeline = _timeline(routes) if timed and routes else None
        days.append(
            Day(date, routes, transfers, figures.delivered(run, stops), figures.coming_back(run, stops), timeline)
        )
    return days


def thinned(points: np.ndarray) -> np.ndarray:
    """[point, (x, y)] without those that a map could not tell from the one before."""
    cells = np.round(points * _MAP_STEPS / (np.ptp(points, axis=0).max() or 1))
    return points[np.r_[True, np.diff(cells[:-1], axis=0).any(axis=1), True]]


def _timeline(routes: Sequence[Itinerary]) -> Timeline:
    first = min(route.row["departure_time"] for route in routes).floor("h")
    hours = max(1, math.ceil((max(route.row["return_time"] for route in routes) - first) / pd.Timedelta(hours=1)))

    def width(minutes: float) -> float:
        return round(100 * minutes / (60 * hours), 2)

    def place(time: pd.Timestamp) -> float:
        return width((time - first).total_seconds() / 60)

    vehicles: dict[str, list[Bar]] = {}
    for number, route in enumerate(routes):
        marks = [
            Mark(stop, place(stop.row["arrival_time"]), width(stop.row["waiting_minutes"])) for stop in route.stops
        ]
        bar = Bar(number, route, place(route.row["departure_time"]), width(route.row["minutes"]), marks)
        vehicles.setdefault(route.vehicle_name, []).append(bar)
    step = next((step for step in _TICK_HOURS if hours <= step * _MOST_TICKS), 24 * math.ceil(hours / 24 / _MOST_TICKS))
    times = [first + pd.Timedelta(hours=hour) for hour in range(0, hours, step)]
    overnight = times[-1].date() != routes[0].row["date"].date()
    return Timeline([(place(time), f"{time:%a %H:%M}" if overnight else f"{time:%H:%M}") for time in times], vehicles)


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
