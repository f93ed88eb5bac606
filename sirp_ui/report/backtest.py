"""The report of one backtest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sirp_ui.report.page import for_json, write_page
from sirp_ui.results.savings import policy_totals, savings

_POLICIES = {
    "stochastic": "sirp's plans, made for many scenarios of demand",
    "forecast": "the same solver on the forecast alone, with a safety stock",
    "may_go": "fill up the sites that must go, and those that are worth a detour",
    "reorder_point": "fill up the sites that are below their reorder point",
}
_COSTS = {
    "routing_cost": "Routing",
    "holding_cost": "Holding stock",
    "transshipment_cost": "Transfers",
    "shortage_cost": "Lost sales",
    "retain_cost": "Taken back",
}
_KINDS = _COSTS | {"stock_adjustment": "Stock adjustment"}


def write_backtest_report(
    tables: Mapping[str, pd.DataFrame], path: Path, period: str = "day", curve: pd.DataFrame | None = None
) -> None:
    """`tables` holds one backtest's rows of `backtests` and `backtest_periods`.

    `curve` has a policy's `fill_rate` and `cost` for each `target`, of this backtest and those made with it.
    """
    results = tables["backtests"]
    points = [] if curve is None else curve.to_dict("records")
    order = list(dict.fromkeys([*(name for name in _POLICIES if name in set(results["policy"])), *results["policy"]]))
    totals = policy_totals(results).loc[order]
    periods = tables["backtest_periods"].groupby(["policy", "date"])[[*_COSTS, "lost", "closing_stock"]].sum()
    write_page(
        "backtest.html",
        path,
        backtest_id=results["backtest_id"].iloc[0],
        start=pd.Timestamp(results["start_date"].min()),
        end=pd.Timestamp(results["end_date"].max()),
        periods=int(results["periods"].max()),
        totals=totals.to_dict("index"),
        rows=results.sort_values("region", kind="stable").to_dict("records"),
        savings=savings(tables["backtest_periods"]),
        target=results.iloc[0].get("target_fill_rate"),
        curve=points,
        meanings=_POLICIES,
        costs=_KINDS,
        data={
            "period": period,
            "policies": order,
            "curve": points,
            "costs": [{"name": label, "values": for_json(totals[name])} for name, label in _KINDS.items()],
            "series": [_course(policy, periods.loc[[policy]]) for policy in order if policy in periods.index],
        },
    )


def _course(policy: str, rows: pd.DataFrame) -> dict[str, Any]:
    """A policy's figures over time."""
    return {
        "policy": policy,
        "dates": pd.DatetimeIndex(rows.index.get_level_values("date")).strftime("%Y-%m-%d").tolist(),
        "cost": for_json(rows[list(_COSTS)].sum(axis=1).cumsum()),
        "lost": for_json(rows["lost"].cumsum()),
        "stock": for_json(rows["closing_stock"]),
    }
