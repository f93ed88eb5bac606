import datetime as dt
import json
import os
import shutil
from dataclasses import replace
from itertools import count

import fsspec
import pytest

from benchmarks.data_servers import PASSWORD
from benchmarks.stored_runs import made_up_run
from schemas.errors import RemoteError
from schemas.outputs import TABLES
from schemas.outputs.plans import Routes
from schemas.settings.connections import Destination
from tests.remote import (
    FROM_ENVIRONMENT,
    line_to,
    local_tables,
    manifest_tables,
    plain_tables,
    sql_tables,
    sqlite,
)
from tests.sirp_core.planning.ledger import desk
from tests.workspaces import START, make_workspace
from warehouse.destinations import push
from warehouse.destinations.databases import push_to_database
from warehouse.destinations.parts import publication
from warehouse.destinations.stores import push_to_store
from warehouse.ingest import ingest_files
from warehouse.runs.pruning import prune
from warehouse.runs.recording import record_plan
from warehouse.workspace import Workspace

FEW = ["runs", "routes"]
FEW_NAMES = [*FEW, "latest_runs", "latest_routes"]


def publish(space, run_id, day=0):
    record_plan(space, made_up_run(space, run_id, START + dt.timedelta(days=day), sites=3, scenarios=2))


def aimed(space, *destinations):
    publish = tuple(map(Destination.model_validate, destinations))
    return replace(space, settings=space.settings.model_copy(update={"publish": publish}))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    space = make_workspace(tmp_path_factory.mktemp("original"), connections=FROM_ENVIRONMENT)
    ingest_files(space)
    publish(space, "1st")
    return space


@pytest.fixture
def space(original, tmp_path):
    return Workspace.open(shutil.copytree(original.root, tmp_path / "it's [a] place"))


@pytest.fixture
def bi(space, monkeypatch):
    monkeypatch.setenv("DB_URL", "sqlite:///bi.db")
    with sqlite(space.root / "bi.db") as database:
        yield database


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def any_bi(request):
    return request.getfixturevalue("bi" if request.param == "sqlite" else "postgres")


def test_every_destination_follows_commitments_the_ledger_and_pruning(postgres, s3, tmp_path):
    files, root = s3
    places = [{"connection": "db", "schema": "B i"}, {"connection": "file"}, {"url": root}, {"url": "copy"}]
    connections = FROM_ENVIRONMENT | {"file": {"url": "sqlite:///bi.db"}}
    space = make_workspace(tmp_path, connections=connections, publish=places)

    def pushed():
        assert push(space) == {}
        expected = local_tables(space)
        assert sql_tables(postgres, schema='"B i".') == expected
        with sqlite(tmp_path / "bi.db") as database:
            assert sql_tables(database) == expected
        assert manifest_tables(files, root) == expected
        assert manifest_tables(fsspec.filesystem("file"), tmp_path / "copy") == expected
        plain = [*TABLES, "latest_deliveries"]
        assert plain_tables(files, root, plain) == {name: expected[name] for name in plain}
        return expected

    first = desk.plan(space, {"007": 30, "7": 20})
    pushed()
    desk.plan(space, {"007": 25})
    with (tmp_path / "demand.csv").open("a") as demand:
        demand.write(f'{START},007,9\n{START},7,12\n{START},"=x,""\\N\n",1\n')
    desk.ingest(space)
    publish(space, "later", 9)
    assert prune(space, 0).runs == 2
    tables = pushed()
    assert tables["plan_vs_actual"][1]
    assert {row[0] for row in tables["scenario_demand"][1]} == {"later"}
    assert [row[7] for row in tables["deliveries"][1] if row[0] == first] == [False, False]
    comment = """SELECT col_description('"B i".plan_vs_actual'::regclass, 3)"""
    assert postgres.execute(comment).fetchall() == [("The site.",)]


def test_a_push_sends_only_what_has_changed(space, bi):
    with (space.root / "demand.csv").open("a") as demand:
        demand.write(f"{START},007,9\n")
    sent = []
    for change in (bool, bool, ingest_files, lambda space: publish(space, "2nd", 1)):
        change(space)
        with publication(space) as tables:
            destination = Destination(connection="db", tables=["demand_history", "routes"])
            sent.append(push_to_database(space, destination, tables, replace=False))
    assert sent == [56 * 3 + 2 * 21, 0, 1, 2 * 21]


