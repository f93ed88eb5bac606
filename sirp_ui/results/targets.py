"""A run's target for the fill rate, in a line."""

import pandas as pd

from schemas.wording import counted, percent, price, target_name
from sirp_ui.results.run_tables import RunTables


def about_the_target(run: RunTables) -> str:
    """Empty if it had none. Products and regions each have their own figures, of which this gives the range."""
    rows = run["service_targets"] if "service_targets" in run.tables else pd.DataFrame()
    if rows.empty:
        return ""
    target, realised = rows["target"].iloc[0], rows["realised_fill_rate"].dropna()
    text = target_name(target) + (", which cannot be met" if out_of_reach(rows).any() else "")
    text += f"; a lost unit is priced at {_span(rows['shortage_price'].sort_values().map(price))}"
    if len(realised):
        recent = counted(rows["realised_periods"].max(), run.run["period"]).removeprefix("1 ")
        text += f"; {_span(realised.sort_values().map(percent))} was served in the last {recent}"
    return text


def out_of_reach(rows: pd.DataFrame) -> pd.Series:
    """For each row of `service_targets`: no price was found to meet it."""
    return rows["best_fill_rate"] < rows["target"] - 1e-9


def _span(rising: pd.Series) -> str:
    return " to ".join(dict.fromkeys(rising.iloc[[0, -1]]))
