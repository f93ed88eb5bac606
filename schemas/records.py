"""What the warehouse knows that bears on a plan."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import pandas as pd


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
