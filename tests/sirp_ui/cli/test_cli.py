import csv
import json
import os
import subprocess
import sys

import pytest

from tests.workspaces import SIRP, make_workspace, one
from warehouse.database import connected
from warehouse.ingest import ingest_files
from warehouse.workspace import Workspace

QUERY = "SELECT site_id, min(date) AS since, 1.5 AS share, NULL AS note FROM demand_history GROUP BY 1 ORDER BY 1"


@pytest.fixture(scope="module")
def space(tmp_path_factory):
    space = make_workspace(tmp_path_factory.mktemp("ingested"))
    ingest_files(space)
    return space


def test_nothing_heavy_is_imported_for_help_or_before_the_server_starts():
    heavy = {"prefect", "numpy", "pydantic", "duckdb"}
    code = f"import sys, sirp_ui.cli, flows.server; sys.exit(bool({heavy} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_query_prints_a_table_csv_or_json(space, sirp):
    first = {"site_id": "007", "since": "2024-01-08", "share": 1.5, "note": None}
    assert json.loads(sirp("query", QUERY, "-C", space.root, "--format", "json")[1])[0] == first
    lines = sirp("query", QUERY, "-C", space.root, "--format", "csv")[1].splitlines()
    assert list(csv.reader(lines))[:2] == [list(first), ["007", "2024-01-08", "1.5", ""]]
    assert "<b>*x*   2024-01-08" in sirp("query", QUERY, "-C", space.root)[1]
    assert json.loads(sirp("query", "FROM runs", "-C", space.root, "--format", "json")[1]) == []
    assert sirp("query", "SELECT now()", "-C", space.root)[0] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["query", "FROM deliverys"], "deliveries"),
        (["query", "DROP VIEW runs"], "read-only"),
        (["query", ""], "empty"),
        (["export", "--out", "unused"], "No plan has been published"),
        (["export", "nonesuch", "--out", "unused"], "There is no run nonesuch"),
        (["ingest", "nonesuch.csv"], "nonesuch.csv is not a file"),
        (["ingest", "--replace", "demand.csv"], "takes no others"),
        (["run", "--vehicles", "many"], "not like 3 or van=3"),
        (["run", "--start", "tomorrow"], "not a date like"),
        pytest.param(["run", "--time-limit", "-1"], "time_limit should be greater than 0", marks=pytest.mark.slow),
        (["publish"], "No solved plan"),
    ],
)
def test_a_mistake_is_status_2_and_a_message(space, sirp, arguments, message):
    status, printed = sirp(*arguments, "-C", space.root)
    assert (status, message in printed) == (2, True), printed


@pytest.mark.parametrize("command", [["run"], ["ingest"], ["serve"], ["query", "FROM runs"]])
def test_a_folder_that_is_no_workspace_is_left_alone(tmp_path, sirp, command):
    status, printed = sirp(*command, "-C", tmp_path)
    assert (status, "sirp init" in printed, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.slow
def test_a_run_refuses_a_newer_warehouse_untouched(tmp_path, sirp):
    space = make_workspace(tmp_path)
    with connected(space, read_only=False) as connection:
        connection.execute("UPDATE format_version SET version = 99")
    before = space.database.read_bytes()
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "newer version" in printed, space.database.read_bytes()) == (1, True, before)


@pytest.mark.slow
def test_ingest_shows_rejected_rows_first_and_how_to_see_the_rest(tmp_path, sirp):
    make_workspace(tmp_path)
    with (tmp_path / "demand.csv").open("a") as file:
        file.writelines([*(f"2024-01-0{day},007,-1\n" for day in range(1, 8)), "2024-01-01,7,lots\n"])
    status, printed = sirp("ingest", "-C", tmp_path)
    assert (status, f'sirp query -C {tmp_path} "FROM data_issues"' in printed) == (0, True)
    assert printed.splitlines()[4].split()[:5] == ["rejected", "demand.csv", "177", "quantity", "lots"]


@pytest.mark.slow
@pytest.mark.parametrize(("form", "escaped"), [("table", rb"\u0141\xf3dz"), ("json", rb'"\u0141\u00f3dz"')])
def test_a_terminal_without_unicode_gets_escapes(space, form, escaped):
    command = [*SIRP, "query", "-C", space.root, "--format", form, "SELECT chr(321) || chr(243) || 'dz' AS name"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "ascii"}, capture_output=True, check=True)
    assert escaped in done.stdout


@pytest.mark.slow
def test_what_init_writes_can_be_ingested(tmp_path, sirp):
    assert sirp("init", tmp_path)[0] == sirp("ingest", "-C", tmp_path)[0] == 0
    assert one(Workspace.open(tmp_path), "SELECT count(*) FROM demand_history") > 0
    assert sirp("init", tmp_path)[0] == 2


@pytest.mark.slow
def test_the_demo_runs_on_a_server_of_its_own(tmp_path, own_server):
    environment = own_server(Workspace(tmp_path, settings=None))
    command = [*SIRP, "demo", tmp_path, "--time-limit", "2"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600, check=False)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    space = Workspace.open(tmp_path)
    assert str(next(space.reports.iterdir())) in done.stdout
    assert one(space, "SELECT fill_rate FROM latest_runs") > 0.9
