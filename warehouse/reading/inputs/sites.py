"""Depots and sites, and where they are."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.errors import suggestion
from schemas.inputs import FIGURES
from schemas.limits import MAX_DEPOTS, MAX_SITES, MAX_TRIPS, MAX_VEHICLES
from schemas.notices import Kind
from schemas.outputs import DEFAULT_REGION
from schemas.settings.base import WEEKDAYS
from schemas.settings.hours import parse_days, parse_hours
from schemas.settings.sections import Depot
from warehouse.reading.context import Context
from warehouse.reading.inputs.keys import first_of_each, skip_copies
from warehouse.reading.inputs.products import check_figures, read_figures, written_products
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values import Cells
from warehouse.reading.values.numbers import DURATIONS, KM_PER_DEGREE, LENGTHS, degrees_in
from warehouse.reading.values.words import KINDS, squash

_TEXTS = ("site_id", "name", "kind", "region", "closed_days", "hours", "vehicle_types", "address", "trading_hours")
_NO_DEPOT = "Give its row the kind 'depot', or add [depot] to sirp.toml, with its id or its latitude and longitude."
_PAIRS = (("latitude", "longitude"), ("x", "y"))
_FAR_KM = 500
_SETTLED_LATITUDES = (-60, 80)
_WIDEST_KM = 5000

_BAD_HOURS = Kind("bad_hours", "rejected", "{fault}")
_UNKNOWN_TYPE = Kind("unknown_vehicle_type", "rejected", "{name!r} is not among the [fleet.types] of sirp.toml{hint}")
_NO_TYPES = Kind("no_vehicle_types", "warning", "not used, as sirp.toml has no [fleet.types.NAME]")
_NO_PLACE = Kind("no_place", "rejected", "{cause}; the coordinate is missing")
_ODD_PLACE = Kind("odd_place", "warning", "{cause}; check both coordinates")
_SWAPPED = Kind("swapped_coordinates", "warning", "latitude and longitude look swapped{extent}, and were swapped back")


def read_sites(table: Table) -> pd.DataFrame:
    by_product = _skip_repeats(table) or bool(table.context.settings.data.site_products)
    if table.active.sum() > 2 * MAX_SITES:
        raise ReadingError(f"{table.file} has {table.active.sum():,} rows; the limit is {MAX_SITES:,} sites.")
    site_id = np.asarray(fields.labels(table, "site_id"))
    kind = _kinds(table, site_id)
    depot = kind != "site"
    site = kind == "site"
    region = fields.texts(table, "region")
    figures = read_figures(table, depot)
    columns = {"site_id": site_id, "name": fields.texts(table, "name"), "kind": kind, "region": region}
    columns |= _read_coordinates(table) | figures
    columns |= {
        "min_stock": np.nan_to_num(figures["min_stock"]),
        "closed_days": _closed_days(table),
        "vehicles": whole_numbers(table, "vehicles", depot, 0, MAX_VEHICLES),
        "vehicle_capacity": fields.numbers(table, "vehicle_capacity", among=depot),
        "hours": read_hours(table, "hours"),
        "service_minutes": fields.measures(table, "service_minutes", DURATIONS),
        "vehicle_types": read_vehicle_types(table, region),
        "max_stops": whole_numbers(table, "max_stops", site, 1, MAX_TRIPS),
        "address": fields.texts(table, "address"),
        "minutes_per_unit": fields.numbers(table, "minutes_per_unit"),
        "overnight": fields.flags(table, "overnight"),
        "trading_hours": read_hours(table, "trading_hours"),
    }
    table.reject(columns["vehicle_capacity"] == 0, "vehicle_capacity", fields.OUT_OF_RANGE(bounds="more than 0"))
    if pd.notna(region[table.active]).any():
        table.reject(pd.isna(region), "region", fields.MISSING(what="region, though other rows have one"))
    if not by_product:
        check_figures(table, figures, site & table.active)
    return first_of_each(table, table.frame(**columns).astype(dict.fromkeys(_TEXTS, "str")), ["site_id"])


def check_networks(sites: pd.DataFrame, files: str, context: Context) -> pd.DataFrame:
    sites = _with_depot(sites, files, context.settings.depot)
    if (count := (sites["kind"] == "site").sum()) > MAX_SITES:
        raise ReadingError(f"{files} has {count:,} sites; the limit is {MAX_SITES:,}.")
    if sites.empty:
        raise ReadingError(f"{files} lists no site. It needs a row for the depot and a row for each site.")
    for name in ("region", "latitude", "x"):
        if sites[name].isna().any() and sites[name].notna().any():
            raise ReadingError(f"{files}: some of these files have a {name} column and some do not.")
    for region, network in sites.groupby(sites["region"].fillna("")):
        where = f"{files}: region {region!r}" if region else files
        if not (network["kind"] == "depot").any():
            raise ReadingError(f"{where} has no usable depot. {_NO_DEPOT}")
        if not (network["kind"] == "site").any():
            raise ReadingError(f"{where} has a depot but no site.")
        if (count := (network["kind"] != "site").sum()) > MAX_DEPOTS:
            raise ReadingError(f"{where} has {count:,} depots and yards; the limit is {MAX_DEPOTS}.")
    return sites


def _with_depot(sites: pd.DataFrame, files: str, depot: Depot) -> pd.DataFrame:
    """The depot of the settings: a new first row, or more facts about one of the file."""
    given = depot.model_dump(exclude_none=True)
    if not given or sites.empty:
        return sites
    depots = sites[sites["kind"] == "depot"]
    site_id = given.pop("id", depots["site_id"].iloc[0] if len(depots) == 1 else "depot")
    if not (listed := (sites["site_id"] == site_id).any()):
        regions = sites.loc[~sites["region"].isin(depots["region"]), "region"].unique()
        if len(regions) > 1:
            raise ReadingError(
                f"{files} has {len(regions)} regions without a depot, and [depot] in sirp.toml is one. If it serves "
                'them all, set [reading.sites.columns] region = "".'
            )
        if not len(regions):
            raise ReadingError(f"{files} has the depot {depots['site_id'].iloc[0]!r}, and sirp.toml names another.")
        row = pd.DataFrame([{"site_id": site_id, "kind": "depot", "region": regions[0], "min_stock": 0.0}])
        row["overnight"] = False
        sites = pd.concat([row.reindex(columns=sites.columns).astype(sites.dtypes), sites], ignore_index=True)
    own = sites["site_id"] == site_id
    for name, value in given.items():
        sites.loc[own, name] = value
    for first, second in _PAIRS:
        if sites.loc[~own, first].isna().all():
            sites[[first, second]] = np.nan
        elif sites.loc[own, first].isna().any():
            unlisted = "" if listed else f", and {site_id!r} is not among them"
            raise ReadingError(f"sirp.toml: [depot] needs {first} and {second}, as the sites have those{unlisted}.")
    return sites


def _skip_repeats(table: Table) -> bool:
    """A file with a row for each product or date says the same of a site many times. True if it is by product."""
    products = written_products(table)
    if by_product := len(products) > 1 and not table.cells.keys().isdisjoint(FIGURES):
        if not table.context.settings.data.site_products:
            table.refuse(
                f"{table.place('product', 0)}: the sites have figures for {len(products):,} products. To plan them "
                f'together, add site_products = "{table.file}" under [data] in sirp.toml. To plan one: [reading] '
                f'product = "{products[0]}".'
            )
        table.cells = {name: cells for name, cells in table.cells.items() if name not in FIGURES}
    if len(products) > 1 or table.context.has_history:
        skip_copies(table, table.cells.keys() - {"product"})
    return by_product


def _kinds(table: Table, site_id: np.ndarray) -> np.ndarray:
    depot = table.context.settings.depot
    kind = np.full(len(site_id), "site", dtype=object)
    if (cells := table.cells.get("kind")) is not None:
        # Beside a depot in the settings, a column called type may well say something else.
        marks_a_depot = cells.lookup(lambda text: KINDS.get(squash(text)) == "depot", bool).any()
        if marks_a_depot or depot == Depot():
            kind = np.array(fields.keywords(table, "kind", KINDS, empty="site"), dtype=object)
    if depot != Depot():
        kind[site_id == (depot.id or "depot")] = "depot"
    elif table.only_file and 0 < table.active.sum() <= MAX_SITES and not (kind == "depot").any():
        table.refuse(f"{table.file} has no usable depot. {_NO_DEPOT}")
    return kind


def whole_numbers(table: Table, name: str, among: np.ndarray | bool, least: int, most: int) -> np.ndarray:
    values = fields.numbers(table, name, among=among)
    unfit = (values % 1 > 0) | (values < least) | (values > most)
    table.reject(unfit, name, fields.OUT_OF_RANGE(bounds=f"a whole number from {least} to the limit of {most:,}"))
    return values


def read_hours(table: Table, name: str) -> np.ndarray:
    written = fields.texts(table, name)
    faults = {}
    for text in set(written[table.active]) - {None}:
        try:
            parse_hours(text)
        except ValueError as error:
            faults[text] = _BAD_HOURS(fault=str(error))
    table.reject(np.array([text in faults for text in written], bool), name, lambda entry: faults[written[entry]])
    return written


def read_vehicle_types(table: Table, region: np.ndarray) -> np.ndarray:
    """In the settings' spelling, and None for all."""
    written = fields.texts(table, "vehicle_types")
    faults = {}
    found = np.full(len(written), None)
    unused = np.zeros(len(written), dtype=bool)
    for entry in np.flatnonzero(pd.notna(written) & table.active).tolist():
        types = {squash(name): name for name in table.context.settings.fleet_of(region[entry] or DEFAULT_REGION).types}
        parts = (
            [written[entry]] if squash(written[entry]) in types else re.split(r"[,;/|+&\n]| and | or ", written[entry])
        )
        words = [squash(word) for part in parts for word in ([part] if squash(part) in types else part.split())]
        others = [word for word in words if word and word not in types]
        if not types:
            unused[entry] = True
        elif not others:
            found[entry] = ", ".join(name for word, name in types.items() if word in words) or None
        elif others[0] not in ("all", "any"):
            near = suggestion(others[0], types.values()) or f", which are {', '.join(types.values())}"
            faults[entry] = _UNKNOWN_TYPE(name=others[0], hint=near)
    if unused.any():
        table.note(_NO_TYPES(), int(unused.argmax()), "vehicle_types")
    table.reject(table.mask(np.array(list(faults), dtype=int)), "vehicle_types", faults.__getitem__)
    return found


