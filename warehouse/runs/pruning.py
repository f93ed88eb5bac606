"""Removing what is large and only of passing use: old reports, and old runs' rows for each scenario.

A run's other tables stay, and so do its instance and plan files, which hold its scenarios and transshipments too.
"""

import datetime as dt
from dataclasses import dataclass

from schemas.files import names_in
from warehouse.database import changing, connected, exclusive, refresh
from warehouse.published.contents import PRUNABLE, RUNS
from warehouse.runs.recording import utc_now
from warehouse.sql import Connection
from warehouse.workspace import Workspace

_DUE = """
    SELECT run_id FROM runs WHERE status = 'published' AND pruned_at IS NULL AND finished_at < ?
    AND start_date + (horizon || ' ' || period)::INTERVAL
        <= (SELECT start_date FROM runs, state WHERE run_id = latest_run)
"""
"""A plan with a date still to come may yet be committed, however old it is."""
_OLD_BACKTESTS = "SELECT backtest_id FROM backtests, state WHERE backtest_id <> latest_backtest AND backtest_id < ?"
"""An id begins with its time."""


@dataclass(frozen=True)
class Pruned:
    runs: int
    reports: int


def prune(space: Workspace, days: int) -> Pruned:
    """Of what was published over `days` ago. The latest run and the latest backtest stay whole."""
    now = utc_now()
    before = now - dt.timedelta(days=min(days, (now - dt.datetime(1970, 1, 1)).days))
    with exclusive(space):
        with connected(space) as connection:
            due = _ids(connection, _DUE, before)
            pruned = due + _ids(connection, "SELECT run_id FROM runs WHERE pruned_at IS NOT NULL")
            backtests = _ids(connection, _OLD_BACKTESTS, f"{before:%Y%m%d-%H%M%S}")
        if due:
            with changing(space) as change:
                chosen = "WHERE run_id IN (SELECT unnest($1::VARCHAR[]))"
                change.connection.execute(f"UPDATE runs SET pruned_at = $2 {chosen}", [due, now])
                for table in PRUNABLE:
                    change.connection.execute(f"DELETE FROM {table} {chosen}", [due])
                change.stale |= RUNS.keys()
        else:
            refresh(space)
        # No view lists these files any more. Those that an earlier attempt left go too.
        for table in PRUNABLE:
            _remove(space, table, {f"{run_id}.parquet" for run_id in pruned})
        pages = {f"{name}.html" for name in (*pruned, *(f"backtest-{each}" for each in backtests))}
        return Pruned(len(due), _remove(space, space.reports.name, pages))


def _ids(connection: Connection, query: str, *parameters: object) -> list[str]:
    return [row[0] for row in connection.execute(query, parameters).fetchall()]


def _remove(space: Workspace, folder: str, names: set[str]) -> int:
    found = [name for name in names_in(space.published / folder) if name in names]
    for name in found:
        (space.published / folder / name).unlink()
    return len(found)
