"""Each site's history, forecast and stock, and the sites that may run short."""

import json
from typing import Any

import numpy as np
import pandas as pd

from sirp_core.planning.periods import to_periods
from sirp_ui.report.page import for_json
from sirp_ui.results.run_tables import Row, RunTables

_HISTORY = {"day": (42, 1), "week": (52, 7), "month": (24, 31)}
"""Periods shown, and the most days in one."""
_FAN = {"demand_05": 0.05, "demand_25": 0.25, "demand_75": 0.75, "demand_95": 0.95}
_PROJECTED = (
    *("expected_stock", "low_stock", "high_stock", "expected_demand", "delivery"),
    *("stockout_probability", "transfer_probability"),
)
_LEDGER = ("opening", "delivered", "received", "sent", "sold", "adjustment", "closing", "counted", "demand_estimated")
_SERIES = ["site_id", "product"]


def site_places(run: RunTables) -> dict[str, Any]:
    """Lists over the sites and depots."""
    return {
        "id": run.sites.index.tolist(),
        "name": run.sites["name"].astype("str").fillna("").tolist(),
        "depot": (run.sites["kind"] == "depot").tolist(),
        "x": for_json(run.places["x"], 3),
        "y": for_json(run.places["y"], 3),
    }


def site_series(run: RunTables) -> dict[str, Any]:
    """Lists over each site's products. Those of figures that change hold a list over dates for each."""
    projection = run["stock_projection"]
    ledger = run["stock_ledger"]
    ledger = ledger[ledger["site_id"].isin(run.sites.index) & ledger["product"].isin(run.units)]
    series = pd.concat([projection[_SERIES], ledger[_SERIES]]).drop_duplicates()
    projection = projection.set_index([*_SERIES, "date"]).join(_demand_fan(run))
    ledger_dates = pd.DatetimeIndex(ledger["date"].unique()).sort_values()
    history_dates, history = _history(run, series)

    def over(dates: pd.DatetimeIndex, rows: pd.DataFrame, names: tuple[str, ...]) -> dict[str, Any]:
        rows = rows.reindex(pd.MultiIndex.from_frame(series.merge(dates.to_frame(name="date"), how="cross")))
        return {name: for_json(rows[name].astype(float).to_numpy().reshape(len(series), -1), 3) for name in names}

    capacity = projection["capacity"].groupby(_SERIES).first().reindex(pd.MultiIndex.from_frame(series))
    of_sites = run.sites["capacity"].reindex(series["site_id"]).to_numpy(dtype=float)
    return {
        "site": run.sites.index.get_indexer(pd.Index(series["site_id"])).tolist(),
        "product": series["product"].tolist(),
        "capacity": for_json(np.where(capacity.isna() & (not run.names_products), of_sites, capacity)),
        "history_dates": history_dates.strftime("%Y-%m-%d").tolist(),
        "history": for_json(history),
        **over(run.dates, projection, (*_PROJECTED, *_FAN)),
        "ledger_dates": ledger_dates.strftime("%Y-%m-%d").tolist(),
        "ledger_labels": [run.period_name(date) for date in ledger_dates],
        "ledger": over(ledger_dates, ledger.set_index([*_SERIES, "date"]), _LEDGER) if len(ledger) else None,
    }


def sites_at_risk(run: RunTables) -> list[Row]:
    """A row for each site and product that may lose a sale or need a transfer, on its worst date. The worst first."""
    chances = ["stockout_probability", "transfer_probability"]
    projection = run["stock_projection"]
    risky = projection[projection[chances].max(axis=1) > 0]
    worst = risky.sort_values([*chances, "date"], ascending=[False, False, True]).drop_duplicates(_SERIES)
    totals = risky.groupby(_SERIES).agg(
        lost=("expected_lost", "sum"), transfer=("transfer_probability", "max"), reason=("shortage_reason", "first")
    )
    worst = worst.join(totals, on=_SERIES).join(run.sites["name"], on="site_id")
    worst["reason"] = worst["shortage_reason"].fillna(worst["reason"])
    # Losses of different products are not in one unit, so there the chance decides.
    order = ["stockout_probability" if run.names_products else "lost", "transfer"]
    return worst.sort_values(order, ascending=False).to_dict("records")


def _demand_fan(run: RunTables) -> pd.DataFrame:
    demand = run["scenario_demand"]
    cell = [*_SERIES, "date"]
    demand = demand.assign(cell=demand.groupby(cell).ngroup()).sort_values("quantity")
    reached = demand.groupby("cell")["probability"].cumsum()
    cells = demand.drop_duplicates("cell").set_index("cell")
    fan = {
        name: demand["quantity"].where(reached >= level - 1e-9).groupby(demand["cell"]).first()
        for name, level in _FAN.items()
    }
    return cells[cell].assign(**fan).set_index(cell)


def _history(run: RunTables, series: pd.DataFrame) -> tuple[pd.DatetimeIndex, np.ndarray]:
    """The last periods recorded before the start, even if they lie well before it."""
    start = run.dates[0]
    count, days = _HISTORY[run.run["period"]]
    rows = run["demand_history"]
    rows = rows[rows["date"] < start]
    stale = max(0, (start - rows["date"].max()).days // days - 1) if len(rows) else 0
    edges = pd.date_range(end=start - stale * run.step, periods=count + 1, freq=run.step)
    settings = json.loads(run.run["settings"]) if pd.notna(run.run["settings"]) else {}
    absent_is_zero = settings.get("reading", {}).get("missing") == "zero"
    history = np.full((len(series), count), np.nan)
    for product, own in rows.groupby("product"):
        if (chosen := (series["product"] == product).to_numpy()).any():
            ids = series["site_id"][chosen].tolist()
            history[chosen] = to_periods(
                own, ids, list(edges.date), missing="zero" if absent_is_zero else "unknown"
            ).quantity
    begun = np.logical_or.accumulate(np.isfinite(history).any(axis=0))
    return edges[:-1][begun], history[:, begun]
