import datetime as dt

import pandas as pd
import pytest

from flows.planning import Changes, planning_flow
from tests.workspaces import START, make_workspace, one, rows

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]
SITES = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost
D,depot,0,0,,,,
007,site,3,4,60,4,0.05,20
Zoë,site,6,8,60,6,0.05,20
=far,site,-5,12,60,50,0.05,20
"""
STOPS = "SELECT date, vehicle, stop_number, site_id, quantity FROM {} ORDER BY ALL"
COMMITTED = "SELECT site_id, quantity FROM deliveries WHERE committed ORDER BY vehicle, stop_number"


@pytest.fixture(scope="module")
def space(prefect, tmp_path_factory):
    space = make_workspace(tmp_path_factory.mktemp("commit"), SITES, plan={"lot_size": None})
    planning_flow(str(space.root))
    return space


@pytest.fixture
def exported(space, sirp, tmp_path):
    """The workspace, the run in force, and the rows of its deliveries.csv, as text."""
    assert sirp("export", "-C", space.root, "--out", tmp_path)[0] == 0
    sheet = pd.read_csv(tmp_path / "deliveries.csv", dtype=str, keep_default_na=False)
    return space, sheet["run_id"][0], sheet


def test_a_csv_that_a_german_spreadsheet_saved_is_priced_and_committed(exported, sirp, tmp_path):
    space, run_id, sheet = exported
    today = sheet[sheet["date"] == str(START)].assign(date=f"{START:%d.%m.%y}")
    today["quantity"] = today["site_id"].map({"007": "33,5", "Zoë": "20"})
    added = {"date": today["date"].iloc[0], "vehicle": today["vehicle"].iloc[-1], "site_id": "=far", "quantity": "5"}
    edited = pd.concat([today.replace({"007": "7"}), pd.DataFrame([added])])
    edited.to_csv(tmp_path / "edit.csv", sep=";", index=False, encoding="cp1252")
    status, printed = sirp("commit", "--file", tmp_path / "edit.csv", "-C", space.root)
    assert status == 0
    assert dict(rows(space, COMMITTED)) == {"007": 33.5, "Zoë": 20, "=far": 5}
    assert rows(space, COMMITTED)[-1][0] == "=far"
    cost = "SELECT expected_cost FROM runs WHERE ? IN (run_id, label)"
    assert f"The edit costs {one(space, cost, 'Edited in edit.csv') - one(space, cost, run_id):,.2f}" in printed


def test_a_broken_rule_is_named_by_its_rows_and_commits_nothing(exported, sirp, tmp_path):
    space, _, sheet = exported
    before = rows(space, "FROM latest_deliveries")
    sheet.loc[0, "vehicle"] = "9"
    sheet.to_csv(tmp_path / "edit.csv", index=False)
    status, printed = sirp("commit", "--file", tmp_path / "edit.csv", "-C", space.root)
    assert status == 2
    assert f"edit.csv, line 2: {START}, vehicle 9" in " ".join(printed.split())
    assert rows(space, "FROM latest_deliveries") == before


def test_a_what_if_is_committed_unchanged_as_a_run_of_its_own(space, sirp):
    draft = planning_flow(str(space.root), what_if=True, changes=Changes(demand_uplift=0.5, horizon=2))
    status, printed = sirp("commit", draft, "-C", space.root)
    assert (status, "out of date" in printed) == (0, False)
    drafted = rows(space, STOPS.format("deliveries WHERE run_id = ?"), draft)
    assert rows(space, STOPS.format("latest_deliveries")) == drafted
    ((run_id, cost, horizon),) = rows(
        space, "SELECT run_id, expected_cost, horizon FROM runs WHERE based_on = ?", draft
    )
    assert (cost, horizon) == (one(space, "SELECT expected_cost FROM runs WHERE run_id = ?", draft), 2)
    assert rows(space, "SELECT DISTINCT run_id, date FROM deliveries WHERE committed") == [(run_id, START)]


def test_a_run_from_a_date_that_is_over_is_a_what_if_and_cannot_be_committed(space, sirp):
    before = rows(space, COMMITTED)
    past = planning_flow(str(space.root), start=START - dt.timedelta(7))
    status, printed = sirp("commit", past, "-C", space.root)
    assert (status, "are over" in " ".join(printed.split())) == (2, True)
    assert rows(space, COMMITTED) == before
