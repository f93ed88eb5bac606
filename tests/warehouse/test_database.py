import shutil
import threading
from contextlib import suppress

import duckdb
import pytest

from schemas.errors import WarehouseError
from schemas.outputs import TABLES
from tests.workspaces import held_open, make_workspace, one
from warehouse import database
from warehouse.ingest import ingest_files
from warehouse.published.contents import QUERIES


def test_the_migrations_make_the_tables_that_the_models_describe(tmp_path):
    with database.connected(make_workspace(tmp_path)) as connection:
        for name, model in TABLES.items():
            stored = connection.sql(QUERIES.get(name, f"FROM {name}")).columns
            assert set(stored) == set(model.to_schema().columns), name


@pytest.mark.slow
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


@pytest.mark.slow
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


def leave_a_log(space):
    """As a process does that is killed after a commit."""
    with duckdb.connect(space.database) as connection:
        connection.execute("UPDATE state SET revision = 77; PRAGMA disable_checkpoint_on_shutdown")
    return space.root / "warehouse.duckdb.wal"


@pytest.mark.slow
@pytest.mark.parametrize("in_its_place", ["nothing", "a backup", "another warehouse"])
def test_the_log_of_a_warehouse_that_is_gone_is_set_aside_and_still_serves_it(tmp_path, caplog, in_its_place):
    space = make_workspace(tmp_path / "workspace")
    other = make_workspace(tmp_path / "other")
    with database.connected(space if in_its_place == "a backup" else other):
        pass
    if in_its_place == "a backup":
        shutil.copyfile(space.database, other.database)
    ingest_files(space)
    log = leave_a_log(space)
    moved = space.database.rename(tmp_path / "warehouse.duckdb")
    if in_its_place != "nothing":
        shutil.copyfile(other.database, space.database)

    ingest_files(space)
    assert one(space, "SELECT count(*) FROM demand_history") == 168
    (kept,) = space.root.glob(f"set-aside-*/{log.name}")
    assert str(kept.parent) in caplog.text
    kept.rename(tmp_path / log.name)
    with duckdb.connect(moved) as connection:
        assert connection.sql("SELECT revision FROM state").fetchall() == [(77,)]


def test_a_warehouses_own_log_is_replayed(tmp_path):
    space = make_workspace(tmp_path)
    with database.connected(space):
        pass
    leave_a_log(space)
    with database.connected(space) as connection:
        assert connection.sql("SELECT revision FROM state").fetchall() == [(77,)]
    assert list(space.root.glob("set-aside-*")) == []


@pytest.mark.slow
def test_a_change_that_a_reader_kept_out_leaves_nothing_to_put_back(tmp_path):
    space = make_workspace(tmp_path)
    database.refresh(space)
    with held_open(space.database, read_only=True), pytest.raises(WarehouseError, match="Another program has"):
        ingest_files(space)
    assert not list(space.private.glob("before-checkpoint*"))
