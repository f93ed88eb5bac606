"""Each period's routes and likeliest transfers."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from warehouse.results.run_tables import Itinerary, RunTables

_FEWEST_TRANSFERS, _SITES_A_TRANSFER = 8, 25


@dataclass(frozen=True, eq=False)
class Day:
    date: pd.Timestamp
    routes: list[Itinerary]
    transfers: list[dict[Any, Any]]

    @property
    def stop_count(self) -> int:
        return sum(len(route.stops) for route in self.routes)

    def drawing(self) -> dict[str, Any]:
        """What the map needs."""
        return {
            "routes": [{"name": route.name, "path": route.path} for route in self.routes],
            "transfers": self.transfers,
        }


def plan_days(run: RunTables) -> list[Day]:
    moves = run["transshipments"]
    lanes = (
        moves.assign(quantity=moves["quantity"] * moves["probability"])
        .groupby(["date", "from_site", "to_site"], as_index=False)[["probability", "quantity"]]
        .sum()
        .sort_values(["probability", "quantity"], ascending=False)
        .query("probability > 0")
    )
    lanes["quantity"] = (lanes["quantity"] / lanes["probability"]).round(2)
    shown = max(_FEWEST_TRANSFERS, len(run.sites) // _SITES_A_TRANSFER)
    return [
        Day(
            date,
            [route for route in run.itineraries if route.row["date"] == date],
            lanes[lanes["date"] == date].head(shown).drop(columns="date").to_dict("records"),
        )
        for date in run.dates
    ]
