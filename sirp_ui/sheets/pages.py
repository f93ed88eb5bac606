"""A workbook to print: each of its sheets is a table, in which every part has a heading and a page of its own."""

import io
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter

from sirp_ui.results.run_tables import Row

_CELL = {"valign": "vcenter", "bottom": 4}
_HEADER = {"bold": True, "bottom": 1, "bg_color": "#E8EDF3"}
_RIGHT = {"align": "right", "indent": 1}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "header": _HEADER,
    "number header": _HEADER | _RIGHT,
    "heading": {"bold": True, "top": 1, "bg_color": "#F4F6F9", "text_wrap": True, "valign": "vcenter"},
    "text": _CELL | {"num_format": "@", "text_wrap": True},
    "count": _CELL | {"align": "left"},
    "number": _CELL | _RIGHT,
    "quantity": _CELL | _RIGHT | {"bold": True},
    "time": _CELL | {"num_format": "hh:mm", "align": "left"},
    "dated time": _CELL | {"num_format": "ddd d mmm hh:mm", "align": "left"},
    "box": {"valign": "vcenter", "border": 1},
}
_FONT = {"font_name": "Arial", "font_size": 10}
_HEADER_ROW = 3
_LINE_POINTS = 14
_WRITING_POINTS = 24
_PAGE_CHARACTERS = 114
"""What surely fits across a landscape page, A4 or Letter, even where a wider font stands in for ours."""
_LONGEST_NAME = 31


class Column(NamedTuple):
    key: str
    header: str
    style: str
    width: int
    """In characters."""


class Page(NamedTuple):
    heading: str
    rows: list[Row]


@dataclass(frozen=True)
class Sheet:
    name: str
    title: str
    subtitle: str
    columns: list[Column]
    pages: list[Page]


def workbook_of(sheets: Iterable[Sheet]) -> bytes:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_format_properties": _FONT}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        for sheet in sheets:
            grid = book.add_worksheet(_allowed_name(sheet.name, [each.name for each in book.worksheets()]))
            _write_top(grid, styles, sheet)
            _write_pages(grid, styles, sheet)
    return content.getvalue()


def _allowed_name(wanted: str, others: list[str]) -> str:
    """Excel forbids some characters, and keeps the name History for itself."""
    taken = {name.casefold() for name in [*others, "History"]}
    plain = re.sub(r"[\[\]:*?/\\']", " ", wanted).strip() or "Sheet"
    numbered = (f"{plain[: _LONGEST_NAME - 5]} {number}" for number in range(2, len(taken) + 3))
    return next(name for name in (plain[:_LONGEST_NAME], *numbered) if name.casefold() not in taken)


def _write_top(grid: Any, styles: dict[str, Any], sheet: Sheet) -> None:
    grid.write_string(0, 0, sheet.title, styles["title"])
    grid.write_string(1, 0, sheet.subtitle)
    for index, column in enumerate(sheet.columns):
        grid.set_column(index, index, column.width)
        style = "number header" if column.style in ("number", "quantity") else "header"
        grid.write_string(_HEADER_ROW, index, column.header, styles[style])
    grid.freeze_panes(_HEADER_ROW + 1, 0)
    grid.repeat_rows(0, _HEADER_ROW)
    grid.set_landscape()
    grid.set_margins(0.4, 0.4, 0.5, 0.6)
    grid.set_footer("&RPage &P")


def _write_pages(grid: Any, styles: dict[str, Any], sheet: Sheet) -> None:
    columns = sheet.columns
    width = sum(column.width for column in columns)
    row = _HEADER_ROW + 1
    breaks = []
    for heading, rows in sheet.pages:
        grid.merge_range(row, 0, row, len(columns) - 1, "", styles["heading"])
        grid.write_string(row, 0, heading, styles["heading"])
        grid.set_row(row, 6 + _LINE_POINTS * _lines(heading, width))
        for cells in rows:
            row += 1
            for index, column in enumerate(columns):
                _write_cell(grid, row, index, cells.get(column.key), styles[column.style])
            lines = max(_lines(cells.get(column.key), column.width) for column in columns)
            grid.set_row(row, max(_WRITING_POINTS, _LINE_POINTS * lines))
        row += 1
        breaks.append(row)
    grid.set_h_pagebreaks(breaks[:-1])
    # A scale, because telling a sheet to fit its page can override the page breaks.
    grid.set_print_scale(min(100, 100 * _PAGE_CHARACTERS // width))


def _lines(value: object, width: int) -> int:
    """Words do not fill a line to its end."""
    lengths = map(len, value.splitlines()) if isinstance(value, str) else ()
    return sum(math.ceil(length / (0.9 * width)) if length > width - 2 else 1 for length in lengths)


def _write_cell(grid: Any, row: int, column: int, value: Any, style: Any) -> None:
    """By type, because the writer's own guess would make formulas and links of text."""
    if pd.isna(value):
        grid.write_blank(row, column, None, style)
    elif isinstance(value, str):
        grid.write_string(row, column, value, style)
    elif isinstance(value, pd.Timestamp):
        grid.write_datetime(row, column, value.round("min").to_pydatetime(), style)
    else:
        grid.write_number(row, column, round(value, 6), style)
