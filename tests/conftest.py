import gc
import os
import sys
from pathlib import Path

import pytest
from hypothesis import settings

from flows.imports import COLLECT_AFTER  # importing flows also turns Prefect's telemetry off

LONGEST_FIRST = [
    "flows/test_serving.py",
    "sirp_core/engines/test_known_optima.py",
    "flows/test_faults.py",
    "flows/test_planning.py",
    "flows/test_outages.py",
    "warehouse/test_publishing.py",
    "warehouse/test_ingest.py",
    "sirp_ui/report/test_report.py",
    "warehouse/test_faults.py",
]
"""Each worker takes whole files, and one that began a long file last would work on alone."""

gc.set_threshold(COLLECT_AFTER)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    default = Path(__file__).parents[2] / "shared"
    parser.addoption("--shared", type=Path, default=default, help="folder with the public benchmarks/ and data/")


def pytest_collection_modifyitems(items):
    rank = {Path(__file__).parent / name: place for place, name in enumerate(LONGEST_FIRST)}
    items.sort(key=lambda item: rank.get(item.path, len(rank)))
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
