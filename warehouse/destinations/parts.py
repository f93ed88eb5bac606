"""The published tables as of one snapshot, in parts; and a destination's record of the parts that it has."""

import hashlib
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from glob import escape
from pathlib import Path

import pyarrow as pa
from pydantic import BaseModel

from schemas.errors import InputError
from schemas.outputs import COMMITTED_TABLES, TABLES
from schemas.system import link
from warehouse.database import MIGRATIONS, clear_errors, connected
from warehouse.published import BLANK, snapshot_folders
from warehouse.published.contents import FILED_BY_RUN, RESTATED, keys_of
from warehouse.published.snapshots import catch_up
from warehouse.published.views import with_commitments
from warehouse.sql import Connection, literal, scratch_connection, value
from warehouse.workspace import Workspace

WHOLE = "all"
"""The one part of a table that has no key."""
_BATCH_ROWS = 100_000


class Held(BaseModel):
    columns: list[str] = []
    parts: dict[str, str] = {}


class Record(BaseModel):
    """What sirp has put in a destination. It is stored there, and changes at one instant with the rows."""

    warehouse_id: str | None = None
    newest_run: str | None = None
    tables: dict[str, Held] = {}
    to_copy: list[str] = []
    """In an object store, the plain files that may be behind."""


@dataclass(frozen=True)
class Relation:
    name: str
    table: str
    """The one of TABLES that it is, or is the `latest_` form of."""
    columns: dict[str, str]
    """With DuckDB's types."""
    key: str | None
    digests: dict[str, str]

    @property
    def is_alias(self) -> bool:
        return self.name != self.table and self.table in RESTATED


class Publication:
    def __init__(self, connection: Connection, published: Path, snapshot: Path, warehouse_id: str) -> None:
        self._connection = connection
        self._published = published
        self._snapshot = snapshot
        self._warehouse_id = warehouse_id
        self._relations: dict[str, Relation] = {}

    def relations(self, tables: Collection[str]) -> list[Relation]:
        """Each of `tables`, by default of all, and then its `latest_` form."""
        names = [name for table in TABLES if table in tables or not tables for name in (table, f"latest_{table}")]
        for name in names:
            if name not in self._relations:
                self._relations[name] = self._relation(name)
        return [self._relations[name] for name in names]

    def rows(self, relation: Relation, parts: Collection[str]) -> pa.RecordBatchReader:
        if relation.name in FILED_BY_RUN:
            rows = self._runs(relation.name, parts)
        else:
            rows = self._file(relation.name)
            if relation.key:
                rows += f" WHERE {relation.key} IN ({', '.join(map(literal, parts)) or 'NULL'})"
        return self._connection.sql(f"SELECT {_names(relation.columns)} FROM {rows}").to_arrow_reader(_BATCH_ROWS)

    def claim(self, record: Record, *, replace: bool) -> Record:
        """A copy of a destination's record, to be brought up to date. Refuses one that is not this warehouse's."""
        runs = self._file("runs")
        # A copy of a workspace has the same id, but not the runs made since.
        lacks_runs = record.newest_run and not value(
            self._connection, f"SELECT count(*) FROM {runs} WHERE run_id = ?", record.newest_run
        )
        if not replace and (lacks_runs or record.warehouse_id not in (None, self._warehouse_id)):
            raise InputError(
                "It holds the tables of another workspace, or runs that this one lacks. Give each workspace a schema "
                "or a folder of its own. To overwrite them with this one's: sirp publish --replace"
            )
        claimed = record.model_copy(deep=True)
        claimed.warehouse_id = self._warehouse_id
        claimed.newest_run = value(self._connection, f"SELECT max(run_id) FROM {runs}")
        for held in claimed.tables.values() if replace else ():
            held.parts = dict.fromkeys(held.parts, "")
        return claimed

    def _relation(self, name: str) -> Relation:
        table = name.removeprefix("latest_")
        if name != table and table in RESTATED:
            return replace(self._relations[table], name=name)
        names = list(TABLES[table].to_schema().columns)
        rows = self._runs(name, ()) if name in FILED_BY_RUN else self._file(name)
        described = self._connection.execute(f"DESCRIBE SELECT {_names(names)} FROM {rows}").fetchall()
        columns = {column: kind for column, kind, *_ in described}
        if name in FILED_BY_RUN:
            # A run's rows are written once, so they need not be read. Only what is committed of them changes.
            key, listing = FILED_BY_RUN[name]
            listed = f"({keys_of(name, self._file(listing))})"
            query = f"SELECT {key}, 0 FROM {listed}"
            if name in COMMITTED_TABLES:
                in_force = f"{listed} LEFT JOIN {self._file('commitments')} USING (run_id)"
                query = f"SELECT run_id, sum(hash(region, date)) FROM {in_force} GROUP BY 1"
        else:
            key = "run_id" if name == "runs" else "date" if name == table and "date" in columns else ""
            query = f"SELECT {key or literal(WHOLE)}, sum(hash({_names(names)})) FROM {rows} GROUP BY 1"
        terms = (self._warehouse_id, len(MIGRATIONS), name, names)
        digests = {str(part): digest(terms, part, rest) for part, rest in self._connection.execute(query).fetchall()}
        return Relation(name, table, columns, key or None, dict(sorted(digests.items())))

    def _file(self, name: str) -> str:
        return _parquet([self._snapshot / f"{name}.parquet"])

    def _runs(self, table: str, keys: Iterable[str]) -> str:
        rows = _parquet(self._published / table / f"{key}.parquet" for key in (BLANK, *keys))
        return with_commitments(rows, self._file("commitments")) if table in COMMITTED_TABLES else rows


@contextmanager
def publication(space: Workspace) -> Iterator[Publication]:
    """It keeps its own links to the newest snapshot, so a slow destination holds up no run."""
    snapshot = space.private / "pushing"
    shutil.rmtree(snapshot, ignore_errors=True)
    snapshot.mkdir()
    try:
        with connected(space) as connection:
            catch_up(space.published, connection)
            warehouse_id = value(connection, "SELECT warehouse_id FROM state")
            for file in snapshot_folders(space.published)[0].iterdir():
                link(file, snapshot / file.name)
        with clear_errors(space), scratch_connection() as connection:
            yield Publication(connection, space.published, snapshot, warehouse_id)
    finally:
        shutil.rmtree(snapshot, ignore_errors=True)


def differing(held: dict[str, str], wanted: dict[str, str]) -> list[str]:
    return sorted(part for part in held.keys() | wanted.keys() if held.get(part) != wanted.get(part))


def not_ours(name: str) -> InputError:
    return InputError(f"It has a {name} that sirp did not make, so nothing was sent. Choose another schema or folder.")


def digest(*terms: object) -> str:
    return hashlib.sha256(repr(terms).encode()).hexdigest()[:24]


def _parquet(files: Iterable[Path]) -> str:
    return f"read_parquet([{', '.join(literal(escape(str(file))) for file in files)}], hive_partitioning = false)"


def _names(columns: Iterable[str]) -> str:
    return ", ".join(f'"{name}"' for name in columns)
