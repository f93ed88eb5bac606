import threading
from contextlib import suppress

import duckdb
import pytest

from schemas.errors import WarehouseError
from schemas.outputs import TABLES
from tests.workspaces import held_open, make_workspace, one
from warehouse import database
from warehouse.ingest import ingest_files
from warehouse.published.contents import INPUTS


def test_the_migrations_make_the_tables_that_the_models_describe(tmp_path):
    with database.connected(make_workspace(tmp_path)) as connection:
        for name, model in TABLES.items():
            stored = connection.sql(INPUTS.get(name, f"FROM {name}")).columns
            assert set(stored) == set(model.to_schema().columns), name


def test_a_migration_is_applied_once_and_whole(tmp_path, monkeypatch):
    space = make_workspace(tmp_path)
    ingest_files(space)
    first = database.MIGRATIONS
    monkeypatch.setattr(database, "MIGRATIONS", [*first, "CREATE TABLE notes (text TEXT); SELECT error('torn')"])
    with pytest.raises(duckdb.Error, match="torn"), database.connected(space):
        pass
    monkeypatch.setattr(database, "MIGRATIONS", [*first, "CREATE TABLE notes (text TEXT)"])
    for _ in range(2):
        with database.connected(space) as connection:
            state = connection.sql("SELECT version, (SELECT count(*) FROM demand) FROM format_version").fetchall()
        assert state == [(len(first) + 1, 168)]


def test_a_warehouse_from_a_newer_version_is_refused_untouched(tmp_path):
    space = make_workspace(tmp_path)
    with database.connected(space, read_only=False) as connection:
        connection.execute("UPDATE format_version SET version = version + 1")
    before = space.database.read_bytes(), space.database.stat().st_mtime_ns
    with pytest.raises(WarehouseError, match="newer version of sirp"):
        ingest_files(space)
    assert (space.database.read_bytes(), space.database.stat().st_mtime_ns) == before


def test_a_file_that_is_no_warehouse_is_refused_untouched(tmp_path):
    space = make_workspace(tmp_path)
    space.database.write_bytes(b"not a database" * 1000)
    with pytest.raises(WarehouseError, match="not a valid DuckDB"):
        ingest_files(space)
    assert space.database.read_bytes() == b"not a database" * 1000


def test_a_warehouse_held_open_is_waited_for(tmp_path):
    space = make_workspace(tmp_path)
    with database.connected(space):
        pass
    with held_open(space.database, read_only=False) as holder:
        with pytest.raises(WarehouseError, match=f"Another program has .*PID {holder.pid}"):
            ingest_files(space)
        threading.Timer(0.5, holder.kill).start()
        ingest_files(make_workspace(tmp_path, warehouse={"wait_seconds": 60}))
    assert one(space, "SELECT count(*) FROM demand_history") == 168


def test_a_checkpoint_that_was_torn_is_undone_and_loses_nothing(tmp_path):
    space = make_workspace(tmp_path)
    with suppress(KeyboardInterrupt), database.connected(space, read_only=False) as connection:
        connection.execute("UPDATE state SET revision = 7; PRAGMA disable_checkpoint_on_shutdown")
        raise KeyboardInterrupt
    with space.database.open("rb+") as file:
        file.seek(3 * 4096)
        file.write(b"the first part of a new block")
    with pytest.raises(duckdb.Error, match="Corrupt"):
        duckdb.connect(space.database, read_only=True)
    with database.connected(space) as connection:
        assert connection.sql("SELECT revision FROM state").fetchall() == [(7,)]
