"""A plan, a backtest and a load in Markdown, for their run's page in the Prefect UI."""

import base64
import re

import numpy as np
import pandas as pd

from schemas.outputs import Tables
from schemas.wording import ONE_PRODUCT, clock, money, number, percent
from sirp_ui.report.charts import FlatMap
from sirp_ui.report.page import render
from sirp_ui.results.run_tables import RunTables
from sirp_ui.results.savings import POLICIES, policy_totals, savings
from warehouse.ingest import Ingested

_LISTED_ROWS = 50
_WIDTH = 640
_HEIGHT = 420
_MARGIN = 28


def plan_markdown(tables: Tables, summary: list[tuple[str, str]], links: str = "", changes: str = "") -> str:
    """`links` is in Markdown, and `changes` are those of a what-if."""
    run = RunTables(tables)
    parts = [f"# Plan from {run.period_name(run.dates[0], long=True)}", links]
    if changes:
        run_id = run.run["run_id"]
        ways = f"commit it on the board, give `{run_id}` to the deployment *commit*, or run `sirp commit {run_id}`"
        parts.append(f"{as_markdown(changes)} Nobody drives it yet. To make it the plan, {ways}.")
    if run.warnings:
        parts += ["## Warnings", "\n".join(f"- {as_markdown(line)}" for line in run.warnings)]
    parts.append(_table(pd.DataFrame(summary, columns=["Summary", "Value"])))
    parts += _first_routes(run)
    if image := route_image(run):
        parts += ["## Route map", f"![Route map]({image})"]
    return "\n\n".join([*parts, *_issues(tables["data_issues"])])


def backtest_markdown(tables: Tables, link: str) -> str:
    """The verdict, and the policies from the cheapest on."""
    totals = policy_totals(tables["backtests"]).sort_values("total_cost")
    verdicts = [f"sirp's plans cost {saving}." for saving in savings(tables["backtest_periods"])]
    ranking = {
        "Rank": range(1, len(totals) + 1),
        "Policy": totals.index,
        "Total cost": totals["total_cost"].map(money),
        "Fill rate": totals["fill_rate"].apply(percent, decimals=2),
        "What it does": totals.index.map(POLICIES),
    }
    verdict = "\n".join(f"- {as_markdown(line)}" for line in verdicts)
    return "\n\n".join(
        [f"# The cheapest policy was {as_markdown(totals.index[0])}", link, verdict, _table(pd.DataFrame(ranking))]
    )


def load_markdown(ingested: Ingested) -> str:
    return "\n\n".join([as_markdown(ingested.summary()), *_issues(ingested.issues)])


def route_image(run: RunTables) -> str | None:
    """The first routes as an SVG in a data URI, for a page that runs no scripts. None if nothing can be drawn."""
    flat = FlatMap(run)
    places = flat.places.dropna()
    if places.empty or not run.itineraries:
        return None
    spans = (places.max() - places.min()).clip(lower=1e-9)
    scale = min((_WIDTH - 2 * _MARGIN) / spans["x"], (_HEIGHT - 2 * _MARGIN) / spans["y"])
    centre = ((places.max() + places.min()) / 2).to_numpy()

    def pixels(points: np.ndarray) -> list[list[float]]:
        return ((points - centre) * [scale, -scale] + [_WIDTH / 2, _HEIGHT / 2]).round(1).tolist()

    points = dict(zip(places.index, pixels(places.to_numpy()), strict=True))
    date = run.itineraries[0].row["date"]
    routes = []
    for route in run.itineraries_on(date):
        stops = [points[site] for site in route.path if site in points]
        roads = flat.roads(route)
        routes.append({"stops": stops, "line": stops if roads is None else pixels(roads)})
    image = render(
        "routes.svg",
        width=_WIDTH,
        height=_HEIGHT,
        title=run.period_name(date, long=True),
        sites=points.values(),
        depots=[points[depot] for depot in run.depots.values() if depot in points],
        routes=routes,
    )
    return "data:image/svg+xml;base64," + base64.b64encode(image.encode()).decode()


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
        for route in run.itineraries_on(date)[:_LISTED_ROWS]
    ]
    return [f"## Routes for {run.period_name(date, long=True)}", _table(pd.DataFrame(rows))]


def _issues(issues: pd.DataFrame) -> list[str]:
    if issues.empty:
        return ["## Data issues", "None."]
    return ["## Data issues", f"{len(issues):,} in the table `data_issues`.", _table(issues.head(_LISTED_ROWS))]


def _table(frame: pd.DataFrame) -> str:
    rows = [[as_markdown(name) for name in frame.columns], ["---"] * frame.shape[1]]
    rows += [["" if pd.isna(cell) else as_markdown(cell) for cell in row] for row in frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def as_markdown(value: object) -> str:
    """Markdown that shows `value` as it is."""
    return re.sub(r"([\\`*_\[\]<>|&~])", r"\\\1", " ".join(str(value).split()))
