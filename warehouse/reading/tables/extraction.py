"""From a grid to a table of entries."""

import difflib
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.inputs import InputKind
from schemas.limits import MAX_PRODUCTS, MAX_ROWS
from warehouse.reading.context import Context
from warehouse.reading.formats import Grid
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables.headers import Headers
from warehouse.reading.tables.known_sites import KnownSites
from warehouse.reading.tables.layouts import Layout
from warehouse.reading.tables.shapes import DATE_PARTS, SHAPES
from warehouse.reading.tables.sifting import sift
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells, trim
from warehouse.reading.values.dates import without_time
from warehouse.reading.values.words import squash

_SAMPLE, _SPARE_COLUMNS = 100_000, 50
"""As much as is searched for a column of products."""


def extract(layout: Layout, file: str, headers: Headers, sites: KnownSites, context: Context) -> Table:
    layout = _with_product(layout, headers, sites)
    table = Table(file, headers.kind, headers.options, sites, layout, *_entries(layout, file, headers.kind), context)
    if layout.grid.remark:
        table.note(layout.grid.remark)
    if layout.grid.assumed_encoding:
        table.note(
            f"not Unicode, so read as {layout.grid.assumed_encoding}. If letters look wrong, name the code page in "
            'sirp.toml, such as [reading] encoding = "cp1250"'
        )
    sift(table)
    _note_misspelt_headers(table)
    for name in {"site_id", "name", "region", "address", "event"} & table.cells.keys():
        table.warn(table.cells[name].matching(".*\ufffd.*"), name, "has a letter that could not be decoded")
    return table


def _with_product(layout: Layout, headers: Headers, sites: KnownSites) -> Layout:
    """Of a code, a name and a category, take the one that the settings speak of, or else the finest.

    A column that holds the settings' products is theirs, whatever it is called.
    """
    if layout.across == "product" or headers.options.columns.get("product") == "":
        return layout
    start, named = layout.header_row + 1, layout.columns.get("product", [])

    def fit(index: int) -> tuple[int, int]:
        values = trim(layout.grid.columns[index].slice(start, None if index in named else _SAMPLE).unique())
        texts = values[: 2 * MAX_PRODUCTS].to_pylist()
        known = list(filter(headers.is_product, texts))
        # Any column of numbers has some that are also the code of a product.
        by_chance = index not in named and all(map(str.isdigit, known)) and len(known) < max(2, 0.6 * len(texts))
        return 0 if by_chance else len(known), len(values)

    fits = {index: fit(index) for index in named}
    if (headers.products or headers.options.product) and not any(known for known, _ in fits.values()):
        used = {index for found in layout.columns.values() for index in found}
        used |= {index for index in layout.spread if layout.across != "site_id" or layout.header[index] in sites}
        spare = [index for index, header in enumerate(layout.header) if header and index not in used]
        if "date" in SHAPES[headers.kind].required and "product" not in headers.options.columns:
            fits |= {index: found for index in spare[:_SPARE_COLUMNS] if (found := fit(index))[0]}
    if not fits:
        return layout
    best = max(fits, key=fits.__getitem__)
    spread = [index for index in layout.spread if index != best]
    return replace(layout, columns=layout.columns | {"product": [best]}, spread=spread)


