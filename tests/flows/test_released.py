"""Workspaces that releases wrote. Each folder of tests/released has one, its views, and its tables' rows."""

import datetime as dt
import gzip
import json
import subprocess
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.stored_runs import made_up_run
from schemas.outputs import PLAN_TABLES, TABLES
from tests.workspaces import one, rows
from warehouse.database import refresh
from warehouse.querying import run_query
from warehouse.runs.recording import record_plan
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
RELEASED = Path(__file__).parents[1] / "released"
READER = """
import duckdb, sys
def read_all():
    for (name,) in connection.sql("SHOW TABLES").fetchall():
        connection.sql(f"FROM {name}").fetchall()
    print(connection.sql("SELECT count(*) FROM deliveries").fetchall()[0][0], flush=True)
connection = duckdb.connect(sys.argv[1], read_only=True)
read_all()
input()
read_all()
connection.close()
connection = duckdb.connect(sys.argv[1], read_only=True)
read_all()
print(connection.sql("SELECT count(trip) FROM deliveries").fetchall()[0][0])
"""


@pytest.fixture(params=sorted(folder.name for folder in RELEASED.iterdir()))
def release(request):
    return RELEASED / request.param


@pytest.fixture
def space(release, tmp_path):
    with tarfile.open(release / "workspace.tar.gz") as archive:
        archive.extractall(tmp_path, filter="data")
    space = Workspace.open(tmp_path / "workspace")
    (space.published / "plans.duckdb").write_bytes(gzip.decompress((release / "plans.duckdb.gz").read_bytes()))
    return space


def released_rows(release):
    return json.loads((release / "tables.json").read_text())


def present_rows(space, name, columns):
    """As tables.json writes them. The released columns must still come first."""
    names, found = run_query(space.root, f"FROM {name}")
    assert names[: len(columns)] == columns
    return sorted(json.dumps(row[: len(columns)], default=str) for row in found)


def test_every_row_is_there_before_and_after_the_upgrade(release, space):
    for upgrade in (lambda space: None, refresh):
        upgrade(space)
        for name, table in released_rows(release).items():
            assert present_rows(space, name, table["columns"]) == sorted(table["rows"]), name


def test_it_opens_whole_without_its_views(release, space):
    (space.published / "plans.duckdb").unlink()
    table = released_rows(release)["deliveries"]
    assert present_rows(space, "deliveries", table["columns"]) == sorted(table["rows"])


@pytest.mark.parametrize("release", ["b7acaae"], indirect=True)
def test_old_runs_gain_the_new_columns(space):
    _, routes = run_query(space.root, "SELECT trip, date, departure_time, return_time, minutes FROM routes")
    assert routes
    for trip, date, departure, back, minutes in routes:
        assert (trip, departure) == (1, dt.datetime.combine(date, dt.time(8)))
        assert back - departure == dt.timedelta(minutes=round(minutes))
    assert one(space, "SELECT sum(quantity) FROM loading_list") == one(space, "SELECT sum(quantity) FROM deliveries")
    moved = one(space, "SELECT sum(probability * quantity) FROM transshipments")
    assert one(space, "SELECT sum(expected_received) FROM stock_projection") == pytest.approx(moved)
    for name in PLAN_TABLES:
        assert list(pd.read_parquet(space.published / name)) == list(TABLES[name].to_schema().columns)


def test_a_reader_that_stays_open_through_the_upgrade_goes_on_working(release, space, client):
    command = [client, "-c", READER, space.published / "plans.duckdb"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as reader:
        before = reader.stdout.readline()
        record_plan(space, made_up_run(space, "new", dt.date(2030, 1, 1), sites=1, scenarios=1))
        after, _ = reader.communicate("\n", timeout=60)
    count = len(released_rows(release)["deliveries"]["rows"])
    assert list(map(int, (before + after).split())) == [count, *[count + 7] * 3]


def test_it_plans_exports_and_reports(release, space, prefect, sirp, tmp_path):
    old = one(space, "SELECT run_id FROM latest_runs")
    status, printed = sirp("run", "-C", space.root)
    assert status == 0, printed
    new = one(space, "SELECT run_id FROM latest_runs")
    assert new != old
    assert new in (space.reports / f"{new}.html").read_text(encoding="utf-8")
    for run_id in (old, new):
        assert sirp("export", run_id, "-C", space.root, "--out", tmp_path / run_id)[0] == 0
        stops = rows(space, "SELECT site_id FROM deliveries WHERE run_id = ?", run_id)
        assert len(pd.read_csv(tmp_path / run_id / "deliveries.csv")) == len(stops)
    assert (tmp_path / old / "plan.json").read_bytes() == (space.root / "out" / "plan.json").read_bytes()
    for name in ("runs", "run_regions", "transshipments", "stock_projection", "scenario_demand", "backtests"):
        table = released_rows(release)[name]
        assert set(present_rows(space, name, table["columns"])) >= set(table["rows"]), name