def test_a_table_that_sirp_did_not_make_is_left_alone(space, any_bi):
    any_bi.execute("CREATE TABLE routes AS SELECT 'ours' AS run_id")
    (failure,) = push(aimed(space, {"connection": "db"})).values()
    assert "table routes that sirp did not make" in failure
    assert push(aimed(space, {"connection": "db"}), replace=True)
    # Nothing was made, or these would fail.
    any_bi.execute("CREATE TABLE sirp_record AS SELECT 1 AS x")
    any_bi.execute("CREATE TABLE runs AS SELECT 1 AS x")
    assert any_bi.execute("SELECT * FROM routes").fetchall() == [("ours",)]


def test_a_file_that_sirp_did_not_make_is_left_alone(space):
    (space.root / "copy" / "routes").mkdir(parents=True)
    assert "routes that sirp did not make" in push(aimed(space, {"url": "copy"}))["copy"]
    assert push(aimed(space, {"url": "copy", "tables": "runs"})) == {}
    assert (space.root / "copy" / "routes").is_dir()


@pytest.mark.parametrize("is_copy", [False, True])
def test_two_workspaces_do_not_share_a_destination_unasked(space, tmp_path, monkeypatch, is_copy):
    monkeypatch.setenv("DB_URL", f"sqlite:///{tmp_path}/bi.db")
    places = {"connection": "db", "tables": FEW}, {"url": str(tmp_path / "copy"), "tables": FEW}
    if is_copy:
        other = Workspace.open(shutil.copytree(space.root, tmp_path / "other"))
        publish(space, "2nd")
    else:
        other = make_workspace(tmp_path / "other", connections=FROM_ENVIRONMENT)
        publish(other, "1st", 1)
    assert push(aimed(space, *places)) == {}
    for replaces, owner in ((False, space), (True, other)):
        failures = push(aimed(other, *places), replace=replaces)
        assert ["another workspace" in failure for failure in failures.values()] == ([] if replaces else [True] * 2)
        with sqlite(tmp_path / "bi.db") as database:
            assert sql_tables(database, FEW) == local_tables(owner, FEW)
        assert plain_tables(fsspec.filesystem("file"), tmp_path / "copy", FEW) == local_tables(owner, FEW)


def test_an_upgrade_adds_columns_and_tables_and_keeps_users_views(space, any_bi, monkeypatch):
    def without_last_column(patch, table):
        schema = TABLES[table].to_schema()
        older = schema.remove_columns([list(schema.columns)[-1]])
        patch.setitem(TABLES, table, type("Older", (), {"to_schema": lambda: older}))

    with monkeypatch.context() as patch, publication(space) as older:
        for table in ("routes", "sites"):
            without_last_column(patch, table)
        push_to_database(space, Destination(connection="db", tables=["routes", "sites"]), older, replace=False)
    assert len(sql_tables(any_bi, ["routes"])["routes"][0]) == len(Routes.to_schema().columns) - 1
    any_bi.execute("CREATE VIEW ours AS SELECT site_id FROM latest_sites")
    any_bi.execute("DROP TABLE latest_routes")
    assert push(aimed(space, {"connection": "db"})) == {}
    assert sql_tables(any_bi) == local_tables(space)
    assert any_bi.execute("SELECT count(*) FROM ours").fetchall() == [(4,)]


def test_a_reader_in_a_transaction_blocks_no_push_and_keeps_its_run(space, postgres):
    space = aimed(space, {"connection": "db", "tables": FEW}, {"connection": "file", "tables": FEW})
    space.settings.connections["file"] = space.settings.connections["db"].model_copy(update={"url": "sqlite:///bi.db"})
    assert push(space) == {}
    old = local_tables(space, FEW_NAMES)
    publish(space, "2nd")
    with sqlite(space.root / "bi.db") as file:
        postgres.execute("BEGIN ISOLATION LEVEL REPEATABLE READ")
        file.execute("BEGIN")
        assert sql_tables(postgres, FEW_NAMES) == sql_tables(file, FEW_NAMES) == old
        assert push(space) == {}
        for reader in (postgres, file):
            assert sql_tables(reader, FEW_NAMES) == old
            reader.execute("COMMIT")
            assert sql_tables(reader, FEW_NAMES) == local_tables(space, FEW_NAMES)


