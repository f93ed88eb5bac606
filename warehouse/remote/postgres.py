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

from warehouse.reading.formats import as_text

_AS_THEY_ARE = {"bool", "int2", "int4", "int8", "float4", "float8", "date", "time", "timestamp", "timestamptz"}
_DECIMALS = {"numeric", "money"}
_EXACT_BELOW = 2.0**53
"""A float holds every whole number up to this."""
_DIALECT = postgresql.dialect(paramstyle="named")
"""Writes a % as it is."""


def read_batches(connection: sa.Connection, rows: sa.Select[Any], limits: str) -> Iterator[list[pa.Array]]:
    """The columns of each batch. By ADBC, on a connection of its own."""
    driver: Any = connection.connection.driver_connection
    query = rows.compile(dialect=_DIALECT, compile_kwargs={"literal_binds": True})
    kinds = list(map(_type_name, driver.execute(f"{query} LIMIT 0").description))
    names = [f"c{number}" for number in range(len(kinds))]
    cells = ", ".join(map(_cast, names, kinds))
    address = psycopg.conninfo.make_conninfo(driver.info.dsn, password=driver.info.password or None)
    # It would hold its locks while the other connection waits for them behind someone else.
    connection.rollback()
    with adbc_driver_postgresql.dbapi.connect(address) as own, own.cursor() as cursor:
        for statement in limits.split(";"):
            cursor.execute(statement)
        cursor.execute(f"SELECT {cells} FROM ({query}) fetched ({', '.join(names)})")
        for batch in cursor.fetch_record_batch():
            yield [_numbers(batch[index]) if kind in _DECIMALS else batch[index] for index, kind in enumerate(kinds)]


def write_batch(connection: sa.Connection, table: sa.Table, batch: pa.RecordBatch) -> None:
    text = io.BytesIO()
    storable = pa.record_batch(list(map(_without_nul, batch.columns)), schema=batch.schema)
    pyarrow.csv.write_csv(storable, text, pyarrow.csv.WriteOptions(include_header=False))
    driver: Any = connection.connection.driver_connection
    quoting = _DIALECT.identifier_preparer
    columns = ", ".join(map(quoting.quote, batch.schema.names))
    with driver.cursor().copy(f"COPY {quoting.format_table(table)} ({columns}) FROM STDIN (FORMAT csv)") as copy:
        copy.write(text.getvalue())


def _type_name(column: psycopg.Column) -> str | None:
    kind = psycopg.postgres.types.get(column.type_code)
    return kind.name if kind and kind.oid == column.type_code else None


def _cast(name: str, kind: str | None) -> str:
    """ADBC gives money in cents, and most other types as bytes."""
    if kind in _DECIMALS:
        return f"{name}::numeric::text"
    return name if kind in _AS_THEY_ARE else f"{name}::text"


def _numbers(decimals: pa.Array) -> pa.Array:
    """As floats, unless that would change a long id."""
    numbers = decimals.cast(pa.float64())
    is_long = pc.greater_equal(pc.abs(numbers), _EXACT_BELOW)
    return pc.if_else(is_long, decimals, as_text(numbers)) if pc.any(is_long).as_py() else numbers


def _without_nul(column: pa.Array) -> pa.Array:
    """A bad cell in `data_issues` may have this character, which PostgreSQL's text cannot."""
    return pc.replace_substring(column, "\0", "\ufffd") if pa.types.is_string(column.type) else column
