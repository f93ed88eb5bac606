"""A run's totals, as the summary, the report and a comparison all show them."""

from dataclasses import fields

import pandas as pd

from schemas.wording import against_the_best, counted, percent, price, target_name
from sirp_core import Costs
from sirp_core.formats import plan_file
from sirp_ui.results.run_tables import Row, RunTables

AT_RISK = 0.1
"""The chance of a stock-out, or of needing a transfer, from which a site counts as at risk."""
POOR_FILL_RATE = 0.9
PRODUCTS_IN_A_LINE = 4
_ROUNDING_NOISE = 1e-9
_NEXT_TO_NOTHING = 0.001
_COST_NAMES = {
    "travel": "Driving",
    "fixed": "Vehicles sent out",
    "holding": "Holding stock",
    "transshipment": "Transfers",
    "shortage": "Lost sales",
    "retain": "Taking back",
    "changes": "Announced stops dropped",
    "time": "Paid time",
    "overnight": "Nights away",
    "purchase": "Dearer depots",
}
"""Any other kind of cost goes by its own name."""


def cost_name(column: str) -> str:
    kind = column.removesuffix("_cost")
    return _COST_NAMES.get(kind, kind.replace("_", " ").capitalize())


def costs_by_kind(run: RunTables) -> pd.Series:
    """By name. The rarer kinds are there only if the plan has them."""
    sums = run.metrics.sum()
    costs = Costs(**{kind.name: sums.get(f"{kind.name}_cost", 0.0) for kind in fields(Costs)})
    return pd.Series(plan_file.costs_by_kind(costs)).rename(cost_name)


def at_risk(run: RunTables) -> tuple[int, int]:
    """How many sites may lose a sale, and how many others depend on a transfer."""
    chances = (
        with_low_openings(run).groupby("site_id")[["stockout_probability", "transfer_probability", "opens_low"]].max()
    )
    short, dependent, opens_low = (chances >= AT_RISK - _ROUNDING_NOISE).to_numpy().T
    short = short | opens_low
    return int(short.sum()), int((dependent & ~short).sum())


def sites_at_risk(run: RunTables) -> list[Row]:
    """A row for each site and product that may lose a sale or need a transfer, on its worst date. The worst first."""
    series = ["site_id", "product"]
    chances = ["stockout_probability", "transfer_probability"]
    projection = with_low_openings(run)
    risky = projection[(projection[chances].max(axis=1) > 0) | projection["opens_low"]]
    worst = risky.sort_values([*chances, "date"], ascending=[False, False, True]).drop_duplicates(series)
    totals = risky.groupby(series).agg(
        lost=("expected_lost", "sum"), transfer=("transfer_probability", "max"), reason=("shortage_reason", "first")
    )
    worst = worst.join(totals, on=series).join(run.sites["name"], on="site_id")
    worst["reason"] = worst["shortage_reason"].fillna(worst["reason"])
    # Losses of different products are not in one unit, so there the chance decides.
    order = ["stockout_probability" if run.names_products else "lost", "transfer"]
    return worst.sort_values(order, ascending=False).to_dict("records")


def with_low_openings(run: RunTables) -> pd.DataFrame:
    rows = run["stock_projection"]
    return marking_low_openings(rows, run.run["start_date"], ~rows["region"].isin(run.by_clock))


def marking_low_openings(rows: pd.DataFrame, start: pd.Timestamp, by_day: pd.Series | bool) -> pd.DataFrame:
    """`stock_projection`. A plan by the day does not see that a site which `opens_low` may be dry before its truck."""
    opens_low = (
        by_day
        & (rows["date"] == start)
        & (rows["dry_at"] < start + pd.Timedelta(days=1))
        & (rows["expected_demand"] > 0)
    )
    reason = rows["shortage_reason"].mask(
        opens_low & rows["shortage_reason"].isna(), "opens with less than a day's demand"
    )
    return rows.assign(opens_low=opens_low, shortage_reason=reason)


def proof(run: RunTables) -> str:
    """Regions are planned apart, so their costs and bounds add up. One that failed has neither."""
    words = against_the_best(run.run["expected_cost"], run.run["lower_bound"])
    return words if pd.isna(run.run["error"]) else f"{words} for the regions planned"


def refusals(run: RunTables) -> str:
    """Empty unless the checker refused plans inside the solver, which is a fault of the solver's."""
    if not (count := int(run.metrics.sum().get("refused_plans", 0))):
        return ""
    return f"The checker refused {counted(count, 'plan')} that the solver found. This one passed, but may cost more."


def by_product(run: RunTables) -> pd.DataFrame:
    """Sums of `stock_projection` over the whole plan, and `fill_rate`."""
    columns = ["expected_demand", "delivery", "expected_retained", "expected_lost"]
    sums = run["stock_projection"].groupby("product", sort=False)[columns].sum()
    return sums.assign(fill_rate=(1 - sums["expected_lost"] / sums["expected_demand"]).fillna(1))


def in_all(run: RunTables, column: str, date: pd.Timestamp | None = None) -> str:
    """A column of `deliveries`, of one period or all, for the products of which it is more than next to nothing."""
    rows = run.deliveries if date is None else run.deliveries[run.deliveries["date"] == date]
    sums = rows.groupby("product")[["quantity", "expected_retained"]].sum()
    notable = sums.loc[sums[column] > _NEXT_TO_NOTHING * sums["quantity"], column]
    largest = notable.nlargest(PRODUCTS_IN_A_LINE)
    said = run.amounts(dict(zip(largest.index, largest, strict=True)), estimate=True)
    others = len(notable) - len(largest)
    return f"{said} and {counted(others, 'other product')}" if others else said


def needs_explaining(projection: pd.DataFrame, routes: pd.DataFrame) -> bool:
    """Whether one region's plan drives nothing, or serves little of some product. Its first warning then says why."""
    sums = projection.groupby("product", dropna=False)[["expected_lost", "expected_demand"]].sum()
    return routes.empty or bool((sums["expected_lost"] > (1 - POOR_FILL_RATE) * sums["expected_demand"]).any())


def about_the_target(run: RunTables) -> str:
    """Empty if it had none. Products and regions each have their own figures, of which this gives the range."""
    rows = run.tables.get("service_targets", pd.DataFrame())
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
