"""The drivers' workbook: a sheet a period, and a printed page a route. `warehouse.reading.exports` reads it back."""

import io
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xlsxwriter

from schemas.files import write_file
from schemas.wording import clock, duration, exact
from sirp_ui.results.run_tables import Itinerary, Row, RunTables
from sirp_ui.sheets.duties import write_driver_sheets
from warehouse.reading.exports import SHEET_HEADERS

_CELL = {"valign": "vcenter", "bottom": 4}
_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "header": {"bold": True, "bottom": 1, "bg_color": "#E8EDF3"},
    "number header": {"bold": True, "bottom": 1, "bg_color": "#E8EDF3", "align": "right", "indent": 1},
    "route": {"bold": True, "top": 1, "bg_color": "#F4F6F9", "text_wrap": True, "valign": "vcenter"},
    "text": _CELL | {"num_format": "@", "text_wrap": True},
    "count": _CELL | {"align": "left"},
    "number": _CELL | {"align": "right", "indent": 1},
    "quantity": _CELL | {"align": "right", "indent": 1, "bold": True},
    "time": _CELL | {"num_format": "hh:mm", "align": "left"},
    "dated time": _CELL | {"num_format": "ddd d mmm hh:mm", "align": "left"},
    "box": {"valign": "vcenter", "border": 1},
}


class _Column(NamedTuple):
    key: str
    header: str
    style: str
    width: int
    """In characters. A column of text is narrower if its cells are."""


_COLUMNS = (
    _Column("vehicle", SHEET_HEADERS["vehicle"], "count", 8),
    _Column("trip", SHEET_HEADERS["trip"], "count", 5),
    _Column("stop_number", SHEET_HEADERS["stop_number"], "count", 5),
    _Column("arrival_time", "Arrive", "time", 7),
    _Column("wait", "Wait", "text", 9),
    _Column("site_id", SHEET_HEADERS["site_id"], "text", 18),
    _Column("name", "Name", "text", 30),
    _Column("address", "Address", "text", 32),
    _Column("hours", "Hours", "text", 22),
    _Column("product", SHEET_HEADERS["product"], "text", 20),
    _Column("quantity", SHEET_HEADERS["quantity"], "quantity", 11),
    _Column("unit", "Unit", "text", 10),
    _Column("delivered", SHEET_HEADERS["delivered"], "box", 13),
)
_HEADER_ROW = 3
_LINE_POINTS = 14
_WRITING_POINTS = 24
_PAGE_CHARACTERS = 114
"""What surely fits across a landscape page, A4 or Letter, even where a wider font stands in for ours."""
_FONT = {"font_name": "Arial", "font_size": 10}


