"""Drivers, and the absences of drivers and vehicles."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.limits import MAX_ABSENCES, MAX_SHIFTS, MAX_VEHICLES
from schemas.settings.hours import DAY_MINUTES, parse_hours
from warehouse.reading.inputs.keys import first_of_each
from warehouse.reading.inputs.sites import read_hours, read_vehicle_types, whole_numbers
from warehouse.reading.issues import ReadingError, quoted
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells

_FIGURES = ("cost_per_hour", "rest_hours", "max_driving_hours")
_TEXTS = ("driver_id", "region", "shift", "vehicle_types")
_MIDNIGHT = r".*[ t]0?0:00"
"""As a person writes it. A program that writes a bare date as midnight adds the seconds, and does so in every row."""


def read_drivers(table: Table) -> pd.DataFrame:
    """A driver may have several rows that differ only in the shift, as a roster has."""
    table.limit_rows(MAX_SHIFTS)
    driver_id = np.asarray(fields.labels(table, "driver_id"))
    region = _regions(table)
    table.reject(table.cells["shift"].empty, "shift", fields.MISSING(what="shift, such as mon-fri 05:00-15:00"))
    columns = {"shift": read_hours(table, "shift"), "vehicle_types": read_vehicle_types(table, region)}
    figures = {name: fields.numbers(table, name) for name in _FIGURES}
    table.reject(figures["max_driving_hours"] == 0, "max_driving_hours", fields.OUT_OF_RANGE(bounds="more than 0"))
    frame = table.frame(driver_id=driver_id, region=region, **columns, **figures).astype(dict.fromkeys(_TEXTS, "str"))
    rows = frame.groupby(["driver_id", "region"], dropna=False)
    frame = frame.fillna(rows[["vehicle_types", *_FIGURES]].transform("first"))
    frame["shift"] = rows["shift"].transform(lambda shifts: "; ".join(shifts.unique())).astype("str")
    for driver, shift in zip(frame["driver_id"], frame["shift"], strict=True):
        try:
            parse_hours(shift)
        except ValueError as error:
            raise ReadingError(f"{table.file}: the shifts of {driver!r} do not go together: {error}.") from None
    return first_of_each(table, frame.drop_duplicates(), ["driver_id", "region"])


def read_absences(table: Table) -> pd.DataFrame:
    """An `until` with no time of day includes its date."""
    table.limit_rows(MAX_ABSENCES)
    driver_id = fields.texts(table, "driver_id")
    vehicle = whole_numbers(table, "vehicle", True, 1, MAX_VEHICLES)
    nobody = pd.isna(driver_id) & np.isnan(vehicle) & ~table.rejected
    table.reject(nobody, None, fields.MISSING(what="driver_id or vehicle"))
    region = _regions(table)
    starts_at, ends_at = _spans(table)
    table.reject(ends_at <= starts_at, "until", fields.OUT_OF_RANGE(bounds="after the start"))
    frame = table.frame(driver_id=driver_id, vehicle=vehicle, region=region, starts_at=starts_at, ends_at=ends_at)
    return frame.astype({"driver_id": "str", "region": "str"})


def _regions(table: Table) -> np.ndarray:
    """None where the sites have only one."""
    known = sorted(set(table.sites.figures.get("region", pd.Series()).dropna()))
    region = fields.texts(table, "region")
    if len(known) < 2:
        return np.full(len(region), None)
    unknown = ~pd.Series(region).isin(known).to_numpy()
    name = "region" if "region" in table.cells else None
    table.reject(unknown, name, fields.MISSING(what=f"region of the sites file, which has {quoted(known)}"))
    return region


def _spans(table: Table) -> tuple[np.ndarray, np.ndarray]:
    """Both columns are read as one column of dates, so that either can show in which order they are written."""
    written = [table.cells[name].lookup(str, object) for name in ("from", "until")]
    cells = Cells.of(pa.array(np.concatenate(written), pa.string()))
    header = f"{table.headers['from']} or {table.headers['until']}"
    both = replace(table, rows=np.tile(table.rows, 2), cells={"date": cells}, headers={"date": header}, typed={})
    both.skip(~np.tile(table.active, 2) | cells.empty)
    date, minute = fields.moments(both)
    unread = np.logical_or(*both.rejected.reshape(2, -1))
    table.book(unread, fields.UNREADABLE.code)
    table.rejected |= unread
    table.reject(table.cells["from"].empty, "from", fields.MISSING(what="date"))
    begins, ends = np.nan_to_num(np.zeros(len(date)) if minute is None else minute).reshape(2, -1)
    until = table.cells["until"]
    first, last = date.reshape(2, -1)
    is_stamped = (ends > 0).any() & until.matching(".*:.*") & (last > first)
    minute = np.r_[begins, np.where(until.matching(_MIDNIGHT) | is_stamped | (ends > 0), ends, DAY_MINUTES)]
    starts_at, ends_at = (date + (60 * minute).round().astype("timedelta64[s]")).reshape(2, -1)
    return starts_at, ends_at
