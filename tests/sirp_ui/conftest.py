import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from benchmarks.report import made_up_run
from tests.fuel_run import make_fuel_workspace, publish
from tests.workspaces import START
from warehouse.runs.recording import record_ledger
from warehouse.runs.stored import read_run


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture(scope="session")
def small_run():
    return made_up_run(5)


@pytest.fixture(scope="session")
def fuel_runs(tmp_path_factory):
    """A what-if and the plan in force, with products, trips, retains and a day of the ledger."""
    space = make_fuel_workspace(tmp_path_factory.mktemp("fuel"))
    figures = {"opening": 30.0, "delivered": 0, "received": 0, "sent": 0, "sold": 22, "adjustment": -3, "closing": 5}
    where = {"region": "default", "date": pd.Timestamp(START) - pd.Timedelta(days=1), "site_id": "007"}
    record_ledger(space, pd.DataFrame([where | figures | {"product": "gas", "counted": True}]))
    return [read_run(space, publish(space, what_if=what_if)) for what_if in (True, False)]
