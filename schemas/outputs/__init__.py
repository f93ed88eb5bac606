"""The published tables. Each description becomes a comment in `plans.duckdb` and a line of docs/tables.md."""

from collections.abc import Mapping

import pandas as pd

from schemas.outputs.backtests import BacktestPeriods, Backtests
from schemas.outputs.columns import DEFAULT_REGION as DEFAULT_REGION
from schemas.outputs.columns import Table
from schemas.outputs.inputs import INPUT_TABLES
from schemas.outputs.plans import (
    Deliveries,
    Duties,
    DutyStops,
    HourlyStock,
    LoadingList,
    Routes,
    ScenarioDemand,
    StockProjection,
    Transshipments,
)
from schemas.outputs.reviews import REVIEW_TABLES
from schemas.outputs.runs import RunMetrics, RunRegions, Runs, ServiceTargets, SolverProgress
from schemas.outputs.stock import Dispatches, OpeningStock, StockLedger

Tables = Mapping[str, pd.DataFrame]
"""Rows by the name of their table."""

PLAN_TABLES: dict[str, type[Table]] = {
    "run_regions": RunRegions,
    "deliveries": Deliveries,
    "routes": Routes,
    "transshipments": Transshipments,
    "stock_projection": StockProjection,
    "opening_stock": OpeningStock,
    "scenario_demand": ScenarioDemand,
    "run_metrics": RunMetrics,
    "solver_progress": SolverProgress,
    "loading_list": LoadingList,
    "service_targets": ServiceTargets,
    "duties": Duties,
    "duty_stops": DutyStops,
    "hourly_stock": HourlyStock,
}
COMMITTED_TABLES = ("deliveries", "routes", "loading_list", "duties", "duty_stops")
"""Those with the column `committed`."""
BACKTEST_TABLES: dict[str, type[Table]] = {"backtests": Backtests, "backtest_periods": BacktestPeriods}
TABLES: dict[str, type[Table]] = {
    "runs": Runs,
    **PLAN_TABLES,
    "dispatches": Dispatches,
    "stock_ledger": StockLedger,
    **REVIEW_TABLES,
    **BACKTEST_TABLES,
    **INPUT_TABLES,
}
