import os
from unittest import mock

import pytest
from prefect.settings import PREFECT_API_URL, temporary_settings

from flows.server import use_prefect_server
from sirp_core.engines.periodic.loading import ensure_compiled
from sirp_ui.cli import main


@pytest.fixture(scope="session")
def prefect(tmp_path_factory):
    """One server for all flows, in this process and in the commands that tests start."""
    ensure_compiled()  # here, so that no test waits for it
    with mock.patch.dict(os.environ):
        for name in ("PREFECT_API_URL", "PREFECT_HOME"):
            os.environ.pop(name, None)
        url = use_prefect_server(tmp_path_factory.mktemp("prefect"))
        with temporary_settings({PREFECT_API_URL: url}):
            yield url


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
