"""What the Prefect UI shows of a run."""

import logging
import re
import time
from typing import Any

import pandas as pd
from prefect.artifacts import create_markdown_artifact, create_progress_artifact, update_progress_artifact

from flows.history.contact import best_effort, server_is_worth_asking
from schemas.outputs import Tables
from schemas.wording import ONE_PRODUCT, clock, number, period_name
from sirp_core import Progress
from sirp_ui.report import route_map_data_uri
from sirp_ui.results.proof import against_the_best
from sirp_ui.results.run_tables import RunTables
from sirp_ui.results.summary import summarise
from warehouse.ingest import Ingested

log = logging.getLogger("sirp.flows")
LISTED_ISSUES = LISTED_ROUTES = 50
UPDATE_SECONDS = 3.0


def show_plan(tables: Tables) -> None:
    """In the run's log, and as an artifact."""
    if not server_is_worth_asking():
        return
    with best_effort():
        run, summary = tables["runs"].iloc[0], summarise(tables)
        log.info("\n".join(f"{name}: {text}" for name, text in summary), extra={"in_summary": True})
        parts = [f"# Plan from {period_name(run.start_date, run.period, long=True)}"]
        if pd.notna(run.warnings):
            parts += ["## Warnings", "\n".join(f"- {_text(line)}" for line in run.warnings.splitlines())]
        parts.append(_table(pd.DataFrame(summary, columns=["Summary", "Value"])))
        parts += _first_routes(RunTables(tables))
        if image := route_map_data_uri(tables):
            parts += ["## Route map", f"![Route map]({image})"]
        parts += _issues(tables["data_issues"])
        create_markdown_artifact("\n\n".join(parts), key="plan", description=f"The summary of run {run.run_id}")


def show_ingested(ingested: Ingested) -> None:
    with best_effort():
        create_markdown_artifact("\n\n".join([_text(ingested.summary()), *_issues(ingested.issues)]), key="ingest")


class LiveProgress:
    """A solve's bounds, as log lines and a progress bar."""

    def __init__(self, name: str, time_limit: float) -> None:
        self._name, self._time_limit = name, time_limit
        self._bar: Any = None
        self._began: float | None = None
        self._shown, self._line, self._logged = 0.0, "", ""

    def report(self, progress: Progress) -> None:
        self._began = time.monotonic() - progress.seconds
        cost, bound = progress.upper_bound, progress.lower_bound
        self._line = "no plan yet" if cost is None else f"best plan {cost:,.2f}"
        if cost is not None and bound is not None:
            self._line += f", {against_the_best(cost, bound)}"

    def tick(self) -> None:
        now = time.monotonic()
        if self._began is not None and now > self._shown + UPDATE_SECONDS:
            self._shown = now
            self._show(min(99.0, 100 * (now - self._began) / self._time_limit))

    def finish(self) -> None:
        if self._began is not None:
            self._show(100.0)

    def _show(self, percent: float) -> None:
        if self._line != self._logged and self._began is not None:
            log.info("%s%.0f s: %s", self._name, time.monotonic() - self._began, self._line)
            self._logged = self._line
        if not server_is_worth_asking():
            return
        with best_effort():
            description = _text(f"{self._name}{self._line}")
            if self._bar is None:
                self._bar = create_progress_artifact(percent, description=description)
            else:
                update_progress_artifact(self._bar, percent, description=description)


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
    rows = [[_text(name) for name in frame.columns], ["---"] * frame.shape[1]]
    rows += [["" if pd.isna(cell) else _text(cell) for cell in row] for row in frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _text(value: object) -> str:
    """Markdown that shows `value` as it is."""
    return re.sub(r"([\\`*_\[\]<>|&~])", r"\\\1", " ".join(str(value).split()))
