"""Each vehicle's day along one clock. Places and widths are percentages of the timeline."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from sirp_ui.results.run_tables import Itinerary, Visit

_MOST_TICKS = 14
_TICK_HOURS = (1, 2, 3, 6, 12)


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
    ticks: list[tuple[float, str]]
    vehicles: dict[str, list[Bar]]


def timeline(routes: Sequence[Itinerary]) -> Timeline:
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
