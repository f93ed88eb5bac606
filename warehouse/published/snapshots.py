"""Changing the warehouse and what is published of it, together and all or nothing."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from schemas.outputs import BACKTEST_TABLES, PLAN_TABLES
from warehouse.database import MIGRATIONS, Connection, connected, literal, transaction, value
from warehouse.published.inputs import INPUTS
from warehouse.published.layout import LAST_NUMBER, SNAPSHOTS, format_of, number_of, snapshots
from warehouse.published.views import write_views
from warehouse.workspace import Workspace

KEPT_SNAPSHOTS = 4
"""A query that began some revisions ago can still finish."""
BLANK = "_columns"
"""Names a file with no rows, so that a table can be read before its first run."""

RUNS = {
    "runs": "FROM runs",
    "published_runs": "SELECT run_id FROM runs WHERE status = 'published'",
    "commitments": "FROM commitments",
}
LATEST_RUN = {f"latest_{name}": f"FROM {name} WHERE run_id = $latest_run" for name in ("runs", *PLAN_TABLES)}
DISPATCHES = {"dispatches": "FROM dispatches", "latest_dispatches": "FROM dispatches WHERE date = $latest_dispatch"}
BACKTESTS = {"backtests": "FROM backtests"} | {
    f"latest_{name}": f"FROM {name} WHERE backtest_id = $latest_backtest" for name in BACKTEST_TABLES
}
LEDGER = {"stock_ledger": "FROM stock_ledger"}
QUERIES = INPUTS | RUNS | LATEST_RUN | DISPATCHES | LEDGER | BACKTESTS
"""The files of a snapshot."""
_HISTORIES = dict.fromkeys(PLAN_TABLES, ("run_id", "run_regions")) | {"backtest_periods": ("backtest_id", "backtests")}
"""Tables with a file for each run or backtest: its key, and a small table that lists the keys."""


@dataclass
class Change:
    connection: Connection
    stale: set[str] = field(default_factory=set)
    """The snapshot's files that must be written anew."""
    added: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For a table with a file a run: the new file's id, and a query for its rows."""


@contextmanager
def changing(space: Workspace) -> Iterator[Change]:
    """A transaction. Whatever needs disk space is written before it commits; only renames follow."""
    with connected(space, read_only=False) as connection:
        _catch_up(space.published, connection)
        change = Change(connection)
        try:
            with transaction(connection):
                yield change
                connection.execute("UPDATE state SET revision = revision + 1")
                _stage(space.published, change)
        except BaseException:
            shutil.rmtree(_staging(space.published), ignore_errors=True)
            raise
        _release(space.published)


def refresh(space: Workspace) -> None:
    """Mend `published/` if it was moved, deleted, left behind by a process that died, or written by an older sirp."""
    with connected(space) as connection:
        _catch_up(space.published, connection)


def _catch_up(published: Path, connection: Connection) -> None:
    newest = snapshots(published)[:1]
    current = bool(newest) and format_of(newest[0]) == len(MIGRATIONS)
    whole = current and all((newest[0] / f"{name}.parquet").exists() for name in QUERIES)
    whole = whole and all((published / table / f"{BLANK}.parquet").exists() for table in _HISTORIES)
    if not whole or (newest[0] / "revision").read_text() != _revision(connection):
        _stage(published, Change(connection, set(QUERIES)))
        for table, (key, listing) in _HISTORIES.items():
            for name in [BLANK, *(row[0] for row in connection.execute(f"SELECT {key} FROM {listing}").fetchall())]:
                if not (current and (published / table / f"{name}.parquet").exists()):
                    rows = f"FROM {table} WHERE {key} = {literal(name)}"
                    _write(connection, rows, _staging(published) / table / f"{name}.parquet")
        _release(published)
    # The views cannot read a snapshot that lacks some of their columns.
    for older in snapshots(published):
        if format_of(older) != len(MIGRATIONS):
            shutil.rmtree(older)
    write_views(published)


def _stage(published: Path, change: Change) -> None:
    connection, staging = change.connection, _staging(published)
    shutil.rmtree(staging, ignore_errors=True)
    (staging / "snapshot").mkdir(parents=True)
    for table, (name, rows) in change.added.items():
        _write(connection, rows, staging / table / f"{name}.parquet")
    previous = snapshots(published)[:1]
    for name, query in QUERIES.items():
        target, table = staging / "snapshot" / f"{name}.parquet", name.removeprefix("latest_")
        if name not in change.stale:
            _link(previous[0] / target.name, target)
        elif table in change.added:
            _link(staging / table / f"{change.added[table][0]}.parquet", target)
        else:
            query, _, pointer = query.partition("$")
            _write(connection, query + (f"(SELECT {pointer} FROM state)" if pointer else ""), target)
    for name, text in {"revision": _revision(connection), "format": str(len(MIGRATIONS))}.items():
        (staging / "snapshot" / name).write_text(text)
        _sync(staging / "snapshot" / name)
    _sync(staging / "snapshot")


def _release(published: Path) -> None:
    staging, earlier = _staging(published), snapshots(published)
    for table in _HISTORIES:
        for file in (staging / table).glob("*.parquet"):
            (published / table).mkdir(exist_ok=True)
            file.replace(published / table / file.name)
        _sync(published / table)
    number = number_of(earlier[0]) - 1 if earlier else LAST_NUMBER
    snapshot = (staging / "snapshot").replace(published / SNAPSHOTS / f"snapshot={number}")
    # It is published. What follows is tidying, which the next change does again.
    with suppress(OSError):
        _sync(published / SNAPSHOTS)
        for name in QUERIES.keys() - {"published_runs"}:
            _link(snapshot / f"{name}.parquet", staging / f"{name}.parquet")
            (staging / f"{name}.parquet").replace(published / f"{name}.parquet")
        for old in earlier[KEPT_SNAPSHOTS - 1 :]:
            old.replace(staging / old.name)
    shutil.rmtree(staging, ignore_errors=True)


def _staging(published: Path) -> Path:
    return published / SNAPSHOTS / "staging"


def _revision(connection: Connection) -> str:
    return str(value(connection, "SELECT revision FROM state"))


def _write(connection: Connection, query: str, target: Path) -> None:
    target.parent.mkdir(exist_ok=True)
    connection.execute(f"COPY ({query}) TO {literal(target)} (FORMAT parquet)")
    _sync(target)


def _sync(path: Path) -> None:
    """A power cut must neither undo a rename nor leave a published name on a file that never reached the disk."""
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    # Windows and some network drives cannot sync a folder.
    with suppress(OSError):
        folder = os.open(path, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _link(source: Path, target: Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
