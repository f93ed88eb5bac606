"""Self-contained HTML reports, made from the published tables."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from schemas.outputs import Tables
from schemas.outputs.backtests import COSTS
from schemas.settings.changes import differences
from sirp_ui.report.charts import chart_data
from sirp_ui.report.page import for_json, write_page
from sirp_ui.results.comparison import compare_runs
from sirp_ui.results.figures import cost_name, needs_explaining
from sirp_ui.results.run_tables import DutyRows, Itinerary, RunTables
from sirp_ui.results.savings import POLICIES, policy_totals, savings
from warehouse.runs.stored import plan_in_force, read_run
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")
_ISSUES_OF_A_KIND = 10
_ISSUES_SHOWN = 200
_MOST_TICKS = 14
_TICK_HOURS = (1, 2, 3, 6, 12)


def report_path(space: Workspace, run_id: str) -> Path:
    return space.reports / f"{run_id}.html"


def report_run(space: Workspace, run_id: str) -> dict[str, pd.DataFrame] | None:
    """Write a run's report, and give the tables that it shows. The run stands even if this fails."""
    try:
        tables = read_run(space, run_id)
        row = tables["runs"].iloc[0]
        other = plan_in_force(space, run_id) if row.what_if else row.based_on
        compared = None if pd.isna(other) else read_run(space, other)
        write_run_report(tables, report_path(space, run_id), compared, what_if_changes(space, row))
    except Exception as error:
        log.warning("The plan is published, but its report could not be written: %r", error)
        return None
    return tables


def what_if_changes(space: Workspace, run: pd.Series) -> str:
    """In a sentence, how a what-if's settings differ from sirp.toml. Empty for any other run."""
    if not run.what_if:
        return ""
    changed = differences(run.settings, Workspace.open(space.root).settings)
    return f"In this what-if, {'; '.join(changed)}." if changed else "This what-if has the settings of sirp.toml."


def write_run_report(tables: Tables, path: Path, other: Tables | None = None, changes: str = "") -> None:
    """`tables` is a run as `read_run` gives it, `other` one to compare it with, and `changes` those of a what-if."""
    run = RunTables(tables)
    routes = run.routes
    issues = run["data_issues"].groupby(["file", "column", "code"], dropna=False).head(_ISSUES_OF_A_KIND)
    departures = routes["departure_time"] - routes["date"]
    write_page(
        "run.html",
        path,
        run=run.run.to_dict(),
        plan=run,
        changes=changes,
        explained=any(
            needs_explaining(projection, routes[routes["region"] == region])
            for region, projection in run["stock_projection"].groupby("region")
        ),
        # Equal vehicles that all leave together, once, and never wait, need no timeline.
        timed=departures.nunique() > 1 or routes["waiting_minutes"].any() or routes["vehicle_type"].notna().any(),
        timeline_of=_Timeline,
        comparison=None if other is None else compare_runs(run, RunTables(other)),
        issues=issues.head(_ISSUES_SHOWN).to_dict("records"),
        data=chart_data(run),
    )


def write_backtest_report(tables: Tables, path: Path, period: str = "day", curve: pd.DataFrame | None = None) -> None:
    """`tables` holds one backtest's rows of `backtests` and `backtest_periods`.

    `curve` has a policy's `fill_rate` and `cost` for each `target`, of this backtest and those made with it.
    """
    results = tables["backtests"]
    order = list(dict.fromkeys([*(name for name in POLICIES if name in set(results["policy"])), *results["policy"]]))
    totals = policy_totals(results).loc[order]
    periods = tables["backtest_periods"].groupby(["policy", "date"]).sum(numeric_only=True)
    periods["cost"] = periods[COSTS].drop(columns="stock_adjustment").sum(axis=1)
    courses = periods[["cost", "lost"]].groupby("policy").cumsum().assign(stock=periods["closing_stock"])
    series = [
        {"policy": policy, "dates": rows.index.unique("date")} | {name: for_json(rows[name]) for name in courses}
        for policy in order
        if len(rows := courses[courses.index.isin([policy], level="policy")])
    ]
    write_page(
        "backtest.html",
        path,
        results=results,
        totals=totals.to_dict("index"),
        savings=savings(tables["backtest_periods"]),
        meanings=POLICIES,
        costs=COSTS,
        data={
            "period": period,
            "policies": order,
            "curve": [] if curve is None else curve.to_dict("records"),
            "costs": [{"name": cost_name(kind), "values": for_json(totals[kind])} for kind in COSTS],
            "series": series,
        },
    )


class _Timeline:
    """One clock for a period's trips and duties. Places and widths are percentages of it."""

    def __init__(self, routes: Sequence[Itinerary], duties: Sequence[DutyRows]) -> None:
        times = [route.row[name] for route in routes for name in ("departure_time", "return_time")]
        times += [duty.row[name] for duty in duties for name in ("starts_at", "ends_at")]
        self.first = min(times).floor("h")
        self.hours = max(1, math.ceil((max(times) - self.first) / pd.Timedelta(hours=1)))
        least = self.hours / _MOST_TICKS
        step = next((step for step in _TICK_HOURS if step >= least), 24 * math.ceil(least / 24))
        self.ticks = [self.first + pd.Timedelta(hours=hour) for hour in range(0, self.hours, step)]

    def width(self, minutes: float) -> float:
        return round(100 * minutes / (60 * self.hours), 2)

    def place(self, time: pd.Timestamp) -> float:
        return self.width((time - self.first).total_seconds() / 60)

    def span(self, begins: pd.Timestamp, ends: pd.Timestamp) -> str:
        """As a style."""
        return f"left: {self.place(begins)}%; width: {self.width((ends - begins).total_seconds() / 60)}%"
