"""One run's published rows, joined as the report and the exports both need them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
import pandas as pd

from schemas import wording
from schemas.wording import ONE_PRODUCT

Row = dict[Any, Any]
_ROUTE = ["date", "region", "vehicle", "trip"]
_route_of = itemgetter(*_ROUTE)
_DUTY = ["date", "region", "vehicle", "duty"]
_STEPS = {"day": pd.DateOffset(days=1), "week": pd.DateOffset(weeks=1), "month": pd.DateOffset(months=1)}
_NOTABLE_RETURN = 0.05
"""The share of a stop's quantity from which its expected return is shown."""


@dataclass(frozen=True, eq=False)
class StopRows:
    """Of `deliveries` or of `duty_stops`: one for each product."""

    rows: list[Row]
    site: Row

    @property
    def row(self) -> Row:
        return self.rows[0]

    @cached_property
    def quantities(self) -> dict[str, float]:
        """By product."""
        return {row["product"]: row["quantity"] for row in self.rows}

    @property
    def moved(self) -> dict[str, float]:
        """Without the products that only stay aboard."""
        return {product: quantity for product, quantity in self.quantities.items() if quantity}

    @property
    def retained(self) -> dict[str, float]:
        """Of a delivery, by product: what is expected to come back, where that is much."""
        back = (row for row in self.rows if row["expected_retained"] > _NOTABLE_RETURN * row["quantity"])
        return {row["product"]: row["expected_retained"] for row in back}

    @property
    def pause(self) -> str:
        """Of a duty's stop: what is taken on the way there, if anything."""
        breaks = [wording.counted(self.row["breaks"], "break")] if self.row["breaks"] else []
        return " and ".join([*breaks, *(["the night's rest"] if self.row["overnight"] else [])])


@dataclass(frozen=True, eq=False)
class DutyRows:
    vehicle_name: str
    row: Row
    """Of `duties`."""
    stops: list[StopRows]

    @property
    def crew(self) -> str:
        """The driver, or else the vehicle."""
        return self.row["driver"] if pd.notna(self.row["driver"]) else self.vehicle_name


@dataclass(frozen=True, eq=False)
class Itinerary(DutyRows):
    """One trip. Its `row` is of `routes`."""

    name: str
    """With the trip's number, if the vehicle makes several."""
    loads: list[Row]
    """Of `loading_list`."""
    path: list[str]
    """The ids that it passes, from where it leaves to where it is back."""
    depot: str | None
    """Where it leaves from."""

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


