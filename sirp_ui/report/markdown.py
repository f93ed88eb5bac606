"""A plan and a load in Markdown, for their run's page in the Prefect UI."""

import re

import pandas as pd

from schemas.outputs import Tables
from schemas.wording import ONE_PRODUCT, clock, number, period_name
from sirp_ui.report.route_image import route_map_data_uri
from sirp_ui.results.run_tables import RunTables
from warehouse.ingest import Ingested

LISTED_ISSUES = LISTED_ROUTES = 50


def plan_markdown(tables: Tables, summary: list[tuple[str, str]]) -> str:
    run = tables["runs"].iloc[0]
    parts = [f"# Plan from {period_name(run.start_date, run.period, long=True)}"]
    if pd.notna(run.warnings):
        parts += ["## Warnings", "\n".join(f"- {as_markdown(line)}" for line in run.warnings.splitlines())]
    parts.append(_table(pd.DataFrame(summary, columns=["Summary", "Value"])))
    parts += _first_routes(RunTables(tables))
    if image := route_map_data_uri(tables):
        parts += ["## Route map", f"![Route map]({image})"]
    return "\n\n".join([*parts, *_issues(tables["data_issues"])])


def load_markdown(ingested: Ingested) -> str:
    return "\n\n".join([as_markdown(ingested.summary()), *_issues(ingested.issues)])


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
