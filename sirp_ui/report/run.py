"""The report of one run."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from sirp_ui.report.days import plan_days
from sirp_ui.report.page import for_json, write_page
from sirp_ui.report.sites import site_places, site_series, sites_at_risk
from sirp_ui.results import figures
from sirp_ui.results.comparison import compare_runs
from sirp_ui.results.run_tables import RunTables
from warehouse.runs.stored import plan_in_force, read_run
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")
_ISSUES_OF_A_KIND = 10
_ISSUES_SHOWN = 200
_PROGRESS_POINTS = 1000


def report_path(space: Workspace, run_id: str) -> Path:
    return space.reports / f"{run_id}.html"


def report_run(space: Workspace, run_id: str) -> dict[str, pd.DataFrame] | None:
    """Write a run's report, and give the tables that it shows. The run stands even if this fails."""
    try:
        tables = read_run(space, run_id)
        row = tables["runs"].iloc[0]
        other = plan_in_force(space, run_id) if row.what_if else row.based_on
        write_run_report(tables, report_path(space, run_id), None if pd.isna(other) else read_run(space, other))
    except Exception as error:
        log.warning("The plan is published, but its report could not be written: %r", error)
        return None
    return tables


def write_run_report(
    tables: Mapping[str, pd.DataFrame], path: Path, other: Mapping[str, pd.DataFrame] | None = None
) -> None:
    """`tables` is a run as `read_run` gives it, and `other` one to compare it with."""
    run = RunTables(tables)
    days = plan_days(run)
    issues = run["data_issues"]
    metrics = figures.metrics_by_region(run)
    shown_issues = issues.groupby(["file", "column", "code"], dropna=False).head(_ISSUES_OF_A_KIND).head(_ISSUES_SHOWN)
    write_page(
        "run.html",
        path,
        run=run.run.to_dict(),
        plan=run,
        explained=any(
            figures.needs_explaining(projection, run.routes[run.routes["region"] == region])
            for region, projection in run["stock_projection"].groupby("region")
        ),
        proof=figures.proof(run),
        refusals=figures.refusals(run),
        refocused="unfocused_cost" in metrics,
        target=figures.about_the_target(run),
        comparison=None if other is None else compare_runs(run, RunTables(other)),
        warnings=run.warnings,
        days=days,
        mapped=run.places["x"].notna().any(),
        costs=figures.costs_by_kind(run),
        products=figures.by_product(run).to_dict("index"),
        coming_back=figures.coming_back(run, run.deliveries),
        regions=metrics.to_dict("index"),
        site_count=run["stock_projection"]["site_id"].nunique(),
        risks=sites_at_risk(run),
        issue_count=len(issues),
        rejected_count=int((issues["severity"] == "rejected").sum()),
        issues=shown_issues.to_dict("records"),
        data={
            "dates": run.dates.strftime("%Y-%m-%d").tolist(),
            "period": run.run["period"],
            "units": list(run.units.items()),
            "sites": site_places(run),
            "series": site_series(run),
            "days": [day.drawing(run) for day in days],
            "loads": _loads(run),
            "progress": _progress(run),
        },
    )


def _loads(run: RunTables) -> dict[str, Any]:
    routes = run.routes.assign(share=run.routes["load"] / run.routes["capacity"])
    keys = ["region", "vehicle", "trip"]
    load = routes.pivot(index=keys, columns="date", values="load").reindex(columns=run.dates)
    share = routes.pivot(index=keys, columns="date", values="share").reindex(columns=run.dates)
    vehicles = {(route.row["region"], route.row["vehicle"]): route.vehicle_name for route in run.itineraries}
    names = [vehicles[region, vehicle] + (f", trip {trip}" if trip > 1 else "") for region, vehicle, trip in load.index]
    return {"vehicles": names, "load": for_json(load), "share": for_json(share, 3)}


def _progress(run: RunTables) -> list[dict[str, Any]]:
    series = []
    for region, rows in run["solver_progress"].sort_values("seconds", kind="stable").groupby("region"):
        # Thinned from the end, so that the last point stays.
        rows = rows.iloc[:: -(len(rows) // _PROGRESS_POINTS + 1)].iloc[::-1]
        columns = {name: for_json(rows[name], 3) for name in ("seconds", "upper_bound", "lower_bound")}
        series.append({"region": region, **columns})
    return series
