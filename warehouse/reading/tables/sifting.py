"""Which of a table's rows are data: not totals, remarks and empty rows, nor lines with cells out of place."""

import re

import numpy as np
import pyarrow.compute as pc

from warehouse.reading.issues import Issue, shorten
from warehouse.reading.tables.layouts import Layout
from warehouse.reading.tables.shapes import OF_SITES, SHAPES
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import trim
from warehouse.reading.values.words import KINDS, TOTALS, squash

_KEYS = ("date", "site_id", "from_site", "scenario")


def sift(table: Table) -> None:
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
    # A list of sites may have no number at all.
    if (table.kind != "sites" or table.layout.site_facts > 1) and not any(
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
    layout, used = table.layout, table.layout.used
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
    names = (*SHAPES[table.kind].required, *(OF_SITES if table.kind == "sites" else ()))
    required = [*layout.spread, *(layout.columns.get(name, [0])[0] for name in names)]
    short = (widths > 0) & (widths <= max(required))
    if "kind" in table.cells:
        short &= table.cells["kind"].lookup(lambda text: KINDS.get(squash(text)) != "depot", bool)
    table.reject(widths == 0, None, "a quote is opened and never closed")
    table.reject(short, None, f"fewer cells than the header on line {line}")
    table.reject(
        excess, None, f"more cells than the header on line {line}; is a separator or a decimal comma unquoted?"
    )
    table.garbled = table.rejected.copy()
