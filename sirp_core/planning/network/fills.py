"""Tanks with no demand and no readings on record. Each delivery that is reported is taken to have filled the tank."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.errors import InputError
from schemas.records import Records, positions
from sirp_core.forecast.fills import usage_of
from sirp_core.forecast.history import History
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.network.arrivals import day_numbers
from sirp_core.planning.network.levels import is_by_period, summed
from sirp_core.planning.network.regressors import regressor_tables
from sirp_core.planning.periods import DAY, Calendar

_FEWEST_FILLS = 3
"""Unless some tank has so many, such sites are merely new."""
_TOP_UP = 0.15
"""Of the usual time between a tank's deliveries. One that is followed so soon by another left it short."""
_AS_PLANNED = 0.002
"""A delivery within this share of what was committed stopped at the plan's quantity, and not at a full tank."""
_LIVE = dt.timedelta(days=31)
_DAYS_USED = 1100
_MARGIN = 2.0
"""Standard deviations of the use since a tank was last filled or counted."""
_MOST_MARGIN = 0.4
"""Of the room above `min_stock`."""


def with_fills(records: Records) -> Records:
    """With the `fills` of such tanks."""
    rows = records.delivered[(records.delivered["quantity"] > 0) & (records.delivered["date"] <= _today(records))]
    measured = [records.stock_of(each) for each in (records.demand, records.forecast, records.scenarios)]
    rows = rows.assign(stock=records.stock_of(rows))
    rows = rows[~rows["stock"].isin(np.concatenate([pd.unique(each) for each in measured]))]
    if rows.empty:
        return records
    terms = {"site_id": "first", "product": "first", "quantity": "sum"}
    drops = rows.groupby(["stock", "date"], as_index=False).agg(terms)
    if drops["stock"].value_counts().max() < _FEWEST_FILLS:
        return records

    stops = records.deliveries[records.deliveries["committed"]]
    totals = stops["quantity"].groupby([records.stock_of(stops), stops["date"]]).sum()
    planned = totals.reindex(pd.MultiIndex.from_frame(drops[["stock", "date"]])).to_numpy(float)
    until_next = -pd.Series(day_numbers(drops["date"])).groupby(drops["stock"]).diff(-1)
    is_topped_up = until_next < _TOP_UP * until_next.groupby(drops["stock"]).transform("median")
    is_part = is_topped_up | np.isclose(drops["quantity"], planned, rtol=_AS_PLANNED)
    fills = drops.assign(quantity=drops.groupby("stock")["quantity"].cumsum())[~is_part]
    fills["quantity"] -= fills.groupby("stock")["quantity"].shift(fill_value=0.0)
    return replace(records, fills=fills.assign(closing=np.nan, margin=0.0)[list(records.fills)])


def day_reached(records: Records) -> dt.date:
    """With fills alone, the first day that is not over: today, unless nothing on record is of these weeks."""
    newest = records.delivered["date"][records.delivered["date"] <= _today(records)].max().date()
    is_live = newest + _LIVE >= records.today or (records.regressors["date"] == _today(records) - DAY).any()
    return records.today if is_live else newest + DAY


def fill_table(records: Records, calendar: Calendar, first: dt.date, periods: int) -> Floats:
    """[site, period, product] of a region, as `History.fills`."""
    site, product = _places(records, records.fills)
    period = calendar.locate(records.fills["date"], first, periods)
    table = np.zeros((_is_site(records).sum(), periods + 1, max(len(records.products), 1)))
    np.add.at(table, (site, period, product), records.fills["quantity"])
    return np.where(table > 0, table, np.nan)[:, :periods]


def with_demand_from_fills(records: Records, calendar: Calendar, end: dt.date) -> Records:
    """A region's, with those tanks' demand before `end` as rows `from_levels`, and their `closing` and `margin`."""
    if records.fills.empty:
        return records
    demand = records.demand[~np.isin(records.stock_of(records.demand), records.stock_of(records.fills))]
    first = min(max(records.fills["date"].min().date(), end - _DAYS_USED * DAY), end - DAY)
    past = (end - first).days
    days = Calendar("day")
    # A fill on the day `end` has told what was used before it.
    table = fill_table(records, days, first, past + 1)
    capacity, min_stock = (_figures(records, name, table[:, 0].shape) for name in ("capacity", "min_stock"))
    if not capacity.any():
        raise InputError("With deliveries alone, sirp needs each tank's capacity. Add that column to the sites file.")
    regressors = regressor_tables(records, days, first, past + 1)
    series, history = History(table * np.nan, size=capacity, regressors=regressors, fills=table).in_series()
    usage = usage_of(history, series, past + 1)
    used = series.table(usage.demand)[:, :past]

    site, day, product = np.nonzero(np.isfinite(used))
    columns = {
        "date": np.datetime64(first, "ns") + day.astype("timedelta64[D]"),
        "site_id": records.sites["site_id"][_is_site(records)].to_numpy()[site],
        "product": np.array(records.products or [None], object)[product],
        "quantity": used[site, day, product],
    }
    rows = pd.DataFrame(columns).assign(sold_out=False, spread_over=1.0, known=True)
    rows = summed(rows, calendar) if is_by_period(demand[~demand["from_levels"]], calendar) else rows
    demand = pd.concat([demand, rows.drop(columns="known").assign(from_levels=True)], ignore_index=True)

    site, product = _places(records, records.fills)
    day = days.locate(records.fills["date"], first, past)
    that_day = np.pad(used, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan)[site, day, product]
    unseen = _since_last_seen(records, used, np.isfinite(table), first)
    margin = _MARGIN * usage.variation.reshape(capacity.shape) * unseen
    fills = records.fills.assign(
        closing=np.maximum(capacity[site, product] - that_day, 0.0),
        margin=np.minimum(margin, _MOST_MARGIN * (capacity - min_stock))[site, product],
    )
    return replace(records, demand=demand.astype({"site_id": "category", "product": "category"}), fills=fills)


def _since_last_seen(records: Records, used: Floats, is_fill: Flags, first: dt.date) -> Floats:
    """[site, product]: what was `used` since the tank was last filled or counted."""
    counts = pd.concat([records.stock, records.levels])
    site, product = _places(records, counts)
    day = Calendar("day").locate(counts["date"], first, is_fill.shape[1])
    seen = is_fill.copy()
    seen[tuple(np.array([site, day, product])[:, (site >= 0) & (day >= 0)])] = True
    is_seen_later = np.logical_or.accumulate(seen[:, :0:-1], axis=1)[:, ::-1]
    return np.nansum(used * ~is_seen_later, axis=1)


def _figures(records: Records, name: str, shape: tuple[int, ...]) -> Floats:
    site, product = _places(records, records.site_products)
    table = np.zeros(shape)
    table[site[site >= 0], product[site >= 0]] = records.site_products[name][site >= 0]
    return table


def _places(records: Records, rows: pd.DataFrame) -> tuple[Ints, Ints]:
    """Each row's site, negative for a depot, and its product."""
    site = positions(records.sites["site_id"][_is_site(records)], rows["site_id"])
    return site, positions(records.products, rows["product"]).clip(min=0)


def _is_site(records: Records) -> pd.Series:
    return records.sites["kind"] == "site"


def _today(records: Records) -> pd.Timestamp:
    return pd.Timestamp(records.today)
