"""A region's rows of `regressors` as tables by period."""

import datetime as dt

import numpy as np
import pandas as pd

from schemas.records import Records, positions
from sirp_core.forecast.unknowns import ratio
from sirp_core.model.arrays import Floats
from sirp_core.planning.periods import Calendar

_WILD = 15
"""A value so many times the usual range from the median is a slip, or a code for none, such as -9999."""
_USUAL = (0.05, 0.95)


def regressor_tables(records: Records, calendar: Calendar, first: dt.date, periods: int) -> dict[str, Floats]:
    """By name, the means [site, period, product], with one site or product where no row names any. NaN is unknown.

    A site's own value beats its region's, and that the one for all. So does a product's own.
    """
    sites = records.sites[records.sites["kind"] == "site"]
    rows = records.regressors
    rows = rows[rows["region"].isna() | rows["region"].isin(set(sites["region"]))]
    rows = rows.assign(
        site=positions(sites["site_id"], rows["site_id"]),
        period=calendar.locate(rows["date"], first, periods),
        product=positions(records.products, rows["product"]),
        regional=rows["region"].notna(),
    )[rows["product"].isna() | rows["product"].isin(records.products)]
    tables = {}
    for name, own in rows.groupby("name", observed=True):
        site_count = len(sites) if (own["site"] >= 0).any() else 1
        table = np.full((site_count, periods, len(records.products) if (own["product"] >= 0).any() else 1), np.nan)
        inside = own[(own["period"] >= 0) & ~_is_wild(own)]
        ranks = [inside["site"] >= 0, inside["regional"], inside["product"] >= 0]
        for (by_site, _, by_product), part in inside.groupby(ranks):
            means = _means(part, (len(table) if by_site else 1, periods, table.shape[2] if by_product else 1))
            table = np.where(np.isnan(means), table, means)
        tables[str(name)] = table
    return tables


def _is_wild(rows: pd.DataFrame) -> pd.Series:
    values = rows.groupby(["site", "product"])["value"]
    low, high = (values.transform("quantile", share) for share in _USUAL)
    # One that mostly rests, as rain or a discount does, has no usual range.
    median = values.transform("median")
    return ((rows["value"] - median).abs() > _WILD * (high - low)) & (low < median) & (median < high)


def _means(rows: pd.DataFrame, shape: tuple[int, int, int]) -> Floats:
    cells = np.ravel_multi_index(tuple(rows[["site", "period", "product"]].to_numpy().clip(min=0).T), shape)
    sums, counts = (np.bincount(cells, weights, np.prod(shape)) for weights in (rows["value"], np.ones(len(rows))))
    return ratio(sums.astype(float), counts.astype(float), np.nan).reshape(shape)
