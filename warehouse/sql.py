"""Passing frames and values to DuckDB, and back."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import duckdb
import pandas as pd
import pyarrow as pa
from duckdb import DuckDBPyConnection as Connection


def literal(value: str | Path) -> str:
    """For the places in SQL that take no parameter."""
    return "'" + str(value).replace("'", "''") + "'"


def scratch_connection() -> Connection:
    return duckdb.connect(config={"autoinstall_known_extensions": False, "enable_external_file_cache": False})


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
