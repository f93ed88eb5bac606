"""Outside causes of demand, such as temperature, by date."""

from typing import Any

import numpy as np
import pandas as pd

from schemas.limits import MAX_REGRESSORS
from schemas.notices import Kind
from schemas.outputs import DEFAULT_REGION
from warehouse.reading.context import Context
from warehouse.reading.inputs.keys import BY_SITE, keep_last
from warehouse.reading.inputs.products import product_column
from warehouse.reading.issues import ReadingError, quoted
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.words import squash

KEY = [*BY_SITE, "region", "name"]

_OTHER_REGION = Kind("unknown_region", "rejected", "not a region of the sites file, which has {known}")


def read_regressors(table: Table) -> pd.DataFrame:
    """Values at several times of a date give their mean."""
    date, minute = fields.moments(table)
    site_id = fields.site_ids(table, "site_id", depots=False, optional=True)
    table.cells["name"] = table.cells["name"].renamed(str.casefold)
    name = fields.labels(table, "name")
    value = fields.numbers(table, "value", signed=True)
    table.skip(np.isnan(value) & ~table.rejected)
    columns: dict[str, Any] = {"date": date, "name": name, "site_id": site_id, "region": _regions(table)}
    columns |= product_column(table, optional=True)
    frame = table.frame(**columns, value=value, minute=np.zeros(len(date)) if minute is None else minute)
    frame = keep_last(table, frame, [*KEY, "minute"], "value")
    return frame.groupby(list(columns), as_index=False, observed=True, dropna=False)[["value"]].mean()


def limit_names(frame: pd.DataFrame, files: str, _: Context) -> pd.DataFrame:
    if len(names := sorted(frame["name"].unique())) > MAX_REGRESSORS:
        raise ReadingError(f"{files} has {len(names):,} regressors ({quoted(names)}); the limit is {MAX_REGRESSORS}.")
    return frame


def _regions(table: Table) -> pd.Categorical:
    """Null for all regions. Where the sites name none, a file that is about one region is about theirs."""
    known = sorted(set(table.sites.figures.get("region", pd.Series()).dropna()) - {DEFAULT_REGION})
    region = np.full(len(table.rows), None)
    if "region" in table.cells and (known or len(table.cells["region"].distinct(table.good)) > 1):
        cells = table.cells["region"]
        spelling = {squash(name): name for name in known}
        region = cells.lookup(lambda text: text if text in known else spelling.get(squash(text)), object)
        table.reject(pd.isna(region) & ~cells.empty, "region", _OTHER_REGION(known=quoted(known) or "none"))
    return pd.Categorical(region, pd.Index(known, dtype="str"))
