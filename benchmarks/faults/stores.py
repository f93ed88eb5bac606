"""What a command may change besides the published views, as its readers see that."""

import hashlib
import json
import sqlite3
from contextlib import closing

import pyarrow.parquet

from sirp_ui.board.store import Store
from warehouse.records import read_records
from warehouse.workspace import Workspace

DATABASE = "bi.sqlite"
FOLDER = "bucket"
_UNPUBLISHED = ("drivers", "absences", "regressors", "orders", "levels", "stock_terms")


def inputs(space: Workspace) -> str:
    """Those that no view shows."""
    records = read_records(space)
    return _digest({name: getattr(records, name).to_numpy().tolist() for name in _UNPUBLISHED})


def drafts(space: Workspace) -> str:
    store = Store(space.private / "drafts")
    return _digest({"drafts": [(draft.steps, store.sketches(draft)) for draft in store.all()]})


def database(space: Workspace) -> str:
    if not (space.root / DATABASE).exists():
        return _digest({})
    with closing(sqlite3.connect(space.root / DATABASE)) as connection:
        names = connection.execute("SELECT name FROM sqlite_master WHERE type <> 'index' AND name <> 'sirp_record'")
        return _digest({name: connection.execute(f"SELECT * FROM {name}").fetchall() for (name,) in names.fetchall()})


def folder(space: Workspace) -> str:
    """By its manifest. A plain file is whole, and is the manifest's unless that says that it may be behind."""
    root = space.root / FOLDER
    if not (manifest := root / "_sirp" / "manifest.json").exists():
        return _digest({})
    record = json.loads(manifest.read_bytes())
    rows = {}
    for plain, file in (pair for table in record["tables"].values() for pair in table["parts"].items()):
        rows[plain] = pyarrow.parquet.ParquetFile(root / file).read(use_threads=False).to_pylist()
        if plain not in record["to_copy"]:
            assert (root / plain).read_bytes() == (root / file).read_bytes(), f"{plain} is stale"
        elif (root / plain).exists():
            pyarrow.parquet.ParquetFile(root / plain).close()
    return _digest(rows)


def _digest(tables: dict[str, list]) -> str:
    return hashlib.sha1(repr([(name, sorted(map(repr, tables[name]))) for name in sorted(tables)]).encode()).hexdigest()
