"""The last steps of a plan: joining the regions' rows into a run's tables, publishing those, and pruning."""

import datetime as dt
import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd
from prefect.events import emit_event

from flows import log
from flows.errors import describe
from flows.flow_runs import best_effort, prune_flow_runs, raise_if_cancelled, show_result
from flows.links import plan_url, report_url
from flows.tasks import step
from schemas.errors import FlowError, WarehouseError
from schemas.outputs import COMMITTED_TABLES, PLAN_TABLES, Tables
from schemas.validation import validated
from schemas.wording import counted
from sirp_core.model.plan import relative_gap
from sirp_core.planning.tables import RegionOutcome
from sirp_ui.report import report_path, report_run, what_if_changes
from sirp_ui.report.markdown import plan_markdown
from sirp_ui.results.figures import needs_explaining
from sirp_ui.results.summary import summarise
from warehouse.runs.journal import Run
from warehouse.runs.pruning import prune
from warehouse.workspace import Workspace


@step(name="Validate tables")
def tabulate(run: Run, outcomes: Sequence[RegionOutcome]) -> Tables:
    """Join the regions' rows, and hold every table to its pandera model."""
    parts: dict[str, list[pd.DataFrame]] = {
        name: [] for name in (*PLAN_TABLES, "commitments", "run_files", "run_absences")
    }
    seconds = pd.DataFrame(run.seconds.items(), columns=["metric", "value"])
    for outcome in outcomes:
        if outcome.error:
            frames = [("run_regions", pd.DataFrame([{"status": "failed", "error": describe(outcome.error)}]))]
        else:
            frames = [*outcome.tables.items(), ("run_metrics", seconds)]
        for name, frame in frames:
            if len(frame):
                parts[name].append(frame.assign(run_id=run.id, region=outcome.region))
    tables = {name: pd.concat(frames or [pd.DataFrame()], ignore_index=True) for name, frames in parts.items()}
    if run.row["what_if"]:
        for name in COMMITTED_TABLES:
            tables[name]["committed"] = False
    tables |= {name: validated(name, tables[name]) for name in PLAN_TABLES}
    told = [
        (run.id, each.region, list(each.warnings), json.dumps(each.subjects, default=int))
        for each in outcomes
        if each.warnings
    ]
    tables["region_warnings"] = pd.DataFrame(told, columns=["run_id", "region", "warnings", "subjects"])
    return tables | {"runs": validated("runs", pd.DataFrame([run.row | _totals(run, outcomes, tables)]))}


@step(name="Publish")
def publish(space: Workspace, run: Run, tables: Tables) -> None:
    """Write all the tables or none, and then the report."""
    run.keep(tables)
    raise_if_cancelled()
    try:
        run.publish(space)
    except (WarehouseError, OSError) as error:
        advice = f"The solved plan is kept. Publish it without solving again: sirp publish {run.id}"
        raise FlowError(f"{error}\n{advice}") from error
    for line in tables["runs"]["warnings"].fillna("").iloc[0].splitlines():
        log.warning(line, extra={"in_summary": True})
    for region in tables["run_regions"].query("status == 'failed'").itertuples():
        resource = {"prefect.resource.id": f"sirp.run.{run.id}", "prefect.resource.name": str(region.region)}
        emit_event("sirp.region.failed", resource, payload={"error": region.error})
    if stored := report_run(space, run.id):
        with best_effort():
            summary = summarise(stored)
            changes = what_if_changes(space, stored["runs"].iloc[0])
            lines = [changes, *(f"{name}: {text}" for name, text in summary)]
            links = {"Report": report_url(space, report_path(space, run.id)), "Board": plan_url(space, run.id)}
            show_result("plan", f"Run {run.id}", lines, links, partial(plan_markdown, stored, summary, changes=changes))


@step(name="Prune")
def prune_old_runs(space: Workspace, days: int) -> None:
    """Remove old reports, scenario tables and Prefect history. The plan stands even if this fails."""
    flow_runs = prune_flow_runs(space, dt.datetime.now(dt.UTC) - dt.timedelta(days=days))
    try:
        pruned = prune(space, days)
    except (WarehouseError, OSError) as error:
        log.warning("Old reports and scenario tables were not pruned. %s", error)
        return
    if flow_runs or pruned.runs or pruned.reports:
        counts = counted(pruned.reports, "report"), counted(pruned.runs, "run"), counted(flow_runs, "flow run")
        log.info("Pruned %s, the scenario tables of %s, and Prefect's history of %s.", *counts)


def _totals(run: Run, outcomes: Sequence[RegionOutcome], tables: Tables) -> dict[str, Any]:
    planned = tables["run_regions"].query("status == 'published'")
    cost = planned["expected_cost"].sum()
    demand, lost = tables["stock_projection"][["expected_demand", "expected_lost"]].sum()
    bound = planned["lower_bound"].sum() if planned["lower_bound"].notna().all() else None
    failures = [f"Region {each.region} failed. {describe(each.error)}" for each in outcomes if each.error]
    explanations = []
    warnings = []
    for each in outcomes:
        own = [f"{each.region}: {warning}" if len(outcomes) > 1 else warning for warning in each.warnings]
        # A region's first warning says why it is served poorly, if it is, and the planner should read that first.
        if own and needs_explaining(each.tables["stock_projection"], each.tables["routes"]):
            explanations.append(own.pop(0))
        warnings += own
    lines = [*explanations, *failures, *run.warnings, *warnings]
    return {
        "status": "published",
        "error": "\n".join(failures) or None,
        "solver_status": "optimal" if planned["solver_status"].eq("optimal").all() else "feasible",
        "expected_cost": cost,
        "lower_bound": bound,
        "gap": relative_gap(cost, bound),
        "fill_rate": max(0.0, 1 - lost / demand) if demand else 1.0,
        "warnings": "\n".join(" ".join(line.split()) for line in lines) or None,
    }
