"""`plans.duckdb`: what BI tools open."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from schemas.files import exists, write_draft
from schemas.outputs import BACKTEST_TABLES, COMMITTED_TABLES, TABLES, Table
from schemas.system import sync_file
from warehouse.published import SNAPSHOTS, VIEWS_FILE, note
from warehouse.published.contents import FILED_BY_RUN, RESTATED, keys_of
from warehouse.sql import literal, scratch_connection

OLDEST_CLIENT = "v1.0.0"
STAMP = Path(SNAPSHOTS, "views")
"""Holds a digest of the statements that made the views."""
_LATEST = {"dispatches": "the date dispatched last"} | dict.fromkeys(BACKTEST_TABLES, "the newest backtest")


def views_are_current(published: Path) -> bool:
    return exists(published / VIEWS_FILE) and note(published / STAMP) == _digest(_script(published))


def write_views(published: Path, staging: Path) -> None:
    """Write the file and its stamp to `staging`. DuckDB tries each view on the Parquet files there."""
    script = _script(published)
    draft = staging / VIEWS_FILE
    with scratch_connection() as connection:
        connection.execute(f"SET temp_directory = {literal(f'{draft}.tmp')}")
        connection.execute(f"ATTACH {literal(draft)} AS plans (STORAGE_VERSION '{OLDEST_CLIENT}'); USE plans")
        connection.execute(f"BEGIN; {script}; COMMIT; CHECKPOINT")
    sync_file(draft)
    write_draft(staging / STAMP, _digest(script).encode())


def with_commitments(rows: str, commitments: str) -> str:
    """SQL for `rows` with `committed` as it is now. A run's file has what was so at the time."""
    return f"""(
        SELECT t.* REPLACE (c.run_id IS NOT NULL AS committed) FROM {commitments} c
        RIGHT JOIN {rows} t ON t.run_id = c.run_id AND t.region = c.region AND t.date = c.date
    )"""


def _script(published: Path) -> str:
    return ";\n".join(_statements(published))


def _digest(script: str) -> str:
    return hashlib.sha256(script.encode()).hexdigest()


def _statements(published: Path) -> Iterator[str]:
    folder = _own_folder(published)

    def newest(name: str) -> str:
        # The snapshots are listed before their files are, so the one chosen is always among the files.
        # They are told apart by file name: Hive partitioning would also read a parent folder such as region=north.
        # Without now(), clients before 1.3 would list them only once for a prepared statement.
        return f"""(
            SELECT t.* FROM (
                SELECT regexp_replace(min(file), 'revision$', '{name}.parquet') AS file
                FROM glob({folder} || '{SNAPSHOTS}/snapshot=*/revision') WHERE now() IS NOT NULL
            ) newest
            JOIN read_parquet(
                {folder} || '{SNAPSHOTS}/snapshot=*/{name}.parquet', hive_partitioning = false, filename = true
            ) t ON t.filename = newest.file
        )"""

    def listed(name: str) -> str:
        key, listing = FILED_BY_RUN[name]
        return f"""(
            SELECT t.* FROM ({keys_of(name, newest(listing))}) listed
            JOIN read_parquet({folder} || '{name}/*.parquet', hive_partitioning = false) t ON t.{key} = listed.{key}
        )"""

    for name, model in TABLES.items():
        rows = listed(name) if name in FILED_BY_RUN else newest(name)
        if name in COMMITTED_TABLES:
            rows = with_commitments(rows, newest("commitments"))
        yield from _view(name, model, rows, "")
        if name in RESTATED:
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
    spill = "current_setting('temp_directory')"
    suffix = f"{VIEWS_FILE}.tmp"
    folder = f"""CASE WHEN ends_with({spill}, '{suffix}') THEN left({spill}, -{len(suffix)})
        ELSE {literal(published.as_posix() + "/")} END"""
    return f"regexp_replace({folder}, '([\\[*?])', '[\\1]', 'g')"
