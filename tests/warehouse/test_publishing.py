import datetime as dt
import os
import shutil
import subprocess

import duckdb
import pandas as pd
import pytest

from benchmarks.stored_runs import made_up_run
from schemas.outputs import TABLES
from schemas.validation import UnfitTableError, validated
from tests.workspaces import START, make_workspace, one, rows
from warehouse.database import connected, refresh
from warehouse.ingest import ingest_files
from warehouse.published import snapshot_folders
from warehouse.published.views import views_are_current
from warehouse.querying import run_query
from warehouse.records import read_records
from warehouse.runs.recording import record_dispatch, record_ledger, record_plan, utc_now
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
READER = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
print(flush=True)
seen = set()
while "last" not in seen:
    ((run, count),) = connection.sql("SELECT run_id, count(*) FROM latest_deliveries GROUP BY 1").fetchall()
    assert count == 21
    seen.add(run)
    assert connection.sql('''
        SELECT count(*) FROM runs
        WHERE run_id NOT IN (SELECT run_id FROM scenario_demand GROUP BY 1 HAVING count(*) = 42)
    ''').fetchall() == [(0,)]
    assert connection.sql("SELECT count(*) FROM deliveries ANTI JOIN runs USING (run_id)").fetchall() == [(0,)]
for (name,) in connection.sql("SHOW TABLES").fetchall():
    connection.sql(f"FROM {name}").fetchall()
"""
PREPARED = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=True)
connection.execute("PREPARE seen AS SELECT (SELECT run_id FROM latest_runs), (SELECT count(*) FROM deliveries)")
while True:
    print(*connection.execute("EXECUTE seen").fetchall()[0], flush=True)
    if not sys.stdin.readline():
        break
"""


def publish(space, run_id, day=0):
    record_plan(space, made_up_run(space, run_id, START + dt.timedelta(days=day), sites=3, scenarios=2))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """The workspace, and a copy from which to restore it. Its views name their folder, so it stays in one place."""
    space = make_workspace(tmp_path_factory.mktemp("publishing") / "it's [a] place")
    ingest_files(space)
    publish(space, "first")
    return space, shutil.copytree(space.root, space.root.with_name("copy"))


@pytest.fixture
def space(original):
    space, copy = original
    shutil.rmtree(space.root, ignore_errors=True)
    shutil.copytree(copy, space.root)
    return space


def test_every_table_has_a_latest_view_and_comments(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space)
    for name in TABLES:
        assert rows(space, f"FROM {name}") == rows(space, f"FROM latest_{name}")
    assert (
        rows(space, "SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal AND comment IS NULL") == []
    )


def test_an_open_reader_blocks_nothing_sees_new_runs_and_never_part_of_one(space, client):
    with subprocess.Popen([client, "-c", READER, space.published / "plans.duckdb"], stdout=subprocess.PIPE) as reader:
        try:
            reader.stdout.readline()
            for day in range(6):
                publish(space, f"run-{day}", day)
            publish(space, "last")
            assert reader.wait(60) == 0
        finally:
            reader.kill()


