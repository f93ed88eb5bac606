"""Depots and sites."""

import numpy as np
import pandas as pd

from schemas.limits import MAX_SITES, MAX_VEHICLES
from warehouse.reading import fields
from warehouse.reading.inputs.coordinates import read_coordinates
from warehouse.reading.issues import ReadingError
from warehouse.reading.table import Table
from warehouse.reading.values.words import KINDS, weekdays

_UNLIMITED = r"unlimited|inf|infinite|infinity|∞"


def read_sites(table: Table) -> pd.DataFrame:
    if table.active.sum() > 2 * MAX_SITES:
        raise ReadingError(f"{table.file} has {table.active.sum():,} rows; the limit is {MAX_SITES:,} sites.")
    site_id = np.asarray(fields.labels(table, "site_id"))
    kind = np.asarray(fields.keywords(table, "kind", KINDS, empty="site"))
    depot, site = kind == "depot", kind != "depot"
    columns = {"site_id": site_id, "name": _texts(table, "name"), "kind": kind, "region": _texts(table, "region")}
    columns |= read_coordinates(table)
    columns |= {
        "capacity": fields.numbers(table, "capacity", among=site),
        "stock": fields.numbers(table, "stock", among=site | ~table.cells["stock"].matching(_UNLIMITED)),
        "holding_cost": np.nan_to_num(fields.numbers(table, "holding_cost")),
        "shortage_cost": fields.numbers(table, "shortage_cost", among=site),
        "min_stock": np.nan_to_num(fields.numbers(table, "min_stock", among=site)),
        "supply": fields.numbers(table, "supply", among=depot),
        "closed_days": _closed_days(table),
        "vehicles": fields.numbers(table, "vehicles", among=depot),
        "vehicle_capacity": fields.numbers(table, "vehicle_capacity", among=depot),
    }

    table.reject(site & np.isnan(columns["capacity"]) & ~table.rejected, "capacity", "a site needs a capacity")
    table.reject(columns["min_stock"] > columns["capacity"], "min_stock", "more than the site's capacity")
    table.reject(columns["vehicles"] % 1 > 0, "vehicles", "not a whole number")
    table.reject(columns["vehicles"] > MAX_VEHICLES, "vehicles", f"too many; the limit is {MAX_VEHICLES:,}")
    table.reject(columns["vehicle_capacity"] == 0, "vehicle_capacity", "must be more than 0")
    if pd.notna(columns["region"][table.active]).any():
        table.reject(pd.isna(columns["region"]), "region", "no region, though other rows have one")
    for name, meaning in (("stock", "0"), ("holding_cost", "0"), ("shortage_cost", "no sale may be lost there")):
        table.warn(site & table.good & table.cells[name].empty, name, f"empty, which means {meaning}")
    columns["stock"] = np.where(site, np.nan_to_num(columns["stock"]), columns["stock"])

    frame = table.frame(**columns).astype(dict.fromkeys(("site_id", "name", "kind", "region", "closed_days"), "str"))
    copies, repeats = frame.duplicated(), frame.duplicated("site_id")
    table.warn(table.mask(frame.index[copies]), "site_id", "an exact duplicate of an earlier row; counted once")
    table.reject(table.mask(frame.index[repeats & ~copies]), "site_id", "an earlier row has this id, with other values")
    return frame[~repeats]


def check_networks(sites: pd.DataFrame, files: str) -> pd.DataFrame:
    if (count := (sites["kind"] == "site").sum()) > MAX_SITES:
        raise ReadingError(f"{files} has {count:,} sites; the limit is {MAX_SITES:,}.")
    if sites.empty:
        raise ReadingError(f"{files} lists no site. It needs a row for the depot and a row for each site.")
    for name in ("region", "latitude", "x"):
        if sites[name].isna().any() and sites[name].notna().any():
            raise ReadingError(f"{files}: some of these files have a {name} column and some do not.")
    for region, network in sites.groupby(sites["region"].fillna("")):
        where = f"{files}: region {region!r}" if region else files
        depots = network.loc[network["kind"] == "depot", "site_id"].tolist()
        if not depots:
            raise ReadingError(f"{where} has no usable depot. One sound row must have the kind 'depot'.")
        if len(depots) > 1:
            raise ReadingError(
                f"{where} has {len(depots)} depots ({depots[0]!r}, {depots[1]!r}). A network has one: "
                "a region column parts the sites into several."
            )
        if len(network) == 1:
            raise ReadingError(f"{where} has a depot but no site.")
    return sites


def _texts(table: Table, name: str) -> np.ndarray:
    if name not in table.cells:
        return np.full(len(table.rows), None)
    return table.cells[name].lookup(lambda text: text or None, object)


def _closed_days(table: Table) -> np.ndarray:
    written = _texts(table, "closed_days")
    days = np.array([text and weekdays(text) for text in written], dtype=object)
    table.reject(pd.isna(days) & pd.notna(written), "closed_days", "not weekdays such as 'sat, sun' or 'fri-sun'")
    return days
