"""A SQL database as a destination. One transaction holds the whole push."""

import datetime as dt
from collections.abc import Sequence

import pyarrow as pa
import sqlalchemy as sa
from sqlalchemy.dialects import mysql

from schemas.outputs import TABLES
from schemas.settings.connections import Destination
from warehouse.destinations.parts import Held, Publication, Record, Relation, differing, not_ours
from warehouse.remote import database
from warehouse.runs.recording import utc_now
from warehouse.workspace import Workspace

_RECORD = "sirp_record"
_MYSQL = ("mysql", "mariadb")
_TEXT = sa.UnicodeText().with_variant(mysql.LONGTEXT(), *_MYSQL)
"""MySQL's plain text ends at 64 KB."""
_KEY = sa.String(200)
"""Several databases index no text of unlimited length."""
_TYPES: dict[str, sa.types.TypeEngine] = {
    "BIGINT": sa.BigInteger(),
    "BOOLEAN": sa.Boolean(),
    "DATE": sa.Date(),
    "DOUBLE": sa.Double(),
    "INTEGER": sa.Integer(),
    "TIMESTAMP": sa.DateTime().with_variant(mysql.DATETIME(fsp=6), *_MYSQL),
    "VARCHAR": _TEXT,
}
_PARTS_AT_ONCE = 500


def push_to_database(space: Workspace, destination: Destination, published: Publication, *, replace: bool) -> int:
    """Gives the number of rows sent."""
    relations = published.relations(destination.tables)
    catalogue = sa.MetaData(schema=destination.schema_)
    tables = {relation.name: _table(relation, catalogue) for relation in relations}
    kept = sa.Table(_RECORD, catalogue, sa.Column("pushed_at", sa.DateTime), sa.Column("record", _TEXT))
    with database(space, str(destination.connection), writing=True) as connection:
        present = _columns_present(connection, catalogue)
        if _RECORD not in present:
            kept.create(connection)
        if (stored := connection.scalar(sa.select(kept.c.record).with_for_update())) is None:
            connection.execute(kept.insert())
        record = published.claim(Record.model_validate_json(stored or "{}"), replace=replace)
        for name in tables:
            if name not in present:
                record.tables[name] = Held()
            elif name not in record.tables or not set(record.tables[name].columns) <= present[name]:
                raise not_ours(f"table {name}")
        if present.keys() < tables.keys() | {_RECORD}:
            # Where a CREATE commits by itself, as in MySQL, the tables must already be known as sirp's.
            connection.execute(kept.update().values(record=record.model_dump_json()))
        for relation in relations:
            _shape(connection, relation, tables, present.get(relation.name))
        sent = 0
        for relation in relations:
            digests = {} if relation.is_alias else relation.digests
            sent += _send(connection, tables[relation.name], relation, published, record.tables[relation.name], digests)
            record.tables[relation.name] = Held(columns=list(relation.columns), parts=digests)
        connection.execute(kept.update().values(pushed_at=utc_now(), record=record.model_dump_json()))
    return sent


def _table(relation: Relation, catalogue: sa.MetaData) -> sa.Table:
    model = TABLES[relation.table].to_schema()
    columns = [
        sa.Column(
            name, _KEY if name == relation.key != "date" else _TYPES[kind], comment=model.columns[name].description
        )
        for name, kind in relation.columns.items()
    ]
    indexes = [sa.Index(f"sirp_{relation.name}", relation.key)] if relation.key else []
    return sa.Table(relation.name, catalogue, *columns, *indexes, comment=model.description)


def _columns_present(connection: sa.Connection, catalogue: sa.MetaData) -> dict[str, set[str]]:
    """Of the tables and views that have our names. A schema that is missing is made."""
    inspector = sa.inspect(connection)
    if catalogue.schema and not inspector.has_schema(catalogue.schema):
        connection.execute(sa.schema.CreateSchema(catalogue.schema))
    names = [table.name for table in catalogue.tables.values()]
    found = inspector.get_multi_columns(catalogue.schema, filter_names=names, kind=sa.engine.ObjectKind.ANY)
    return {name: {column["name"] for column in columns} for (_, name), columns in found.items()}


def _shape(
    connection: sa.Connection, relation: Relation, tables: dict[str, sa.Table], present: set[str] | None
) -> None:
    """Make the table or add its new columns. None is dropped, so users' grants and views on it stay."""
    table = tables[relation.name]
    dialect = connection.dialect
    if not (missing := [column for column in table.columns if column.name not in (present or ())]):
        return
    if relation.is_alias:
        replaces = dialect.name != "sqlite"
        if present and not replaces:
            connection.execute(sa.schema.DropView(table))
        rows = sa.select(tables[relation.table])
        connection.execute(sa.schema.CreateView(rows, table.name, schema=table.schema, or_replace=replaces))
    elif present is None:
        table.create(connection)
    else:
        for column in missing:
            definition = sa.schema.CreateColumn(column).compile(dialect=dialect)
            connection.exec_driver_sql(
                f"ALTER TABLE {dialect.identifier_preparer.format_table(table)} ADD {definition}"
            )
            if dialect.supports_comments and not dialect.inline_comments:
                connection.execute(sa.schema.SetColumnComment(column))


def _send(
    connection: sa.Connection,
    table: sa.Table,
    relation: Relation,
    published: Publication,
    held: Held,
    digests: dict[str, str],
) -> int:
    changed = differing(held.parts, digests)
    # Unlike TRUNCATE, a DELETE neither waits for readers nor shows them an empty table.
    for start in range(0, len(changed), _PARTS_AT_ONCE):
        connection.execute(table.delete().where(_among(table, relation.key, changed[start : start + _PARTS_AT_ONCE])))
    if not (parts := [part for part in changed if part in digests]):
        return 0
    return _insert(connection, table, published.rows(relation, parts))


def _among(table: sa.Table, key: str | None, parts: Sequence[str]) -> sa.ColumnElement[bool]:
    if key is None:
        return sa.true()
    return table.c[key].in_(list(map(dt.date.fromisoformat, parts)) if key == "date" else parts)


def _insert(connection: sa.Connection, table: sa.Table, batches: pa.RecordBatchReader) -> int:
    rows = 0
    for batch in filter(len, batches):
        if connection.dialect.name == "postgresql":
            from warehouse.remote.postgres import write_batch

            write_batch(connection, table, batch)
        else:
            connection.execute(table.insert(), batch.to_pylist())
        rows += len(batch)
    return rows
