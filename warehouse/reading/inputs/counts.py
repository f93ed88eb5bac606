"""Stock counts and tank levels: what a site held at some moment."""

from typing import Any

import numpy as np
import pandas as pd

from warehouse.reading import fields
from warehouse.reading.inputs.facts import BY_SITE, quantities
from warehouse.reading.inputs.keys import group_numbers, without_repeats
from warehouse.reading.inputs.splitting import MERGED, splitting_column, summed_columns
from warehouse.reading.table import Table
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.dates import period_named, without_time

_PERIOD_ENDS: dict[str, Any] = {"month": pd.offsets.MonthEnd(0), "week": pd.Timedelta(days=6)}


def read_stock(table: Table) -> pd.DataFrame:
    """Of one date's counts, the latest by the clock."""
    return without_repeats(_readings(table), BY_SITE)[0].drop(columns="minute")


def read_levels(table: Table) -> pd.DataFrame:
    return _readings(table)


def _readings(table: Table) -> pd.DataFrame:
    """In the order of their clock times."""
    frame = quantities(
        table, fields.site_ids(table, "site_id"), strays=table.kind == "levels", minute=fields.minutes(table)
    )
    frame["date"] = _closing_dates(table, frame["date"])
    if frame["minute"].notna().any():
        frame = frame.sort_values("minute", kind="stable")
    if summed := summed_columns(table):
        return _summed(table, frame, summed)
    key = [*BY_SITE, "minute"]
    kept, overruled = without_repeats(frame, key)
    if len(overruled):
        header = splitting_column(table, frame.index, group_numbers(frame, key))
        told = f" differ in {header!r}" if header else ""
        table.warn(table.mask(overruled), "quantity", f"{MERGED}{told}: a later one is used instead of this")
    return kept


def _closing_dates(table: Table, dates: pd.Series) -> pd.Series:
    """A count for a month or a week is its closing stock."""
    written = table.cells["date"]
    written = written.rewrite(without_time(written.texts))
    named = written.lookup(period_named, object)[dates.index]
    period, days = table.context.settings.plan.period, dates.drop_duplicates()
    starts = (days.dt.day == 1).all() if period == "month" else days.dt.day_of_week.nunique() == 1
    if "demand" in table.context.read_as and period != "day" and starts:
        named[:] = period
    for name, length in _PERIOD_ENDS.items():
        if (rows := named == name).any():
            dates = dates.mask(rows, dates + length)
    return dates


def _summed(table: Table, frame: pd.DataFrame, columns: list[int]) -> pd.DataFrame:
    """Each date's last readings of a site's tanks, added up. A date that lacks one of them says nothing."""
    rows = table.rows[frame.index]
    parts = {str(index): Cells.of(table.layout.grid.columns[index]).codes[rows] for index in columns}
    last = without_repeats(frame.assign(**parts), [*BY_SITE, *parts])[0].reset_index(names="entry")
    key = [name for name in BY_SITE if name in last]
    sums = last.groupby(key, as_index=False, observed=True).agg(
        quantity=("quantity", "sum"), minute=("minute", "max"), tanks=("entry", "size"), entry=("entry", "first")
    )
    whole = sums["tanks"] >= np.ceil(sums.groupby(key[1:], observed=True)["tanks"].transform("median"))
    reason = "this date has fewer rows to add up than the site usually has; it was left out"
    table.warn(table.mask(sums.loc[~whole, "entry"].to_numpy()), "date", reason)
    return sums.loc[whole, list(frame.columns)]
