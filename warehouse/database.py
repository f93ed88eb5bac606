"""Opening `warehouse.duckdb`: one process at a time, briefly, and in the format that this version knows."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection
from filelock import FileLock, Timeout

from warehouse.errors import WarehouseError
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

MIGRATIONS = [
    file.read_text(encoding="utf-8")
    for file in sorted(files("warehouse").joinpath("migrations").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".sql")
]
"""Migration n takes a warehouse from format version n - 1 to n."""
PATIENCE_WITH_SIRP = 900
"""Seconds to wait for another sirp process, which is known to let go."""


def literal(value: str | Path) -> str:
    """For the places in SQL that take no parameter."""
    return "'" + str(value).replace("'", "''") + "'"


def scratch_connection() -> Connection:
    return duckdb.connect(config={"autoinstall_known_extensions": False, "enable_external_file_cache": False})


@contextmanager
def exclusive(space: Workspace) -> Iterator[None]:
    """Keep other sirp processes out of the warehouse and of published/. May be nested."""
    lock = FileLock(space.private / "warehouse.lock", is_singleton=True)
    try:
        lock.acquire(timeout=max(PATIENCE_WITH_SIRP, space.settings.warehouse.wait_seconds))
    except Timeout:
        raise WarehouseError(f"Another sirp process has been using {space.database} for too long.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def connected(space: Workspace, *, read_only: bool = True) -> Iterator[Connection]:
    with exclusive(space):
        _bring_up_to_date(space)
        with _attached(space, space.database, read_only=read_only) as connection:
            yield connection


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.rollback()
        raise
    connection.commit()


def select(connection: Connection, query: str, *parameters: Any, categorical: bool = False) -> pd.DataFrame:
    table = connection.sql(query, params=parameters).to_arrow_table()
    whole_numbers = {pa.int32(): pd.Int64Dtype()}
    return table.to_pandas(date_as_object=False, strings_to_categorical=categorical, types_mapper=whole_numbers.get)


def value(connection: Connection, query: str, *parameters: Any) -> Any:
    rows = connection.execute(query, parameters).fetchall()
    return rows[0][0] if rows else None


@contextmanager
def as_table(connection: Connection, frame: pd.DataFrame) -> Iterator[None]:
    """Let queries read `frame` under the name `incoming`."""
    connection.register("incoming", pa.Table.from_pandas(frame, preserve_index=False))
    yield
    connection.unregister("incoming")


def insert(connection: Connection, table: str, frame: pd.DataFrame) -> None:
    if len(frame):
        with as_table(connection, frame):
            connection.execute(f"INSERT INTO {table} BY NAME FROM incoming")


def _bring_up_to_date(space: Workspace) -> None:
    if not space.database.exists():
        # Built aside, so that a warehouse never exists without its version.
        draft = space.private / "new-warehouse.duckdb"
        for leftover in space.private.glob(f"{draft.name}*"):
            leftover.unlink()
        _migrate(space, draft, 0)
        draft.replace(space.database)
        return
    # Read-only, so that a file from a newer version is not touched.
    with _attached(space, space.database, read_only=True) as connection:
        try:
            version = value(connection, "SELECT max(version) FROM format_version")
        except duckdb.CatalogException:
            raise WarehouseError(f"{space.database} is not a sirp warehouse. Move it out of the way.") from None
    if version > len(MIGRATIONS):
        raise WarehouseError(
            f"{space.database} was written by a newer version of sirp (format {version}; this version knows up to "
            f"{len(MIGRATIONS)}). Upgrade sirp. The file has not been changed."
        )
    if version < len(MIGRATIONS):
        _migrate(space, space.database, version)


def _migrate(space: Workspace, path: Path, version: int) -> None:
    with _attached(space, path, read_only=False) as connection:
        with transaction(connection):
            for script in MIGRATIONS[version:]:
                connection.execute(script)
            connection.execute("UPDATE format_version SET version = ?", [len(MIGRATIONS)])
        connection.execute("CHECKPOINT")


@contextmanager
def _attached(space: Workspace, path: Path, *, read_only: bool) -> Iterator[Connection]:
    # A checkpoint rewrites each table's last row group, so small groups keep publishing quick as runs pile up.
    options = "READ_ONLY" if read_only else "ROW_GROUP_SIZE 16384"
    with scratch_connection() as connection:
        try:
            _attach_patiently(connection, f"ATTACH {literal(path)} AS record ({options})", space)
            connection.execute(f"USE record; SET temp_directory = {literal(space.private / 'spill')}")
            yield connection
        except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
            cause = "No space is left on its disk." if "No space left" in str(error) else error
            raise WarehouseError(f"The warehouse in {space.root} cannot be used: {cause}") from error


def _attach_patiently(connection: Connection, statement: str, space: Workspace) -> None:
    patience = space.settings.warehouse.wait_seconds
    deadline = None
    while True:
        try:
            connection.execute(statement)
            return
        except duckdb.Error as error:
            if not any(sign in str(error) for sign in ("Could not set lock", "already open", "handle conflict")):
                raise
            if deadline is None:
                deadline = time.monotonic() + patience
                if patience:
                    log.warning("Another program has %s open. Waiting up to %g s.", space.database.name, patience)
            if time.monotonic() >= deadline:
                holder = str(error).partition("is held in ")[2].partition(")")[0]
                raise WarehouseError(
                    f"Another program has {space.database} open{f': {holder})' if holder else ''}. Close it. "
                    "BI tools should open published/plans.duckdb, which blocks nothing."
                ) from None
            time.sleep(0.2)
