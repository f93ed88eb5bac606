"""Stock counts and tank levels: what a site held at some moment."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.notices import Kind
from warehouse.reading.inputs import keys
from warehouse.reading.inputs.facts import dated_columns
from warehouse.reading.inputs.products import NEGATIVE_STOCK, of_capacity
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells
from warehouse.reading.values.dates import period_named, without_time
from warehouse.reading.values.numbers import SHARES, unit_named
from warehouse.reading.values.words import plain

_PERIOD_ENDS: dict[str, Any] = {"month": pd.offsets.MonthEnd(0), "week": pd.Timedelta(days=6)}
_GAUGE_FAULTS = (-1, -9, -99, -999, -9999)

_TANK_MISSING = Kind(
    "tank_missing", "warning", "this date has fewer rows to add up than the site usually has; left out"
)


def read_counts(table: Table) -> pd.DataFrame:
    """In the order of their clock times."""
    ids = _from_tanks_to_sites(table)
    tanks = [table.spare(index).codes for index in keys.summed_columns(table)]
    columns = dated_columns(table, signed=True)
    quantity, share = _from_shares(table, columns, ids, several_tanks=bool(tanks))
    if table.kind == "levels":
        # A gauge may read a little below 0 when its tank is empty, and far below when it is out of order.
        faulty = np.isin(quantity, _GAUGE_FAULTS) | (quantity < -0.1 * np.nanmax(quantity, initial=0))
        table.reject(faulty, "quantity", fields.OUT_OF_RANGE(bounds="0 or more"))
    table.warn((quantity < 0) & table.good, "quantity", NEGATIVE_STOCK())
    frame = table.frame(**columns | {"quantity": quantity.clip(min=0), "share": share})
    tanks += [] if ids is None else [ids.codes]
    frame["date"] = _closing_dates(table, frame["date"])
    if frame["minute"].notna().any():
        frame = frame.sort_values("minute", kind="stable")
    if tanks:
        frame = _summed(table, frame, {f"tank {number}": each[frame.index] for number, each in enumerate(tanks)})
    key = [*keys.BY_SITE, "minute"]
    splitter = None
    if len(keys.without_repeats(frame, key)[1]):
        splitter = keys.splitting_column(table, frame.index, keys.group_numbers(frame, key))
    return keys.keep_last(table, frame, key, "quantity", f" and another {splitter.header!r}" if splitter else "")


def _from_shares(
    table: Table, columns: dict[str, Any], tanks: Cells | None, *, several_tanks: bool
) -> tuple[np.ndarray, np.ndarray]:
    """[entry]: its quantity, and the share of the capacity if that is what the file gives."""
    written = columns["quantity"]
    unit = fields.unit_of(table, "quantity", SHARES)
    shares = np.full(len(written), SHARES[unit] if unit else np.nan)
    if "unit" in table.cells:
        shares[table.cells["unit"].lookup(lambda text: unit_named(text, SHARES), bool)] = SHARES["%"]
    if np.isfinite(shares).any():
        capacity = np.full(len(written), np.nan) if several_tanks else _capacities(table, columns, tanks)
        shares *= written
        return np.where(np.isnan(shares), written, of_capacity(table, "quantity", shares, capacity)), shares
    levels = written[table.good]
    doubtful = table.kind == "levels" and not table.options.unit_of("levels") and len(levels) >= 3
    # A few low readings may be true, but hardly in tanks that are all so large.
    large = 500 if len(levels) >= 10 else 5000
    if doubtful and 0 < levels.max() <= 100 and (_capacities(table, columns, tanks)[table.good] >= large).mean() > 0.5:
        remedy = table.remedy("unit", "%" if levels.max() > 1 else "share", "quantity")
        table.refuse(
            f"{table.file}: no level is above {levels.max():g}, in tanks of {large:,} or more, so they may be percent. "
            f"Say which in sirp.toml: {remedy}.",
            remedy,
        )
    return written, shares


def _capacities(table: Table, columns: dict[str, Any], tanks: Cells | None) -> np.ndarray:
    """[entry]: that of its tank, or else of its site's store of the product. NaN where no file gives it."""
    site_id = np.asarray(columns["site_id"])
    listed = table.context.site_products
    capacity = table.sites.figures.reindex(site_id, columns=["capacity"])["capacity"].to_numpy(float)
    if listed is None or "capacity" not in listed:
        return capacity
    if tanks is not None:
        return tanks.lookup(listed.set_index("tank_id")["capacity"].to_dict().get, float)
    key = [name for name in ("site_id", "product") if name in columns]
    stores = listed.groupby(key, as_index=False)["capacity"].sum(min_count=1)
    own = pd.DataFrame({name: columns[name].astype("str") for name in key}).merge(stores, how="left")["capacity"]
    return np.where(own.isna(), capacity, own)


def _from_tanks_to_sites(table: Table) -> Cells | None:
    """Where the ids are tanks of `site_products`, put their sites and products in. Then gives the tanks."""
    listed = table.context.site_products
    written = table.cells["site_id"]
    if listed is None or "tank_id" not in listed:
        return None
    tanks = listed.dropna(subset="tank_id").drop_duplicates("tank_id", keep=False).set_index("tank_id")
    texts = pd.Series(written.texts.to_pylist(), dtype="str")
    as_tanks = texts.isin(tanks.index).sum()
    as_sites = sum(text in table.sites for text in texts)
    if not as_tanks or (as_tanks, "tank" in plain(table.headers.get("site_id", ""))) <= (as_sites, False):
        return None
    own = tanks.reindex(texts)
    table.cells["site_id"] = written.rewrite(pa.array(own["site_id"].fillna(own.index.to_series()), pa.string()))
    table.cells["product"] = written.rewrite(pa.array(own["product"].fillna(""), pa.string()))
    return written.rewrite(written.texts)


def _closing_dates(table: Table, dates: pd.Series) -> pd.Series:
    """A count for a month or a week is its closing stock."""
    written = table.cells["date"]
    written = written.rewrite(without_time(written.texts))
    named = written.lookup(period_named, object)[dates.index]
    period = table.context.settings.plan.period
    days = dates.drop_duplicates()
    starts = (days.dt.day == 1).all() if period == "month" else days.dt.day_of_week.nunique() == 1
    if "demand" in table.context.read_as and period != "day" and starts:
        named[:] = period
    for name, length in _PERIOD_ENDS.items():
        if (rows := named == name).any():
            dates = dates.mask(rows, dates + length)
    return dates


def _summed(table: Table, frame: pd.DataFrame, tanks: dict[str, np.ndarray]) -> pd.DataFrame:
    """Where a site has several tanks of a product: each date's last readings added up, if it has them all."""
    key = [name for name in keys.BY_SITE if name in frame]
    parted = frame.assign(**tanks)
    parted["tank"] = keys.group_numbers(parted, list(tanks))
    several = parted.groupby(key[1:], observed=True)["tank"].transform("nunique") > 1
    last = keys.without_repeats(parted[several], [*key, "tank"])[0].reset_index(names="entry")
    sums = last.groupby(key, as_index=False, observed=True).agg(
        quantity=("quantity", "sum"),
        share=("share", "mean"),
        minute=("minute", "max"),
        tanks=("entry", "size"),
        entry=("entry", "first"),
    )
    whole = sums["tanks"] >= np.ceil(sums.groupby(key[1:], observed=True)["tanks"].transform("median"))
    table.drop(table.mask(sums.loc[~whole, "entry"].to_numpy()), "date", _TANK_MISSING())
    return pd.concat([frame[~several], sums[whole].set_index("entry")[list(frame.columns)]])
