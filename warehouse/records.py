"""What the warehouse knows that bears on a plan."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import pandas as pd

from warehouse.database import connected
from warehouse.reading.inputs.network.coordinates import DEGREES, look_like_degrees
from warehouse.results.wording import counted
from warehouse.sql import select, value
from warehouse.stocking import SEVERAL_PRODUCTS, SITES, assumptions, stocked_rows
from warehouse.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Records:
    """Wherever a frame has `product`, it is null only if there are no `products`; in `events`, null means all."""

    sites: pd.DataFrame
    demand: pd.DataFrame
    """As recorded. Rows that are worked out later, from levels, are marked `from_levels`."""
    stock: pd.DataFrame
    supply: pd.DataFrame
    distances: pd.DataFrame
    visits: pd.DataFrame
    forecast: pd.DataFrame
    scenarios: pd.DataFrame
    commitments: pd.DataFrame
    """region, date, run_id, and that run's start_date"""
    deliveries: pd.DataFrame
    """The committed stops, and on other dates those that the region's newest plan looks ahead to.
    `start_date` is that of the plan."""
    dispatches: pd.DataFrame
    stated_stock: pd.DataFrame
    """Each `stock` of the sites file that a plan in force began from, with its date and `planned_from`."""
    site_products: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The figures that are planned with: a row for each product at a depot, and for each that a site stocks."""
    delivered: pd.DataFrame = field(default_factory=pd.DataFrame)
    levels: pd.DataFrame = field(default_factory=pd.DataFrame)
    """`minute` is the clock time after midnight, or NaN for the close of the date."""
    orders: pd.DataFrame = field(default_factory=pd.DataFrame)
    events: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A null site means all."""
    service_targets: pd.DataFrame = field(default_factory=pd.DataFrame)
    """Those of the runs that are committed."""
    products: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What a run should tell of its inputs."""
    delivered_dates: tuple[dt.date, ...] = ()
    """Those for which `delivered` is complete, as it has rows for them in any region."""

    def of_region(self, region: str) -> Self:
        ids = self.sites.loc[self.sites["region"] == region, "site_id"].tolist()

        def inside(frame: pd.DataFrame) -> pd.Series:
            places = frame[[column for column in ("site_id", "from_site", "to_site") if column in frame]]
            if "region" in frame and places.columns.empty:
                return frame["region"] == region
            return (places.isin(ids) | places.isna()).all(axis=1)

        return self._keeping(inside)

    def of_product(self, product: str | None) -> Self:
        def about(frame: pd.DataFrame) -> pd.Series:
            names = frame.get("product", pd.Series(None, frame.index, dtype="str"))
            return names.isna() | (names == product)

        return self if product is None else replace(self._keeping(about), products=(product,))

    def _keeping(self, rows: Callable[[pd.DataFrame], pd.Series]) -> Self:
        parts: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            if (
                isinstance(frame := getattr(self, name), pd.DataFrame)
                and len(frame)
                and not (kept := rows(frame)).all()
            ):
                parts[name] = frame[kept]
        return replace(self, **parts)


def _newest(table: str, key: str) -> str:
    return f"SELECT * EXCLUDE load_id FROM {table} QUALIFY load_id = max(load_id) OVER (PARTITION BY {key})"


def _newest_stocked(table: str) -> str:
    return f"{stocked_rows(table)} QUALIFY load_id = max(load_id) OVER (PARTITION BY date, site_id, product)"


_DELIVERIES = """
    WITH newest AS (
        SELECT region, arg_max(run_id, (run_id = latest_run, finished_at)) AS run_id
        FROM run_regions JOIN runs USING (run_id), state
        WHERE run_regions.status = 'published' AND NOT what_if GROUP BY region
    )
    SELECT date, vehicle, trip, stop_number, site_id, product, quantity, in_force.committed, start_date FROM (
        SELECT * REPLACE (true AS committed) FROM deliveries SEMI JOIN commitments USING (run_id, region, date)
        UNION ALL
        SELECT * REPLACE (false AS committed)
        FROM deliveries SEMI JOIN newest USING (run_id, region) ANTI JOIN commitments USING (region, date)
    ) in_force JOIN runs USING (run_id)
    ORDER BY date, vehicle, trip, stop_number
"""
_STATED_STOCK = """
    SELECT site_id, product, source_date AS date, source_quantity AS quantity, min(opening_stock.date) AS planned_from
    FROM opening_stock SEMI JOIN commitments USING (run_id, region) WHERE source = 'sites' GROUP BY 1, 2, 3, 4
"""
_UNNAMED_DEMAND = f"""
    SELECT count(*) FROM demand SEMI JOIN sites USING (site_id)
    ANTI JOIN (FROM demand WHERE product IS NOT NULL) USING (site_id, date)
    WHERE product IS NULL AND {SEVERAL_PRODUCTS}
"""
_QUERIES = {
    **{table: stocked_rows(table) for table in ("demand", "stock", "scenarios", "delivered", "levels")},
    **{table: _newest_stocked(table) for table in ("supply", "forecast", "orders")},
    "distances": _newest("distances", "from_site, to_site"),
    "visits": _newest("visits", "date, site_id"),
    "events": "SELECT DISTINCT * EXCLUDE load_id FROM events ORDER BY ALL",
    "commitments": "SELECT commitments.*, start_date FROM commitments JOIN runs USING (run_id)",
    "deliveries": _DELIVERIES,
    "dispatches": "SELECT date, from_site, to_site, product, quantity FROM dispatches",
    "stated_stock": _STATED_STOCK,
    "service_targets": "FROM service_targets SEMI JOIN commitments USING (run_id, region)",
}


def read_records(space: Workspace) -> Records:
    with connected(space) as connection:
        sites, stocking = select(connection, SITES), select(connection, "FROM stocking")
        frames = {name: select(connection, query, categorical=True) for name, query in _QUERIES.items()}
        unnamed = value(connection, _UNNAMED_DEMAND)
    notes = (
        [f"{DEGREES.format(x='x', y='y')}."] if look_like_degrees(sites["x"].to_numpy(), sites["y"].to_numpy()) else []
    )
    if unnamed:
        notes.append(
            f"{counted(unnamed, 'row')} of demand, loaded before there were products, cannot be used. Load their files "
            "again with `sirp ingest FILE`, or forget them with `sirp ingest --replace`."
        )
    frames["demand"]["from_levels"] = False
    products = tuple(stocking["product"].dropna().unique())
    for name, frame in frames.items():
        # Plans and transfers do not name the product where there is only one.
        if len(products) == 1 and "product" in frame and name != "events":
            frame["product"] = frame["product"].astype("str").fillna(products[0]).astype("category")
    return Records(
        sites,
        **frames,
        site_products=stocking.drop(columns="assumed"),
        products=products,
        delivered_dates=tuple(date.date() for date in frames["delivered"]["date"].unique()),
        notes=(*assumptions(stocking, space.settings), *notes),
    )
