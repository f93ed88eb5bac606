"""The drivers' workbook: a sheet a day, and a printed page a vehicle."""

import io
from pathlib import Path
from typing import Any

import pandas as pd
import xlsxwriter

from warehouse.results.run_tables import RunTables

_STYLES: dict[str, dict[str, Any]] = {
    "title": {"bold": True, "font_size": 14},
    "header": {"bold": True, "bottom": 1, "bg_color": "#E8EDF3"},
    "route": {"bold": True, "top": 1, "bg_color": "#F4F6F9"},
    "text": {"num_format": "@", "bottom": 4},
    "count": {"align": "left", "bottom": 4},
    "number": {"bottom": 4},
    "time": {"num_format": "hh:mm", "align": "left", "bottom": 4},
}
_COLUMNS = (
    ("Vehicle", "vehicle", "count", 9),
    ("Stop", "stop_number", "count", 6),
    ("Arrive", "arrival_time", "time", 8),
    ("Site", "site_id", "text", 16),
    ("Name", "name", "text", 42),
    ("Quantity", "quantity", "number", 10),
    ("Delivered", "delivered", "number", 12),
)
_HEADER_ROW = 3


def write_workbook(run: RunTables, path: Path) -> None:
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        styles = {name: book.add_format(style) for name, style in _STYLES.items()}
        for date in run.dates:
            _write_day(book.add_worksheet(f"{date:%Y-%m-%d}"), styles, run, date)
    path.write_bytes(content.getvalue())


def _write_day(sheet: Any, styles: dict[str, Any], run: RunTables, date: pd.Timestamp) -> None:
    itineraries = [route for route in run.itineraries if route.row["date"] == date]
    axes = ("latitude", "longitude") if run.geographic else ("x", "y")
    columns = (*_COLUMNS, *((axis.capitalize(), axis, "number", 11) for axis in axes))
    state = "No deliveries."
    if itineraries:
        state = "Committed." if itineraries[0].row["committed"] else "Not committed: a later run may change it."
    sheet.write_string(0, 0, f"Deliveries for {date:%A} {date.day} {date:%B %Y}", styles["title"])
    sheet.write_string(1, 0, f"{state} Run {run.run['run_id']}.")
    for index, (header, _, _, width) in enumerate(columns):
        sheet.set_column(index, index, width)
        sheet.write_string(_HEADER_ROW, index, header, styles["header"])

    row, breaks = _HEADER_ROW + 1, []
    for route in itineraries:
        hours, minutes = divmod(round(route.row["minutes"]), 60)
        load, km = round(route.row["load"], 2), route.row["distance_km"]
        summary = f"{route.name}: load {load:,.12g}, {km:,.1f} km, {hours} h {minutes:02} min"
        sheet.merge_range(row, 0, row, len(columns) - 1, summary, styles["route"])
        for stop in route.stops:
            row += 1
            for index, (_, name, style, _) in enumerate(columns):
                _write_cell(sheet, row, index, stop.get(name), styles[style])
        row += 1
        breaks.append(row)

    sheet.freeze_panes(_HEADER_ROW + 1, 0)
    sheet.repeat_rows(0, _HEADER_ROW)
    sheet.set_h_pagebreaks(breaks[:-1])
    sheet.set_landscape()
    sheet.fit_to_pages(1, 0)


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