def _closed_days(table: Table) -> np.ndarray:
    written = fields.texts(table, "closed_days")
    days = np.full(len(written), None)
    for entry in np.flatnonzero(pd.notna(written)):
        with suppress(ValueError):
            days[entry] = ",".join(WEEKDAYS[day][:3] for day in parse_days(written[entry]))
    unread = pd.isna(days) & pd.notna(written)
    table.reject(unread, "closed_days", fields.UNREADABLE(what="weekdays like 'sat, sun' or 'fri-sun'"))
    return days


def _read_coordinates(table: Table) -> dict[str, np.ndarray]:
    """All four columns. At most one pair is filled, and then for every good row."""
    if "coordinates" in table.cells and table.cells.keys().isdisjoint({"latitude", "longitude", "x", "y"}):
        _split(table)
    columns = {name: np.full(len(table.rows), np.nan) for pair in _PAIRS for name in pair}
    filled = {name: (~table.cells[name].empty & table.active).sum() if name in table.cells else 0 for name in columns}
    pair = max(_PAIRS, key=lambda names: filled[names[0]] + filled[names[1]])
    if not any(filled.values()):
        return columns
    given = table.context.settings.depot
    placed = table.cells["site_id"].lookup(lambda text: text == given.id and getattr(given, pair[0]) is not None, bool)
    for name, other in (pair, pair[::-1]):
        if name not in table.cells:
            raise ReadingError(
                f"{table.file} has a column for {other} but none for {name}. Add it, or name your header in "
                f'sirp.toml: [reading.columns] {name} = "your header".'
            )
        columns[name] = fields.measures(table, name, LENGTHS if name in ("x", "y") else {}, signed=True)
        table.reject(np.isnan(columns[name]) & ~table.rejected & ~placed, name, fields.MISSING(what=name))
    if pair[0] == "latitude":
        columns["latitude"], columns["longitude"] = _mended(table, columns["latitude"], columns["longitude"])
    else:
        zero = (columns["x"] == 0) & (columns["y"] == 0)
        table.warn(zero & (zero.sum() > 1), "x", _ODD_PLACE(cause="one of several rows at 0, 0"))
        _check_are_km(table, columns["x"][table.good], columns["y"][table.good])
    return columns


