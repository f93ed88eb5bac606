"""`plans.duckdb`: what BI tools open."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from schemas.outputs import BACKTEST_TABLES, COMMITTED_TABLES, INPUT_TABLES, PLAN_TABLES, TABLES, Table
from warehouse.database import literal, scratch_connection
from warehouse.published.layout import SNAPSHOTS, VIEWS_FILE

OLDEST_CLIENT = "v1.0.0"
_RESTATED = {*INPUT_TABLES, "stock_ledger"}
_LATEST = {"dispatches": "the date dispatched last"} | dict.fromkeys(BACKTEST_TABLES, "the newest backtest")


def write_views(published: Path) -> None:
    """Make the file, unless it is already what it should be."""
    script = ";\n".join(_statements(published))
    fingerprint = hashlib.sha256(script.encode()).hexdigest()
    target, stamp, draft = published / VIEWS_FILE, published / SNAPSHOTS / "views", published / SNAPSHOTS / "new.duckdb"
    if target.exists() and stamp.exists() and stamp.read_text() == fingerprint:
        return
    for leftover in draft.parent.glob(f"{draft.name}*"):
        leftover.unlink()
    with scratch_connection() as connection:
        connection.execute(f"ATTACH {literal(draft)} AS plans (STORAGE_VERSION '{OLDEST_CLIENT}'); USE plans")
        connection.execute(f"BEGIN; {script}; COMMIT; CHECKPOINT")
    draft.replace(target)
    stamp.write_text(fingerprint)


def _statements(published: Path) -> Iterator[str]:
    folder = _own_folder(published)

    def newest(name: str) -> str:
        # The snapshots are listed before their files are, so the one chosen is always among the files.
        # They are told apart by file name: Hive partitioning would also read a parent folder such as region=north.
        return f"""(
            SELECT t.* FROM (
                SELECT regexp_replace(min(file), 'revision$', '{name}.parquet') AS file
                FROM glob({folder} || '{SNAPSHOTS}/snapshot=*/revision')
            ) newest
            JOIN read_parquet(
                {folder} || '{SNAPSHOTS}/snapshot=*/{name}.parquet', hive_partitioning = false, filename = true
            ) t ON t.filename = newest.file
        )"""

    def listed(name: str, listing: str, key: str) -> str:
        return f"""(
            SELECT t.* FROM (SELECT DISTINCT {key} FROM {newest(listing)}) listed
            JOIN read_parquet({folder} || '{name}/*.parquet', hive_partitioning = false) t ON t.{key} = listed.{key}
        )"""

    for name, model in TABLES.items():
        if name in PLAN_TABLES:
            rows = listed(name, "published_runs", "run_id")
        elif name == "backtest_periods":
            rows = listed(name, "backtests", "backtest_id")
        else:
            rows = newest(name)
        if name in COMMITTED_TABLES:
            rows = f"""(
                SELECT t.* REPLACE (c.run_id IS NOT NULL AS committed) FROM {newest("commitments")} c
                RIGHT JOIN {rows} t ON t.run_id = c.run_id AND t.region = c.region AND t.date = c.date
            )"""
        yield from _view(name, model, rows, "")
        if name in _RESTATED:
            yield from _view(f"latest_{name}", model, rows, " As of now.")
        else:
            which = _LATEST.get(name, "the newest published run that is no what-if")
            yield from _view(f"latest_{name}", model, newest(f"latest_{name}"), f" As of {which}.")


def _view(name: str, model: type[Table], rows: str, remark: str) -> Iterator[str]:
    schema = model.to_schema()
    columns = ", ".join(f'"{column}"' for column in schema.columns)
    yield f"CREATE VIEW {name} AS SELECT {columns} FROM {rows}"
    yield f"COMMENT ON VIEW {name} IS {literal(f'{schema.description}{remark}')}"
    for column, details in schema.columns.items():
        yield f'COMMENT ON COLUMN {name}."{column}" IS {literal(details.description)}'


def _own_folder(published: Path) -> str:
    """SQL for the folder that the views' file is in, fit to begin a glob.

    A client that opened the file has its spill folder beside it, which finds the Parquet files after a move and on a
    share. A client that attached the file gets the place where it was written.
    """
    spill, suffix = "current_setting('temp_directory')", f"{VIEWS_FILE}.tmp"
    folder = f"""CASE WHEN ends_with({spill}, '{suffix}') THEN left({spill}, -{len(suffix)})
        ELSE {literal(published.as_posix() + "/")} END"""
    return f"regexp_replace({folder}, '([\\[*?])', '[\\1]', 'g')"
