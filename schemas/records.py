"""What the warehouse knows that bears on a plan."""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

UNKNOWN = -1
LEDGER_LOOKS_BACK = dt.timedelta(days=366)
"""From its first period, for the usual demand that stands in where none is recorded."""


def positions(names: Iterable[Any], values: pd.Series) -> np.ndarray:
    """Where each value is among the names, or `UNKNOWN`."""
    # For a few names, a dict is far quicker than an index.
    position = {name: number for number, name in enumerate(names)}
    coded = pd.Categorical(values)
    return np.array([*(position.get(name, UNKNOWN) for name in coded.categories.tolist()), UNKNOWN])[coded.codes]


@dataclass(frozen=True, eq=False)
class Records:
    """Wherever a frame has `product`, it is null only if there are no `products`; in `events` and
    `regressors`, null means all."""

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
    settled_periods: pd.DataFrame
    """The `date` of each that had closed before deliveries had times, and whether any of those were `reported`."""
    dispatches: pd.DataFrame
    stated_stock: pd.DataFrame
    """Each `stock` of the sites file that a plan in force began from, with its date and `planned_from`."""
    site_products: pd.DataFrame
    """The figures that are planned with: a row for each product at a depot, and for each that a site stocks.
    `stock_assumed` tells that no file gives the stock."""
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
    """run_id, based_on, finished_at and planned_from of those that are published."""
    drivers: pd.DataFrame
    absences: pd.DataFrame
    """Those of the files, and of the runs in force that were made `--without` someone, which have a `run_id`."""
    duty_stops: pd.DataFrame
    """Of the same dates as `deliveries`."""
    hourly_sales: pd.DataFrame
    """The recent rows of demand that have `by_hour`, with the minute of the date's last sale, `until`."""
    regressors: pd.DataFrame
    fills: pd.DataFrame
    """Worked out later, for tanks that have only deliveries: each `date` on which one was filled, the `quantity` since
    it last was, its `closing` stock that day, and the `margin` by which its stock may now be less than is thought."""
    today: dt.date
    """By the workspace's clock."""
    time_of_day: dt.time = dt.time()
    products: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """What a run should tell of its inputs."""

    def stock_of(self, rows: pd.DataFrame, place: str = "site_id") -> np.ndarray:
        """Each row's site and product as one number: the site's position, times the products, plus its own."""
        site = positions(self.sites["site_id"].tolist(), rows[place])
        if not self.products:
            return site
        product = positions(self.products, rows["product"])
        return np.where((site >= 0) & (product >= 0), site * len(self.products) + product, UNKNOWN)

    def of_region(self, region: str, ids: Sequence[str]) -> Self:
        """Of its places, only those `ids`. Its duties are whole, and so are its distances."""

        def inside(frame: pd.DataFrame) -> np.ndarray:
            places = [frame[column] for column in ("site_id", "from_site", "to_site") if column in frame]
            if "region" in frame and (frame is self.duty_stops or not places):
                return (positions([region], frame["region"]) != UNKNOWN) | pd.isna(frame["region"].array)
            if frame is self.distances:
                own = self.sites["site_id"][self.sites["region"] == region].tolist()
                return np.all([positions(own, place) != UNKNOWN for place in places], axis=0)
            return np.all([(positions(ids, place) != UNKNOWN) | pd.isna(place.array) for place in places], axis=0)

        frames = {name: frame for name, frame in vars(self).items() if isinstance(frame, pd.DataFrame) and len(frame)}
        kept = {name: inside(frame) for name, frame in frames.items()}
        parts: dict[str, Any] = {name: frames[name][rows] for name, rows in kept.items() if not rows.all()}
        return replace(self, **parts)
