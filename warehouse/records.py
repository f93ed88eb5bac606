"""Reading the `Records` that a plan is made from."""

import datetime as dt

from schemas.records import LEDGER_LOOKS_BACK, Records
from schemas.wording import counted
from warehouse.accounts import account_notices
from warehouse.database import connected
from warehouse.sql import Connection, select, value
from warehouse.stocking import SITES, assumptions, same_stock, stocked_rows
from warehouse.workspace import Workspace


def _newest(table: str, key: str) -> str:
    return f"SELECT * EXCLUDE load_id FROM {table} QUALIFY load_id = max(load_id) OVER (PARTITION BY {key})"


def _newest_stocked(table: str) -> str:
    return f"{stocked_rows(table)} QUALIFY load_id = max(load_id) OVER (PARTITION BY date, site_id, product)"


def _in_force(table: str) -> str:
    """The committed rows, and on other dates those that the region's newest plan looks ahead to."""
    return f"""(
        WITH newest AS (
            SELECT region, arg_max(run_id, (run_id = latest_run, finished_at)) AS run_id
            FROM run_regions JOIN runs USING (run_id), state
            WHERE run_regions.status = 'published' AND NOT what_if GROUP BY region
        )
        SELECT * REPLACE (true AS committed) FROM {table} SEMI JOIN commitments USING (run_id, region, date)
        UNION ALL
        SELECT * REPLACE (false AS committed)
        FROM {table} SEMI JOIN newest USING (run_id, region) ANTI JOIN commitments USING (region, date)
    ) in_force JOIN runs USING (run_id)"""


_DELIVERIES = f"""
    SELECT in_force.region, in_force.date, vehicle, trip, stop_number, in_force.site_id, in_force.product,
        in_force.quantity, in_force.committed, arrival_time, waiting_minutes, start_date, driver,
        delivered AS already_delivered
    FROM {_in_force("deliveries")}
    LEFT JOIN opening_stock ON opening_stock.run_id = in_force.run_id AND opening_stock.date = in_force.date
        AND {same_stock("opening_stock", "in_force")}
    ORDER BY in_force.date, vehicle, trip, stop_number
"""
_HOURLY_SALES = f"""
    SELECT date, site_id, product, by_hour, until
    FROM demand SEMI JOIN stocking ON {same_stock("demand", "stocking")}
    WHERE by_hour IS NOT NULL AND date > (SELECT max(date) FROM demand) - 120
"""
_ABSENCES = """
    SELECT * EXCLUDE load_id FROM absences
    UNION ALL BY NAME FROM run_absences SEMI JOIN commitments USING (run_id, region)
"""
_STATED_STOCK = """
    SELECT site_id, product, source_date AS date, source_quantity AS quantity, min(opening_stock.date) AS planned_from
    FROM opening_stock SEMI JOIN commitments USING (run_id, region, date) WHERE source = 'sites' GROUP BY 1, 2, 3, 4
"""
_UNNAMED_DEMAND = """
    SELECT count(*) FROM demand SEMI JOIN sites USING (site_id)
    ANTI JOIN (FROM demand WHERE product IS NOT NULL) USING (site_id, date)
    WHERE product IS NULL
"""
_LEDGER_BEGINS = """
    SELECT min(date) FROM (
        SELECT date FROM stock UNION ALL SELECT date FROM levels UNION ALL SELECT date FROM delivered
        UNION ALL SELECT source_date FROM opening_stock UNION ALL SELECT max(date) FROM demand
    )
"""
_TO_WHOLE_PERIODS = dt.timedelta(days=70)
"""The ledger begins with a whole period, which may be a month, and so does what it looks back on."""
_QUERIES = {
    **{table: stocked_rows(table) for table in ("demand", "stock", "scenarios", "delivered", "levels")},
    **{table: _newest_stocked(table) for table in ("supply", "forecast", "orders")},
    "distances": _newest("distances", "from_site, to_site"),
    "visits": _newest("visits", "date, site_id"),
    "events": "SELECT DISTINCT * EXCLUDE load_id FROM events ORDER BY ALL",
    "regressors": _newest("regressors", "date, name, site_id, region, product"),
    "fills": "SELECT date, site_id, product, quantity, quantity AS closing, quantity AS margin FROM delivered LIMIT 0",
    "commitments": "SELECT commitments.*, start_date FROM commitments JOIN runs USING (run_id)",
    "deliveries": _DELIVERIES,
    "duty_stops": f"SELECT in_force.* FROM {_in_force('duty_stops')} ORDER BY date, vehicle, duty, stop_number",
    "drivers": "SELECT * EXCLUDE load_id FROM drivers",
    "absences": _ABSENCES,
    "hourly_sales": _HOURLY_SALES,
    "settled_periods": "FROM settled_periods",
    "dispatches": "SELECT date, from_site, to_site, product, quantity FROM dispatches",
    "stated_stock": _STATED_STOCK,
    "stock_terms": "FROM stock_terms ORDER BY rowid",
    "runs": "SELECT run_id, based_on, finished_at, planned_from FROM runs WHERE status = 'published'",
    "service_targets": "FROM service_targets SEMI JOIN commitments USING (run_id, region)",
}


def read_records(space: Workspace, *, for_ledger: bool = False) -> Records:
    """`for_ledger` leaves out the old demand that only a forecast needs."""
    with connected(space) as connection:
        sites = select(connection, SITES)
        stocking = select(connection, "FROM stocking")
        products = tuple(stocking["product"].dropna().unique())
        queries = _QUERIES | {"demand": _ledgers_demand(connection)} if for_ledger else _QUERIES
        frames = {name: select(connection, query, categorical=True) for name, query in queries.items()}
        unnamed = len(products) > 1 and value(connection, _UNNAMED_DEMAND)
        notes = list(map(str, account_notices(connection)))
    if unnamed:
        notes.append(
            f"{counted(unnamed, 'row')} of demand, loaded before there were products, cannot be used. Load their files "
            "again with `sirp ingest FILE`, or forget them with `sirp ingest --replace`."
        )
    frames["demand"] = frames["demand"].assign(from_levels=False, spread_over=1.0)
    frames["levels"]["stuck"] = False
    for name, frame in frames.items():
        # Plans and transfers do not name the product where there is only one.
        if len(products) == 1 and "product" in frame and name not in ("events", "regressors"):
            frame["product"] = frame["product"].astype("str").fillna(products[0]).astype("category")
    stock_assumed = stocking["assumed"].astype("str").str.contains("stock")
    present = space.settings.schedule.now().replace(second=0, microsecond=0)
    return Records(
        sites,
        **frames,
        site_products=stocking.drop(columns="assumed").assign(stock_assumed=stock_assumed),
        products=products,
        today=present.date(),
        time_of_day=present.time(),
        notes=(*assumptions(stocking, space), *notes),
    )


def _ledgers_demand(connection: Connection) -> str:
    """SQL. What is older than the ledger looks at is one row for each site and product, which tells when it began."""
    since = (value(connection, _LEDGER_BEGINS) or dt.date.today()) - LEDGER_LOOKS_BACK - _TO_WHOLE_PERIODS
    return f"""
        FROM ({stocked_rows("demand")}) WHERE date >= '{since}'
        UNION ALL
        FROM (SELECT min(date), site_id, 0, false, product FROM demand WHERE date < '{since}' GROUP BY ALL) older
        SEMI JOIN stocking ON {same_stock("older", "stocking")}
    """
