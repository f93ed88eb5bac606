"""Distances that come without ids, in the order of the sites file: a bare matrix, or a router's saved reply."""

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from schemas.limits import MAX_REPLY_BYTES
from schemas.notices import Kind
from warehouse.reading.formats.delimited import open_bytes, read_at_most
from warehouse.reading.formats.grid import Grid
from warehouse.reading.issues import ReadingError, shorten
from warehouse.reading.values.numbers import KM_PER_MILE

_IN_ORDER = Kind("matrix_without_ids", "warning", "has no ids, so it is taken to follow the order of the sites file")
_CELL = re.compile(r"[-+]?[0-9.,]+(?:e[-+]?[0-9]+)?|inf(?:inity)?|∞|null|none|nan|#?n/?a|-?", re.IGNORECASE)


def labelled(grid: Grid, file: str, ids: Sequence[str]) -> Grid:
    """A square of numbers with its ids put around it. Any other grid is returned as it is."""
    head = grid.head()
    rows = [index for index, row in enumerate(head) if any(row)]
    filled = [index for index in range(len(grid.columns)) if any(row[index] for row in head)]
    if len(rows) < 2 or len(filled) < 2:
        return grid
    top = rows[0]
    last = rows[-1] if len(head) == len(grid.lines) else _last_row(grid, filled)
    first = [head[top][index] for index in filled]
    side = [head[row][filled[0]] for row in rows]
    headed = last - top == len(filled) and set(first) <= set(ids) and len(set(first)) == len(first)
    top += headed
    numeric = all(_CELL.fullmatch(head[row][index]) for row in rows[headed:5] for index in filled)
    has_ids = first[1 : len(side)] == side[1:] and set(side[1:]) <= set(ids) and not re.fullmatch("0[.,]?0*", first[0])
    if not numeric or has_ids or last - top + 1 != len(filled):
        return grid
    names = first if headed else _checked(ids, len(filled), file)
    body = [pa.chunked_array([names], pa.string()), *(grid.columns[index][top : last + 1] for index in filled)]
    columns = [
        pa.chunked_array([[name], *cells.chunks], pa.string())
        for name, cells in zip(["from_site", *names], body, strict=True)
    ]
    lines = np.r_[grid.lines[rows[0]], grid.lines[top : last + 1]]
    return replace(grid, columns=columns, lines=lines, widths=None, remark=None if headed else _IN_ORDER())


def is_square(grid: Grid) -> bool:
    """Whether it is a matrix of numbers with nothing on its diagonal, labelled or not."""
    rows = [row for row in grid.head() if any(row)]
    diagonal = [row[index] for index, row in enumerate(rows[: len(grid.columns)])][1:]
    body = [cell for row in rows[1:5] for cell in row[1:]]
    return len(diagonal) > 1 and all(map(_CELL.fullmatch, body)) and not re.search("[1-9]", "".join(diagonal))


def is_reply(path: Path) -> bool:
    try:
        with open_bytes(path) as stream:
            return stream.read(200).replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"{")
    except (OSError, EOFError):
        return False


def read_reply(path: Path, file: str, ids: Sequence[str]) -> Grid:
    """OSRM's table, in metres and seconds, or Valhalla's matrix, in its `units` and seconds."""
    try:
        with open_bytes(path) as stream:
            km, seconds = _matrices(json.loads(read_at_most(stream, MAX_REPLY_BYTES, file, "JSON")))
        if km.ndim != 2 or km.shape != km.T.shape or seconds.shape != km.shape:
            raise ValueError("its distances are not a square")
    except ReadingError:
        raise
    except (OSError, EOFError, ValueError, TypeError, LookupError, RecursionError, OverflowError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else shorten(str(error))
        raise ReadingError(
            f"{file} is not a reply with distances from OSRM's table service (annotations=distance,duration) or from "
            f"Valhalla's matrix service: {cause}."
        ) from None
    names = pa.array(_checked(ids, len(km), file), pa.string())
    origin, destination = np.indices(km.shape).reshape(2, -1)
    cells = {"from_site": names.take(origin), "to_site": names.take(destination)}
    cells |= {
        name: pa.array(values.ravel(), from_pandas=True).cast(pa.string()).fill_null("null")
        for name, values in (("km", km), ("minutes", seconds / 60))
    }
    columns = [pa.chunked_array([[name], column], pa.string()) for name, column in cells.items()]
    return Grid(columns, np.ones(km.size + 1, np.int32), separator=",", remark=_IN_ORDER())


def _matrices(reply: dict[str, Any]) -> tuple[np.ndarray, np.ndarray]:
    table = reply
    km_a_unit = 0.001
    if "sources_to_targets" in reply:
        table = reply["sources_to_targets"]
        km_a_unit = KM_PER_MILE if reply.get("units") in ("miles", "mi") else 1.0
    if isinstance(table, list):
        table = {
            name: [[pair[key] for pair in row] for row in table]
            for name, key in (("distances", "distance"), ("durations", "time"))
        }
    km = np.array(table["distances"], dtype=float) * km_a_unit
    return km.round(9), np.array(table["durations"], dtype=float) if "durations" in table else km * np.nan


def _last_row(grid: Grid, columns: list[int]) -> int:
    rows = range(len(grid.lines) - 1, -1, -1)
    return next(row for row in rows if any(grid.columns[index][row].as_py().strip() for index in columns[:3]))


def _checked(ids: Sequence[str], size: int, file: str) -> list[str]:
    if len(ids) != size:
        raise ReadingError(
            f"{file} is a matrix of {size:,} places without ids, and the sites file has {len(ids):,} usable rows. "
            "Write the ids above its columns and before its rows."
        )
    return list(ids)
