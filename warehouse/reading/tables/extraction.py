"""From a grid to a table of entries: its data, without totals, remarks and lines whose cells are out of place."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.errors import nearest
from schemas.inputs import InputKind
from schemas.limits import MAX_PRODUCTS, MAX_ROWS
from schemas.notices import Kind
from warehouse.reading.context import Context, KnownSites, loose_product
from warehouse.reading.formats import Grid
from warehouse.reading.issues import ReadingError, Remedy, shorten
from warehouse.reading.tables.headers import DATE_PARTS, OF_SITES, SHAPES, Headers, without_unit
from warehouse.reading.tables.layouts import Layout
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells, trim
from warehouse.reading.values.dates import without_date, without_time
from warehouse.reading.values.words import KINDS, TOTALS, squash

_SAMPLE, _SPARE_COLUMNS = 100_000, 50
"""As much as is searched for a column of products."""
_KEYS = ("date", "site_id", "from_site", "scenario", "driver_id", "from")

_NO_DATA = Kind("not_data", "warning", "taken for {what}; left out")
_NO_HEADER = Kind("no_header", "warning", "this column has no header; its values were left out")
_MISSPELT = Kind(
    "misspelt_header", "warning", 'not used. If it is {name}, say so: [reading.columns] {name} = "{column}"'
)
_OPEN_QUOTE = Kind("open_quote", "rejected", "a quote is opened and never closed")
_SHORT = Kind("too_few_cells", "rejected", "fewer cells than the header on line {header}")
_LONG = Kind(
    "too_many_cells",
    "rejected",
    "more cells than the header on line {header}; is a separator or a decimal comma unquoted?",
)


def extract(layout: Layout, file: str, headers: Headers, sites: KnownSites, context: Context) -> Table:
    layout = _with_product(layout, headers, sites)
    table = Table(file, headers.kind, headers.options, sites, layout, *_entries(layout, file, headers.kind), context)
    if layout.grid.remark:
        table.note(layout.grid.remark)
    _sift(table)
    _note_misspelt_headers(table)
    _rename(table)
    return table


def _rename(table: Table) -> None:
    """Give sites and products the names that the settings have, or else the spelling that the file uses most."""
    sites = {} if table.kind == "sites" else table.options.site_names
    for name in table.cells.keys() & {"site_id", "from_site", "to_site"} if sites else ():
        table.cells[name] = table.cells[name].renamed(lambda text: sites.get(text, text))
    if (cells := table.cells.get("product")) is not None:
        planned = [*table.context.products, *filter(None, [table.options.product])]
        own = {loose_product(name): name for name in reversed(planned)}
        own |= {
            loose_product(other): own.get(loose_product(name), name)
            for other, name in table.options.product_names.items()
        }
        by_use = cells.texts.take(np.argsort(-cells.counts(table.active), kind="stable")).to_pylist()
        names = {loose_product(text): text for text in reversed(by_use)}
        if table.layout.across == "product":
            names = {key: own.get(loose_product(without_unit(text)), text) for key, text in names.items()}
        names |= own
        table.cells["product"] = cells.renamed(lambda text: text if text in planned else names[loose_product(text)])


def _with_product(layout: Layout, headers: Headers, sites: KnownSites) -> Layout:
    """Of a code, a name and a category, take the one that the settings speak of, or else the finest.

    A column that holds the settings' products is theirs, whatever it is called.
    """
    if layout.across == "product" or headers.options.columns.get("product") == "":
        return layout
    start = layout.header_row + 1
    named = layout.columns.get("product", [])

    def fit(index: int) -> tuple[int, int]:
        values = trim(layout.grid.columns[index].slice(start, None if index in named else _SAMPLE).unique())
        texts = values[: 2 * MAX_PRODUCTS].to_pylist()
        known = list(filter(headers.is_product, texts))
        # Any column of numbers has some that are also the code of a product.
        by_chance = index not in named and all(map(str.isdigit, known)) and len(known) < max(2, 0.6 * len(texts))
        return 0 if by_chance else len(known), len(values)

    fits = {index: fit(index) for index in named}
    sought = (headers.products or headers.options.product) and "product" not in headers.options.columns
    if sought and "date" in SHAPES[headers.kind].required and not any(known for known, _ in fits.values()):
        fits |= {index: found for index in sorted(layout.spare(sites))[:_SPARE_COLUMNS] if (found := fit(index))[0]}
    if not fits:
        return layout
    best = max(fits, key=fits.__getitem__)
    spread = [index for index in layout.spread if index != best]
    return replace(layout, columns=layout.columns | {"product": [best]}, spread=spread)


def _entries(layout: Layout, file: str, kind: InputKind) -> tuple[np.ndarray, dict[str, Cells], dict[str, str]]:
    start = layout.header_row + 1
    body = [column.slice(start) for column in layout.grid.columns]
    rows = np.arange(start, len(layout.grid.lines), dtype=np.int32)
    cells: dict[str, Cells] = {}
    headers = {}
    for name, (index, *rivals) in layout.columns.items():
        if name not in ("address", "time", "unit") and (
            rival := next((i for i in rivals if not body[i].equals(body[index])), None)
        ):
            remedy = Remedy(f"reading.{kind}.columns", name, (layout.header[index], layout.header[rival]))
            raise ReadingError(
                f"{file}, line {layout.grid.lines[layout.header_row]}: {layout.header[index]!r} and "
                f"{layout.header[rival]!r} could each be {name}. Remove one, or choose in sirp.toml: {remedy}.",
                remedy,
            )
        # A quantity that is merged over several rows is still one quantity.
        column = body[index] if name == "quantity" else _unmerged(layout.grid, index, start)
        cells |= _cells(name, column)
        headers[name] = layout.header[index] or name
    if "date" not in cells and "year" in cells:
        by_week = "week" in cells and not {"month", "day"} <= cells.keys()
        parts = ["year", "week"] if by_week else [name for name in DATE_PARTS if name in cells and name != "week"]
        cells["date"] = _join_date(cells, parts)
        headers["date"] = ", ".join(headers[name] for name in parts)
    if layout.across:
        if len(rows) * len(layout.spread) > MAX_ROWS:
            raise ReadingError(
                f"{file} has over {MAX_ROWS:,} cells of data, which is the limit. Leave out old history."
            )
        count = len(layout.spread)
        labels = pa.array([layout.header[index] for index in layout.spread])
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


def _cells(name: str, column: pa.ChunkedArray) -> dict[str, Cells]:
    ends = (pa.concat_arrays([chunk[:1], chunk[-1:]]) for chunk in column.chunks)
    if name == "date" and any(not without_time(texts).equals(texts) for texts in ends):
        # Millions of timestamps are a few thousand dates and times, which every later step is quicker with.
        parts = {"date": without_time, "clock": without_date}
        return {part: Cells.of(pa.chunked_array(list(map(only, column.chunks)))) for part, only in parts.items()}
    return {name: Cells.of_numbers(column) if name == "quantity" else Cells.of(column)}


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
    layout = table.layout
    used = table.layout.used
    absent = {
        squash(name): name
        for name in SHAPES[table.kind].optional
        if name not in {*layout.columns, *table.options.columns, "unit"}
    }
    for index, header in enumerate(layout.header):
        if index not in used and (near := nearest(squash(header), absent, 0.8)):
            table.note(_MISSPELT(name=absent[near], column=header))


def _sift(table: Table) -> None:
    layout = table.layout
    filled = np.zeros(len(layout.grid.lines), dtype=np.int16)
    for index in range(len(layout.header)):
        filled += _filled(layout, index)
    table.skip(filled[table.rows] == 0)
    _skip_surroundings(table, filled[table.rows])
    _check_widths(table)


def _filled(layout: Layout, index: int) -> np.ndarray:
    chunks = layout.grid.columns[index].chunks
    return np.concatenate([np.zeros(0, bool), *(np.asarray(pc.binary_length(trim(chunk))) > 0 for chunk in chunks)])


def _skip_surroundings(table: Table, filled: np.ndarray) -> None:
    """Set aside what people put in and around a table. `filled` counts the cells in each entry's row."""
    keys = [name for name in _KEYS if name in table.headers]
    is_a_site = np.zeros(len(table.rows), dtype=bool)
    if "kind" in table.cells:
        is_a_site = table.cells["kind"].lookup(lambda text: squash(text) in KINDS, bool)
    for name in (*keys, *({"kind", "name"} & table.cells.keys()), *filter(None, [table.layout.across])):
        cells = table.cells[name]
        totals = cells.matching(TOTALS) & ~is_a_site
        if totals.any() and table.sites.ids:
            totals &= ~cells.lookup(table.sites.__contains__, bool)
        table.skip(totals, name, _NO_DATA(what="a total"))
    for name in keys:
        if table.layout.columns.get(name, [0])[0] == 0:
            comment = table.cells[name].matching("# .*") | (table.cells[name].matching("#[a-z].*") & (filled == 1))
            table.skip(comment & ~is_a_site)
    repeats = [table.cells[name].matching(re.escape(table.headers[name])) for name in keys]
    table.skip(np.logical_and.reduce(repeats) & ~is_a_site)
    if not table.active.any():
        return

    top = table.rows[table.active].min()
    row = table.layout.grid.row(int(top))
    # A list of sites or drivers may have no number at all.
    if (table.kind not in ("sites", "drivers") or table.layout.site_facts > 1) and not any(
        re.search(r"(?<![^\W\d])\d", cell) or (cell and table.sites.ids and cell in table.sites) for cell in row
    ):
        table.skip((table.rows == top) & ~is_a_site, None, _NO_DATA(what="a row of units"))
    keyless = np.logical_and.reduce([table.cells[name].empty for name in keys])
    remark = (filled == 1) & (
        keyless | np.logical_or.reduce([table.cells[k].matching(r"[\pL*].*[\s:].*") for k in keys])
    )
    data = table.active & ~keyless & ~remark
    if data.any():
        below = table.rows > table.rows[data].max()
        table.skip(below & ~is_a_site, None, _NO_DATA(what="a total or a remark below the table"))


