"""The rows that are published, as queries on the warehouse."""

from schemas.outputs import BACKTEST_TABLES, PLAN_TABLES
from warehouse.accounts import ACCOUNTS
from warehouse.published.reviews import REVIEWS
from warehouse.stocking import SEVERAL_PRODUCTS, SITES, stocked_rows

_PRODUCT = f"if({SEVERAL_PRODUCTS}, product, NULL) AS product"
_DEMAND = f"SELECT *, false AS from_levels FROM ({stocked_rows('demand')}) UNION ALL SELECT *, true FROM level_demand"

INPUTS = {
    "sites": SITES,
    "site_products": f"SELECT * REPLACE ({_PRODUCT}) FROM stocking",
    "demand_history": f"SELECT * REPLACE ({_PRODUCT}) FROM ({_DEMAND})",
    "data_issues": "SELECT * EXCLUDE (load_id, day) FROM data_issues",
    "load_accounts": ACCOUNTS,
}
RUNS = {
    "runs": "FROM runs",
    "published_runs": "SELECT run_id, pruned_at FROM runs WHERE status = 'published'",
    "commitments": "FROM commitments",
}
LATEST_RUN = {f"latest_{name}": f"FROM {name} WHERE run_id = $latest_run" for name in ("runs", *PLAN_TABLES)}
DISPATCHES = {"dispatches": "FROM dispatches", "latest_dispatches": "FROM dispatches WHERE date = $latest_dispatch"}
BACKTESTS = {"backtests": "FROM backtests"} | {
    f"latest_{name}": f"FROM {name} WHERE backtest_id = $latest_backtest" for name in BACKTEST_TABLES
}
LEDGER = {"stock_ledger": "FROM stock_ledger"}
QUERIES = INPUTS | RUNS | LATEST_RUN | DISPATCHES | LEDGER | REVIEWS | BACKTESTS
"""The files of a snapshot."""
RESTATED = {*INPUTS, *LEDGER, *REVIEWS}
"""The tables that are their own `latest_` form."""
FILED_BY_RUN = dict.fromkeys(PLAN_TABLES, ("run_id", "published_runs")) | {
    "backtest_periods": ("backtest_id", "backtests")
}
"""Tables with a file for each run or backtest: its key, and the file of a snapshot that lists the keys."""
PRUNABLE = ("scenario_demand", "transshipments")
"""The tables with rows for each scenario, which are most of a run's rows."""


def keys_of(table: str, listing: str) -> str:
    """SQL for the runs or backtests that have rows in one of FILED_BY_RUN, out of the rows of its listing."""
    unpruned = " WHERE pruned_at IS NULL" if table in PRUNABLE else ""
    return f"SELECT DISTINCT {FILED_BY_RUN[table][0]} FROM {listing}{unpruned}"
