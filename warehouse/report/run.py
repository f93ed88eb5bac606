"""The report of one run."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from warehouse.report.days import plan_days
from warehouse.report.page import listed, write_page
from warehouse.report.sites import site_series, sites_at_risk
from warehouse.results.run_tables import RunTables
from warehouse.results.stored import read_run
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")
_COSTS = {
    "travel_cost": "Driving",
    "fixed_cost": "Vehicles sent out",
    "holding_cost": "Holding stock",
    "transshipment_cost": "Transfers",
    "shortage_cost": "Lost sales",
}
_ISSUES_OF_A_SORT, _ISSUES_SHOWN = 10, 200


def report_path(space: Workspace, run_id: str) -> Path:
    return space.reports / f"{run_id}.html"


def report_run(space: Workspace, run_id: str) -> dict[str, pd.DataFrame] | None:
    """Write a run's report, and give the tables that it shows. The run stands even if this fails."""
    try:
        tables = read_run(space, run_id)
        write_run_report(tables, report_path(space, run_id))
    except Exception as error:
        log.warning("The plan is published, but its report could not be written: %r", error)
        return None
    return tables


def write_run_report(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """`tables` holds one run's rows of `runs` and the plan tables, and `sites`, `demand_history` and `data_issues`."""
    run = RunTables(tables)
    days, risks, issues = plan_days(run), sites_at_risk(run), run["data_issues"]
    metrics = run["run_metrics"].pivot(index="region", columns="metric", values="value")
    costs = metrics.reindex(columns=list(_COSTS)).sum().rename(_COSTS)
    sorts = issues["reason"].astype("str").str.replace(r"\d", "", regex=True)
    write_page(
        "run.html",
        path,
        run=run.run.to_dict(),
        warnings=run.run.fillna({"warnings": ""})["warnings"].splitlines(),
        days=days,
        mapped=run.places["x"].notna().any(),
        costs=costs,
        regions=metrics.to_dict("index"),
        site_count=run["stock_projection"]["site_id"].nunique(),
        risks=risks,
        issue_count=len(issues),
        rejected_count=int((issues["severity"] == "rejected").sum()),
        issues=issues.groupby([issues["file"], sorts]).head(_ISSUES_OF_A_SORT).head(_ISSUES_SHOWN).to_dict("records"),
        data={
            "dates": run.dates.strftime("%Y-%m-%d").tolist(),
            "sites": site_series(run),
            "days": [day.drawing() for day in days],
            "loads": _loads(run),
            "progress": _progress(run),
        },
    )


def _loads(run: RunTables) -> dict[str, Any]:
    routes = run.routes.assign(share=run.routes["load"] / run.routes["capacity"])
    load, share = (
        routes.pivot(index=["region", "vehicle"], columns="date", values=name).reindex(columns=run.dates)
        for name in ("load", "share")
    )
    names = [run.vehicle_name(region, vehicle) for region, vehicle in load.index.tolist()]
    return {"vehicles": names, "load": listed(load), "share": listed(share, 3)}


def _progress(run: RunTables) -> list[dict[str, Any]]:
    series = []
    for region, rows in run["solver_progress"].sort_values("seconds", kind="stable").groupby("region"):
        rows = rows[(rows["seconds"].rank(method="first") - len(rows)) % (len(rows) // 1000 + 1) == 0]
        columns = {name: listed(rows[name], 3) for name in ("seconds", "upper_bound", "lower_bound")}
        series.append({"region": region, **columns})
    return series
