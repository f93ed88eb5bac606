"""Each site's history, forecast and stock, and the sites that may run short."""

import json
from typing import Any

import numpy as np
import pandas as pd

from warehouse.reading import to_periods
from warehouse.report.page import listed
from warehouse.results.run_tables import RunTables

_HISTORY = {"day": (42, 1), "week": (52, 7), "month": (24, 31)}
"""Periods shown, and the most days in one."""
_FAN = {"demand_05": 0.05, "demand_25": 0.25, "demand_75": 0.75, "demand_95": 0.95}
_PROJECTED = ("expected_stock", "low_stock", "high_stock", "expected_demand", "delivery", "stockout_probability")


def site_series(run: RunTables) -> dict[str, Any]:
    """Lists over the sites and depots; those of `_PROJECTED`, `_FAN` and `history` hold a list over dates for each."""
    sites = run.sites
    projection = run["stock_projection"].set_index(["site_id", "date"]).join(_demand_fan(run))
    projection = projection.reindex(pd.MultiIndex.from_product([sites.index, run.dates]))
    history_dates, history = _history(run)
    return {
        "id": sites.index.tolist(),
        "name": sites["name"].astype("str").fillna("").tolist(),
        "depot": (sites["kind"] == "depot").tolist(),
        "x": listed(run.places["x"], 3),
        "y": listed(run.places["y"], 3),
        "capacity": listed(sites["capacity"]),
        "history_dates": history_dates.strftime("%Y-%m-%d").tolist(),
        "history": listed(history),
    } | {name: listed(projection[name].to_numpy().reshape(len(sites), -1), 3) for name in (*_PROJECTED, *_FAN)}


def sites_at_risk(run: RunTables) -> list[dict[Any, Any]]:
    """A row for each site that may lose a sale, on its worst date. The greatest loss comes first."""
    projection = run["stock_projection"]
    risky = projection[projection["stockout_probability"] > 0]
    worst = risky.sort_values(["stockout_probability", "date"], ascending=[False, True]).drop_duplicates("site_id")
    totals = risky.groupby("site_id").agg(lost=("expected_lost", "sum"), reason=("shortage_reason", "first"))
    worst = worst.join(totals, on="site_id").join(run.sites["name"], on="site_id")
    worst["reason"] = worst["shortage_reason"].fillna(worst["reason"])
    return worst.sort_values("lost", ascending=False).to_dict("records")


def _demand_fan(run: RunTables) -> pd.DataFrame:
    demand = run["scenario_demand"].sort_values("quantity")
    reached = demand.groupby(["site_id", "date"])["probability"].cumsum()
    return pd.DataFrame(
        {
            name: demand[reached >= level - 1e-9].groupby(["site_id", "date"])["quantity"].first()
            for name, level in _FAN.items()
        }
    )


def _history(run: RunTables) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The last periods recorded before the start, even if they lie well before it."""
    start, (count, days) = run.dates[0], _HISTORY[run.run["period"]]
    rows = run["demand_history"]
    rows = rows[rows["date"] < start]
    stale = max(0, (start - rows["date"].max()).days // days - 1) if len(rows) else 0
    edges = pd.date_range(end=start - stale * run.step, periods=count + 1, freq=run.step)
    settings = json.loads(run.run["settings"]) if pd.notna(run.run["settings"]) else {}
    missing = settings.get("reading", {}).get("missing", "unknown")
    history = to_periods(rows, run.sites.index.tolist(), list(edges.date), missing=missing).quantity
    begun = np.logical_or.accumulate(np.isfinite(history).any(axis=0))
    return edges[:-1][begun], history[:, begun]
