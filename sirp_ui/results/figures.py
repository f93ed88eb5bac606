"""A run's totals, as the summary, the report and a comparison all show them."""

from typing import NamedTuple

import pandas as pd

from schemas.wording import against_the_best, counted, percent, price, target_name
from sirp_ui.results.run_tables import RunTables

AT_RISK = 0.1
"""The chance of a stock-out, or of needing a transfer, from which a site counts as at risk."""
POOR_FILL_RATE = 0.9
PRODUCTS_IN_A_LINE = 4
_ROUNDING_NOISE = 1e-9
_NEXT_TO_NOTHING = 0.001
_USUAL_COSTS = {
    "travel_cost": "Driving",
    "fixed_cost": "Vehicles sent out",
    "holding_cost": "Holding stock",
    "transshipment_cost": "Transfers",
    "shortage_cost": "Lost sales",
}
_OTHER_COSTS = {"retain_cost": "Taking back", "changes_cost": "Announced stops dropped"}


class AtRisk(NamedTuple):
    short: int
    """Sites that may lose a sale."""
    dependent: int
    """Other sites, which depend on a transfer."""

    @property
    def sites(self) -> int:
        return self.short + self.dependent


def at_risk(run: RunTables) -> AtRisk:
    chances = run["stock_projection"].groupby("site_id")[["stockout_probability", "transfer_probability"]].max()
    short, dependent = (chances >= AT_RISK - _ROUNDING_NOISE).to_numpy().T
    return AtRisk(int(short.sum()), int((dependent & ~short).sum()))


def proof(run: RunTables) -> str:
    """Regions are planned apart, so their costs and bounds add up. One that failed has neither."""
    words = against_the_best(run.run["expected_cost"], run.run["lower_bound"])
    return words if pd.isna(run.run["error"]) else f"{words} for the regions planned"


def metrics_by_region(run: RunTables) -> pd.DataFrame:
    return run["run_metrics"].pivot(index="region", columns="metric", values="value")


def refusals(run: RunTables) -> str:
    """Empty unless the checker refused plans inside the solver, which is a fault of the solver's."""
    metrics = run["run_metrics"]
    if not (count := int(metrics.loc[metrics["metric"] == "refused_plans", "value"].sum())):
        return ""
    return f"The checker refused {counted(count, 'plan')} that the solver found. This one passed, but may cost more."


def costs_by_kind(run: RunTables) -> pd.Series:
    """By label. The rarer kinds are there only if the plan has them."""
    costs = metrics_by_region(run).reindex(columns=[*_USUAL_COSTS, *_OTHER_COSTS]).sum()
    return costs[(costs > 0) | costs.index.isin(_USUAL_COSTS)].rename(_USUAL_COSTS | _OTHER_COSTS)


def by_product(run: RunTables) -> pd.DataFrame:
    """Sums of `stock_projection` over the whole plan, and `fill_rate`."""
    columns = ["expected_demand", "delivery", "expected_retained", "expected_lost"]
    sums = run["stock_projection"].groupby("product", sort=False)[columns].sum()
    return sums.assign(fill_rate=(1 - sums["expected_lost"] / sums["expected_demand"]).fillna(1))


def coming_back(run: RunTables, deliveries: pd.DataFrame) -> str:
    """What drivers are expected to take back of these rows. Empty if that is next to nothing."""
    sums = deliveries.groupby("product")[["quantity", "expected_retained"]].sum()
    back = sums["expected_retained"]
    return _in_a_line(run, back[back > _NEXT_TO_NOTHING * sums["quantity"]])


def delivered(run: RunTables, deliveries: pd.DataFrame) -> str:
    return _in_a_line(run, deliveries.groupby("product")["quantity"].sum())


def needs_explaining(projection: pd.DataFrame, routes: pd.DataFrame) -> bool:
    """Whether one region's plan drives nothing, or serves little of some product. Its first warning then says why."""
    sums = projection.groupby("product", dropna=False)[["expected_lost", "expected_demand"]].sum()
    return routes.empty or bool((sums["expected_lost"] > (1 - POOR_FILL_RATE) * sums["expected_demand"]).any())


def about_the_target(run: RunTables) -> str:
    """Empty if it had none. Products and regions each have their own figures, of which this gives the range."""
    rows = run["service_targets"] if "service_targets" in run.tables else pd.DataFrame()
    if rows.empty:
        return ""
    realised = rows["realised_fill_rate"].dropna()
    out_of_reach = (rows["best_fill_rate"] < rows["target"] - _ROUNDING_NOISE).any()
    text = target_name(rows["target"].iloc[0]) + (", which cannot be met" if out_of_reach else "")
    text += f"; a lost unit is priced at {_span(rows['shortage_price'].sort_values().map(price))}"
    if len(realised):
        recent = counted(rows["realised_periods"].max(), run.run["period"]).removeprefix("1 ")
        text += f"; {_span(realised.sort_values().map(percent))} was served in the last {recent}"
    return text


def _span(rising: pd.Series) -> str:
    return " to ".join(dict.fromkeys(rising.iloc[[0, -1]]))


def _in_a_line(run: RunTables, quantities: pd.Series) -> str:
    largest = quantities.nlargest(PRODUCTS_IN_A_LINE)
    said = run.amounts(dict(zip(largest.index, largest, strict=True)), estimate=True)
    others = len(quantities) - len(largest)
    return f"{said} and {counted(others, 'other product')}" if others else said
