import pytest

from benchmarks.report import made_up_run


@pytest.fixture(scope="session")
def small_run():
    return made_up_run(4)