def test_a_lock_is_waited_for_briefly_and_stops_no_other_destination(space, any_bi, sirp):
    settings = space.root / "sirp.toml"
    settings.write_text('publish = [{ connection = "db" }, { url = "copy" }]\n' + settings.read_text())
    assert sirp("publish", "-C", space.root)[0] == 0
    publish(space, "2nd")
    any_bi.execute("BEGIN")
    any_bi.execute("LOCK routes" if hasattr(any_bi, "info") else "SELECT * FROM routes")
    status, printed = sirp("publish", "-C", space.root)
    assert (status, "db is not up to date" in printed, "lock" in printed) == (1, True, True)
    assert manifest_tables(fsspec.filesystem("file"), space.root / "copy", FEW) == local_tables(space, FEW)
    any_bi.execute("COMMIT")
    assert sirp("publish", "-C", space.root)[0] == 0
    assert sql_tables(any_bi, FEW) == local_tables(space, FEW)


def cut_at_each_point(line, attempt, step):
    """Gives each number of pieces that was too few, and then the first that was enough."""
    for pieces in count(step=1 if os.environ.get("SIRP_EVERY_CUT") else step):
        line.left = pieces
        try:
            attempt(pieces)
        except RemoteError as error:
            words = str(error)
        else:
            yield pieces
            return
        assert PASSWORD not in words
        line.left = float("inf")
        yield pieces


@pytest.mark.parametrize("is_first", [True, False])
def test_postgres_has_the_old_run_or_the_new_wherever_the_line_is_cut(
    space, postgres, postgres_port, monkeypatch, is_first
):
    destination = Destination(connection="db", tables=FEW)
    old = None
    if not is_first:
        assert push(aimed(space, destination)) == {}
        old = local_tables(space, FEW_NAMES)
    publish(space, "2nd")
    new = local_tables(space, FEW_NAMES)

    def send(pieces):
        push_to_database(space, destination, tables, replace=False)

    seen = []
    with line_to(postgres_port) as line, publication(space) as tables:
        monkeypatch.setenv("DB_URL", os.environ["DB_URL"].replace(str(postgres_port), str(line.port)))
        for _ in cut_at_each_point(line, send, 7 if is_first else 1):
            made = postgres.execute("SELECT FROM pg_tables WHERE schemaname = 'public'").fetchall()
            seen.append([old, new].index(sql_tables(postgres, FEW_NAMES) if made else None))
    assert seen == sorted(seen)
    assert (seen.count(0) > 10, seen[-1]) == (True, 1)


def test_a_store_has_the_old_run_or_the_new_wherever_the_line_is_cut(space, s3, s3_port, monkeypatch):
    files, root = s3
    monkeypatch.setattr(type(files), "retries", 1)
    monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
    assert push(aimed(space, {"url": f"{root}/old", "tables": FEW})) == {}
    old = local_tables(space, FEW_NAMES)
    objects = {name.partition("/old/")[2]: files.cat_file(name) for name in files.find(f"{root}/old")}
    publish(space, "2nd")
    new = local_tables(space, FEW_NAMES)

    def send(pieces):
        push_to_store(space, Destination(url=f"{root}/{pieces}", tables=FEW), tables, replace=False)

    def attempt(pieces):
        files.pipe({f"{root}/{pieces}/{name}": content for name, content in objects.items()})
        send(pieces)

    seen = []
    with line_to(s3_port) as line, publication(space) as tables:
        monkeypatch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{line.port}")
        for pieces in cut_at_each_point(line, attempt, 7):
            folder = f"{root}/{pieces}"
            seen.append([old, new].index(manifest_tables(files, folder, FEW_NAMES)))
            plain = plain_tables(files, folder, FEW_NAMES)
            assert plain["latest_routes"] in (old["latest_routes"], new["latest_routes"])
            assert plain["runs"] == old["runs"] or plain["routes"] == new["routes"]
            line.left = float("inf")
            send(pieces)
            assert plain_tables(files, folder, FEW_NAMES) == new
            assert json.loads(files.cat_file(f"{folder}/_sirp/manifest.json"))["to_copy"] == []
    assert min(seen.count(0), seen.count(1)) > 2
