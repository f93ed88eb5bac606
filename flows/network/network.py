"""One depot, its sites and its fleet, with all that the warehouse knows of them."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby

import numpy as np
import pandas as pd

from flows.network.calendar import Calendar
from flows.network.geography import Geography, measure
from schemas.errors import InputError
from schemas.settings.base import suggestion
from schemas.settings.sections import Fleet, Settings
from sirp_core import Route, Stop
from sirp_core.arrays import Floats, Ints
from sirp_core.scenarios import History
from warehouse.reading import PeriodTable, to_periods
from warehouse.records import Records


@dataclass(frozen=True, eq=False)
class Network:
    """Holds its data, so it can be sent to a worker that has no workspace."""

    region: str
    settings: Settings
    records: Records
    calendar: Calendar
    next_start: dt.date | None
    """The period after the newest demand of any region."""

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """The rows of `sites`, the depot first."""
        sites = self.records.sites
        return pd.concat([sites[sites["kind"] == "depot"], sites[sites["kind"] != "depot"]], ignore_index=True)

    @cached_property
    def node_ids(self) -> tuple[str, ...]:
        return tuple(self.nodes["site_id"])

    @property
    def site_ids(self) -> tuple[str, ...]:
        return self.node_ids[1:]

    @cached_property
    def fleet(self) -> Fleet:
        depot = self.nodes.iloc[0]
        own = {} if pd.isna(depot["vehicles"]) else {"vehicles": int(depot["vehicles"])}
        own_size = {} if np.isnan(depot["vehicle_capacity"]) else {"capacity": float(depot["vehicle_capacity"])}
        return self.settings.fleet_of(self.region).model_copy(update=own | own_size)

    @cached_property
    def geography(self) -> Geography:
        return measure(self.nodes, self.records.distances, self.fleet.speed_kmh)

    @property
    def km(self) -> Floats:
        return self.geography.km

    def without(self, columns: list[str]) -> "Network":
        """The network as if the sites file had left these columns empty."""
        sites = self.records.sites.assign(**dict.fromkeys(columns, np.nan))
        return replace(self, records=replace(self.records, sites=sites))

    def column(self, name: str) -> Floats:
        """[node]: a number of the sites file."""
        return self.nodes[name].to_numpy(dtype=float, copy=True)

    def node_of(self, ids: pd.Series) -> Ints:
        return pd.Index(self.node_ids).get_indexer(pd.Index(ids))

    def totals(self, rows: pd.DataFrame, start: dt.date, periods: int, place: str = "site_id") -> Floats:
        """[node, period]: the sum of the rows' quantities, NaN where there is no row."""
        period = self.calendar.locate(rows["date"], start, periods)
        cells = self.node_of(rows[place])[period >= 0], period[period >= 0]
        sums = np.full((len(self.node_ids), periods), np.nan)
        sums[cells] = 0
        np.add.at(sums, cells, rows["quantity"].to_numpy()[period >= 0])
        return sums

    def recorded(self, start: dt.date, periods: int) -> PeriodTable:
        edges = self.calendar.dates(start, periods + 1)
        return to_periods(self.records.demand, self.site_ids, edges, missing=self.settings.reading.missing)

    def recorded_before(self, before: dt.date) -> PeriodTable:
        dates = self.records.demand["date"]
        first = self.calendar.floor(min(dates.min().date(), before) if len(dates) else before)
        return self.recorded(first, self.calendar.count(first, before))

    def history(self, before: dt.date) -> History:
        table = self.recorded_before(before)
        return History(table.quantity, self.calendar.period, table.sold_out, self.column("capacity")[1:], end=before)

    def demand(self, start: dt.date, periods: int) -> Floats:
        """[site, period]: what was recorded, NaN where unknown."""
        if self.settings.reading.missing == "zero":
            # Whether an absent row is a zero depends on what was recorded earlier and later.
            end = self.calendar.shift(start, periods)
            last = max(end, self.next_start or end)
            known = self.recorded_before(last).quantity
            back = self.calendar.count(start, last)
            padded = np.pad(known, ((0, 0), (back, 0)), constant_values=np.nan)
            return padded[:, padded.shape[1] - back :][:, :periods]
        return self.recorded(start, periods).quantity

    def supply(self, start: dt.date, periods: int) -> Floats:
        """[period]: the supply file's rows, and in periods without one the depot's standing `supply`."""
        dated = self.totals(self.records.supply, start, periods)[0]
        return np.where(np.isnan(dated), np.nan_to_num(self.column("supply")[0]), dated)

    def routes_in_force(self, start: dt.date, periods: int) -> tuple[Route, ...]:
        """What earlier plans have for these periods: committed routes, else the newest plan's look-ahead."""
        stops = self.records.deliveries
        stops = stops.assign(period=self.calendar.locate(stops["date"], start, periods) + 1)
        rows = stops[stops["period"] > 0].to_dict("records")
        return tuple(
            Route(int(period), int(vehicle), tuple(Stop(row["site_id"], row["quantity"]) for row in route))
            for (period, _, vehicle), route in groupby(rows, lambda row: (row["period"], row["date"], row["vehicle"]))
        )

    def is_committed(self, date: dt.date) -> bool:
        return bool((self.records.commitments["date"] == pd.Timestamp(date)).any())


def split_into_networks(records: Records, settings: Settings) -> list[Network]:
    regions = sorted(set(records.sites["region"]))
    if not regions:
        raise InputError("There are no sites. Name their file as data.sites in sirp.toml.")
    for name in sorted(settings.regions.keys() - regions):
        raise InputError(f"sirp.toml: regions.{name}: no site is in that region{suggestion(name, regions)}")
    dates = records.demand["date"]
    calendar = Calendar.of(settings.plan, dates)
    next_start = calendar.shift(dates.max().date(), 1) if len(dates) else None
    return [Network(region, settings, records.of_region(region), calendar, next_start) for region in regions]
