"""What each site stocks, and on what terms: `site_products` over the sites file over `[sites]`."""

import re

import numpy as np
import pandas as pd

from schemas.inputs import FIGURES
from schemas.settings.sections import Settings
from schemas.wording import counted
from warehouse.sql import Connection, insert, select
from warehouse.workspace import Workspace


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
_RISES = """
    SELECT date, site_id, sum(rise), bool_or(sold_out), product FROM (
        SELECT *, CASE
            -- A rise over a gap in the readings is not that of one date.
            WHEN days > 1.5 * median(days) OVER () THEN NULL
            WHEN quantity >= before THEN quantity - before
            -- A meter that is set back counts from 0 again.
            WHEN quantity < before / 2 THEN quantity
        END AS rise
        FROM (
            SELECT *, lag(quantity) OVER meter AS before, date - lag(date) OVER meter AS days FROM demand WHERE running
            WINDOW meter AS (PARTITION BY site_id, product, part ORDER BY date)
        )
    ) GROUP BY ALL HAVING count(rise) = count(*)
"""
_DEMAND = f"""(
    FROM (
        SELECT date, site_id, quantity, sold_out, product FROM demand
        WHERE part IS NULL AND until IS NULL AND running IS NOT TRUE
        UNION ALL
        SELECT date, site_id, sum(quantity), bool_or(sold_out), product FROM demand
        WHERE (part IS NOT NULL OR until IS NOT NULL) AND running IS NOT TRUE GROUP BY ALL
        UNION ALL {_RISES}
        UNION ALL SELECT date, site_id, 0, false, product FROM dates_without_sales
    ) ANTI JOIN unfinished_dates USING (date, site_id)
)"""
"""One row for a site, product and date."""
_KEY = ["site_id", "product"]
PERIOD_DAYS = {"day": 1, "week": 7, "month": 365.25 / 12}
_TANKS_TOGETHER = """
    SELECT site_id, product, sum(COLUMNS('^(capacity|stock|min_stock|supply)$')), max(COLUMNS('_cost$|min_delivery'))
    FROM site_products GROUP BY site_id, product ORDER BY min(rowid)
"""
_USUAL_DEMAND = f"""
    WITH span AS (
        SELECT min(date) AS first, max(date) AS last, count(*) AS dates FROM (SELECT DISTINCT date FROM {_DEMAND})
    ),
    spacing AS (SELECT last, if(dates > 1, (last - first) / (dates - 1), $period) AS days FROM span),
    sold AS (
        SELECT site_id, product, sum(quantity) / if(
            $absent_is_zero, any_value(last) - min(date) + any_value(days), count(*) * any_value(days)
        ) AS quantity
        FROM {_DEMAND}, spacing WHERE date > (SELECT last - 366 FROM span) GROUP BY ALL
    ),
    steps AS (
        SELECT site_id, product, lag(quantity) OVER readings - quantity AS fall, day - lag(day) OVER readings AS days
        FROM (SELECT *, date - DATE '2000-01-01' + coalesce(minute, 1440) / 1440 AS day FROM levels) levels
        ANTI JOIN usual_demand ON {same_stock("levels", "usual_demand")}
        WINDOW readings AS (PARTITION BY site_id, product ORDER BY day)
    ),
    drawn AS (SELECT site_id, product, sum(fall) / sum(days) AS quantity FROM steps WHERE fall >= 0 GROUP BY ALL),
    found AS (FROM sold UNION ALL FROM drawn ANTI JOIN sold ON {same_stock("drawn", "sold")})
    SELECT found.*, highest FROM found
    LEFT JOIN (
        SELECT site_id, product, max(quantity) AS highest FROM (FROM stock UNION ALL BY NAME FROM levels) GROUP BY ALL
    ) held ON {same_stock("found", "held")}
    ANTI JOIN usual_demand ON {same_stock("found", "usual_demand")}
    WHERE found.quantity > 0
"""
_DEALT_IN = " UNION ".join(
    f"SELECT site_id, product FROM {table} WHERE quantity > 0 OR $zeros_count"
    for table in ("demand", "stock", "levels", "delivered", "orders", "forecast", "scenarios")
)


def stocked_rows(table: str) -> str:
    """SQL: the rows of a dated input that are about something stocked. Others are kept, in case it comes back."""
    rows = f"{_DEMAND} demand" if table == "demand" else table
    columns = "COLUMNS(lambda name: name NOT IN ('load_id', 'share'))"
    return f"SELECT {columns} FROM {rows} SEMI JOIN stocking ON {same_stock(table, 'stocking')}"


