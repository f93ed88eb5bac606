import datetime as dt
import os
import shutil
import subprocess
import sys

import duckdb
import pandas as pd
import pytest

from benchmarks.stored_runs import made_up_run
from schemas.outputs import PLAN_TABLES, TABLES
from schemas.validation import UnfitTableError, validated
from tests.workspaces import START, make_workspace, one, rows
from warehouse.database import connected
from warehouse.ingest import ingest_files
from warehouse.published.layout import snapshots
from warehouse.published.snapshots import refresh
from warehouse.results.recording import record_dispatch, record_ledger, record_plan
from warehouse.workspace import Workspace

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
KILLED = """
import os, signal, sys, datetime
from benchmarks.stored_runs import made_up_run
from warehouse.results.recording import record_plan
from warehouse.workspace import Workspace
space = Workspace.open(sys.argv[1])
def strike(event, arguments):
    if event in ("os.rename", "os.link") and sys.argv[2] in str(arguments[1]):
        os.kill(os.getpid(), signal.SIGKILL)
sys.addaudithook(strike)
record_plan(space, made_up_run(space, "killed", datetime.date(2024, 3, 5), 3, 2))
"""


def publish(space, run_id, day=0):
    record_plan(space, made_up_run(space, run_id, START + dt.timedelta(days=day), sites=3, scenarios=2))


@pytest.fixture
def space(tmp_path):
    space = make_workspace(tmp_path / "it's [a] place")
    ingest_files(space)
    publish(space, "first")
    return space


def test_every_table_has_a_latest_view_and_comments(tmp_path):
    space = make_workspace(tmp_path)
    ingest_files(space)
    for name in TABLES:
        assert rows(space, f"FROM {name}") == rows(space, f"FROM latest_{name}")
    assert (
        rows(space, "SELECT table_name, column_name FROM duckdb_columns() WHERE NOT internal AND comment IS NULL") == []
    )


@pytest.mark.parametrize("client", ["this", "DUCKDB_1_1_PYTHON"])
def test_an_open_reader_blocks_nothing_sees_new_runs_and_never_part_of_one(space, client):
    python = sys.executable if client == "this" else os.environ.get(client)
    if not python:
        pytest.skip(f"set {client} to a Python that has DuckDB 1.1")
    with subprocess.Popen([python, "-c", READER, space.published / "plans.duckdb"], stdout=subprocess.PIPE) as reader:
        try:
            reader.stdout.readline()
            for day in range(6):
                publish(space, f"run-{day}", day)
            publish(space, "last")
            assert reader.wait(60) == 0
        finally:
            reader.kill()


def test_planning_a_date_again_commits_it_once(space):
    publish(space, "tuesday", 1)
    publish(space, "monday-again", 0)
    for table in ("deliveries", "routes"):
        committed = rows(space, f"SELECT DISTINCT date, run_id FROM {table} WHERE committed ORDER BY 1")
        assert committed == [(START, "monday-again"), (START + dt.timedelta(days=1), "tuesday")]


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
        before = snapshots(space.published)
        record_ledger(space, frame.astype({"site_id": "category"}))
        assert snapshots(space.published) == before


def test_a_moved_workspace_is_read_at_once_and_can_be_attached_after_a_refresh(space, tmp_path):
    moved = Workspace.open(space.root.rename(tmp_path / "elsewhere"))
    assert one(moved, "SELECT count(*) FROM latest_deliveries") == 21
    publish(moved, "second", 1)
    with duckdb.connect() as connection:
        connection.execute(f"ATTACH '{moved.published / 'plans.duckdb'}' AS other (READ_ONLY)")
        assert connection.sql("SELECT count(*) FROM other.deliveries").fetchall() == [(42,)]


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


def test_a_failure_while_publishing_leaves_nothing_of_the_run(space):
    tables = made_up_run(space, "broken", START, sites=3, scenarios=2)
    tables["solver_progress"]["seconds"] = None
    with pytest.raises(duckdb.ConstraintException):
        record_plan(space, tables)
    assert rows(space, "SELECT DISTINCT run_id FROM deliveries") == [("first",)]
    with connected(space) as connection:
        assert connection.sql("SELECT DISTINCT run_id FROM deliveries").fetchall() == [("first",)]


@pytest.mark.parametrize(
    ("moment", "latest"),
    [
        ("snapshot/latest_routes", "first"),
        ("routes/killed", "first"),
        ("snapshot=", "first"),
        ("d/runs.parq", "killed"),
    ],
)
def test_a_kill_while_publishing_leaves_a_whole_plan(space, moment, latest):
    assert subprocess.run([sys.executable, "-c", KILLED, space.root, moment], check=False).returncode == -9
    for name in ("runs", *PLAN_TABLES):
        assert rows(space, f"SELECT DISTINCT run_id FROM latest_{name}") == [(latest,)]
        assert set(rows(space, f"SELECT run_id FROM {name}")) == {("first",), (latest,)}
    publish(space, "next", 2)
    runs = set(rows(space, "SELECT run_id FROM runs"))
    assert ("next",) in runs
    assert all(set(rows(space, f"SELECT run_id FROM {name}")) == runs for name in PLAN_TABLES)


@pytest.mark.parametrize(("column", "value"), [("load", 2.0), ("cost", float("inf")), ("cost", -1.0), ("vehicle", 1)])
def test_an_unfit_table_is_not_published(space, column, value):
    routes = made_up_run(space, "unfit", START, sites=3, scenarios=2)["routes"]
    with pytest.raises(UnfitTableError, match="routes"):
        validated("routes", routes.assign(**{column: value}))
