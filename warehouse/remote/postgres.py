"""PostgreSQL's COPY, which moves rows several times as fast as SQLAlchemy does."""

import io
from collections.abc import Iterator
from typing import Any

import adbc_driver_postgresql.dbapi
import psycopg.conninfo
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import sqlalchemy as sa
from sqlalchemy.dialects import postgresql

_AS_THEY_ARE = {"bool", "int2", "int4", "int8", "float4", "float8", "date", "time", "timestamp", "timestamptz"}
_DIALECT = postgresql.dialect(paramstyle="named")
"""Writes a % as it is."""


def read_batches(connection: sa.Connection, rows: sa.Select[Any], limits: str) -> Iterator[pa.RecordBatch]:
    """By ADBC, on a connection of its own. The names of the columns are not kept."""
    driver: Any = connection.connection.driver_connection
    query = rows.compile(dialect=_DIALECT, compile_kwargs={"literal_binds": True})
    columns = driver.execute(f"{query} LIMIT 0").description
    names = [f"c{number}" for number in range(len(columns))]
    cells = ", ".join(f"{name}{_cast(column)}" for name, column in zip(names, columns, strict=True))
    address = psycopg.conninfo.make_conninfo(driver.info.dsn, password=driver.info.password or None)
    # It would hold its locks while the other connection waits for them behind someone else.
    connection.rollback()
    with adbc_driver_postgresql.dbapi.connect(address) as own, own.cursor() as cursor:
        for statement in limits.split(";"):
            cursor.execute(statement)
        cursor.execute(f"SELECT {cells} FROM ({query}) fetched ({', '.join(names)})")
        yield from cursor.fetch_record_batch()


def write_batch(connection: sa.Connection, table: sa.Table, batch: pa.RecordBatch) -> None:
    text = io.BytesIO()
    storable = pa.record_batch(list(map(_without_nul, batch.columns)), schema=batch.schema)
    pyarrow.csv.write_csv(storable, text, pyarrow.csv.WriteOptions(include_header=False))
    driver: Any = connection.connection.driver_connection
    quoting = _DIALECT.identifier_preparer
    columns = ", ".join(map(quoting.quote, batch.schema.names))
    with driver.cursor().copy(f"COPY {quoting.format_table(table)} ({columns}) FROM STDIN (FORMAT csv)") as copy:
        copy.write(text.getvalue())


def _cast(column: psycopg.Column) -> str:
    """ADBC gives a decimal as text, money in cents, and most other types as bytes."""
    kind = psycopg.postgres.types.get(column.type_code)
    name = kind.name if kind and kind.oid == column.type_code else None
    if name in ("numeric", "money") and column.scale != 0:
        return "::numeric::float8"
    return "" if name in _AS_THEY_ARE else "::text"


def _without_nul(column: pa.Array) -> pa.Array:
    """A bad cell in `data_issues` may have this character, which PostgreSQL's text cannot."""
    return pc.replace_substring(column, "\0", "\ufffd") if pa.types.is_string(column.type) else column
