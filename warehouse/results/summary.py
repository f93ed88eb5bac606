"""A run in a few lines, for the terminal and the Prefect UI."""

import pandas as pd

from warehouse.results.recording import Tables

AT_RISK = 0.1
"""The chance of a stock-out from which a site counts as at risk."""


def summarise(tables: Tables) -> list[tuple[str, str]]:
    run, routes, stock = tables["runs"].iloc[0], tables["routes"], tables["stock_projection"]
    metrics = tables["run_metrics"].pivot(index="region", columns="metric", values="value")
    name = run.run_id + (f" ({run.label})" if pd.notna(run.label) else "")
    proof = "no bound proven" if pd.isna(run.gap) else f"gap {run.gap:.2%}"
    kinds = ("travel", "fixed", "holding", "transshipment", "shortage")
    lines = [
        ("What-if" if run.what_if else "Run", name),
        ("Plan", f"{counted(run.horizon, run.period)} from {run.start_date:%Y-%m-%d}: {_driving(routes)}"),
        ("Committed", "nothing" if run.what_if else _committed(routes, counted(run.commit_periods, run.period))),
        ("Expected cost", f"{run.expected_cost:,.2f} ({run.solver_status}, {proof})"),
        ("By kind", ", ".join(f"{kind} {metrics[f'{kind}_cost'].sum():,.0f}" for kind in kinds)),
        ("Fill rate", f"{run.fill_rate:.2%}"),
    ]
    if "out_of_sample_cost" in metrics and metrics["out_of_sample_cost"].notna().all():
        lines.append(("Out of sample", _out_of_sample(metrics)))
    for metric in ("value_of_stochastic_solution", "value_of_transshipment"):
        if metric in metrics:
            certainty = "proven" if metrics[f"{metric}_proven"].eq(1).all() else "an estimate"
            lines.append((metric.replace("_", " ").capitalize(), f"{metrics[metric].sum():,.2f} ({certainty})"))
    risky = stock.loc[stock["stockout_probability"] >= AT_RISK, "site_id"].nunique()
    lines.append(("At risk", f"{counted(risky, 'site')} with a stock-out chance of {AT_RISK:.0%} or more"))
    if len(regions := tables["run_regions"]) > 1:
        lines.append(("Regions", f"{regions['status'].eq('published').sum()} of {len(regions)} planned"))
    return lines


def counted(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"


def _committed(routes: pd.DataFrame, span: str) -> str:
    return f"{span}: {_driving(routes[routes['committed']])}"


def _driving(routes: pd.DataFrame) -> str:
    if routes.empty:
        return "no driving"
    stops = counted(routes["stops"].sum(), "stop")
    return f"{counted(len(routes), 'route')}, {stops}, {routes['distance_km'].sum():,.0f} km"


def _out_of_sample(metrics: pd.DataFrame) -> str:
    cost, demand = metrics["out_of_sample_cost"].sum(), metrics["expected_demand"]
    fill_rate = (metrics["out_of_sample_fill_rate"] * demand).sum() / demand.sum() if demand.any() else 1.0
    low, high = metrics["out_of_sample_cost_low"].sum(), metrics["out_of_sample_cost_high"].sum()
    return f"cost {cost:,.0f} ({low:,.0f} to {high:,.0f}), fill rate {fill_rate:.2%}"