def _check_are_km(table: Table, x: np.ndarray, y: np.ndarray) -> None:
    # Beside a file of distances, they only place the sites on a map.
    if table.context.settings.data.distances or fields.unit_of(table, "x", LENGTHS) or np.isnan(x + y).all():
        return
    across, up = table.headers["x"], table.headers["y"]
    start = f"{table.place('x', int(table.good.argmax()))}: {across} and {up}"
    as_km = table.remedy("unit", "km")
    if look_like_degrees(x, y):
        east = Remedy("reading.sites.columns", "longitude", (across,))
        north = Remedy("reading.sites.columns", "latitude", (up,))
        table.refuse(
            f'{start} look like degrees. If they are, say so in sirp.toml: {east} and latitude = "{up}". If they are '
            f"km: {as_km}.",
            east,
            north,
        )
    elif (span := max(np.nanmax(x) - np.nanmin(x), np.nanmax(y) - np.nanmin(y))) > _WIDEST_KM:
        remedy = table.remedy("unit", "m", "km")
        table.refuse(f"{start} span {span:,.0f} km, so may be metres. Say which in sirp.toml: {remedy}.", remedy)


def look_like_degrees(x: np.ndarray, y: np.ndarray) -> bool:
    """Within a few units of each other, well away from 0, 0, and with several decimals."""
    points = np.column_stack([x, y])
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) < 2 or np.abs(points).max() > 180 or np.abs(points).max(axis=0).min() > 90:
        return False
    # No grid in km lies so far west of its own origin, while the Americas do.
    widest = 60 if points[:, 0].max() < -50 else min(10, np.abs(points.mean(axis=0)).max() / 3)
    close = 0 < np.ptp(points, axis=0).max() < widest
    return bool(close and (points != points.round(1)).mean() > 0.5)


