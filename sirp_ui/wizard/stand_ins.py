"""Settings for what no file has, of a size that gives a sensible first plan."""

from dataclasses import dataclass
from math import ceil

import numpy as np
import pandas as pd

from schemas.limits import MAX_VEHICLES
from schemas.settings.planning import Period
from sirp_ui.wizard.draft import Draft
from warehouse.reading.values.numbers import KM_PER_DEGREE

_DAYS: dict[Period, float] = {"day": 1, "week": 7, "month": 30.4}
_HORIZON: dict[Period, int] = {"day": 7, "week": 4, "month": 3}
"""Also the periods of demand that a site is taken to hold."""
_DROP_SHARE = 0.7
"""Of what a site holds."""
_STOPS_A_ROUTE = 6
_USUAL_KM = 20.0
_SHORTAGE_COST = 20
_HOLDING_COST = 0.02
"""Both as multiples of what it costs to deliver a unit."""


@dataclass(frozen=True)
class Answers:
    """What the user has said."""

    depot: str | None = None
    """A site's id, or a pair of coordinates."""
    vehicles: int | None = None
    capacity: float | None = None


def fill_in(
    draft: Draft, answers: Answers, sites: pd.DataFrame, demand: pd.DataFrame, levels: pd.DataFrame, given: set[str]
) -> None:
    """The frames are those of a trial load, and empty if their files are absent or were refused."""
    history = levels if demand.empty else demand
    period = _period_of(history)
    draft.put("plan", "period", period)
    if period != "day":
        draft.put("plan", "horizon", _HORIZON[period], "periods planned")
    if len(demand) and (demand["quantity"] % 1 == 0).all():
        draft.put("plan", "lot_size", 1, "deliveries are multiples of this")

    count = history["site_id"].nunique() if len(history) else max(1, len(sites) - 1)
    use = _use(history, period, are_levels=demand.empty) if len(history) else 0
    drop = (use or count) / count * _DROP_SHARE * _HORIZON[period]
    unit_cost = _usual_km(sites) / drop
    room = _HORIZON[period] if levels.empty else 1
    stand_ins = {
        "capacity": ("capacity_periods", room, f"so many {period}s of mean demand, or the highest stock recorded"),
        "stock": ("stock_share", 0.5, "this share of capacity"),
        "holding_cost": ("holding_cost", _rounded(_HOLDING_COST * unit_cost), f"for one unit and one {period}"),
        "shortage_cost": ("shortage_cost", _rounded(_SHORTAGE_COST * unit_cost), "for one lost sale"),
    }
    for name, (key, value, meaning) in stand_ins.items():
        if name not in given:
            draft.put("sites", key, value, doubt=f"a stand-in for the {name.replace('_', ' ')}: {meaning}")

    capacity = answers.capacity or _rounded(drop * min(count, _STOPS_A_ROUTE))
    # Enough for twice the demand, and one to spare.
    vehicles = answers.vehicles or min(MAX_VEHICLES, ceil(2 * use / capacity) + 1)
    why = "no file has your vehicles, or what one carries in the units of demand"
    draft.put("fleet", "vehicles", vehicles, doubt="" if answers.vehicles else why)
    meaning = "what one carries, in the units of demand"
    draft.put("fleet", "capacity", capacity, meaning, doubt="" if answers.capacity else why)
    draft.put("fleet", "cost_per_km", 1, "in the same money as the sites' costs")


def _period_of(history: pd.DataFrame) -> Period:
    if history.empty or history["date"].nunique() < 2:
        return "day"
    usual_gap = np.median(np.diff(np.sort(history["date"].unique())) / np.timedelta64(1, "D"))
    return "month" if usual_gap >= 28 else "week" if usual_gap >= 7 else "day"


def _use(history: pd.DataFrame, period: Period, *, are_levels: bool) -> float:
    """All sites' demand in a period, from their sales or from the falls of their levels."""
    total = history["quantity"].sum()
    if are_levels:
        series = [name for name in ("site_id", "product") if name in history]
        total = -history.sort_values(["date", "minute"]).groupby(series)["quantity"].diff().clip(upper=0).sum()
    return float(total / ((history["date"].max() - history["date"].min()).days / _DAYS[period] + 1))


def _usual_km(sites: pd.DataFrame) -> float:
    """From the depot to a site, roughly."""
    if sites.empty:
        return _USUAL_KM
    points = sites[["x", "y"]].to_numpy(float)
    if sites["latitude"].notna().any():
        squeeze = np.cos(np.radians(sites["latitude"].mean()))
        points = KM_PER_DEGREE * np.column_stack([squeeze * sites["longitude"], sites["latitude"]])
    if not np.isfinite(points).all():
        return _USUAL_KM
    depots = points[sites["kind"] == "depot"]
    return float(np.linalg.norm(points[:, None] - depots, axis=2).min(axis=1).mean()) or _USUAL_KM


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")
