import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from flows.server import use_prefect_server
from sirp_ui.cli import main

_BLANK = "blank.db"


@pytest.fixture(scope="session")
def prefect(tmp_path_factory):
    """One server for all flows, in this process and in the commands that tests start. Gives its address."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    # Each folder that imports this fixture has a copy of it, and all share the first one's server.
    home = tmp_path_factory.getbasetemp() / "prefect"
    if not home.exists():
        os.environ.pop("PREFECT_API_URL", None)
        os.environ["PREFECT_HOME"] = str(home)
        use_prefect_server(home, meanwhile=_load_the_solver)
        _copy(home / "prefect.db", home / _BLANK)
    with temporary_settings({PREFECT_API_URL: os.environ["PREFECT_API_URL"]}):
        yield os.environ["PREFECT_API_URL"]


@pytest.fixture(scope="session")
def own_server(prefect):
    """Gives the environment in which a command starts a server of its own, spared the making of its database."""

    def environment_for(space):
        (space.private / "prefect").mkdir()
        _copy(Path(os.environ["PREFECT_HOME"], _BLANK), space.private / "prefect" / "prefect.db")
        return {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}

    return environment_for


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
    """In a child process that all runs then share, however long the tests between them take."""
    from flows.processes import keep_ready

    keep_ready()


def _copy(database, target):
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(target)) as copy:
        source.backup(copy)
