"""The deliveries that were made: those that are reported, and those committed to trucks that have not reported."""

import datetime as dt

import numpy as np
import pandas as pd

from schemas.records import Records
from schemas.settings.hours import DAY_MINUTES
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.tolerances import at_most
from sirp_core.planning.periods import Calendar

_OFF_SCHEDULE = 0.5
"""Days. A report that is this near to a stop's planned arrival is of that stop."""
_NOON = 0.5


def day_number(date: dt.date) -> int:
    """Events lie on a scale of days, on which a date begins at its number and closes at the next."""
    return int(np.datetime64(date, "D").astype(np.int64))


def day_numbers(dates: pd.Series) -> Ints:
    return dates.to_numpy().astype("datetime64[D]").astype(np.int64)


def moment_of(time: dt.date) -> float:
    return float((np.datetime64(time, "s") - np.datetime64(0, "D")) / np.timedelta64(1, "D"))


def times_of(times: pd.Series) -> Floats:
    return (times.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def moments(rows: pd.DataFrame, untimed: float = 1.0) -> Floats:
    """A row with no clock time is `untimed` days into its date: by default, at the close."""
    return day_numbers(rows["date"]) + np.nan_to_num(rows["minute"].to_numpy(float) / DAY_MINUTES, nan=untimed)


def deliveries_made(records: Records, calendar: Calendar, awaited: float = np.inf) -> pd.DataFrame:
    """A row for each drop. Those planned for the time `awaited` or later may be yet to be reported.

    stock: as `Records.stock_of` numbers them.
    time: when it came, or was planned to; `timed` tells that a report gives it.
    duty: the first day of the period in which its truck set out. A night shift delivers on the next.
    quantity, reported: unless it is reported, that is what was committed, which may not have fitted.
    """
    stops = _committed_stops(records)
    reports = _reports(records, calendar)
    if stops.empty:
        return reports
    if len(reports):
        reports["duty"] = _duties(reports, stops)
        stops = _unreported(stops, reports, awaited)
    return pd.concat([reports, stops], join="inner", ignore_index=True)


def is_called_off(records: Records, stops: pd.DataFrame) -> Flags:
    """[stop]: its vehicle or its driver was away at its `arrival_time`."""
    off = np.zeros(len(stops), bool)
    absences = records.absences
    if absences.empty:
        return off
    time = times_of(stops["arrival_time"])
    spans = (times_of(pd.to_datetime(absences[name])) for name in ("starts_at", "ends_at"))
    region, vehicle, driver = (stops[name].to_numpy(object, na_value="") for name in ("region", "vehicle", "driver"))
    for absence, starts, ends in zip(absences.to_dict("records"), *spans, strict=True):
        during = np.flatnonzero((time >= starts) & ~(time >= ends))
        away = (vehicle[during] == absence["vehicle"]) | (driver[during] == absence["driver_id"])
        off[during] |= away & (pd.isna(absence["region"]) | (region[during] == absence["region"]))
    return off


def _committed_stops(records: Records) -> pd.DataFrame:
    rows = records.deliveries
    stock = records.stock_of(rows)
    duty = day_numbers(rows["date"])
    time = times_of(rows["arrival_time"])
    crew = (pd.factorize(rows[name])[0] for name in ("region", "vehicle", "driver"))
    settled = day_numbers(records.settled_periods["date"])
    by_reports_alone = np.isin(duty, settled[records.settled_periods["reported"].to_numpy(bool)])
    columns = {
        "stock": stock,
        "time": np.where(np.isin(duty, settled), np.minimum(time, duty + _NOON), time),
        "timed": False,
        "duty": duty,
        "quantity": rows["quantity"].to_numpy(float),
        "reported": False,
        "truck": _numbered(duty, *crew),
        "known": rows["already_delivered"].to_numpy(float),
    }
    is_driven = rows["committed"].to_numpy() & ~is_called_off(records, rows)
    return pd.DataFrame(columns)[is_driven & (stock >= 0) & ~by_reports_alone]


def _reports(records: Records, calendar: Calendar) -> pd.DataFrame:
    rows = records.delivered
    dates, position = np.unique(day_numbers(rows["date"]).astype("datetime64[D]"), return_inverse=True)
    columns = {
        "stock": records.stock_of(rows),
        "time": moments(rows, untimed=_NOON),
        "timed": rows["minute"].notna().to_numpy(),
        "duty": np.array([day_number(calendar.floor(date)) for date in dates.tolist()], np.int64)[position],
        "quantity": rows["quantity"].to_numpy(float),
        "reported": True,
    }
    return pd.DataFrame(columns)


def _duties(reports: pd.DataFrame, stops: pd.DataFrame) -> Ints:
    """A drop after midnight is of the shift that left the evening before. A bare date may be that of the shift."""
    reported, drop = _drops(reports, stops)
    loose = reports["timed"].to_numpy() | ~np.isin(reported, drop)
    planned = stops[["stock", "duty"]].assign(due=stops["time"]).sort_values("due")
    seen = reports.loc[loose, ["stock", "time"]].sort_values("time")
    nearest = pd.merge_asof(seen, planned, left_on="time", right_on="due", by="stock", direction="nearest")
    is_near = np.abs(nearest["due"].to_numpy() - nearest["time"].to_numpy()) <= _OFF_SCHEDULE
    duty = reports["duty"].to_numpy(copy=True)
    duty[seen.index[is_near]] = np.minimum(duty[seen.index[is_near]], nearest["duty"].to_numpy()[is_near])
    return duty


def _unreported(stops: pd.DataFrame, reports: pd.DataFrame, awaited: float) -> pd.DataFrame:
    """The stops of the trucks that no report speaks for. One that has reported any stop made only those."""
    reported, drop = _drops(reports, stops)
    quantity, known, truck = (stops[name].to_numpy() for name in ("quantity", "known", "truck"))
    total = np.bincount(reported, reports["quantity"], drop.max() + 1).astype(float)[drop]
    # What had arrived before the plan was made says nothing of the plan's own stops.
    news = np.isin(drop, reported) & ~at_most(total, known)
    trucks = pd.Series(truck).groupby(drop).transform("nunique").to_numpy()
    silent = ~np.isin(truck, truck[news & (trucks == 1)]) | (stops["time"].to_numpy() >= awaited)

    # Where two trucks serve a site, a silent one brought what the site's report leaves to be brought, if that is much.
    missing = np.bincount(drop, quantity)[drop] - (total - np.nan_to_num(known))
    smallest = pd.Series(np.where(silent, quantity, np.inf)).groupby(drop).transform("min").to_numpy()
    # A report is of the earliest stops, so what is missing is that of the latest.
    theirs = pd.Series(np.where(silent, quantity, 0.0))
    keys = [drop, np.nan_to_num(stops["time"].to_numpy())]
    at_once = theirs.groupby(keys).sum()
    from_then = at_once[::-1].groupby(level=0).cumsum().reindex(pd.MultiIndex.from_arrays(keys)).to_numpy()
    together = theirs.groupby(keys).transform("sum").to_numpy()
    share = np.clip(ratio(missing - (from_then - together), together, 0.0), 0.0, 1.0)
    left = quantity * np.select([~silent, ~news, missing > smallest / 2], [0.0, 1.0, share])
    return stops.assign(quantity=left)[left > 0]


def _drops(reports: pd.DataFrame, stops: pd.DataFrame) -> list[Ints]:
    """For the rows of each, a number that those of one stock and duty share."""
    keys = (np.concatenate([reports[name], stops[name]]) for name in ("stock", "duty"))
    return np.split(_numbered(*keys), [len(reports)])


def _numbered(*keys: Ints) -> Ints:
    """From 0, and equal where all the keys are."""
    numbers = np.zeros(len(keys[0]), np.int64)
    for key in keys:
        codes, different = pd.factorize(key)
        numbers = pd.factorize(numbers * len(different) + codes)[0]
    return numbers
