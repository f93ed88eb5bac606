import gc
import os
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path
from uuid import uuid4

import pytest
from hypothesis import settings

from flows import COLLECT_AFTER  # importing flows also turns Prefect's telemetry off
from flows.login import login_of
from flows.server import use_prefect_server
from sirp_ui.cli import main

pytest_plugins = ["tests.shortcuts"]
SERVERS = {"prefect", "postgres_port", "s3_port"}
"""The fixtures that start one."""

gc.set_threshold(COLLECT_AFTER)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    default = Path(__file__).parents[2] / "shared"
    parser.addoption("--shared", type=Path, default=default, help="folder with the public benchmarks/ and data/")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One worker takes every file that needs a server, so that each starts once. The other takes a file at a time.

    Slow files go first, since a worker that began one last would work on alone.
    """
    served = [item for item in items if SERVERS & set(item.fixturenames)]
    for item in served:
        item.add_marker(pytest.mark.slow)
    served_files = {item.path for item in served}
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    for item in items:
        item.add_marker(pytest.mark.xdist_group("servers" if item.path in served_files else item.path.stem))
    items.sort(key=lambda item: (item.path not in served_files, item.path not in slow_files))
    gc.freeze()


@pytest.fixture(params=["this", "DUCKDB_1_1_PYTHON"])
def client(request):
    """A Python whose DuckDB stands for a BI tool's."""
    python = sys.executable if request.param == "this" else os.environ.get(request.param)
    return python or pytest.skip(f"set {request.param} to a Python that has DuckDB 1.1")


@pytest.fixture(scope="session")
def shared(request):
    folder = request.config.getoption("--shared")
    if not (folder / "benchmarks").is_dir():
        pytest.skip(f"no public benchmarks and data in {folder}; name their folder with --shared")
    return folder


@pytest.fixture(scope="session")
def prefect(tmp_path_factory):
    """One server for all flows, in this process and in the commands that tests start. Gives its address."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    home = tmp_path_factory.mktemp("prefect")
    os.environ.pop("PREFECT_API_URL", None)
    os.environ["PREFECT_HOME"] = str(home)
    url = use_prefect_server(home, meanwhile=_load_the_solver)
    _copy(home / "prefect.db", home / "blank.db")
    with temporary_settings({PREFECT_API_URL: url, PREFECT_API_AUTH_STRING: login_of(home)}):
        yield url


@pytest.fixture(scope="session")
def own_server(prefect):
    """Gives the environment in which a command starts a server of its own, spared the making of its database."""

    def environment_for(space):
        (space.private / "prefect").mkdir()
        _copy(Path(os.environ["PREFECT_HOME"], "blank.db"), space.private / "prefect" / "prefect.db")
        return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}

    return environment_for


def _lacking(program):
    if os.environ.get("SIRP_SERVERS_REQUIRED"):
        pytest.fail(f"{program} is not installed")
    pytest.skip(f"{program} is not on the PATH")


@pytest.fixture(scope="session")
def postgres_port():
    from benchmarks import data_servers

    if not data_servers.postgres_programs():
        _lacking("PostgreSQL's initdb")
    with data_servers.postgres() as port:
        yield port


@pytest.fixture
def postgres(postgres_port, monkeypatch):
    """An empty database, whose URL is in DB_URL."""
    from benchmarks.data_servers import connect, postgres_url

    name = f"test_{uuid4().hex}"
    with connect(postgres_port) as server:
        server.execute(f"CREATE DATABASE {name}")
    monkeypatch.setenv("DB_URL", postgres_url(postgres_port, name))
    with connect(postgres_port, name) as connection:
        yield connection


@pytest.fixture(scope="session")
def s3_port():
    from benchmarks import data_servers

    if not shutil.which("weed"):
        _lacking("SeaweedFS's weed")
    with data_servers.s3() as port:
        yield port


@pytest.fixture
def s3(s3_port, monkeypatch):
    """The server's files, and the URL of an empty folder among them."""
    from benchmarks.data_servers import BUCKET, s3_environment, s3_files

    for name, value in s3_environment(s3_port).items():
        monkeypatch.setenv(name, value)
    return s3_files(s3_port), f"s3://{BUCKET}/{uuid4().hex}"


@pytest.fixture
def sirp(capsys):
    """Run a command in this process. Gives its exit status and all that it printed."""

    def run(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as end:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return end.value.code, printed.out + printed.err

    return run


def _load_the_solver():
    """In a child process that all runs then share."""
    from flows.processes import run_in_child

    run_in_child(bool)


def _copy(database, target):
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(target)) as copy:
        source.backup(copy)