def _split(table: Table) -> None:
    """Latitude and longitude out of one cell."""
    cells = table.cells["coordinates"]
    what = "a latitude and a longitude like '45.76, 4.83'"
    pairs = [degrees_in(text) for text in cells.texts.to_pylist()]
    unread = np.array([pair is None for pair in pairs], dtype=bool)[cells.codes] & ~cells.empty
    if not any(pairs):
        table.warn(unread, "coordinates", fields.IGNORED(what=what))
        return
    table.reject(unread, "coordinates", fields.UNREADABLE(what=what))
    for axis, name in enumerate(_PAIRS[0]):
        table.cells[name] = Cells(pa.array([f"{pair[axis]:.8f}" if pair else "" for pair in pairs]), cells.codes)
        table.headers[name] = table.headers["coordinates"]


def _mended(table: Table, latitude: np.ndarray, longitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    table.reject((latitude == 0) & (longitude == 0), "latitude", _NO_PLACE(cause="0, 0 is at sea"))
    good = table.good
    if good.any():
        south, north = _SETTLED_LATITUDES
        middle = np.median(latitude[good]), np.median(longitude[good])
        if not south <= middle[0] <= north and south <= middle[1] <= north:
            table.note(_SWAPPED(extent=" throughout"), int(good.argmax()), "latitude")
            latitude, longitude = longitude, latitude

    regions = table.cells["region"].lookup(str, object) if "region" in table.cells else np.zeros(len(good))
    swapped, far = np.zeros_like(good), np.zeros_like(good)
    for region in set(regions[good]):
        rows = good & (regions == region)
        if rows.sum() >= 3:
            centre = np.median(latitude[rows]), np.median(longitude[rows])
            away = rough_km(latitude[rows], longitude[rows], centre)
            reach = max(_FAR_KM, 10 * float(np.median(away)))
            far[rows] = away > reach
            swapped[rows] = far[rows] & (
                rough_km(longitude[rows], latitude[rows], centre) < np.minimum(reach, away / 5)
            )
    table.warn(swapped, "latitude", _SWAPPED(extent=""))
    latitude, longitude = np.where(swapped, longitude, latitude), np.where(swapped, latitude, longitude)
    for name, values, limit in (("latitude", latitude, 90), ("longitude", longitude, 180)):
        table.reject(np.abs(values) > limit, name, fields.OUT_OF_RANGE(bounds=f"between -{limit} and {limit}"))
        table.reject(far & (values == 0), name, _NO_PLACE(cause="0, and far from the other sites"))
    table.warn(far & ~swapped & table.good, "latitude", _ODD_PLACE(cause="very far from the other sites"))
    return latitude, longitude


def rough_km(latitude: np.ndarray, longitude: np.ndarray, other: tuple[Any, Any]) -> np.ndarray:
    east = ((longitude - other[1] + 180) % 360 - 180) * np.cos(np.radians(other[0]))
    return KM_PER_DEGREE * np.hypot(latitude - other[0], east)