class RunTables:
    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """`tables` is a run as `read_run` gives it."""
        self.tables = {name: _prepared(frame) for name, frame in tables.items()}
        self.run = self["runs"].iloc[0]
        self.warnings: list[str] = self.run["warnings"].splitlines() if pd.notna(self.run["warnings"]) else []
        self.step = _STEPS[self.run["period"]]
        self.dates = pd.date_range(self.run["start_date"], periods=int(self.run["horizon"]), freq=self.step)
        self.span = wording.counted(len(self.dates), self.run["period"])
        self.deliveries = self["deliveries"].sort_values([*_ROUTE, "stop_number"], kind="stable", ignore_index=True)
        self.routes = self["routes"].sort_values(_ROUTE, ignore_index=True)
        self.metrics = self["run_metrics"].pivot(index="region", columns="metric", values="value")

        planned = pd.concat([self[name][["site_id", "product", "unit"]] for name in ("stock_projection", "deliveries")])
        products = planned.drop_duplicates("product")
        self.units: dict[str, str] = dict(zip(products["product"], products["unit"].fillna(""), strict=True))
        """For each product, in the run's order, its unit or an empty text."""
        self.names_products = any(product != ONE_PRODUCT for product in self.units)

        sites = self["sites"].set_index("site_id")
        self.sites = sites.reindex(sites.index.append(pd.Index(planned["site_id"].unique()).difference(sites.index)))
        """By id. A site that has left the sites file since the run is still here, with nothing known of it."""
        self.depots = {region: str(site) for site, region in sites.loc[sites["kind"] == "depot", "region"].items()}
        self.geographic = bool(sites["latitude"].notna().any())
        self.coordinates = ["latitude", "longitude"] if self.geographic else ["x", "y"]
        self.axes = self.coordinates[::-1] if self.geographic else self.coordinates
        """How far east, and how far north."""

    def __getitem__(self, name: str) -> pd.DataFrame:
        return self.tables[name]

    def period_name(self, date: pd.Timestamp, long: bool = False) -> str:
        return wording.period_name(date, self.run["period"], long)

    def amounts(self, quantities: Mapping[str, float], estimate: bool = False) -> str:
        in_order = {product: quantities[product] for product in self.units if product in quantities}
        return wording.amounts(in_order, self.units, estimate)

    @cached_property
    def itineraries(self) -> list[Itinerary]:
        stops = self._stops(self.deliveries, _ROUTE)
        loads = defaultdict(list)
        for load in self["loading_list"].to_dict("records"):
            loads[_route_of(load)].append(load)
        last_trips = self.routes.groupby(_ROUTE[:-1])["trip"].transform("max")
        paths: dict[tuple[Any, ...], list[str]] = defaultdict(list)
        for duty in self.duties:
            for call, following in pairwise(duty.stops):
                path = paths[_route_of(call.row)]
                path += [*([] if path else [call.row["site_id"]]), following.row["site_id"]]
        itineraries = []
        for row, last_trip in zip(self.routes.to_dict("records"), last_trips, strict=True):
            vehicle = self._vehicle_name(row)
            key = _route_of(row)
            name = f"{vehicle}, trip {row['trip']}" if last_trip > 1 else vehicle
            name += f", {row['driver']}" if pd.notna(row["driver"]) else ""
            depot = paths[key][0] if key in paths else self.depots.get(row["region"])
            ends = [] if depot is None else [depot]
            path = paths.get(key) or [*ends, *(stop.row["site_id"] for stop in stops[key]), *ends]
            itineraries.append(Itinerary(vehicle, row, stops[key], name, loads[key], path, depot))
        return itineraries

    @cached_property
    def duties(self) -> list[DutyRows]:
        """Of the regions that are planned by the clock, in the order in which they start."""
        rows = self["duty_stops"]
        stops = self._stops(rows[rows["region"].isin(self.by_clock) & rows["site_id"].isin(self.sites.index)], _DUTY)
        duties = self["duties"].sort_values("starts_at").to_dict("records")
        return [
            DutyRows(self._vehicle_name(row), row, own) for row in duties if (own := stops[itemgetter(*_DUTY)(row)])
        ]

    @cached_property
    def by_clock(self) -> list[str]:
        """The regions that are planned so."""
        return self["hourly_stock"]["region"].unique().tolist()

    def itinerary_of(self, row: Row) -> Itinerary:
        return next(route for route in self.itineraries if _route_of(route.row) == _route_of(row))

    def itineraries_on(self, date: pd.Timestamp) -> list[Itinerary]:
        return [route for route in self.itineraries if route.row["date"] == date]

    def loading(self, route: Itinerary) -> list[str]:
        """The loading list, a line for each compartment or product. Empty where the route's load says it all."""
        by_product = [self.amounts({load["product"]: load["quantity"]}) for load in route.loads if self.names_products]
        return self.compartments(route) or by_product

    def compartments(self, route: Itinerary) -> list[str]:
        return [
            f"compartment {load['compartment']:.0f}: {self.amounts({load['product']: load['quantity']})}"
            for load in route.loads
            if pd.notna(load["compartment"])
        ]

    def _stops(self, rows: pd.DataFrame, keys: list[str]) -> dict[tuple[Any, ...], list[StopRows]]:
        """Of each trip or duty that `keys` name, in their order."""
        sites = self.sites.to_dict("index")
        stops = defaultdict(list)
        order = [*keys, "stop_number"]
        for key, group in groupby(rows.sort_values(order, kind="stable").to_dict("records"), itemgetter(*order)):
            own = list(group)
            stops[key[:-1]].append(StopRows(own, sites[own[0]["site_id"]]))
        return stops

    def _vehicle_name(self, route: Row) -> str:
        kind: str = "" if pd.isna(route["vehicle_type"]) else f" ({route['vehicle_type']})"
        return f"Vehicle {route['vehicle']}{kind}" + (f", {route['region']}" if len(self.depots) > 1 else "")


def _prepared(frame: pd.DataFrame) -> pd.DataFrame:
    """With dates of one type, and `ONE_PRODUCT` for a null product."""
    types = {"date": "datetime64[ns]", "product": "str", "unit": "str"}
    return frame.astype({name: types[name] for name in types if name in frame}).fillna({"product": ONE_PRODUCT})
