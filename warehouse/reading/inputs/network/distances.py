"""Road distances. A pair with no road is kept, as infinitely far."""

import numpy as np
import pandas as pd

from warehouse.reading.inputs.keys import keep_last
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.words import NO_VALUE

_NO_ROAD = r"\+?inf(?:inity|inite)?|∞|null|none|nan|#?n/?a|no[ _]?(?:road|route)|unreachable|zero_results"


def read_distances(table: Table) -> pd.DataFrame:
    origin, destination = fields.site_ids(table, "from_site"), fields.site_ids(table, "to_site")
    ids = origin.categories.union(destination.categories)
    start, end = (ids.get_indexer(each.categories)[each.codes] for each in (origin, destination))
    written, apart = table.cells["km"], start != end
    unjoined = written.matching(_NO_ROAD)
    table.skip(~apart & (unjoined | written.matching(f"|{NO_VALUE}")))
    km = fields.numbers(table, "km", among=~unjoined)
    timed = ~unjoined & ~table.cells["minutes"].matching(_NO_ROAD) if "minutes" in table.cells else True
    minutes = fields.numbers(table, "minutes", among=timed)

    measured = np.isfinite(km) & table.good & apart
    if table.layout.across and _is_triangle(start[measured], end[measured], len(ids)):
        unjoined &= ~np.isin(end * len(ids) + start, (start * len(ids) + end)[measured])
    # A spreadsheet saves a router's nulls as empty cells.
    reached = np.bincount(np.r_[start[measured], end[measured]], minlength=len(ids)) > 0
    unjoined |= written.empty & ~(reached[start] & reached[end]) & measured.any()
    km[unjoined] = minutes[unjoined] = np.inf
    if not table.layout.across:
        table.warn(written.empty & ~unjoined & ~table.rejected, "km", "empty; the row was left out")
    table.skip(np.isnan(km) & ~table.rejected)
    if (unjoined := unjoined & table.good).any():
        table.note(f"taken to mean that there is no road; such pairs: {unjoined.sum():,}", int(unjoined.argmax()), "km")
    frame = table.frame(from_site=origin, to_site=destination, km=km, minutes=minutes)
    return keep_last(table, frame, ["from_site", "to_site"], "km")


def _is_triangle(start: np.ndarray, end: np.ndarray, count: int) -> bool:
    """Each pair is given one way only, so the other half of the matrix is filler."""
    return len(start) > 1 and not np.isin(end * count + start, start * count + end).any()
