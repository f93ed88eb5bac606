"""From a grid to a table of entries: without titles, totals and empty rows, and for one product."""

import difflib
import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from schemas.inputs import InputKind
from schemas.limits import MAX_ROWS
from schemas.settings.reading import ReadingOptions
from warehouse.reading.issues import Issue, ReadingError, shorten
from warehouse.reading.known_sites import KnownSites
from warehouse.reading.layouts import DATE_PARTS, SHAPES, Layout
from warehouse.reading.table import Table
from warehouse.reading.values.cells import Cells, trim
from warehouse.reading.values.dates import without_time
from warehouse.reading.values.words import KINDS, TOTALS, squash

_KEYS = ("date", "site_id", "from_site", "scenario")


def extract(layout: Layout, file: str, kind: InputKind, options: ReadingOptions, sites: KnownSites) -> Table:
    table = _entries(layout, file, kind, options, sites)
    if layout.grid.assumed_encoding:
        table.note(
            f"not Unicode, so read as {layout.grid.assumed_encoding}. If letters look wrong, name the code page in "
            'sirp.toml, such as [reading] encoding = "cp1250"'
        )
    filled = np.zeros(len(layout.grid.lines), dtype=np.int16)
    for index in range(len(layout.header)):
        filled += _filled(layout, index)
    table.skip(filled[table.rows] == 0)
    _skip_surroundings(table, filled[table.rows])
    _check_widths(table)
    _pick_product(table)
    _note_misspelt_headers(table)
    for name in {"site_id", "name", "region"} & table.cells.keys():
        table.warn(table.cells[name].matching(".*\ufffd.*"), name, "has a letter that could not be decoded")
    return table


def _filled(layout: Layout, index: int) -> np.ndarray:
    chunks = layout.grid.columns[index].chunks
    return np.concatenate([np.zeros(0, bool), *(np.asarray(pc.binary_length(trim(chunk))) > 0 for chunk in chunks)])


def _entries(layout: Layout, file: str, kind: InputKind, options: ReadingOptions, sites: KnownSites) -> Table:
    start = layout.header_row + 1
    body = [column.slice(start) for column in layout.grid.columns]
    rows = np.arange(start, len(layout.grid.lines), dtype=np.int32)
    cells, headers = {}, {}
    for name, (index, *rivals) in layout.columns.items():
        if name == "product":
            # Of a code, a name and a category, take the one that the setting speaks of, or else the finest.
            values = {i: trim(body[i].unique()) for i in (index, *rivals)}
            index = max(values, key=lambda i: (options.product in values[i].to_pylist(), len(values[i])))
        elif rival := next((i for i in rivals if not body[i].equals(body[index])), None):
            raise ReadingError(
                f"{file}, line {layout.grid.lines[layout.header_row]}: {layout.header[index]!r} and "
                f"{layout.header[rival]!r} could each be {name}. Remove one, or choose in sirp.toml: "
                f'[reading.columns] {name} = "{layout.header[index]}".'
            )
        cells[name], headers[name] = _cells(name, body[index]), layout.header[index] or name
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
    return Table(file, kind, options, sites, layout, rows, cells, headers)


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
        table.skip(totals, name, "a total; left out")
    for name in keys:
        cells = table.cells[name]
        table.skip(
            (cells.matching("# .*") | (cells.matching("#[a-z].*") & (filled == 1))) & ~is_a_site & _first(table, name)
        )
    repeats = [table.cells[name].matching("\ufeff?" + _literal(table.headers[name])) for name in keys]
    table.skip(np.logical_and.reduce(repeats) & ~is_a_site)
    if not table.active.any():
        return

    top = table.rows[table.active].min()
    row = table.layout.grid.row(int(top))
    if not any(
        re.search(r"(?<![^\W\d])\d", cell) or (cell and table.sites.ids and cell in table.sites) for cell in row
    ):
        table.skip((table.rows == top) & ~is_a_site, None, "taken for a row of units; left out")
    keyless = np.logical_and.reduce([table.cells[name].empty for name in keys])
    remark = (filled == 1) & (
        keyless | np.logical_or.reduce([table.cells[k].matching(r"[\pL*].*[\s:].*") for k in keys])
    )
    data = table.active & ~keyless & ~remark
    if data.any():
        below = table.rows > table.rows[data].max()
        table.skip(below & ~is_a_site, None, "taken for a total or a remark below the table; left out")


def _first(table: Table, name: str) -> bool:
    return table.layout.columns.get(name, [0])[0] == 0


def _literal(text: str) -> str:
    return "".join(letter if letter.isalnum() else f"\\x{{{ord(letter):x}}}" for letter in text)


def _check_widths(table: Table) -> None:
    layout = table.layout
    used = {*layout.spread, *(index for found in layout.columns.values() for index in found)}
    line, widths = int(layout.grid.lines[layout.header_row]), layout.grid.widths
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
            reason = "this column has no header; its values were left out"
            table.issues.append(Issue(table.file, table.line(entry), f"column {index + 1}", value, reason, "warning"))
    if widths is None:
        return
    widths = widths[table.rows]
    # Optional cells at the end of a row are often just not typed.
    required = [*layout.spread, *(layout.columns.get(name, [0])[0] for name in SHAPES[table.kind].required)]
    short = (widths > 0) & (widths <= max(required))
    if table.kind == "sites":
        short &= table.cells["kind"].lookup(lambda text: KINDS.get(squash(text)) != "depot", bool)
    table.reject(widths == 0, None, "a quote is opened and never closed")
    table.reject(short, None, f"fewer cells than the header on line {line}")
    table.reject(
        excess, None, f"more cells than the header on line {line}; is a separator or a decimal comma unquoted?"
    )
    table.garbled = table.rejected.copy()


def _pick_product(table: Table) -> None:
    if (cells := table.cells.get("product")) is None:
        return
    products = sorted(set(cells.texts.filter(cells.counts(table.good) > 0).to_pylist()) - {""})
    wanted, listed = table.options.product, shorten(", ".join(map(repr, products[:20])), 300)
    if wanted is None and len(products) > 1:
        raise ReadingError(
            f"{table.file}, column {table.headers['product']!r}, has {len(products):,} products ({listed}), and sirp "
            f'plans one at a time. Pick it in sirp.toml: [reading] product = "{products[0]}".'
        )
    if wanted is None or not products:
        return
    chosen = {wanted} if wanted in products else {name for name in products if name.casefold() == wanted.casefold()}
    table.skip(~cells.lookup(chosen.__contains__, bool) & ~cells.empty)
    if not chosen:
        table.lacks = f'has no row for [reading] product = "{wanted}"; its products are {listed}'
        table.note(table.lacks, name=table.headers["product"])
    if len(products) > 1 and table.kind != "sites":
        table.reject(cells.empty, "product", "no product")


def _note_misspelt_headers(table: Table) -> None:
    layout = table.layout
    used = {*layout.spread, *(index for found in layout.columns.values() for index in found)}
    absent = {squash(name): name for name in SHAPES[table.kind].optional if name not in layout.columns}
    for index, header in enumerate(layout.header):
        if index not in used and (near := difflib.get_close_matches(squash(header), absent, 1, 0.8)):
            name = absent[near[0]]
            table.note(f'not used. If it is {name}, say so: [reading.columns] {name} = "{header}"', name=header)
