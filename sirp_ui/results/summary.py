"""A run in a few lines, for the terminal and the Prefect UI."""

from collections.abc import Iterator, Mapping

import pandas as pd

from schemas.wording import counted, money, percent
from sirp_ui.results import figures
from sirp_ui.results.run_tables import RunTables


def summarise(tables: Mapping[str, pd.DataFrame]) -> list[tuple[str, str]]:
    return [(name, text) for name, text in _lines(RunTables(tables)) if text]


def _lines(run: RunTables) -> Iterator[tuple[str, str]]:
    row = run.run
    metrics = figures.metrics_by_region(run)
    committed = f"{counted(row.commit_periods, row.period)}: {_driving(run.routes[run.routes['committed']])}"
    yield "What-if" if row.what_if else "Run", row.run_id + (f" ({row.label})" if pd.notna(row.label) else "")
    yield "Based on", row.based_on if pd.notna(row.based_on) else ""
    yield "Plan", f"{run.span} from {row.start_date:%Y-%m-%d}: {_driving(run.routes)}"
    yield "Committed", "nothing" if row.what_if else committed
    if back := figures.coming_back(run, run.deliveries):
        yield "Likely back", f"{back}, over the whole plan"
    yield "Expected cost", f"{money(row.expected_cost, 2)} ({figures.proof(run)})"
    yield "Solver", figures.refusals(run)
    costs = figures.costs_by_kind(run).rename(str.lower)
    yield "By kind", ", ".join(f"{kind} {money(cost, beside=row.expected_cost)}" for kind, cost in costs.items())
    yield "Fill rate", percent(row.fill_rate, 2) + _fill_rates(run)
    yield "Target", figures.about_the_target(run)
    if "out_of_sample_cost" in metrics and metrics["out_of_sample_cost"].notna().all():
        yield "Out of sample", _out_of_sample(metrics)
    for metric in ("value_of_stochastic_solution", "value_of_transshipment"):
        if metric in metrics:
            certainty = "proven" if metrics[f"{metric}_proven"].eq(1).all() else "an estimate"
            yield (
                metric.replace("_", " ").capitalize(),
                f"{money(metrics[metric].sum(), 2, row.expected_cost)} ({certainty})",
            )
    risk = figures.at_risk(run)
    dependent = f"; {risk.dependent:,} as likely to need a transfer" if risk.dependent else ""
    chance = f"a stock-out chance of {figures.AT_RISK:.0%} or more"
    yield "At risk", f"{counted(risk.short, 'site')} with {chance}{dependent}"
    if len(regions := run["run_regions"]) > 1:
        yield "Regions", f"{regions['status'].eq('published').sum()} of {len(regions)} planned"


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
    cost = metrics["out_of_sample_cost"].sum()
    demand = metrics["expected_demand"]
    fill_rate = (metrics["out_of_sample_fill_rate"] * demand).sum() / demand.sum() if demand.any() else 1.0
    low = metrics["out_of_sample_cost_low"].sum()
    high = metrics["out_of_sample_cost_high"].sum()
    return f"cost {money(cost)} ({money(low)} to {money(high)}), fill rate {percent(fill_rate, 2)}"
