"""In the drivers' workbook, a sheet for each driver: the duties from start to end, with loadings and breaks."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from schemas.wording import day
from sirp_ui.results.run_tables import Call, DutyRows, RunTables

_HEADERS = {"From": 17, "Until": 8, "What": 14, "Where": 14, "Name": 28, "Address": 28, "Quantities": 40}
_ACTIONS = {"start": "Start", "load": "Load", "deliver": "Deliver", "wait": "Back", "end": "End"}
_LONGEST_NAME = 31


def write_driver_sheets(book: Any, styles: dict[str, Any], run: RunTables) -> None:
    """Without drivers, a plan by the clock has one for each vehicle."""
    taken = {sheet.name.casefold() for sheet in book.worksheets()} | {"history"}
    for crew in dict.fromkeys(duty.crew for duty in run.duties):
        sheet = book.add_worksheet(_sheet_name(crew, taken))
        sheet.write_string(0, 0, f"Duties of {crew}", styles["title"])
        for column, (header, width) in enumerate(_HEADERS.items()):
            sheet.set_column(column, column, width)
            sheet.write_string(2, column, header, styles["header"])
        row = 3
        for duty in (duty for duty in run.duties if duty.crew == crew):
            state = "committed" if duty.row["committed"] else "not committed"
            heading = f"{day(duty.row['date'])}: {duty.vehicle_name}, {duty.row['distance_km']:,.0f} km, {state}"
            sheet.merge_range(row, 0, row, len(_HEADERS) - 1, "", styles["route"])
            sheet.write_string(row, 0, heading, styles["route"])
            for begins, ends, *texts in _lines(run, duty):
                row += 1
                for column, (time, style) in enumerate(((begins, "dated time"), (ends, "time"))):
                    if time is not None:
                        sheet.write_datetime(row, column, time.to_pydatetime(), styles[style])
                for column, text in enumerate(texts, start=2):
                    sheet.write_string(row, column, text if isinstance(text, str) else "", styles["text"])
            row += 1
        sheet.repeat_rows(0, 2)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)


def _lines(run: RunTables, duty: DutyRows) -> Iterator[tuple[Any, ...]]:
    for call in duty.calls:
        row = call.row
        if pause := call.pause:
            yield None, None, "Rest", "", f"{pause} on the way to {row['site_id']}", "", ""
        site = run.sites.reindex([row["site_id"]], columns=["name", "address"]).iloc[0]
        ends = row["departure_time"] if row["departure_time"] > row["arrival_time"] else None
        yield row["arrival_time"], ends, _ACTIONS[row["action"]], row["site_id"], *site, _goods(run, duty, call)


def _goods(run: RunTables, duty: DutyRows, call: Call) -> str:
    """A trip's last loading tells what goes into each compartment."""
    goods = run.amounts(call.quantities) if call.quantities else ""
    following = duty.calls[call.row["stop_number"] + 1 :][:1]
    if call.row["action"] != "load" or not following or following[0].row["action"] != "deliver":
        return goods
    route = run.itinerary_of(call.row)
    has_compartments = any(pd.notna(load["compartment"]) for load in route.loads)
    return "\n".join([goods, *(run.loading(route) if has_compartments else ())])


def _sheet_name(crew: str, taken: set[str]) -> str:
    """One that Excel allows, and that is added to those `taken`."""
    plain = re.sub(r"[\[\]:*?/\\']", " ", crew).strip() or "driver"
    names = (plain[:_LONGEST_NAME], *(f"{plain[: _LONGEST_NAME - 5]} {count}" for count in range(2, len(taken) + 3)))
    name = next(name for name in names if name.casefold() not in taken)
    taken.add(name.casefold())
    return name
