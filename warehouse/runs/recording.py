"""Storing and publishing results: runs, dispatches and backtests."""

import datetime as dt
import logging
import secrets

import pandas as pd

from schemas.errors import InputError
from schemas.outputs import BACKTEST_TABLES, PLAN_TABLES, Tables
from schemas.validation import validated
from warehouse.database import changing, connected, exclusive
from warehouse.published.contents import BACKTESTS, DISPATCHES, LATEST_RUN, LEDGER, RUNS
from warehouse.published.snapshots import Change
from warehouse.sql import Connection, as_table, insert, select, value
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")


_OVERTAKEN_FROM = """
    SELECT min(newer.start_date) FROM runs own JOIN runs newer ON newer.started_at > own.started_at
    WHERE own.run_id = ? AND newer.status = 'published' AND NOT newer.what_if
    HAVING bool_or(newer.start_date > own.start_date)
"""
"""The first date of the runs that began after this one, if any of them plans from a later date than it does."""
_WARN = "UPDATE runs SET warnings = concat_ws(chr(10), ?, warnings) WHERE run_id = ?"
_PUBLISHED_SINCE = "SELECT max(run_id) FROM runs WHERE status = 'published' AND NOT what_if AND finished_at > ?"
_NEWEST_DEMAND = "SELECT max(date) FROM (SELECT date FROM demand UNION ALL SELECT date FROM level_demand)"


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC).replace(tzinfo=None)


def new_id() -> str:
    """Sorts by time."""
    return f"{utc_now():%Y%m%d-%H%M%S}-{secrets.token_hex(3)}"


def record_plan(space: Workspace, tables: Tables, *, replace_newer: bool = False) -> None:
    """Publish a run: `runs`, each of PLAN_TABLES, `commitments` and what a commit needs. Once is enough.

    A run that was overtaken, as by sleeping through a suspend, leaves the newer plans in force. One that is
    published late, to `replace_newer` ones, leaves the periods that have closed meanwhile.
    """
    run = tables["runs"].iloc[0]
    with changing(space) as change:
        connection = change.connection
        if value(connection, "SELECT status FROM runs WHERE run_id = ?", run.run_id) == "published":
            return
        is_commit = pd.notna(run.get("based_on")) and not replace_newer
        if is_commit and (newer := value(connection, _PUBLISHED_SINCE, run.started_at)):
            raise InputError(f"Nothing was committed: run {newer} was published meanwhile. Commit again.")
        connection.execute("DELETE FROM runs WHERE run_id = ?", [run.run_id])
        insert(connection, "runs", tables["runs"])
        for name in tables.keys() & {"run_files", "region_warnings", "run_absences"}:
            insert(connection, name, tables[name])
        for name in PLAN_TABLES:
            _add(change, name, run.run_id, tables[name])
        change.stale |= RUNS.keys()
        if run.what_if:
            return
        overtaken_from = None if replace_newer else value(connection, _OVERTAKEN_FROM, run.run_id)
        dates = tables["commitments"]
        if replace_newer and (closed := value(connection, _NEWEST_DEMAND)):
            dates = dates[pd.to_datetime(dates["last_date"]) > pd.Timestamp(closed)]
        _commit_dates(change, dates, overtaken_from or dt.date.max)
        if overtaken_from:
            warning = f"Newer plans were published while this one was made. They stay in force from {overtaken_from}."
            log.warning(warning)
            connection.execute(_WARN, [warning, run.run_id])
        else:
            connection.execute("UPDATE state SET latest_run = ?", [run.run_id])
            change.stale |= LATEST_RUN.keys()


def record_failures(space: Workspace, runs: pd.DataFrame) -> None:
    """Add rows to `runs` for those that are not there yet."""
    with changing(space) as change, as_table(change.connection, validated("runs", runs)):
        change.connection.execute("INSERT INTO runs BY NAME FROM incoming ANTI JOIN runs USING (run_id)")
        change.stale |= RUNS.keys()


def add_warnings(space: Workspace, prefect_run_id: str, lines: list[str]) -> bool:
    """Put them first in the warnings of that flow run's row of `runs`, if it has one."""
    with connected(space) as connection:
        run_id = value(connection, "SELECT max(run_id) FROM runs WHERE prefect_run_id = ?", prefect_run_id)
    if run_id:
        with changing(space) as change:
            change.connection.execute(_WARN, ["\n".join(lines), run_id])
            change.stale |= {"runs", "latest_runs"}
    return bool(run_id)


