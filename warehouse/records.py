"""What the warehouse knows that bears on a plan."""

from dataclasses import dataclass, fields, replace
from typing import Self

import pandas as pd

from warehouse.database import connected, select
from warehouse.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Records:
    sites: pd.DataFrame
    demand: pd.DataFrame
    stock: pd.DataFrame
    supply: pd.DataFrame
    distances: pd.DataFrame
    visits: pd.DataFrame
    forecast: pd.DataFrame
    scenarios: pd.DataFrame
    commitments: pd.DataFrame
    """region, date, run_id"""
    deliveries: pd.DataFrame
    """The committed stops, and on other dates those that the region's newest plan looks ahead to."""
    dispatches: pd.DataFrame
    stated_stock: pd.DataFrame
    """Each `stock` of the sites file that a plan in force began from: site_id, date, quantity."""

    def of_region(self, region: str) -> Self:
        ids = self.sites.loc[self.sites["region"] == region, "site_id"]
        parts = {}
        for name in (field.name for field in fields(self)):
            frame = getattr(self, name)
            places = [column for column in ("site_id", "from_site", "to_site") if column in frame]
            inside = frame[places].isin(ids.tolist()).all(axis=1) if places else frame["region"] == region
            parts[name] = frame if inside.all() else frame[inside]
        return replace(self, **parts)


def _newest(table: str, key: str) -> str:
    return f"SELECT * EXCLUDE load_id FROM {table} QUALIFY load_id = max(load_id) OVER (PARTITION BY {key})"


_DELIVERIES = """
    WITH newest AS (
        SELECT region, arg_max(run_id, finished_at) AS run_id FROM run_regions JOIN runs USING (run_id)
        WHERE run_regions.status = 'published' AND NOT what_if GROUP BY region
    )
    SELECT date, vehicle, stop_number, site_id, quantity, true AS committed
    FROM deliveries SEMI JOIN commitments USING (run_id, region, date)
    UNION ALL
    SELECT date, vehicle, stop_number, site_id, quantity, false
    FROM deliveries SEMI JOIN newest USING (run_id, region) ANTI JOIN commitments USING (region, date)
    ORDER BY date, vehicle, stop_number
"""
_STATED_STOCK = """
    SELECT site_id, source_date AS date, source_quantity AS quantity, min(opening_stock.date) AS planned_from
    FROM opening_stock SEMI JOIN commitments USING (run_id, region) WHERE source = 'sites' GROUP BY 1, 2, 3
"""
_QUERIES = {
    "demand": "SELECT * EXCLUDE load_id FROM demand SEMI JOIN sites USING (site_id)",
    "stock": "SELECT * EXCLUDE load_id FROM stock",
    "supply": _newest("supply", "date, site_id"),
    "distances": _newest("distances", "from_site, to_site"),
    "visits": _newest("visits", "date, site_id"),
    "forecast": _newest("forecast", "date, site_id"),
    "scenarios": "SELECT * EXCLUDE load_id FROM scenarios",
    "commitments": "FROM commitments",
    "deliveries": _DELIVERIES,
    "dispatches": "SELECT date, from_site, to_site, quantity FROM dispatches",
    "stated_stock": _STATED_STOCK,
}


def read_records(space: Workspace) -> Records:
    with connected(space) as connection:
        sites = select(connection, "SELECT * EXCLUDE load_id FROM sites")
        return Records(sites, **{name: select(connection, query, categorical=True) for name, query in _QUERIES.items()})
