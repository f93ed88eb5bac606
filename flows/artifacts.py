"""What the Prefect UI shows of a run."""

import logging
import re

import pandas as pd
from prefect.artifacts import create_markdown_artifact

from flows.flow_runs import best_effort, server_is_worth_asking
from schemas.outputs import Tables
from schemas.wording import ONE_PRODUCT, clock, number, period_name
from sirp_ui.report import route_map_data_uri
from sirp_ui.results.run_tables import RunTables
from sirp_ui.results.summary import summarise
from warehouse.ingest import Ingested

log = logging.getLogger("sirp.flows")
LISTED_ISSUES = LISTED_ROUTES = 50


def show_plan(tables: Tables) -> None:
    """In the run's log, and as an artifact."""
    if not server_is_worth_asking():
        return
    with best_effort():
        run, summary = tables["runs"].iloc[0], summarise(tables)
        log.info("\n".join(f"{name}: {text}" for name, text in summary), extra={"in_summary": True})
        parts = [f"# Plan from {period_name(run.start_date, run.period, long=True)}"]
        if pd.notna(run.warnings):
            parts += ["## Warnings", "\n".join(f"- {as_markdown(line)}" for line in run.warnings.splitlines())]
        parts.append(_table(pd.DataFrame(summary, columns=["Summary", "Value"])))
        parts += _first_routes(RunTables(tables))
        if image := route_map_data_uri(tables):
            parts += ["## Route map", f"![Route map]({image})"]
        parts += _issues(tables["data_issues"])
        create_markdown_artifact("\n\n".join(parts), key="plan", description=f"The summary of run {run.run_id}")


def show_ingested(ingested: Ingested) -> None:
    with best_effort():
        create_markdown_artifact(
            "\n\n".join([as_markdown(ingested.summary()), *_issues(ingested.issues)]), key="ingest"
        )


def _first_routes(run: RunTables) -> list[str]:
    if run.routes.empty:
        return []
    date = run.routes["date"].min()
    rows = [
        {
            "Route": route.name,
            "Leaves": clock(route.row["departure_time"], date),
            "Back": clock(route.row["return_time"], date),
            "Stops": len(route.stops),
            "km": number(route.row["distance_km"]),
            "Load": "; ".join(run.loading(route)) or run.amounts({ONE_PRODUCT: route.quantity}),
        }
        for route in run.itineraries_on(date)[:LISTED_ROUTES]
    ]
    return [f"## Routes for {run.period_name(date, long=True)}", _table(pd.DataFrame(rows))]


def _issues(issues: pd.DataFrame) -> list[str]:
    if issues.empty:
        return ["## Data issues", "None."]
    return ["## Data issues", f"{len(issues):,} in the table `data_issues`.", _table(issues.head(LISTED_ISSUES))]


def _table(frame: pd.DataFrame) -> str:
    rows = [[as_markdown(name) for name in frame.columns], ["---"] * frame.shape[1]]
    rows += [["" if pd.isna(cell) else as_markdown(cell) for cell in row] for row in frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(value: object) -> str:
    """Markdown that shows `value` as it is."""
    return re.sub(r"([\\`*_\[\]<>|&~])", r"\\\1", " ".join(str(value).split()))
