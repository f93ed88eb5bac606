"""A table or a query, fetched into a Parquet file. Of a history, only the overlap and what is newer."""

import datetime as dt
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet
import sqlalchemy as sa

from schemas.errors import InputError
from schemas.inputs import HISTORIES, InputKind
from schemas.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS
from schemas.settings.connections import Query
from warehouse.ingest.extracts import ISO_DATE, Bookmark, Extract, window_start
from warehouse.reading.context import KnownSites
from warehouse.reading.formats import Grid, as_text
from warehouse.reading.tables.headers import Headers
from warehouse.reading.tables.layouts import layout_of
from warehouse.remote import database, postgres_limits
from warehouse.workspace import Workspace

_BATCH_ROWS = 50_000
_PLAIN_TYPES = {type(None), bool, int, float, str, dt.date, dt.time, dt.datetime}


def fetch_query(space: Workspace, kind: InputKind, query: Query, bookmark: Bookmark | None, path: Path) -> Extract:
    rows = _selection(query)
    with database(space, query.connection) as connection:
        names = _column_names(connection, rows)
        date = _date_column(names, Headers(kind, space.settings.reading.of(kind), space.settings.planned_products()))
        url = connection.engine.url
        # SQLite's path changes when the workspace is moved.
        place = (url.host, url.port, Path(url.database or "").name)
        definition = hashlib.sha256(repr((place, query.table, query.query, names, date)).encode()).hexdigest()
        after = bookmark if bookmark and bookmark.definition == definition else None
        if after and date is not None:
            first = window_start(after.newest, query.overlap_days)
            rows = rows.where(_from_day(sa.column(names[date]), after.date_type, first))
        if connection.dialect.name == "postgresql":
            from warehouse.remote.postgres import read_batches

            batches = read_batches(connection, rows, postgres_limits(space, query.connection))
        else:
            batches = _read_batches(connection, rows)
        columns = _gathered(batches, len(names))
    pyarrow.parquet.write_table(pa.table(columns, names=names), path)
    return Extract(path, definition, date, after, query.overlap_days)


def _selection(query: Query) -> sa.Select[Any]:
    if query.query:
        # A colon would mark a parameter, and a closing comment would swallow the bracket.
        text = query.query.strip().rstrip(";").replace(":", r"\:") + "\n"
        return sa.select(sa.text("*")).select_from(sa.text(text).columns().subquery("asked"))
    schema, _, table = str(query.table).rpartition(".")
    return sa.select(sa.text("*")).select_from(sa.table(table, schema=schema or None))


def _column_names(connection: sa.Connection, rows: sa.Select[Any]) -> list[str]:
    try:
        return list(connection.execute(rows.where(sa.false())).keys())
    except sa.exc.DBAPIError as error:
        # SQLite has one class for a bad query and a busy file.
        if isinstance(error, sa.exc.ProgrammingError) or getattr(error.orig, "sqlite_errorname", "") == "SQLITE_ERROR":
            raise InputError(str(error.orig).partition("\n")[0]) from None
        raise


def _date_column(names: Sequence[str], headers: Headers) -> int | None:
    """The one that the reader will take for the date of a history."""
    header = Grid([pa.chunked_array([[name]]) for name in names], np.array([1]))
    layout = layout_of(header, headers, KnownSites()) if headers.kind in HISTORIES else None
    return layout.columns["date"][0] if layout and "date" in layout.columns else None


def _from_day(date: sa.ColumnClause[Any], date_type: str, first: dt.date) -> sa.ColumnElement[bool]:
    """With the rows that have no date, or one that cannot be compared: they may have been mended."""
    if date_type == "VARCHAR":
        return sa.or_(date >= first.isoformat(), date.is_(None), date.cast(sa.String).not_like(ISO_DATE))
    midnight = dt.datetime.combine(first, dt.time())
    starts: Mapping[str, object] = {"DATE": first, "TIMESTAMP": midnight}
    return sa.or_(date >= starts.get(date_type, midnight.replace(tzinfo=dt.UTC)), date.is_(None))


def _read_batches(connection: sa.Connection, rows: sa.Select[Any]) -> Iterator[list[pa.Array]]:
    for batch in connection.execution_options(stream_results=True).execute(rows).partitions(_BATCH_ROWS):
        yield [_typed(values) for values in zip(*batch, strict=True)]


def _typed(values: Sequence[Any]) -> pa.Array:
    """A column of SQLite may hold anything. If it mixes types, each value is written as the reader would write it."""
    kinds = set(map(type, values))
    if not kinds <= _PLAIN_TYPES:
        return _typed([value if type(value) in _PLAIN_TYPES else _plain(value) for value in values])
    if len(kinds - {type(None)}) <= 1:
        return pa.array(values)
    parts = [as_text(pa.array([value if type(value) is kind else None for value in values])) for kind in kinds]
    return pc.binary_join_element_wise(*parts, "")


def _plain(value: object) -> object:
    if isinstance(value, Decimal):
        # A whole number may be an id, of more digits than a float has.
        return str(int(value)) if value.is_finite() and value == int(value) else float(value)
    return str(value)


def _gathered(batches: Iterator[list[pa.Array]], width: int) -> list[pa.ChunkedArray]:
    columns: list[list[pa.Array]] = [[] for _ in range(width)]
    most = min(MAX_ROWS, MAX_CELLS // width)
    rows = size = 0
    for batch in batches:
        if (rows := rows + len(batch[0])) > most:
            raise InputError(f"It has over {most:,} rows, the limit for {width} columns. Select less with a query.")
        if (size := size + sum(values.nbytes for values in batch)) > MAX_FILE_BYTES:
            raise InputError(f"It has over {MAX_FILE_BYTES:,} bytes, which is the limit. Select less with a query.")
        for chunks, values in zip(columns, batch, strict=True):
            chunks.append(values)
    return list(map(_joined, columns))


def _joined(chunks: list[pa.Array]) -> pa.ChunkedArray:
    kinds = {chunk.type for chunk in chunks} - {pa.null()}
    if len(kinds) == 1:
        kind = kinds.pop()
        return pa.chunked_array([chunk.cast(kind) for chunk in chunks])
    return pa.chunked_array(list(map(as_text, chunks)), pa.string())
