"""A region's depots, sites and fleet, with all that the warehouse knows of them."""

import datetime as dt
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from schemas.notices import Notice, texts
from schemas.records import UNKNOWN, Records, positions
from schemas.settings.fleet import OwnTerms
from schemas.settings.hours import DAY_MINUTES, Hours, parse_hours
from schemas.settings.sections import Fleet, Settings
from sirp_core import Product, Route, Stop
from sirp_core.forecast.history import History
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, UNNAMED
from sirp_core.planning.local_time import LocalTime
from sirp_core.planning.network.arrivals import moment_of, moments
from sirp_core.planning.network.fills import with_demand_from_fills
from sirp_core.planning.network.geography import Geography, RoadMatrix, measure
from sirp_core.planning.network.levels import with_demand_from_levels
from sirp_core.planning.periods import DAY, Calendar, PeriodTable, to_periods

_READINGS_SPEAK_FOR = dt.timedelta(days=28)


@dataclass(frozen=True, eq=False)
class Network:
    """Holds its data, so it can be sent to a worker that has no workspace.

    As in an inner instance, arrays have a last axis for products even if there is only the unnamed one.
    """

    region: str
    settings: Settings
    records: Records
    calendar: Calendar
    next_start: dt.date | None
    """The period after the newest demand of any region."""
    products: tuple[Product, ...] = (UNNAMED,)
    roads: RoadMatrix | None = None
    further: tuple["Network", ...] = ()
    """The depots after the first, and the yards. Each is a network with no sites, and so has books of its own."""
    now: dt.datetime | None = None
    """The local time from which a run by the clock plans."""

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """The rows of `sites`, the depot first."""
        sites = self.records.sites
        return pd.concat([sites[sites["kind"] != "site"], sites[sites["kind"] == "site"]], ignore_index=True)

    @cached_property
    def places(self) -> pd.DataFrame:
        """The nodes, and then the further depots, as in an instance by the clock."""
        return pd.concat([self.nodes, *(depot.nodes for depot in self.further)], ignore_index=True)

    @cached_property
    def place_ids(self) -> tuple[str, ...]:
        return tuple(self.places["site_id"])

    @cached_property
    def node_ids(self) -> tuple[str, ...]:
        return tuple(self.nodes["site_id"])

    @property
    def site_ids(self) -> tuple[str, ...]:
        return self.node_ids[1:]

    @cached_property
    def product_ids(self) -> tuple[str | None, ...]:
        return tuple(product.id for product in self.products)

    @property
    def names_products(self) -> bool:
        return self.products != (UNNAMED,)

    @cached_property
    def sizes(self) -> Floats:
        return np.array([product.size for product in self.products], dtype=float)

    @cached_property
    def homes(self) -> list[str]:
        """The yards, and then the depots. Vehicles live at the first, unless they have a `home`."""
        places = self.places[self.places["kind"] != "site"]
        return places.sort_values("kind", ascending=False, kind="stable")["site_id"].tolist()

    @cached_property
    def own_fleet(self) -> dict[str, Any]:
        """The settings of the fleet that its depot's row overrules."""
        depot = self.nodes.iloc[DEPOT]
        count = {} if pd.isna(depot["vehicles"]) else {"vehicles": int(depot["vehicles"])}
        return count | ({} if np.isnan(depot["vehicle_capacity"]) else {"capacity": float(depot["vehicle_capacity"])})

    @cached_property
    def fleet(self) -> Fleet:
        """Where further depots have fleets of their own, and the settings no types, each fleet is a type."""
        fleet = self.settings.fleet_of(self.region)
        further = {depot.node_ids[DEPOT]: depot.own_fleet for depot in self.further if depot.own_fleet}
        if fleet.types or not further:
            return fleet.model_copy(update=self.own_fleet)
        first = self.node_ids[DEPOT] if self.own_fleet else fleet.home or self.homes[0]
        types = {home: OwnTerms(home=home, **own) for home, own in ({first: self.own_fleet} | further).items()}
        return fleet.model_copy(update={"types": types})

    @cached_property
    def between_places(self) -> Geography:
        return measure(self.places, self.records.distances, self.fleet.speed_kmh, self.roads)

    @cached_property
    def geography(self) -> Geography:
        """Between the nodes."""
        return self.between_places.among_first(len(self.nodes))

    @property
    def km(self) -> Floats:
        return self.geography.km

    @cached_property
    def hours(self) -> dict[int, Hours]:
        """By node, for the sites that are not always open."""
        stated = {node: parse_hours(text) for node, text in enumerate(self.nodes["hours"].fillna("")) if text}
        return {node: hours for node, hours in stated.items() if node != DEPOT and not hours.always}

    @cached_property
    def service_minutes(self) -> Floats:
        """[site]"""
        return self.nodes["service_minutes"].fillna(self.fleet.service_minutes).to_numpy(float)[1:]

    def with_records(self, **changes: Any) -> "Network":
        return replace(self, records=replace(self.records, **changes))

    def without(self, columns: list[str]) -> "Network":
        """The network as if the sites file had left these columns empty."""
        sites = self.records.sites.assign(**dict.fromkeys(columns, np.nan))
        further = tuple(depot.without(columns) for depot in self.further)
        return replace(self.with_records(sites=sites), further=further)

    def as_of(self, start: dt.date) -> "Network":
        """With demand from only those levels that a plan from `start` may know, and from fills up to then."""
        reached = self.next_start or start
        if start == reached or (start > reached and self.records.fills.empty):
            return self
        records = with_demand_from_levels(self.records, self.settings, start)
        return replace(self, records=with_demand_from_fills(records, self.calendar, start))

    # The clock.

    @property
    def newest_period(self) -> pd.Timestamp:
        """That of the newest demand. Earlier orders and absences bear on no plan."""
        return pd.Timestamp(self.calendar.shift(self.next_start, -1) if self.next_start else self.records.today)

    @cached_property
    def clock_inputs(self) -> tuple[str, ...]:
        """What in its inputs can be planned only by the clock."""
        records = self.records
        orders = records.orders[records.orders["date"] >= self.newest_period]
        depot = self.nodes.iloc[DEPOT]
        types = self.fleet.vehicle_types.values()
        used = {
            "several depots": bool(self.further),
            "drivers": len(records.drivers) > 0,
            "absences": not (records.absences["ends_at"] <= self.newest_period + DAY).all(),
            "a depot's hours, vehicle_types or service_minutes": depot[["hours", "vehicle_types"]].notna().any()
            or depot["service_minutes"] > 0,
            "minutes_per_unit": (self.nodes["minutes_per_unit"] > 0).any(),
            "a site's min_delivery": (records.site_products["min_delivery"] > 0).any(),
            "an order's from, until or at_most": orders[["opens", "closes", "at_most"]].notna().any(axis=None),
            "keeps_load": any(terms.keeps_load for terms in types),
            "cost_per_hour": any(terms.cost_per_hour for terms in types),
            "trading_hours": self.nodes["trading_hours"][1:].notna().any(),
        }
        return tuple(name for name, is_used in used.items() if is_used)

    @property
    def can_go_by_clock(self) -> bool:
        return self.calendar.period == "day" and self.settings.plan.formulation == "expected"

    @cached_property
    def by_clock(self) -> bool:
        """Whether its inputs need the clock, or tell when sites sell."""
        levels = self.records.levels
        is_recent = levels["date"] > levels["date"].max() - _READINGS_SPEAK_FOR
        tells_when = len(self.records.hourly_sales) > 0 or levels["minute"][is_recent].notna().any()
        return self.can_go_by_clock and bool(self.now or self.clock_inputs or tells_when)

    @property
    def time_now(self) -> float:
        """On the scale of days. Infinite unless the run has a `now`."""
        return moment_of(self.now) if self.now else np.inf

    def local_time(self, start: dt.date) -> LocalTime:
        return LocalTime(start, self.settings.schedule.timezone)

    def minutes_gone(self, start: dt.date) -> float:
        return max(self.local_time(start).elapsed_at(self.now), 0.0) if self.now else 0.0

    def at(self, now: dt.datetime) -> "Network":
        """To be planned by the clock from that moment, with no reading, count or delivery that is timed later."""
        records = self.records
        tables = {name: getattr(records, name) for name in ("levels", "stock", "delivered")}
        seen: dict[str, Any] = {name: rows[moments(rows, 0.0) <= moment_of(now)] for name, rows in tables.items()}
        today = min(records.today, now.date()) if now.time() > dt.time() else records.today
        records = replace(records, today=today, **seen)
        if len(records.levels) < len(self.records.levels):
            records = with_demand_from_levels(records, self.settings)
        records = with_demand_from_fills(records, self.calendar, now.date())
        return replace(self, records=records, now=now, further=tuple(depot.at(now) for depot in self.further))

    def worded(self, notices: Iterable[Notice], start: dt.date) -> tuple[str, ...]:
        """Each different message once, with the dates of a plan from `start` for its periods."""
        return texts(notices, partial(self.calendar.name, start))

    def series_name(self, site: int, product: int) -> str:
        return f"{self.site_ids[site]} ({self.product_ids[product]})" if self.names_products else self.site_ids[site]

    def series_names(self, chosen: Flags) -> list[str]:
        """`chosen` is [site, product]."""
        return [self.series_name(site, product) for site, product in np.argwhere(chosen)]

    # Rows as arrays.

    def node_of(self, ids: pd.Series) -> Ints:
        return positions(self.node_ids, ids)

    def product_of(self, rows: pd.DataFrame) -> Ints:
        """`UNKNOWN` for a row that is of none of the products, such as a plan's from before there were any."""
        return positions(self.product_ids, rows["product"]) if self.names_products else np.zeros(len(rows), np.int64)

    def figure(self, name: str) -> Floats:
        """[node, product]: a number of `site_products`, and 0 where the product is not stocked."""
        return self._by_node(self.records.site_products, self.records.site_products[name], 0.0)

    @cached_property
    def stocked(self) -> Flags:
        """[node, product]"""
        return self._by_node(self.records.site_products, True, False)

    @cached_property
    def margin(self) -> Floats:
        """[node, product]: how much less than is thought a tank may hold that has only fills. NaN for any other."""
        return self._by_node(self.records.fills, self.records.fills["margin"], np.nan)

    def _by_node(self, rows: pd.DataFrame, values: pd.Series | bool, elsewhere: float) -> np.ndarray:
        table = np.full((len(self.node_ids), len(self.product_ids)), elsewhere)
        table[self.node_of(rows["site_id"]), self.product_of(rows)] = values
        return table

    def totals(self, rows: pd.DataFrame, start: dt.date, periods: int) -> Floats:
        """[node, period, product]: the sum of the rows' quantities, NaN where there is no row."""
        shape = len(self.node_ids), periods, len(self.product_ids)
        index = np.array(
            [self.node_of(rows["site_id"]), self.calendar.locate(rows["date"], start, periods), self.product_of(rows)]
        )
        inside = (index >= 0).all(axis=0)
        cells = np.ravel_multi_index(tuple(index[:, inside]), shape)
        size = math.prod(shape)
        sums = np.bincount(cells, rows["quantity"].to_numpy(dtype=float)[inside], size)
        return np.where(np.bincount(cells, minlength=size), sums, np.nan).reshape(shape)

    def by_period(self, rows: pd.DataFrame, start: dt.date, periods: int) -> Floats:
        """[site, period, product]: rows of demand as whole periods. NaN where unknown, and 0 where not stocked."""
        return self._periods(rows, start, periods).quantity

    def _periods(self, rows: pd.DataFrame, start: dt.date, periods: int, absent_is_zero: bool = False) -> PeriodTable:
        # All products at once, since a rare one's own rows do not show which dates the history covers.
        sites, products = self.stocked[1:].shape
        site = self.node_of(rows["site_id"]) - 1
        product = self.product_of(rows)
        series = rows.assign(site_id=np.where((site >= 0) & (product >= 0), site * products + product, UNKNOWN))
        edges = self.calendar.dates(start, periods + 1)
        table = to_periods(series, range(sites * products), edges, missing="zero" if absent_is_zero else "unknown")
        quantity, sold_out = (
            values.reshape(sites, products, periods).transpose(0, 2, 1) for values in (table.quantity, table.sold_out)
        )
        return PeriodTable(np.where(self.stocked[1:, None], quantity, 0.0), sold_out, table.notices)

    # Demand and supply.

    def recorded(self, start: dt.date, periods: int) -> PeriodTable:
        return self._periods(self.records.demand, start, periods, self.settings.reading.missing == "zero")

    def recorded_before(self, before: dt.date) -> PeriodTable:
        first = self.first_recorded(before)
        return self.recorded(first, self.calendar.count(first, before))

    def first_recorded(self, latest: dt.date) -> dt.date:
        """The period of the oldest demand, or of `latest` if that is earlier."""
        dates = self.records.demand["date"]
        return self.calendar.floor(min(dates.min().date(), latest) if len(dates) else latest)

    def history(self, before: dt.date) -> History:
        table = self.recorded_before(before)
        stocked = None if self.stocked.all() else self.stocked[1:]
        size = self.figure("capacity")[1:]
        spread_over = self._spread_over(before, table.quantity.shape[1])
        return History(table.quantity, self.calendar.period, table.sold_out, size, before, stocked, None, spread_over)

    def _spread_over(self, before: dt.date, periods: int) -> Floats | None:
        """[site, period, product]: over how many periods the fall between two readings was shared out."""
        rows = self.records.demand[self.records.demand["spread_over"] > 1]
        if rows.empty:
            return None
        first = self.calendar.shift(before, -periods)
        days, count = (self.totals(rows.assign(quantity=each), first, periods) for each in (rows["spread_over"], 1))
        return np.maximum(days / count * DAY_MINUTES / self.calendar.minutes, 1)[1:]

    def demand(self, start: dt.date, periods: int) -> Floats:
        """[site, period, product]: what was recorded. NaN where unknown, and 0 where not stocked."""
        if self.settings.reading.missing != "zero":
            return self.recorded(start, periods).quantity
        # Whether an absent row is a zero depends on what was recorded earlier and later.
        end = self.calendar.shift(start, periods)
        first = self.first_recorded(start)
        known = self.recorded(first, self.calendar.count(first, max(end, self.next_start or end))).quantity
        return known[:, self.calendar.count(first, start) :][:, :periods]

    @cached_property
    def recent_sales(self) -> Floats:
        """[site, product]: over as many of the newest periods as a plan covers."""
        if self.next_start is None:
            return np.zeros(self.stocked[1:].shape)
        horizon = self.settings.plan.horizon
        first = self.calendar.shift(self.next_start, -horizon)
        return np.nansum(self.totals(self.records.demand, first, horizon)[1:], axis=1)

    def supply(self, start: dt.date, periods: int) -> Floats:
        """[period, product]: the supply file's rows, and in periods without one the depot's standing `supply`."""
        dated = self.totals(self.records.supply, start, periods)[DEPOT]
        return np.where(np.isnan(dated), np.nan_to_num(self.figure("supply")[DEPOT]), dated)

    # Earlier plans.

    def routes_in_force(self, start: dt.date, periods: int) -> tuple[Route, ...]:
        """What earlier plans have for these periods: committed routes, else the newest plan's look-ahead."""
        return self.routes_in(self.records.deliveries, start, periods)

    def routes_announced(self, start: dt.date) -> tuple[Route, ...]:
        """Those in force for the periods about to be committed, if they are of a plan with an earlier start."""
        rows = self.records.deliveries
        return self.routes_in(rows[rows["start_date"] < pd.Timestamp(start)], start, self.settings.plan.commit)

    def routes_in(self, rows: pd.DataFrame, start: dt.date, periods: int) -> tuple[Route, ...]:
        rows = rows.assign(period=self.calendar.locate(rows["date"], start, periods) + 1, product=self.product_of(rows))
        trips: dict[tuple[Any, ...], dict[tuple[int, str], Floats]] = defaultdict(dict)
        for row in rows[(rows["period"] > 0) & (rows["product"] >= 0)].to_dict("records"):
            stops = trips[row["date"], int(row["period"]), int(row["vehicle"]), int(row["trip"])]
            load = stops.setdefault((row["stop_number"], row["site_id"]), np.zeros(len(self.product_ids)))
            load[row["product"]] += row["quantity"]
        return tuple(
            Route(period, vehicle, tuple(Stop.of(site, self.product_ids, q) for (_, site), q in stops.items()), trip)
            for (_, period, vehicle, trip), stops in trips.items()
        )

    def is_committed(self, date: dt.date) -> bool:
        return bool((self.records.commitments["date"] == pd.Timestamp(date)).any())