def _entries(layout: Layout, file: str, kind: InputKind) -> tuple[np.ndarray, dict[str, Cells], dict[str, str]]:
    start = layout.header_row + 1
    body = [column.slice(start) for column in layout.grid.columns]
    rows = np.arange(start, len(layout.grid.lines), dtype=np.int32)
    cells, headers = {}, {}
    for name, (index, *rivals) in layout.columns.items():
        if name != "address" and (rival := next((i for i in rivals if not body[i].equals(body[index])), None)):
            raise ReadingError(
                f"{file}, line {layout.grid.lines[layout.header_row]}: {layout.header[index]!r} and "
                f"{layout.header[rival]!r} could each be {name}. Remove one, or choose in sirp.toml: "
                f'[reading.columns] {name} = "{layout.header[index]}".'
            )
        # A quantity that is merged over several rows is still one quantity.
        column = body[index] if name == "quantity" else _unmerged(layout.grid, index, start)
        cells[name], headers[name] = _cells(name, column), layout.header[index] or name
        if name == "date" and "time" in SHAPES[kind].optional:
            cells["timestamp"] = Cells.of(column)
    if "date" not in cells and "year" in cells:
        by_week = "week" in cells and not {"month", "day"} <= cells.keys()
        parts = ["year", "week"] if by_week else [name for name in DATE_PARTS if name in cells and name != "week"]
        cells["date"], headers["date"] = _join_date(cells, parts), ", ".join(headers[name] for name in parts)
    if layout.across:
        if len(rows) * len(layout.spread) > MAX_ROWS:
            raise ReadingError(
                f"{file} has over {MAX_ROWS:,} cells of data, which is the limit. Leave out old history."
            )
        count, labels = len(layout.spread), pa.array([layout.header[index] for index in layout.spread])
        cells = {name: Cells(column.texts, np.tile(column.codes, count)) for name, column in cells.items()}
        cells[layout.across] = Cells.of(labels).take(np.repeat(np.arange(count, dtype=np.int32), len(rows)))
        chunks = [chunk for index in layout.spread for chunk in body[index].chunks]
        cells[SHAPES[kind].required[-1]] = Cells.of_numbers(pa.chunked_array(chunks, pa.string()))
        rows = np.tile(rows, count)
    return rows, cells, headers


def _unmerged(grid: Grid, index: int, start: int) -> pa.ChunkedArray:
    """A column from row `start` on, with a merged cell's text in each of its rows."""
    spans = [(top, bottom) for (top, left), (bottom, _) in grid.merged if left == index and start <= top < bottom]
    if not spans:
        return grid.columns[index].slice(start)
    source = np.arange(len(grid.lines))
    for top, bottom in spans:
        source[top : bottom + 1] = top
    return grid.columns[index].take(source[start:])


def _cells(name: str, column: pa.ChunkedArray) -> Cells:
    if name == "date":
        column = pa.chunked_array([_dates_only(chunk) for chunk in column.chunks], pa.string())
    return Cells.of_numbers(column) if name == "quantity" else Cells.of(column)


def _dates_only(texts: pa.Array) -> pa.Array:
    """Millions of timestamps are a few thousand dates, which every later step is quicker with."""
    return texts if without_time(texts[-1:]).equals(texts[-1:]) else without_time(texts)


def _join_date(cells: dict[str, Cells], parts: list[str]) -> Cells:
    texts = [pc.replace_substring_regex(cells[name].texts, r"\.0+$", "") for name in parts]
    if "week" in parts:
        texts[1] = pc.replace_substring_regex(texts[1], r"^[^0-9]*([0-9])", r"W\1")
    columns = [text.take(cells[name].codes) for name, text in zip(parts, texts, strict=True)]
    # A column called "day" may hold weekdays or whole dates.
    if "day" in parts and not cells["day"].matching(r"[0-9]{1,2}(?:\.0+)?").any():
        return cells["day"] if cells["day"].matching(".*[0-9].*").any() else _join_date(cells, parts[:2])
    joined = Cells.of(pc.binary_join_element_wise(*columns, "-"))
    return joined.rewrite(pc.utf8_trim(joined.texts, "-"))


def _note_misspelt_headers(table: Table) -> None:
    layout, used = table.layout, table.layout.used
    absent = {
        squash(name): name
        for name in SHAPES[table.kind].optional
        if name not in {*layout.columns, *table.options.columns}
    }
    for index, header in enumerate(layout.header):
        if index not in used and (near := difflib.get_close_matches(squash(header), absent, 1, 0.8)):
            name = absent[near[0]]
            table.note(f'not used. If it is {name}, say so: [reading.columns] {name} = "{header}"', name=header)