def _check_widths(table: Table) -> None:
    layout = table.layout
    used = table.layout.used
    line = int(layout.grid.lines[layout.header_row])
    widths = layout.grid.widths
    header_width = len(layout.header) if widths is None else int(widths[layout.header_row])
    excess = np.zeros(len(table.rows), dtype=bool)
    for index in set(range(len(layout.header))) - used:
        if layout.header[index] or not (filled := _filled(layout, index)[table.rows] & table.active).any():
            continue
        if index >= header_width:
            excess |= filled
        elif index > 0:
            entry = int(filled.argmax())
            value = shorten(layout.grid.row(int(table.rows[entry]))[index])
            table.note(_NO_HEADER(line=table.line(entry), column=f"column {index + 1}", written=value))
    if widths is None:
        return
    widths = widths[table.rows]
    # Optional cells at the end of a row are often just not typed.
    names = (*SHAPES[table.kind].required, *(OF_SITES if table.kind == "sites" else ()))
    required = [*layout.spread, *(layout.columns.get(name, [0])[0] for name in names)]
    short = (widths > 0) & (widths <= max(required))
    if "kind" in table.cells:
        short &= table.cells["kind"].lookup(lambda text: KINDS.get(squash(text), "site") == "site", bool)
    table.reject(widths == 0, None, _OPEN_QUOTE())
    table.reject(short, None, _SHORT(header=line))
    table.reject(excess, None, _LONG(header=line))
    table.garbled = table.rejected.copy()
