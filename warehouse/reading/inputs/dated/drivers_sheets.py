"""sirp's own export, once what was delivered has been written into it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from warehouse.reading.exports import COLUMNS
from warehouse.reading.formats import Grid
from warehouse.reading.formats.grid import transpose

_HEADER = ("date", "site_id", "product", "delivered", "vehicle", "trip")
_TICKS = {"ok", "yes", "true", "\u2713", "\u2714", "\u221a", "="}


def filled_in(sheets: Sequence[Grid]) -> Grid:
    """The stops of the dates for which anything is written. A tick is the planned quantity, and an empty cell is 0."""
    stops = [
        (sheet.lines[index], dict(zip(COLUMNS, sheet.row(index), strict=True)))
        for sheet in sheets
        for index in range(1, len(sheet.lines))
    ]
    dates = {stop["date"] for _, stop in stops if stop["delivered"]}
    stops = [(line, stop) for line, stop in stops if stop["date"] in dates]
    empty = [(line, stop) for line, stop in stops if not stop["delivered"]]
    remark = None if dates else "is sirp's own export, with nothing written under Delivered; nothing was loaded from it"
    if empty:
        line, stop = empty[0]
        remark = (
            f"has stops with nothing written under Delivered, which are taken to have got nothing: {len(empty):,}, "
            f"the first on line {line} ({stop['date']}, {stop['site_id']})"
        )
    for _, stop in stops:
        stop["delivered"] = stop["quantity"] if stop["delivered"].casefold() in _TICKS else stop["delivered"] or "0"
    rows = [_HEADER, *([stop[name] for name in _HEADER] for _, stop in stops)]
    columns = [pa.chunked_array([column]) for column in transpose(rows, len(_HEADER))]
    lines = np.array([sheets[0].lines[0], *(line for line, _ in stops)], dtype=np.int32)
    return replace(sheets[0], columns=columns, lines=lines, merged=(), remark=remark)
