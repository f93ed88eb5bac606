"""What the warehouse knows that bears on a plan."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Records:
    """Wherever a frame has `product`, it is null only if there are no `products`; in `events`, null means all."""

    sites: pd.DataFrame
    demand: pd.DataFrame
    """As recorded. Rows that are worked out later, from levels, are marked `from_levels`. Those of one fall
    of the level are `spread_over` its days."""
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
    `start_date` is that of the plan, and `already_delivered` what it knew to have reached the site in that period."""
    dispatches: pd.DataFrame
    stated_stock: pd.DataFrame
    """Each `stock` of the sites file that a plan in force began from, with its date and `planned_from`."""
    site_products: pd.DataFrame
    """The figures that are planned with: a row for each product at a depot, and for each that a site stocks."""
    stock_terms: pd.DataFrame
    """Each capacity, min_stock and supply that has been noted, oldest first, with `since` and `under_way`."""
    delivered: pd.DataFrame
    levels: pd.DataFrame
    """Here, in `stock` and in `delivered`, `minute` is the clock time, or NaN. Readings are marked `stuck` later."""
    orders: pd.DataFrame
    events: pd.DataFrame
    """A null site means all."""
    service_targets: pd.DataFrame
    """Those of the runs that are committed."""
    runs: pd.DataFrame
    """run_id, based_on and finished_at of those that are published."""
    today: dt.date
    """By the workspace's clock."""
    products: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What a run should tell of its inputs."""

    def stock_of(self, rows: pd.DataFrame, place: str = "site_id") -> np.ndarray:
        """Each row's site and product as one number, or -1: the site's position, times the products, plus its own."""
        site = pd.Index(self.sites["site_id"]).get_indexer(pd.Index(rows[place]))
        product = pd.Index(self.products).get_indexer(pd.Index(rows["product"])) if self.products else 0
        return np.where((site >= 0) & (product >= 0), site * max(len(self.products), 1) + product, -1)

    def of_region(self, region: str) -> Self:
        ids = self.sites.loc[self.sites["region"] == region, "site_id"].tolist()

        def inside(frame: pd.DataFrame) -> pd.Series:
            places = frame[[column for column in ("site_id", "from_site", "to_site") if column in frame]]
            if "region" in frame and places.columns.empty:
                return frame["region"] == region
            return (places.isin(ids) | places.isna()).all(axis=1)

        frames = {name: frame for name, frame in vars(self).items() if isinstance(frame, pd.DataFrame) and len(frame)}
        kept = {name: inside(frame) for name, frame in frames.items()}
        parts: dict[str, Any] = {name: frames[name][rows] for name, rows in kept.items() if not rows.all()}
        return replace(self, **parts)
