"""sirp's own deliveries.csv and drivers.xlsx: safe to open, and read back once they are edited or filled in."""

import re
from collections.abc import Sequence
from dataclasses import replace
from operator import itemgetter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.files import write_file
from schemas.notices import Kind
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.formats.grid import transpose

COLUMNS = ("run_id", "region", "date", "vehicle", "trip", "stop_number", "site_id", "product", "quantity", "delivered")
SHEET_HEADERS = {
    "vehicle": "Vehicle",
    "trip": "Trip",
    "stop_number": "Stop",
    "site_id": "Site",
    "product": "Product",
    "quantity": "Quantity",
    "delivered": "Delivered",
}
"""What the drivers' workbook calls them. There the date is the sheet's name, and the run is named above the headers."""
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
"""In a CSV file, text that begins so has an apostrophe before it."""

_CSV_MARKS = {"run_id", "vehicle", "stop_number", "site_id"}
_SHEET_MARKS = {SHEET_HEADERS[name] for name in ("vehicle", "stop_number", "site_id")}
_SHEET_RUN = re.compile(r"\bRun (\S+)\.$")
_HEADER = ("date", "site_id", "product", "delivered", "vehicle", "trip")
_TICKS = {"ok", "yes", "true", "\u2713", "\u2714", "\u221a", "="}
_NOTHING_WRITTEN = Kind("not_filled_in", "warning", "is sirp's own export, with nothing written under Delivered")
_STOPS_EMPTY = Kind(
    "stop_not_filled_in",
    "warning",
    "has stops with nothing written under Delivered, which are taken to have got nothing: {stops:,}, the first on "
    "line {first} ({date}, {site})",
)


def read_export(path: Path, file: str | None = None) -> pd.DataFrame | None:
    """`place` (the sheet), `line`, `separator` and `COLUMNS` as written, row by row. None for any other file."""
    grids = plain_grids(read_grids(path, file or path.name, None, _CSV_MARKS.__contains__))
    if grids is None:
        return None
    frames = [
        pa.table(grid.columns, names=COLUMNS)
        .to_pandas()
        .assign(place=grid.sheet or "", line=grid.lines, separator=grid.separator or "")
        .iloc[1:]
        for grid in grids
    ]
    return pd.concat(frames, ignore_index=True)


def plain_grids(grids: Sequence[Grid]) -> list[Grid] | None:
    """Each exported sheet as a header of `COLUMNS` and its stops, on the lines they had. None for any other file."""
    return [plain for grid in grids if (plain := _plain(grid))] or None


def _plain(grid: Grid) -> Grid | None:
    run_id = None
    for index, cells in enumerate(grid.head()):
        if set(cells) >= _CSV_MARKS:
            return _stops(grid, index, {name: cells.index(name) for name in COLUMNS if name in cells}, {})
        if run_id and set(cells) >= _SHEET_MARKS:
            places = {name: cells.index(header) for name, header in SHEET_HEADERS.items() if header in cells}
            return _stops(grid, index, places, {"run_id": run_id, "date": grid.sheet or ""})
        if grid.sheet and cells and (named := _SHEET_RUN.search(cells[0])):
            run_id = named[1]
    return None


def _stops(grid: Grid, header: int, places: dict[str, int], shared: dict[str, str]) -> Grid:
    rows = [list(COLUMNS)]
    kept = [header]
    for index in range(header + 1, len(grid.lines)):
        cells = grid.row(index)
        row = shared | {name: cells[place] for name, place in places.items()}
        # A route's heading and its loading list have text in the first column only.
        if any(row.get(name) for name in ("site_id", "quantity", "delivered")):
            rows.append([row.get(name, "") if shared else _unguarded(row.get(name, "")) for name in COLUMNS])
            kept.append(index)
    columns = [pa.chunked_array([column]) for column in transpose(rows, len(COLUMNS))]
    return replace(grid, columns=columns, lines=grid.lines[np.array(kept)], widths=None)


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and text[1:].startswith(FORMULA_STARTS) else text


def filled_in(sheets: Sequence[Grid]) -> Grid:
    """The stops of the vehicles that have reported. A tick is the planned quantity, and an empty cell is 0."""
    stops = [
        (sheet.lines[index], dict(zip(COLUMNS, sheet.row(index), strict=True)))
        for sheet in sheets
        for index in range(1, len(sheet.lines))
    ]
    duty = itemgetter("region", "date", "vehicle")
    reported = {duty(stop) for _, stop in stops if stop["delivered"]}
    stops = [(line, stop) for line, stop in stops if duty(stop) in reported]
    remark = None if reported else _NOTHING_WRITTEN()
    if empty := [(line, stop) for line, stop in stops if not stop["delivered"]]:
        line, stop = empty[0]
        remark = _STOPS_EMPTY(stops=len(empty), first=line, date=stop["date"], site=stop["site_id"])
    for _, stop in stops:
        stop["delivered"] = stop["quantity"] if stop["delivered"].casefold() in _TICKS else stop["delivered"] or "0"
    rows = [_HEADER, *([stop[name] for name in _HEADER] for _, stop in stops)]
    columns = [pa.chunked_array([column]) for column in transpose(rows, len(_HEADER))]
    lines = np.array([sheets[0].lines[0], *(line for line, _ in stops)], dtype=np.int32)
    return replace(sheets[0], columns=columns, lines=lines, merged=(), remark=remark)


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it, since CSV has no types."""
    safe = frame.assign(**{str(name): frame[name].map(_as_text) for name in frame.select_dtypes(["object", "str"])})
    # Excel takes a file for UTF-8 only if it has the mark, which trips other readers; ASCII needs none.
    text = safe.to_csv(index=False, float_format="%.12g", lineterminator="\n")
    write_file(path, text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value
