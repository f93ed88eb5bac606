"""The deliveries that were made: those that are reported, and those committed to trucks that have not reported."""

import datetime as dt

import numpy as np
import pandas as pd

from schemas.records import Records
from schemas.settings.hours import DAY_MINUTES
from sirp_core.model.arrays import Floats, Ints
from sirp_core.model.tolerances import at_most
from sirp_core.planning.periods import Calendar

_OFF_SCHEDULE = 0.5
"""Days. A report that is this near to a stop's planned arrival is of that stop."""
_DROP = ["stock", "duty"]


def day_number(date: dt.date) -> int:
    """Events lie on a scale of days, on which a date begins at its number and closes at the next."""
    return int(np.datetime64(date, "D").astype(np.int64))


def day_numbers(dates: pd.Series) -> Ints:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def moments(rows: pd.DataFrame, untimed: float = 1.0) -> Floats:
    """A row with no clock time is `untimed` days into its date: by default, at the close."""
    return day_numbers(rows["date"]) + np.nan_to_num(rows["minute"].to_numpy(float) / DAY_MINUTES, nan=untimed)


def deliveries_made(records: Records, calendar: Calendar) -> pd.DataFrame:
    """A row for each drop.

    stock: as `Records.stock_of` numbers them.
    time: when it came, or was planned to; `timed` tells that a report gives it.
    duty: the first day of the period in which its truck set out. A night shift delivers on the next.
    quantity, reported: unless it is reported, that is what was committed, which may not have fitted.
    """
    stops = _committed_stops(records)
    reports = _reports(records, calendar)
    if len(stops) and len(reports):
        reports["duty"] = _duties(reports, stops)
        stops = _unreported(stops, reports)
    return pd.concat([reports, stops[reports.columns]], ignore_index=True)


def _committed_stops(records: Records) -> pd.DataFrame:
    rows = records.deliveries
    columns = {
        "stock": records.stock_of(rows),
        "time": (rows["arrival_time"].to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D"),
        "timed": False,
        "duty": day_numbers(rows["date"]),
        "quantity": rows["quantity"].to_numpy(float),
        "reported": False,
        "truck": rows.groupby(["region", "date", "vehicle"], observed=True).ngroup().to_numpy(),
        "known": rows["already_delivered"].to_numpy(float),
    }
    stops = pd.DataFrame(columns)
    return stops[rows["committed"].to_numpy() & (stops["stock"] >= 0)]


def _reports(records: Records, calendar: Calendar) -> pd.DataFrame:
    rows = records.delivered
    dates, position = np.unique(day_numbers(rows["date"]).astype("datetime64[D]"), return_inverse=True)
    columns = {
        "stock": records.stock_of(rows),
        "time": moments(rows, untimed=0.5),
        "timed": rows["minute"].notna().to_numpy(),
        "duty": np.array([day_number(calendar.floor(date)) for date in dates.tolist()], np.int64)[position],
        "quantity": rows["quantity"].to_numpy(float),
        "reported": True,
    }
    return pd.DataFrame(columns)


def _duties(reports: pd.DataFrame, stops: pd.DataFrame) -> pd.Series:
    """A drop after midnight is of the shift that left the evening before. A bare date may be that of the shift."""
    unplanned = ~pd.MultiIndex.from_frame(reports[_DROP]).isin(pd.MultiIndex.from_frame(stops[_DROP]))
    loose = reports.loc[reports["timed"] | unplanned, ["stock", "time"]].sort_values("time")
    planned = stops.assign(due=stops["time"]).sort_values("time")
    nearest = pd.merge_asof(loose, planned, on="time", by="stock", direction="nearest").set_axis(loose.index)
    duty = nearest.loc[(nearest["due"] - nearest["time"]).abs() <= _OFF_SCHEDULE, "duty"]
    return reports["duty"].clip(upper=duty.reindex(reports.index)).astype(np.int64)


def _unreported(stops: pd.DataFrame, reports: pd.DataFrame) -> pd.DataFrame:
    """The stops of the trucks that no report speaks for. One that has reported any stop made only those."""
    total = stops.join(reports.groupby(_DROP)["quantity"].sum().rename("total"), on=_DROP)["total"]
    # What had arrived before the plan was made says nothing of the plan's own stops.
    known = stops["known"]
    news = total.notna() & ~at_most(total.to_numpy(), known.to_numpy())
    drops = stops.groupby(_DROP)
    shared = drops["truck"].transform("min") != drops["truck"].transform("max")
    silent = ~stops["truck"].isin(stops.loc[news & ~shared, "truck"])

    # Where two trucks serve a site, a silent one brought what the site's report leaves to be brought, if that is much.
    missing = drops["quantity"].transform("sum") - (total - known.fillna(0.0))
    theirs = stops[silent].groupby(_DROP)["quantity"]
    share = (missing[silent] / theirs.transform("sum")).clip(upper=1.0)
    share = share.where(missing[silent] > theirs.transform("min") / 2, 0.0).where(news[silent], 1.0)
    stops = stops[silent].assign(quantity=stops["quantity"][silent] * share)
    return stops[stops["quantity"] > 0]