def test_a_prepared_statement_sees_a_new_run(space, client):
    command = [client, "-c", PREPARED, space.published / "plans.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        assert reader.stdout.readline() == "first 21\n"
        publish(space, "second", 1)
        assert reader.communicate("\n", timeout=60)[0] == "second 42\n"


def test_a_copy_without_hidden_files_can_be_read(space, tmp_path):
    shutil.copytree(space.published, tmp_path / "copy" / "published", ignore=shutil.ignore_patterns(".*"))
    shutil.rmtree(space.root)
    for view in ("deliveries", "latest_deliveries"):
        assert run_query(tmp_path / "copy", f"SELECT count(*) FROM {view}")[1] == [(21,)]


@pytest.mark.parametrize(("replace_newer", "in_force"), [(False, "tuesday"), (True, "slept")])
def test_a_run_that_was_overtaken_leaves_the_newer_plan_in_force(space, replace_newer, in_force):
    slept = made_up_run(space, "slept", START, sites=2, scenarios=2)
    slept["commitments"] = pd.concat(
        slept["commitments"].assign(date=day, last_date=day) for day in (START, START + dt.timedelta(days=1))
    )
    publish(space, "tuesday", 1)
    record_plan(space, {**slept, "runs": slept["runs"].assign(finished_at=utc_now())}, replace_newer=replace_newer)
    assert one(space, "SELECT DISTINCT run_id FROM latest_deliveries") == in_force
    assert rows(space, "SELECT DISTINCT run_id, date FROM routes WHERE committed ORDER BY date") == [
        ("slept", START),
        (in_force, START + dt.timedelta(days=1)),
    ]
    assert read_records(space).deliveries["site_id"].nunique() == (2 if replace_newer else 3)
    assert replace_newer != bool(one(space, "SELECT warnings FROM runs WHERE run_id = 'slept'"))


def test_planning_a_date_again_commits_it_once(space):
    publish(space, "tuesday", 1)
    publish(space, "monday-again", 0)
    for table in ("deliveries", "routes"):
        committed = rows(space, f"SELECT DISTINCT date, run_id FROM {table} WHERE committed ORDER BY 1")
        assert committed == [(START, "monday-again"), (START + dt.timedelta(days=1), "tuesday")]
    assert one(space, "SELECT run_id FROM latest_runs") == "monday-again"


def test_dispatching_a_date_again_replaces_its_transfers(space):
    transfers = pd.DataFrame([{"region": "default", "from_site": "007", "to_site": "7", "quantity": 2.0, "cost": 1.0}])
    for _ in range(2):
        record_dispatch(space, START, transfers)
    assert rows(space, "SELECT run_id, date, quantity FROM latest_dispatches") == [("first", START, 2.0)]
    record_dispatch(space, START, transfers[:0])
    assert rows(space, "FROM dispatches") == []


def test_the_ledger_is_restated_whole_and_an_equal_one_changes_nothing(space):
    ledger = pd.DataFrame({"date": pd.date_range(START, periods=3), "closing": [1.0, 2, 3], "site_id": "007"}).assign(
        region="default", **dict.fromkeys(("opening", "delivered", "received", "sent", "sold", "adjustment"), 0.0)
    )
    counted = ledger.assign(counted=True)
    for frame in (ledger, ledger.assign(closing=[1.0, 5, 3]), counted, ledger, ledger[1:], ledger[:1], ledger[:0]):
        record_ledger(space, frame)
        expected = [(row.date.date(), row.closing, frame is counted or None) for row in frame.itertuples()]
        assert rows(space, "SELECT date, closing, counted FROM stock_ledger ORDER BY date") == expected
        before = snapshot_folders(space.published)
        record_ledger(space, frame.astype({"site_id": "category"}))
        assert snapshot_folders(space.published) == before


def test_a_moved_workspace_is_read_at_once_and_can_be_attached_after_a_refresh(space, tmp_path):
    moved = Workspace.open(space.root.rename(tmp_path / "elsewhere"))
    assert one(moved, "SELECT count(*) FROM latest_deliveries") == 21
    publish(moved, "second", 1)
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{moved.published / 'plans.duckdb'}' AS other (READ_ONLY)")
        assert connection.sql("SELECT count(*) FROM other.deliveries").fetchall() == [(42,)]


def test_views_that_windows_keeps_from_being_replaced_hold_up_no_plan(space, tmp_path, monkeypatch, caplog):
    moved = Workspace.open(space.root.rename(tmp_path / "elsewhere"))
    replace = os.replace

    def all_but_the_views(source, target):
        if target.name == "plans.duckdb":
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    with monkeypatch.context() as held_open:
        held_open.setattr(os, "replace", all_but_the_views)
        publish(moved, "second", 1)
    assert one(moved, "SELECT run_id FROM latest_runs") == "second"
    assert "plans.duckdb may lack new tables" in caplog.text
    assert not views_are_current(moved.published)
    refresh(moved)
    assert views_are_current(moved.published)


def test_a_parent_folder_named_like_a_partition_changes_no_column(tmp_path):
    space = make_workspace(tmp_path / "region=north" / "snapshot=1" / "date=2020-01-01")
    ingest_files(space)
    publish(space, "first")
    for view in ("deliveries", "latest_deliveries"):
        assert rows(space, f"SELECT region, min(date) FROM {view} GROUP BY 1") == [("default", START)]


def test_the_tables_are_plain_parquet_too(space):
    assert len(pd.read_parquet(space.published / "latest_deliveries.parquet")) == 21
    assert len(pd.read_parquet(space.published / "deliveries")) == 21
    assert pd.read_parquet(space.published / "runs.parquet")["run_id"].tolist() == ["first"]


def test_published_is_rebuilt_from_the_warehouse(space):
    publish(space, "second", 1)
    before = {name: sorted(rows(space, f"FROM {name}"), key=repr) for name in (*TABLES, "latest_routes")}
    shutil.rmtree(space.published)
    refresh(space)
    assert before == {name: sorted(rows(space, f"FROM {name}"), key=repr) for name in before}


def test_where_nothing_is_published_a_change_publishes_everything_in_one_step(space):
    tables = made_up_run(space, "second", START, sites=3, scenarios=2)
    shutil.rmtree(space.published)
    record_plan(space, tables)
    assert len(snapshot_folders(space.published)) == 1
    assert sorted(rows(space, "SELECT DISTINCT run_id FROM deliveries")) == [("first",), ("second",)]


def test_a_failure_while_publishing_leaves_nothing_of_the_run(space):
    tables = made_up_run(space, "broken", START, sites=3, scenarios=2)
    tables["solver_progress"]["seconds"] = None
    with pytest.raises(duckdb.ConstraintException):
        record_plan(space, tables)
    assert rows(space, "SELECT DISTINCT run_id FROM deliveries") == [("first",)]
    with connected(space) as connection:
        assert connection.sql("SELECT DISTINCT run_id FROM deliveries").fetchall() == [("first",)]


@pytest.mark.parametrize(("column", "value"), [("load", 2.0), ("cost", float("inf")), ("cost", -1.0), ("vehicle", 1)])
def test_an_unfit_table_is_not_published(space, column, value):
    routes = made_up_run(space, "unfit", START, sites=3, scenarios=2)["routes"]
    with pytest.raises(UnfitTableError, match="routes"):
        validated("routes", routes.assign(**{column: value}))
