"""Stand-ins for the figures that no file has, of a size that gives a sensible first plan."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from schemas.limits import MAX_VEHICLES
from schemas.settings.sections import Period
from warehouse.reading.values.degrees import KM_PER_DEGREE

HORIZON: dict[Period, int] = {"day": 7, "week": 4, "month": 3}
ROOM: dict[Period, int] = {"day": 7, "week": 4, "month": 3}
"""The periods of demand that a site is taken to hold."""
_STOPS_A_ROUTE = 6
_SHORTAGE, _HOLDING = 20, 0.02
"""As multiples of what it costs to deliver a unit."""


@dataclass(frozen=True)
class Estimates:
    vehicles: int
    capacity: float
    holding_cost: float
    shortage_cost: float


def period_of(dates: pd.Series) -> Period:
    gaps = np.diff(np.sort(dates.unique())) / np.timedelta64(1, "D")
    usual = np.median(gaps) if len(gaps) else 1
    return "month" if usual >= 28 else "week" if usual >= 7 else "day"


def like_transactions(demand: pd.DataFrame) -> bool:
    """Many dates are absent, and none says 0: a row is written only when something is sold."""
    series = demand.groupby([name for name in ("site_id", "product") if name in demand], observed=True).ngroups
    return bool(len(demand) < 0.9 * series * demand["date"].nunique() and (demand["quantity"] == 0).mean() < 0.01)


def estimate(sites: pd.DataFrame, use: float, period: Period) -> Estimates:
    """`use` is all sites' demand in a period. Travel costs 1 a km."""
    count = max(1, int((sites["kind"] == "site").sum()))
    drop = (use or count) / count * 0.7 * ROOM[period]
    capacity = _rounded(drop * min(count, _STOPS_A_ROUTE))
    unit_cost = _reach(sites) / drop
    vehicles = min(MAX_VEHICLES, ceil(2 * use / capacity) + 1)
    return Estimates(vehicles, capacity, _rounded(_HOLDING * unit_cost), _rounded(_SHORTAGE * unit_cost))


def use_in(frame: pd.DataFrame, period: Period, *, levels: bool) -> float:
    """All sites' demand in a period, from their sales or from the falls of their levels."""
    if frame.empty:
        return 0.0
    days = {"day": 1, "week": 7, "month": 30.4}[period]
    total = frame["quantity"].sum()
    if levels:
        series = frame.sort_values(["date", "minute"]).groupby(
            [name for name in ("site_id", "product") if name in frame]
        )
        total = -series["quantity"].diff().clip(upper=0).sum()
    return float(total / ((frame["date"].max() - frame["date"].min()).days / days + 1))


def _reach(sites: pd.DataFrame) -> float:
    """The km from the depot to a usual site, roughly."""
    points = sites.reindex(columns=["x", "y"]).to_numpy(float)
    if "latitude" in sites and sites["latitude"].notna().any():
        squeeze = np.cos(np.radians(sites["latitude"].mean()))
        points = KM_PER_DEGREE * np.column_stack([squeeze * sites["longitude"], sites["latitude"]])
    depots = points[sites["kind"] == "depot"]
    if not (len(depots) and np.isfinite(points).all()):
        return 20.0
    return float(np.linalg.norm(points[:, None] - depots, axis=2).min(axis=1).mean()) or 20.0


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
