"""Demand from tank or shelf readings, on the dates that the recorded demand does not reach."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from schemas.records import Records
from schemas.settings.sections import Settings
from sirp_core.model.arrays import Floats, Ints
from sirp_core.planning.network.calendar import Calendar
from sirp_core.planning.stock.levels import Arrivals, demand_from_levels


def day_numbers(dates: pd.Series) -> Ints:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def reading_times(levels: pd.DataFrame) -> Floats:
    """On the scale of `day_numbers`, where a date closes at the next one's number."""
    return day_numbers(levels["date"]) + np.nan_to_num(levels["minute"].to_numpy(dtype=float) / 1440, nan=1.0)


def deliveries_made(records: Records, calendar: Calendar) -> pd.DataFrame:
    """date, site_id, product, quantity, confirmed: what was `delivered`, and in other periods what was committed."""
    columns = ["date", "site_id", "product", "quantity"]
    reported = pd.DatetimeIndex(sorted({calendar.floor(date) for date in records.delivered_dates}))
    planned = records.deliveries[records.deliveries["committed"] & ~records.deliveries["date"].isin(reported)]
    parts = [records.delivered[columns].assign(confirmed=True), planned[columns].assign(confirmed=False)]
    return pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)


def with_demand_from_levels(records: Records, settings: Settings, start: dt.date | None = None) -> Records:
    """With more rows of demand, marked `from_levels`. A plan from `start` sees no reading later than that morning."""
    if records.levels.empty:
        return records
    recorded = records.demand[~records.demand["from_levels"]]
    calendar, levels = Calendar.of(settings.plan, recorded["date"]), records.levels
    if start:
        levels = levels[reading_times(levels) < np.datetime64(start).astype(np.int64) + 0.5]
    by_period = calendar.period != "day" and len(recorded) > 0 and not _is_daily(recorded)
    rows = _daily_rows(replace(records, demand=recorded, levels=levels), calendar, by_period)
    if by_period:
        rows = _summed(rows, calendar)
    elif settings.reading.missing != "zero":
        rows = rows[rows["known"]]
    if len(rows):
        recorded = pd.concat([recorded, rows.drop(columns="known").assign(from_levels=True)], ignore_index=True)
    return replace(records, demand=recorded.astype({"site_id": "category", "product": "category"}))


def _daily_rows(records: Records, calendar: Calendar, by_period: bool) -> pd.DataFrame:
    stocks, moves = records.site_products, records.dispatches.assign(confirmed=True)
    # A period is dispatched once its readings are in, so only the next period's can show its transfers.
    following = {date: pd.Timestamp(calendar.shift(date.date(), 1)) for date in moves["date"].unique()}
    moves["date"] = pd.to_datetime(moves["date"].map(following))
    sent = moves.assign(site_id=moves["from_site"], quantity=-moves["quantity"])
    arrivals = pd.concat([deliveries_made(records, calendar), moves.assign(site_id=moves["to_site"]), sent])
    arrivals_of, levels_of, demand_of = (_rows_of(frame) for frame in (arrivals, records.levels, records.demand))
    arrival_day, arrived, confirmed = (
        day_numbers(arrivals["date"]),
        arrivals["quantity"].to_numpy(float),
        arrivals["confirmed"].to_numpy(bool),
    )
    times, quantities = reading_times(records.levels), records.levels["quantity"].to_numpy()
    recorded_days, none = day_numbers(records.demand["date"]), np.zeros(0, np.int64)

    found = []
    at_sites = stocks["site_id"].isin(records.sites.loc[records.sites["kind"] == "site", "site_id"])
    for number, stock in zip(np.flatnonzero(at_sites), stocks[at_sites].to_dict("records"), strict=True):
        key = stock["site_id"], stock["product"] if records.products else ""
        readings, days = levels_of.get(key, none), recorded_days[demand_of.get(key, none)]
        time, chosen = np.unique(times[readings], return_index=True)
        first, end = (days.min(), days.max() + 1) if len(days) else (0, 0)
        if by_period and len(days):
            end = np.datetime64(calendar.shift(days.max().astype("datetime64[D]").item(), 1)).astype(np.int64)
        if len(time) < 2 or (time[0] > first - 0.5 and time[-1] < end + 0.5):
            continue
        own = arrivals_of.get(key, none)
        its_own = Arrivals(arrival_day[own], arrived[own], confirmed[own])
        daily = demand_from_levels(time, quantities[readings[chosen]], its_own, stock["capacity"], stock["min_stock"])
        # The newest day stays even if a refill hides it: the next plan starts after it.
        daily.known[-1:] = True
        new = (daily.day < first) | (daily.day >= end)
        columns = np.full(len(new), number), daily.day, daily.quantity, daily.sold_out, daily.known
        found.append([column[new] for column in columns])
    nothing = [none, none, np.zeros(0), none > 0, none > 0]
    which, day, quantity, sold_out, known = (np.concatenate(parts) for parts in zip(nothing, *found, strict=True))
    rows = stocks[["site_id", "product"]].astype("str").iloc[which].reset_index(drop=True)
    return rows.assign(date=day.astype("datetime64[D]"), quantity=quantity, sold_out=sold_out, known=known)


def _rows_of(frame: pd.DataFrame) -> dict[tuple[str, str], Ints]:
    """The positions of each site's and product's rows. No product is the empty name."""
    groups = frame.groupby(["site_id", "product"], observed=True, dropna=False, sort=False).ngroup().to_numpy()
    order = np.argsort(groups, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1) if len(order) else []
    names = frame[["site_id", "product"]].iloc[[part[0] for part in parts]].astype("str").fillna("")
    return dict(zip(zip(names["site_id"], names["product"], strict=True), parts, strict=True))


def _is_daily(demand: pd.DataFrame) -> bool:
    return bool((np.diff(np.unique(day_numbers(demand["date"]))) < 3).any())


def _summed(rows: pd.DataFrame, calendar: Calendar) -> pd.DataFrame:
    """A row for each whole period, as the recorded demand has."""
    firsts = {date: pd.Timestamp(calendar.floor(date.date())) for date in rows["date"].unique()}
    periods = rows.assign(date=rows["date"].map(firsts)).groupby(["site_id", "product", "date"], dropna=False)
    sums = periods.agg(
        quantity=("quantity", "sum"), sold_out=("sold_out", "any"), known=("known", "size")
    ).reset_index()
    return sums[sums["known"] == sums["date"].map(lambda date: len(calendar.days(date.date())))]
