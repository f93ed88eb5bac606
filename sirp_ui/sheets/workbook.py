"""The drivers' workbook: a sheet a period with a page a trip, and by the clock a sheet a driver with a page a duty.

`warehouse.reading.exports` reads the first kind back.
"""

from collections.abc import Iterator
from itertools import pairwise

import pandas as pd

from schemas.wording import clock, day, duration, exact
from sirp_ui.results.run_tables import DutyRows, Itinerary, Row, RunTables
from sirp_ui.sheets.pages import Column, Page, Sheet, workbook_of
from warehouse.reading.exports import SHEET_HEADERS

_TRIP_COLUMNS = (
    Column("vehicle", SHEET_HEADERS["vehicle"], "count", 8),
    Column("trip", SHEET_HEADERS["trip"], "count", 5),
    Column("stop_number", SHEET_HEADERS["stop_number"], "count", 5),
    Column("arrival_time", "Arrive", "time", 7),
    Column("wait", "Wait", "text", 9),
    Column("site_id", SHEET_HEADERS["site_id"], "text", 18),
    Column("name", "Name", "text", 30),
    Column("address", "Address", "text", 32),
    Column("hours", "Hours", "text", 22),
    Column("product", SHEET_HEADERS["product"], "text", 20),
    Column("quantity", SHEET_HEADERS["quantity"], "quantity", 11),
    Column("unit", "Unit", "text", 10),
    Column("delivered", SHEET_HEADERS["delivered"], "box", 13),
)
_DUTY_COLUMNS = [
    Column("arrival_time", "From", "dated time", 17),
    Column("until", "Until", "time", 8),
    Column("what", "What", "text", 14),
    Column("site_id", "Where", "text", 14),
    Column("name", "Name", "text", 28),
    Column("address", "Address", "text", 28),
    Column("goods", "Quantities", "text", 44),
]
_ACTIONS = {"start": "Start", "load": "Load", "deliver": "Deliver", "wait": "Back", "end": "End"}


def drivers_workbook(run: RunTables) -> bytes:
    columns = _trip_columns(run)
    periods = (_period_sheet(run, date, columns) for date in run.dates)
    crews = (_crew_sheet(run, crew) for crew in dict.fromkeys(duty.crew for duty in run.duties))
    return workbook_of([*periods, *crews])


def _period_sheet(run: RunTables, date: pd.Timestamp, columns: list[Column]) -> Sheet:
    state = "No deliveries."
    if routes := run.itineraries_on(date):
        state = "Committed." if routes[0].row["committed"] else "Not committed: a later run may change it."
    title = f"Deliveries for {run.period_name(date, long=True)}"
    pages = [Page(_trip_heading(run, route), list(_trip_rows(run, route))) for route in routes]
    return Sheet(f"{date:%Y-%m-%d}", title, f"{state} Run {run.run['run_id']}.", columns, pages)


def _trip_columns(run: RunTables) -> list[Column]:
    """Those that this plan has a use for, and no wider than their cells."""
    cells = pd.DataFrame([cells for route in run.itineraries for cells in _trip_rows(run, route)])
    cells = cells.reindex(columns=[column.key for column in _TRIP_COLUMNS])
    longest = {key: max(map(len, map(str, values.dropna())), default=0) for key, values in cells.items()}
    unused = {key for key in ("wait", "address", "hours", "product", "unit") if not longest[key]}
    if not (run.routes["trip"] > 1).any():
        unused.add("trip")
    overnight = (run.deliveries["arrival_time"].dt.normalize() != run.deliveries["date"]).any()
    columns = []
    for column in _TRIP_COLUMNS:
        if column.style == "text":
            column = column._replace(width=min(column.width, max(len(column.header), longest[column.key]) + 3))
        elif column.style == "time" and overnight:
            column = column._replace(style="dated time", width=17)
        if column.key not in unused:
            columns.append(column)
    if "address" in unused:
        columns += [Column(axis, axis.capitalize(), "number", 12) for axis in run.coordinates]
    return columns


def _trip_heading(run: RunTables, route: Itinerary) -> str:
    row = route.row
    loading = run.loading(route)
    load = "" if loading else f"load {exact(route.quantity)}, "
    depot = {} if route.depot is None else run.sites.loc[route.depot].reindex(["name", "address"]).dropna().to_dict()
    place = ", ".join([depot.pop("name", route.depot or "the depot"), *depot.values()])
    leaves, back = (clock(row[name], row["date"]) for name in ("departure_time", "return_time"))
    heading = f"{route.name}: {load}{row['distance_km']:,.1f} km, {duration(row['minutes'])}"
    heading += f"\nLeave {place} at {leaves}. Back at {back}."
    return f"{heading}\nLoad {'; '.join(loading)}." if loading else heading


def _trip_rows(run: RunTables, route: Itinerary) -> Iterator[Row]:
    """A stop's further products repeat only what says where they belong."""
    for stop in route.stops:
        keys = {name: stop.row[name] for name in ("vehicle", "trip", "stop_number", "site_id")}
        wait = duration(minutes) if round(minutes := stop.row["waiting_minutes"]) else None
        once = stop.site | {"arrival_time": stop.row["arrival_time"], "wait": wait}
        for product, quantity in stop.quantities.items():
            yield once | keys | {"product": product or None, "quantity": quantity, "unit": run.units[product] or None}
            once = {}


def _crew_sheet(run: RunTables, crew: str) -> Sheet:
    def page(duty: DutyRows) -> Page:
        state = "committed" if duty.row["committed"] else "not committed"
        heading = f"{day(duty.row['date'])}: {duty.vehicle_name}, {duty.row['distance_km']:,.0f} km, {state}"
        return Page(heading, list(_duty_rows(run, duty)))

    pages = [page(duty) for duty in run.duties if duty.crew == crew]
    return Sheet(crew, f"Duties of {crew}", f"From run {run.run['run_id']}", _DUTY_COLUMNS, pages)


def _duty_rows(run: RunTables, duty: DutyRows) -> Iterator[Row]:
    """A trip's last loading tells what goes into each compartment."""
    for stop, following in pairwise([*duty.stops, duty.stops[-1]]):
        row = stop.row
        if stop.pause:
            yield {"what": "Rest", "name": f"{stop.pause} on the way to {row['site_id']}"}
        goods = [run.amounts(stop.moved)]
        if (row["action"], following.row["action"]) == ("load", "deliver"):
            goods += run.compartments(run.itinerary_of(row))
        until = row["departure_time"] if row["departure_time"] > row["arrival_time"] else None
        yield stop.site | row | {"until": until, "what": _ACTIONS[row["action"]], "goods": "\n".join(goods)}
