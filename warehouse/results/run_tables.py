"""One run's published rows, joined as the report and the exports both need them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

_ROUTE = ["date", "region", "vehicle"]
_route_of = itemgetter(*_ROUTE)
_STEPS = {"day": pd.DateOffset(days=1), "week": pd.DateOffset(weeks=1), "month": pd.DateOffset(months=1)}
_KM_PER_DEGREE = 111.2


@dataclass(frozen=True, eq=False)
class Itinerary:
    name: str
    row: dict[Any, Any]
    """Of `routes`."""
    stops: list[dict[Any, Any]]
    path: list[str]
    """The ids that it passes, from its depot and back."""


@dataclass(frozen=True, eq=False)
class RunTables:
    tables: Mapping[str, pd.DataFrame]

    def __getitem__(self, name: str) -> pd.DataFrame:
        frame = self.tables[name]
        return frame.assign(date=pd.to_datetime(frame["date"]).astype("datetime64[ns]")) if "date" in frame else frame

    @cached_property
    def run(self) -> pd.Series:
        return self["runs"].iloc[0]

    @cached_property
    def step(self) -> pd.DateOffset:
        return _STEPS[self.run["period"]]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The first date of each period planned."""
        return pd.date_range(pd.Timestamp(self.run["start_date"]), periods=int(self.run["horizon"]), freq=self.step)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By id. A site that has left the sites file since the run is still here, with nothing known of it."""
        sites = self["sites"].set_index("site_id")
        planned = [self.tables[name]["site_id"] for name in ("deliveries", "stock_projection") if name in self.tables]
        return sites.reindex(sites.index.append(pd.Index(pd.concat(planned).unique()).difference(sites.index)))

    @cached_property
    def geographic(self) -> bool:
        return bool(self.sites["latitude"].notna().any())

    @cached_property
    def places(self) -> pd.DataFrame:
        """By id: `x` and `y` in km, on a flat map. NaN where unknown."""
        if not self.geographic:
            return self.sites[["x", "y"]].astype(float)
        latitude, longitude = self.sites["latitude"].astype(float), self.sites["longitude"].astype(float)
        east = (longitude - longitude.dropna().iloc[0] + 180) % 360 - 180
        x = (east - east.median()) * np.cos(np.radians(latitude.median()))
        return _KM_PER_DEGREE * pd.DataFrame({"x": x, "y": latitude - latitude.median()})

    @cached_property
    def stops(self) -> pd.DataFrame:
        """`deliveries` in driving order, with each site's name and coordinates."""
        stops = self["deliveries"].sort_values([*_ROUTE, "stop_number"], ignore_index=True)
        coordinates = ["latitude", "longitude"] if self.geographic else ["x", "y"]
        return stops.join(self.sites[["name", *coordinates]], on="site_id")

    @cached_property
    def routes(self) -> pd.DataFrame:
        return self["routes"].sort_values(_ROUTE, ignore_index=True)

    @cached_property
    def depots(self) -> dict[str, str]:
        """By region."""
        depots = self.sites[self.sites["kind"] == "depot"]
        return dict(zip(depots["region"], depots.index, strict=True))

    @cached_property
    def itineraries(self) -> list[Itinerary]:
        stops = defaultdict(list)
        for stop in self.stops.to_dict("records"):
            stops[_route_of(stop)].append(stop)
        itineraries = []
        for row in self.routes.to_dict("records"):
            own, depot = stops[_route_of(row)], [self.depots[row["region"]]] if row["region"] in self.depots else []
            path = [*depot, *(stop["site_id"] for stop in own), *depot]
            itineraries.append(Itinerary(self.vehicle_name(row["region"], row["vehicle"]), row, own, path))
        return itineraries

    def vehicle_name(self, region: str, vehicle: int) -> str:
        return f"Vehicle {vehicle}" + (f", {region}" if len(self.depots) > 1 else "")
