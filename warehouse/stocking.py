"""What each site stocks, and on what terms, as the table `stocking` has it."""

import pandas as pd

from schemas.inputs import FIGURES
from schemas.settings.sections import Settings
from schemas.wording import counted


def same_stock(one: str, other: str) -> str:
    """SQL: rows of two tables are about the same site and product."""
    return f"{one}.site_id = {other}.site_id AND {one}.product IS NOT DISTINCT FROM {other}.product"


SEVERAL_PRODUCTS = "(SELECT count(DISTINCT product) > 1 FROM stocking)"
_OWN = ", ".join(f"coalesce(own.{name}, sites.{name}) AS {name}" for name in FIGURES if name != "holding_cost")
SITES = f"""
    SELECT sites.* EXCLUDE load_id REPLACE ({_OWN}, coalesce(own.holding_cost, sites.holding_cost, 0) AS holding_cost)
    FROM sites LEFT JOIN (FROM stocking WHERE NOT {SEVERAL_PRODUCTS}) own USING (site_id)
    ORDER BY sites.rowid
"""
"""The sites, with the figures that are planned with if there is one product."""


def stocked_rows(table: str) -> str:
    """SQL: the rows of a dated input that are about something stocked. Others are kept, in case it comes back."""
    return f"SELECT * EXCLUDE load_id FROM {table} SEMI JOIN stocking ON {same_stock(table, 'stocking')}"


def assumptions(stocking: pd.DataFrame, settings: Settings) -> tuple[str, ...]:
    """What a run tells of the figures that no file gave."""
    defaults, period = settings.sites, settings.plan.period
    periods = defaults.capacity_periods or 0
    room = f"{periods:g} {period}{'s' * (periods != 1)} of mean demand"
    rules = {
        "capacity": f"{room}, or the highest stock recorded" if periods else f"{defaults.capacity or 0:g}",
        "stock": f"{100 * (defaults.stock_share or 0):g}% of capacity",
        "holding_cost": f"{defaults.holding_cost or 0:g}",
        "shortage_cost": f"{defaults.shortage_cost or 0:g}",
    }
    assumed = stocking["assumed"].astype("str").fillna("")
    counts = {name: stocking.loc[assumed.str.contains(name), "site_id"].nunique() for name in rules}
    parts = [f"{name} at {counted(n, 'site')} ({rules[name]})" for name, n in counts.items() if n]
    return (f"Assumed from [sites] in sirp.toml, as no file gives them: {'; '.join(parts)}.",) if parts else ()