def write_workbook(run: RunTables, path: Path) -> None:
    content = io.BytesIO()
    columns = _columns(run)
    with xlsxwriter.Workbook(content, {"in_memory": True, "default_format_properties": _FONT}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        for date in run.dates:
            sheet = book.add_worksheet(f"{date:%Y-%m-%d}")
            _write_top(sheet, styles, columns, run, date)
            _write_routes(sheet, styles, columns, run, date)
        write_driver_sheets(book, styles, run)
    write_file(path, content.getvalue())


def _columns(run: RunTables) -> list[_Column]:
    """Those that this plan has a use for."""
    cells = pd.DataFrame([cells for route in run.itineraries for cells in _rows(run, route)])
    cells = cells.reindex(columns=[column.key for column in _COLUMNS])
    longest = {key: max(map(len, map(str, values.dropna())), default=0) for key, values in cells.items()}
    unused = {key for key in ("wait", "address", "hours", "product", "unit") if not longest[key]}
    if not (run.routes["trip"] > 1).any():
        unused.add("trip")
    overnight = (run.deliveries["arrival_time"].dt.normalize() != run.deliveries["date"]).any()
    columns = []
    for column in _COLUMNS:
        if column.style == "text":
            column = column._replace(width=min(column.width, max(len(column.header), longest[column.key]) + 3))
        elif column.style == "time" and overnight:
            column = column._replace(style="dated time", width=17)
        if column.key not in unused:
            columns.append(column)
    if "address" in unused:
        columns += [_Column(axis, axis.capitalize(), "number", 12) for axis in run.coordinates]
    return columns


def _write_top(sheet: Any, styles: dict[str, Any], columns: list[_Column], run: RunTables, date: pd.Timestamp) -> None:
    state = "No deliveries."
    if routes := run.itineraries_on(date):
        state = "Committed." if routes[0].row["committed"] else "Not committed: a later run may change it."
    sheet.write_string(0, 0, f"Deliveries for {run.period_name(date, long=True)}", styles["title"])
    sheet.write_string(1, 0, f"{state} Run {run.run['run_id']}.")
    for index, column in enumerate(columns):
        sheet.set_column(index, index, column.width)
        style = "number header" if column.style in ("number", "quantity") else "header"
        sheet.write_string(_HEADER_ROW, index, column.header, styles[style])
    sheet.freeze_panes(_HEADER_ROW + 1, 0)
    sheet.repeat_rows(0, _HEADER_ROW)
    sheet.set_landscape()
    sheet.set_margins(0.4, 0.4, 0.5, 0.6)
    sheet.set_footer("&RPage &P")
    # A scale, because telling a sheet to fit its page can override the page breaks.
    sheet.set_print_scale(min(100, 100 * _PAGE_CHARACTERS // sum(column.width for column in columns)))


def _write_routes(
    sheet: Any, styles: dict[str, Any], columns: list[_Column], run: RunTables, date: pd.Timestamp
) -> None:
    row = _HEADER_ROW + 1
    breaks = []
    width = sum(column.width for column in columns)
    for route in run.itineraries_on(date):
        heading = _heading(run, route)
        sheet.merge_range(row, 0, row, len(columns) - 1, "", styles["route"])
        sheet.write_string(row, 0, "\n".join(heading), styles["route"])
        sheet.set_row(row, 6 + _LINE_POINTS * sum(_lines(line, width) for line in heading))
        for cells in _rows(run, route):
            row += 1
            for index, column in enumerate(columns):
                _write_cell(sheet, row, index, cells.get(column.key), styles[column.style])
            lines = max(_lines(cells.get(column.key), column.width) for column in columns)
            sheet.set_row(row, max(_WRITING_POINTS, _LINE_POINTS * lines))
        row += 1
        breaks.append(row)
    sheet.set_h_pagebreaks(breaks[:-1])


def _heading(run: RunTables, route: Itinerary) -> list[str]:
    row = route.row
    loading = run.loading(route)
    load = "" if loading else f"load {exact(route.quantity)}, "
    depot = {} if route.depot is None else run.sites.loc[route.depot].reindex(["name", "address"]).dropna().to_dict()
    place = ", ".join([depot.pop("name", route.depot or "the depot"), *depot.values()])
    leaves, back = (clock(row[name], row["date"]) for name in ("departure_time", "return_time"))
    return [
        f"{route.name}: {load}{row['distance_km']:,.1f} km, {duration(row['minutes'])}",
        f"Leave {place} at {leaves}. Back at {back}.",
        *([f"Load {'; '.join(loading)}."] if loading else []),
    ]


def _rows(run: RunTables, route: Itinerary) -> Iterator[Row]:
    """A stop's further products repeat only what says where they belong."""
    for stop in route.stops:
        keys = {name: stop.row[name] for name in ("vehicle", "trip", "stop_number", "site_id")}
        wait = duration(minutes) if round(minutes := stop.row["waiting_minutes"]) else None
        once = stop.site | {"arrival_time": stop.row["arrival_time"], "wait": wait}
        for product, quantity in stop.quantities.items():
            yield once | keys | {"product": product or None, "quantity": quantity, "unit": run.units[product] or None}
            once = {}


def _lines(value: object, width: int) -> int:
    """Words do not fill a line to its end."""
    return math.ceil(len(value) / (0.9 * width)) if isinstance(value, str) and len(value) > width - 2 else 1


def _write_cell(sheet: Any, row: int, column: int, value: Any, style: Any) -> None:
    """By type, because the writer's own guess would make formulas and links of text."""
    if pd.isna(value):
        sheet.write_blank(row, column, None, style)
    elif isinstance(value, str):
        sheet.write_string(row, column, value, style)
    elif isinstance(value, pd.Timestamp):
        sheet.write_datetime(row, column, value.round("min").to_pydatetime(), style)
    else:
        sheet.write_number(row, column, round(value, 6), style)
