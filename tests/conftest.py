import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

os.environ["PREFECT_SERVER_ANALYTICS_ENABLED"] = "false"
os.environ["DO_NOT_TRACK"] = "1"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    default = Path(__file__).parents[2] / "shared"
    parser.addoption("--shared", type=Path, default=default, help="folder with the public benchmarks/ and data/")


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
