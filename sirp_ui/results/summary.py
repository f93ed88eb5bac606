"""A run in a few lines, for the terminal and the Prefect UI."""

from collections.abc import Mapping

import pandas as pd

from schemas.wording import counted, money, percent
from sirp_ui.results import figures
from sirp_ui.results.run_tables import RunTables


def summarise(tables: Mapping[str, pd.DataFrame]) -> list[tuple[str, str]]:
    run = RunTables(tables)
    row = run.run
    committed = f"{counted(row.commit_periods, row.period)}: {_driving(run.routes[run.routes['committed']])}"
    back = figures.in_all(run, "expected_retained")
    costs = figures.costs_by_kind(run).rename(str.lower)
    lines = {
        "What-if" if row.what_if else "Run": row.run_id + (f" ({row.label})" if pd.notna(row.label) else ""),
        "Based on": row.based_on if pd.notna(row.based_on) else "",
        "By the clock": f"from {row.planned_from:%Y-%m-%d %H:%M}" if pd.notna(row.planned_from) else "",
        "Plan": f"{run.span} from {row.start_date:%Y-%m-%d}: {_driving(run.routes)}",
        "Committed": "nothing" if row.what_if else committed,
        "Likely back": back and f"{back}, over the whole plan",
        "Expected cost": f"{money(row.expected_cost, 2)} ({figures.proof(run)})",
        "Solver": figures.refusals(run),
        "By kind": ", ".join(f"{kind} {money(cost, beside=row.expected_cost)}" for kind, cost in costs.items()),
        "Fill rate": percent(row.fill_rate, 2) + _fill_rates(run),
        "Target": figures.about_the_target(run),
    }
    if "out_of_sample_cost" in run.metrics and run.metrics["out_of_sample_cost"].notna().all():
        lines["Out of sample"] = _out_of_sample(run.metrics)
    for metric, values in run.metrics.filter(["value_of_stochastic_solution", "value_of_transshipment"]).items():
        certainty = "proven" if run.metrics[f"{metric}_proven"].eq(1).all() else "an estimate"
        lines[figures.cost_name(str(metric))] = f"{money(values.sum(), 2, row.expected_cost)} ({certainty})"
    short, dependent = figures.at_risk(run)
    lines["At risk"] = f"{counted(short, 'site')} with a stock-out chance of {figures.AT_RISK:.0%} or more"
    if short and figures.with_low_openings(run)["opens_low"].any():
        lines["At risk"] += ", or less than a day's demand in stock"
    if dependent:
        lines["At risk"] += f"; {dependent:,} as likely to need a transfer"
    if len(regions := run["run_regions"]) > 1:
        lines["Regions"] = f"{regions['status'].eq('published').sum()} of {len(regions)} planned"
    return [(name, text) for name, text in lines.items() if text]


def _driving(routes: pd.DataFrame) -> str:
    if routes.empty:
        return "no driving"
    stops = counted(routes["stops"].sum(), "stop")
    return f"{counted(len(routes), 'route')}, {stops}, {routes['distance_km'].sum():,.0f} km"


def _fill_rates(run: RunTables) -> str:
    """Of the products that are served worst."""
    rates = figures.by_product(run)["fill_rate"].sort_values(kind="stable")
    shown = figures.PRODUCTS_IN_A_LINE
    listed = ", ".join(f"{product}: {percent(rate)}" for product, rate in rates.head(shown).items())
    return "" if len(rates) < 2 else f" ({'lowest: ' if len(rates) > shown else ''}{listed})"


def _out_of_sample(metrics: pd.DataFrame) -> str:
    cost, low, high = (money(metrics[f"out_of_sample_cost{end}"].sum()) for end in ("", "_low", "_high"))
    demand = metrics["expected_demand"]
    fill_rate = (metrics["out_of_sample_fill_rate"] * demand).sum() / demand.sum() if demand.any() else 1.0
    return f"cost {cost} ({low} to {high}), fill rate {percent(fill_rate, 2)}"
