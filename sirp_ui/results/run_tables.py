"""One run's published rows, joined as the report and the exports both need them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from schemas import wording
from schemas.wording import ONE_PRODUCT
from warehouse.reading.values.numbers import KM_PER_DEGREE

Row = dict[Any, Any]
_ROUTE = ["date", "region", "vehicle", "trip"]
_route_of = itemgetter(*_ROUTE)
_STEPS = {"day": pd.DateOffset(days=1), "week": pd.DateOffset(weeks=1), "month": pd.DateOffset(months=1)}
_NOTABLE_RETURN = 0.05
"""The share of a stop's quantity from which its expected return is shown."""


@dataclass(frozen=True, eq=False)
class Visit:
    row: Row
    """The first of its rows of `deliveries`."""
    site: Row
    quantities: dict[str, float]
    """By product."""
    retained: dict[str, float]
    """By product: what is expected to come back, where that is much."""


@dataclass(frozen=True, eq=False)
class Itinerary:
    vehicle_name: str
    name: str
    """With the trip's number, if the vehicle makes several."""
    row: Row
    """Of `routes`."""
    stops: list[Visit]
    loads: list[Row]
    """Of `loading_list`."""
    depot: str | None

    @property
    def path(self) -> list[str]:
        """The ids that it passes, from its depot and back."""
        depot = [] if self.depot is None else [self.depot]
        return [*depot, *(stop.row["site_id"] for stop in self.stops), *depot]

    @property
    def quantity(self) -> float:
        """Of a workspace's only product. The route's `load` is the room that this takes."""
        return sum(stop.quantities.get(ONE_PRODUCT, 0.0) for stop in self.stops)

    @property
    def roads(self) -> np.ndarray | None:
        """[point, (longitude, latitude)], where a routing server gave the route's shape."""
        if pd.isna(text := self.row["path"]):
            return None
        return np.array(re.findall(r"-?[\d.]+(?:e[-+]?\d+)?", text), dtype=float).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class RunTables:
    tables: Mapping[str, pd.DataFrame]
    _prepared: dict[str, pd.DataFrame] = field(default_factory=dict, init=False)

    def __getitem__(self, name: str) -> pd.DataFrame:
        """With dates of one type, and `ONE_PRODUCT` for a null product."""
        if name not in self._prepared:
            frame = self.tables[name]
            if "date" in frame:
                frame = frame.assign(date=frame["date"].astype("datetime64[ns]"))
            if "product" in frame:
                frame = frame.assign(product=frame["product"].astype("str").fillna(ONE_PRODUCT))
            self._prepared[name] = frame
        return self._prepared[name]

    @cached_property
    def run(self) -> pd.Series:
        return self["runs"].iloc[0]

    @property
    def warnings(self) -> list[str]:
        return self.run["warnings"].splitlines() if pd.notna(self.run["warnings"]) else []

    @cached_property
    def step(self) -> pd.DateOffset:
        return _STEPS[self.run["period"]]

    @cached_property
    def dates(self) -> pd.DatetimeIndex:
        """The first date of each period planned."""
        return pd.date_range(pd.Timestamp(self.run["start_date"]), periods=int(self.run["horizon"]), freq=self.step)

    @property
    def span(self) -> str:
        return wording.counted(len(self.dates), self.run["period"])

    def period_name(self, date: pd.Timestamp, long: bool = False) -> str:
        return wording.period_name(date, self.run["period"], long)

    @cached_property
    def units(self) -> dict[str, str]:
        """For each product, in the run's order, its unit or an empty text."""
        named = [self[name][["product", "unit"]] for name in ("stock_projection", "deliveries") if name in self.tables]
        products = pd.concat(named).drop_duplicates("product")
        return dict(zip(products["product"], products["unit"].astype("str").fillna(""), strict=True))

    @property
    def names_products(self) -> bool:
        return any(product != ONE_PRODUCT for product in self.units)

    def amounts(self, quantities: Mapping[str, float], estimate: bool = False) -> str:
        in_order = {product: quantities[product] for product in self.units if product in quantities}
        return wording.amounts(in_order, self.units, estimate)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """By id. A site that has left the sites file since the run is still here, with nothing known of it."""
        sites = self["sites"].set_index("site_id")
        planned = [self.tables[name]["site_id"] for name in ("deliveries", "stock_projection") if name in self.tables]
        return sites.reindex(sites.index.append(pd.Index(pd.concat(planned).unique()).difference(sites.index)))

    @cached_property
    def geographic(self) -> bool:
        return bool(self.sites["latitude"].notna().any())

    @property
    def axes(self) -> list[str]:
        """The columns of `sites` that say how far east and north each is."""
        return ["longitude", "latitude"] if self.geographic else ["x", "y"]

    @property
    def coordinates(self) -> list[str]:
        """The same, in the order in which people write them."""
        return ["latitude", "longitude"] if self.geographic else ["x", "y"]

    @cached_property
    def places(self) -> pd.DataFrame:
        """By id: `x` and `y` in km, on a flat map. NaN where unknown."""
        given = self.sites[self.axes].to_numpy(dtype=float)
        return pd.DataFrame(self.flattened(given) if self.geographic else given, self.sites.index, ["x", "y"])

    def flattened(self, degrees: np.ndarray) -> np.ndarray:
        """Longitudes and latitudes, as points of the map of `places`."""
        east, north = (degrees - self._centre).T
        return KM_PER_DEGREE * np.column_stack([_wrapped(east) * np.cos(np.radians(self._centre[1])), north])

    def drawn_roads(self, route: Itinerary) -> np.ndarray | None:
        return self.flattened(roads) if self.geographic and (roads := route.roads) is not None else None

    @cached_property
    def _centre(self) -> np.ndarray:
        east, north = self.sites[self.axes].dropna().to_numpy(dtype=float).T
        return np.array([east[0] + np.median(_wrapped(east - east[0])), np.median(north)])

    @cached_property
    def deliveries(self) -> pd.DataFrame:
        """In driving order."""
        return self["deliveries"].sort_values([*_ROUTE, "stop_number"], kind="stable", ignore_index=True)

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
        loads = defaultdict(list)
        sites = self.sites.to_dict("index")
        for _, group in groupby(self.deliveries.to_dict("records"), itemgetter(*_ROUTE, "stop_number")):
            rows = list(group)
            stops[_route_of(rows[0])].append(_visit(rows, sites[rows[0]["site_id"]]))
        for load in self["loading_list"].to_dict("records"):
            loads[_route_of(load)].append(load)
        last_trips = self.routes.groupby(_ROUTE[:-1])["trip"].transform("max")
        itineraries = []
        for row, last_trip in zip(self.routes.to_dict("records"), last_trips, strict=True):
            vehicle = self._vehicle_name(row)
            key = _route_of(row)
            name = f"{vehicle}, trip {row['trip']}" if last_trip > 1 else vehicle
            itineraries.append(Itinerary(vehicle, name, row, stops[key], loads[key], self.depots.get(row["region"])))
        return itineraries

    def itineraries_on(self, date: pd.Timestamp) -> list[Itinerary]:
        return [route for route in self.itineraries if route.row["date"] == date]

    def loading(self, route: Itinerary) -> list[str]:
        """The loading list, a line for each compartment or product. Empty where the route's load says it all."""
        lines: list[str] = []
        for load in route.loads:
            amount = self.amounts({load["product"]: load["quantity"]})
            if pd.notna(load["compartment"]):
                lines.append(f"compartment {load['compartment']:.0f}: {amount}")
            elif self.names_products:
                lines.append(amount)
        return lines

    def _vehicle_name(self, route: Row) -> str:
        kind: str = "" if pd.isna(route["vehicle_type"]) else f" ({route['vehicle_type']})"
        return f"Vehicle {route['vehicle']}{kind}" + (f", {route['region']}" if len(self.depots) > 1 else "")


def _visit(rows: list[Row], site: Row) -> Visit:
    back = [row for row in rows if row["expected_retained"] > _NOTABLE_RETURN * row["quantity"]]
    quantities = {row["product"]: row["quantity"] for row in rows}
    return Visit(rows[0], site, quantities, {row["product"]: row["expected_retained"] for row in back})


def _wrapped(degrees: np.ndarray) -> np.ndarray:
    """The short way round the globe."""
    return (degrees + 180) % 360 - 180
