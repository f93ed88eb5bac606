"""Stock counts and tank levels: what a site held at some moment."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse.reading.inputs.dated.facts import BY_SITE, quantities
from warehouse.reading.inputs.dated.splitting import MERGED, splitting_column, summed_columns
from warehouse.reading.inputs.keys import group_numbers, without_repeats
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.dates import period_named, without_time
from warehouse.reading.values.words import plain

_PERIOD_ENDS: dict[str, Any] = {"month": pd.offsets.MonthEnd(0), "week": pd.Timedelta(days=6)}


def read_counts(table: Table) -> pd.DataFrame:
    """In the order of their clock times."""
    tanks = _from_tanks_to_sites(table)
    tanks += [Cells.of(table.layout.grid.columns[index]).codes[table.rows] for index in summed_columns(table)]
    frame = quantities(
        table, fields.site_ids(table, "site_id"), strays=table.kind == "levels", minute=fields.minutes(table)
    )
    frame["date"] = _closing_dates(table, frame["date"])
    if frame["minute"].notna().any():
        frame = frame.sort_values("minute", kind="stable")
    if tanks:
        frame = _summed(table, frame, {f"tank {number}": each[frame.index] for number, each in enumerate(tanks)})
    key = [*BY_SITE, "minute"]
    kept, overruled = without_repeats(frame, key)
    if len(overruled):
        header = splitting_column(table, frame.index, group_numbers(frame, key))
        told = f" differ in {header!r}" if header else ""
        table.warn(table.mask(overruled), "quantity", f"{MERGED}{told}: a later one is used instead of this")
    return kept


def _from_tanks_to_sites(table: Table) -> list[np.ndarray]:
    """Where the ids are tanks of `site_products`, put their sites and products in. Then gives [entry]: its tank."""
    listed, written = table.context.site_products, table.cells["site_id"]
    if listed is None or "tank_id" not in listed:
        return []
    tanks = listed.dropna(subset="tank_id").drop_duplicates("tank_id", keep=False).set_index("tank_id")
    texts = pd.Series(written.texts.to_pylist(), dtype="str")
    as_tanks, as_sites = texts.isin(tanks.index).sum(), sum(text in table.sites for text in texts)
    if not as_tanks or (as_tanks, "tank" in plain(table.headers.get("site_id", ""))) <= (as_sites, False):
        return []
    own = tanks.reindex(texts)
    table.cells["site_id"] = written.rewrite(pa.array(own["site_id"].fillna(own.index.to_series()), pa.string()))
    table.cells["product"] = written.rewrite(pa.array(own["product"].fillna(""), pa.string()))
    return [written.rewrite(written.texts).codes]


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


def _summed(table: Table, frame: pd.DataFrame, tanks: dict[str, np.ndarray]) -> pd.DataFrame:
    """Where a site has several tanks of a product: each date's last readings added up, if it has them all."""
    key = [name for name in BY_SITE if name in frame]
    parted = frame.assign(**tanks)
    parted["tank"] = group_numbers(parted, list(tanks))
    several = parted.groupby(key[1:], observed=True)["tank"].transform("nunique") > 1
    last = without_repeats(parted[several], [*key, "tank"])[0].reset_index(names="entry")
    sums = last.groupby(key, as_index=False, observed=True).agg(
        quantity=("quantity", "sum"), minute=("minute", "max"), tanks=("entry", "size"), entry=("entry", "first")
    )
    whole = sums["tanks"] >= np.ceil(sums.groupby(key[1:], observed=True)["tanks"].transform("median"))
    reason = "this date has fewer rows to add up than the site usually has; it was left out"
    table.warn(table.mask(sums.loc[~whole, "entry"].to_numpy()), "date", reason)
    return pd.concat([frame[~several], sums[whole].set_index("entry")[list(frame.columns)]])