def record_dispatch(space: Workspace, date: dt.date, transfers: pd.DataFrame) -> None:
    """Replace that date's transfers."""
    with changing(space) as change:
        connection = change.connection
        in_force = select(connection, "SELECT region, run_id FROM commitments WHERE date = ?", date)
        rows = validated("dispatches", transfers.assign(date=pd.Timestamp(date)))
        rows["run_id"] = rows["region"].map(dict(zip(in_force["region"], in_force["run_id"], strict=True)))
        connection.execute("DELETE FROM dispatches WHERE date = ?", [date])
        insert(connection, "dispatches", rows)
        connection.execute("UPDATE state SET latest_dispatch = ?", [date])
        change.stale |= DISPATCHES.keys()


def record_ledger(
    space: Workspace, ledger: pd.DataFrame, level_demand: pd.DataFrame | None = None, terms: pd.DataFrame | None = None
) -> None:
    """Make `stock_ledger`, and the demand worked out from levels, hold just these rows, and add to `stock_terms`.

    Only the dates from the first that differs are stored again.
    """
    given = {"stock_ledger": ledger} | ({} if level_demand is None else {"level_demand": level_demand})
    with exclusive(space):
        with connected(space) as connection:
            changed = {name: first for name in given if (first := _first_difference(connection, name, given[name]))}
        if not changed and (terms is None or terms.empty):
            return
        with changing(space) as change:
            if terms is not None:
                insert(change.connection, "stock_terms", terms)
            for name, first in changed.items():
                rows = given[name]
                if len(rows) and not (later := rows["date"] >= pd.Timestamp(first)).all():
                    rows = rows[later]
                change.connection.execute(f"DELETE FROM {name} WHERE date >= ?", [first])
                insert(change.connection, name, validated(name, rows) if name in LEDGER else rows)
                change.stale.add(name if name in LEDGER else "demand_history")


def record_backtest(space: Workspace, tables: Tables) -> None:
    checked = {name: validated(name, tables[name]) for name in BACKTEST_TABLES}
    backtest_id = checked["backtests"]["backtest_id"].iloc[0]
    with changing(space) as change:
        insert(change.connection, "backtests", checked["backtests"])
        _add(change, "backtest_periods", backtest_id, checked["backtest_periods"])
        change.connection.execute("UPDATE state SET latest_backtest = ?", [backtest_id])
        change.stale |= BACKTESTS.keys()


def _first_difference(connection: Connection, table: str, rows: pd.DataFrame) -> dt.date | None:
    if rows.empty:
        return value(connection, f"SELECT min(date) FROM {table}")
    columns = connection.execute(f"DESCRIBE {table}").fetchall()
    cells = ", ".join(f'"{name}"::{kind}' if name in rows else f"NULL::{kind}" for name, kind, *_ in columns)
    with as_table(connection, rows):
        return value(
            connection,
            f"""
            SELECT min(date)
            FROM (SELECT date, sum(hash(*COLUMNS(*))) AS digest FROM {table} GROUP BY 1) stored
            FULL JOIN (SELECT date::DATE AS date, sum(hash({cells})) AS digest FROM incoming GROUP BY 1) given
            USING (date)
            WHERE stored.digest IS DISTINCT FROM given.digest
            """,
        )


def _add(change: Change, table: str, key: str, frame: pd.DataFrame) -> None:
    # By way of a table of their own, so that writing their file does not search all the earlier runs.
    change.connection.execute(f"CREATE TEMP TABLE new_{table} AS FROM {table} LIMIT 0")
    insert(change.connection, f"new_{table}", frame)
    change.connection.execute(f"INSERT INTO {table} FROM new_{table}")
    change.added[table] = (key, f"FROM new_{table}")


def _commit_dates(change: Change, dates: pd.DataFrame, until: dt.date) -> None:
    """Take over the run's dates before `until` from earlier runs, except in regions for which it has no plan."""
    with as_table(change.connection, dates):
        change.connection.execute(
            """
            DELETE FROM commitments
            WHERE date BETWEEN (SELECT min(date) FROM incoming) AND (SELECT max(last_date) FROM incoming) AND date < ?
              AND region NOT IN (SELECT region FROM new_run_regions WHERE status = 'failed')
            """,
            [until],
        )
        change.connection.execute(
            "INSERT INTO commitments BY NAME SELECT region, date, run_id FROM incoming WHERE date::DATE < ?", [until]
        )