def assumptions(stocking: pd.DataFrame, space: Workspace) -> tuple[str, ...]:
    """What a run tells of the stand-ins that it plans with. A line of [sites] with no CHECK mark is the user's own."""
    text = (space.root / "sirp.toml").read_text(encoding="utf-8-sig", errors="replace")
    section = "".join(re.findall(r"(?ms)^\[sites\].*?(?=^\[|\Z)", text))
    defaults = space.settings.sites
    period = space.settings.plan.period
    periods = defaults.capacity_periods or 0
    room = f"{periods:g} {period}{'' if periods == 1 else 's'} of mean demand"
    rules = {
        "capacity": f"{room}, or the highest stock recorded" if periods else f"{defaults.capacity or 0:g}",
        "stock": f"{100 * (defaults.stock_share or 0):g}% of capacity",
        "holding_cost": f"{defaults.holding_cost or 0:g}",
        "shortage_cost": f"{defaults.shortage_cost or 0:g}",
    }
    assumed = stocking["assumed"].astype("str").fillna("")
    marked = [name for name in rules if re.search(rf"(?m)^{name}.*# *CHECK", section)]
    counts = {name: stocking.loc[assumed.str.contains(name), "site_id"].nunique() for name in marked}
    parts = [f"{name} at {counted(n, 'site')} ({rules[name]})" for name, n in counts.items() if n]
    advice = "Put in your own figures, and delete their CHECK marks."
    return (f"Assumed from [sites] in sirp.toml, as no file gives them: {'; '.join(parts)}. {advice}",) if parts else ()


def restock(connection: Connection, settings: Settings) -> None:
    """Work the table `stocking` out afresh."""
    sites = select(connection, "FROM sites")
    listed = select(connection, _TANKS_TOGETHER)
    rows = _listed(sites, listed, settings)
    if listed.empty and rows["product"].nunique() > 1:
        rows = _dealt_in(connection, rows, sites, settings)
    general = sites.set_index("site_id").reindex(rows["site_id"]).set_index(rows.index)
    rows[list(FIGURES)] = rows[list(FIGURES)].fillna(general[list(FIGURES)])
    site = general["kind"] == "site"
    defaults = settings.sites
    assumed = pd.Series("", rows.index)

    def assume(name: str, values: pd.Series | float | None) -> None:
        if values is not None:
            lacking = site & rows[name].isna()
            rows[name] = rows[name].mask(lacking, values)
            assumed[lacking & rows[name].notna()] += f", {name}"

    assume("capacity", defaults.capacity)
    if defaults.capacity_periods:
        daily, highest = _usual_demand(connection, settings, rows)
        demand = daily * PERIOD_DAYS[settings.plan.period]
        room = np.ceil((defaults.capacity_periods * demand).round(6))
        assume("capacity", np.maximum(room, rows[["stock", "min_stock"]].assign(seen=highest).max(axis=1).fillna(0)))
    assume("stock", None if defaults.stock_share is None else (defaults.stock_share * rows["capacity"]).round(6))
    assume("holding_cost", defaults.holding_cost)
    assume("shortage_cost", defaults.shortage_cost)
    rows["stock"] = rows["stock"].mask(site & rows["stock"].isna(), 0).replace(np.inf, np.nan)
    rows["assumed"] = assumed.str.removeprefix(", ").replace("", None)
    connection.execute("DELETE FROM stocking")
    insert(connection, "stocking", rows.fillna({"holding_cost": 0, "min_stock": 0}))


def _listed(sites: pd.DataFrame, listed: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """A row for each product at each depot, in the products' order, and then one for each that a site stocks."""
    products = settings.planned_products(listed["product"].dropna())
    nodes = sites.sort_values("kind", kind="stable")[["site_id", "kind"]]
    rows = nodes.merge(pd.DataFrame({"product": pd.array(products or [None], dtype="str")}), how="cross")
    rows = rows.merge(listed.astype({"product": "str"}), how="left", on=_KEY, indicator="found")
    absent = (rows["found"] == "left_only") & (rows["kind"] == "site") & (not listed.empty)
    rows.loc[absent, ["capacity", "stock", "min_stock"]] = 0
    return rows.loc[~absent | (not products), [*_KEY, *FIGURES]]


def _dealt_in(connection: Connection, rows: pd.DataFrame, sites: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    """Without the products that a site has never had, though it has had others and other sites have had these."""
    # Rows of 0 say that a site stocks a product, unless its capacity is to be made up from them.
    terms = {"zeros_count": not settings.sites.capacity_periods}
    known = connection.execute(_DEALT_IN, terms).df().dropna()
    never = ~pd.MultiIndex.from_frame(rows[_KEY]).isin(list(known.itertuples(index=False)))
    active = set(known["site_id"]) - set(sites.loc[sites["kind"] != "site", "site_id"])
    return rows[~(never & rows["site_id"].isin(active) & rows["product"].isin(known["product"]))]


def _usual_demand(connection: Connection, settings: Settings, rows: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Each row's demand a day, and its highest count or level. Where there is no demand yet, the median stands in."""
    terms = {"period": PERIOD_DAYS[settings.plan.period], "absent_is_zero": settings.reading.missing == "zero"}
    connection.execute(f"INSERT INTO usual_demand {_USUAL_DEMAND}", terms)
    usual = select(connection, "FROM usual_demand").astype({"site_id": "str", "product": "str"})
    own = rows[_KEY].merge(usual, how="left", on=_KEY).set_index(rows.index)
    median = own.groupby("product", dropna=False)["quantity"].transform("median")
    return own["quantity"].fillna(median).fillna(0), own["highest"]
