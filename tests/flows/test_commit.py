import datetime as dt

import openpyxl
import pandas as pd
import pytest

from flows.commit import commit_flow
from flows.planning import Changes, planning_flow
from tests.workspaces import START, make_workspace, one, rows

pytestmark = pytest.mark.usefixtures("prefect")
SITES = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost
D,depot,0,0,,,,
007,site,3,4,60,4,0.05,20
Zoë,site,6,8,60,6,0.05,20
=far,site,-5,12,60,50,0.05,20
"""
STOPS = "SELECT date, vehicle, stop_number, site_id, quantity FROM {} ORDER BY ALL"
COMMITTED = "SELECT site_id, quantity FROM deliveries WHERE committed ORDER BY vehicle, stop_number"


@pytest.fixture(scope="module")
def planned(prefect, tmp_path_factory):
    space = make_workspace(tmp_path_factory.mktemp("commit"), SITES, plan={"lot_size": None})
    return space, planning_flow(str(space.root))


@pytest.fixture
def exported(planned, sirp, tmp_path):
    """The workspace, the run, and the rows of its deliveries.csv, as text."""
    space, run_id = planned
    assert sirp("export", run_id, "-C", space.root, "--out", tmp_path)[0] == 0
    return space, run_id, pd.read_csv(tmp_path / "deliveries.csv", dtype=str, keep_default_na=False)


def test_a_what_if_is_committed_unchanged_as_a_run_of_its_own(planned, sirp):
    space, _ = planned
    draft = planning_flow(str(space.root), what_if=True, changes=Changes(demand_uplift=0.5, horizon=2))
    status, printed = sirp("commit", draft, "-C", space.root)
    assert (status, "out of date" in printed) == (0, False)
    assert rows(space, STOPS.format("latest_deliveries")) == rows(
        space, STOPS.format("deliveries WHERE run_id = ?"), draft
    )
    ((run_id, cost, horizon),) = rows(
        space, "SELECT run_id, expected_cost, horizon FROM runs WHERE based_on = ?", draft
    )
    assert (cost, horizon) == (one(space, "SELECT expected_cost FROM runs WHERE run_id = ?", draft), 2)
    assert rows(space, "SELECT DISTINCT run_id, date FROM deliveries WHERE committed") == [(run_id, START)]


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


def test_an_edited_workbook_is_committed_and_a_stop_set_to_zero_is_dropped(exported, tmp_path):
    space, _, _ = exported
    book = openpyxl.load_workbook(tmp_path / "drivers.xlsx")
    cells = [list(row) for row in book[str(START)].iter_rows()]
    column = next(i for row in cells for i, cell in enumerate(row) if str(cell.value).lower() == "quantity")
    for row in cells:
        for site, quantity in (("007", 0), ("Zoë", 58)):
            if site in [cell.value for cell in row]:
                row[column].value = quantity
    book.save(tmp_path / "drivers.xlsx")
    done = commit_flow(str(space.root), file=str(tmp_path / "drivers.xlsx"))
    assert rows(space, COMMITTED) == [("Zoë", 58)]
    assert "only 54 can be left" in one(space, "SELECT warnings FROM runs WHERE run_id = ?", done.run_id)


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ("quantity", "500", f"edit.csv, lines 2-3: {START}, vehicle 1: carries"),
        ("vehicle", "9", f"edit.csv, line 2: {START}, vehicle 9"),
        ("quantity", "lots", "edit.csv, line 2: quantity 'lots' is not a quantity"),
        ("site_id", "D", "line 2: site_id 'D' is not a site"),
        ("date", str(START + dt.timedelta(3)), "is not a date of the plan"),
        ("run_id", "other", "several runs"),
    ],
)
def test_a_broken_rule_is_named_by_its_row_and_commits_nothing(exported, sirp, tmp_path, column, value, expected):
    space, _, sheet = exported
    before = rows(space, "FROM latest_deliveries")
    sheet.loc[0, column] = value
    sheet.to_csv(tmp_path / "edit.csv", index=False)
    status, printed = sirp("commit", "--file", tmp_path / "edit.csv", "-C", space.root)
    assert status == 2
    assert expected in " ".join(printed.split())
    assert rows(space, "FROM latest_deliveries") == before


def test_a_new_count_makes_a_draft_out_of_date_and_a_look_ahead_may_run_short(tmp_path, sirp):
    sites = SITES.replace("0.05,20", "0.05,")
    counts = "date,site_id,quantity\n2024-03-03,007,{}\n"
    space = make_workspace(tmp_path, sites, {"stock": counts.format(4)}, transshipment={"enabled": False})
    planning_flow(str(tmp_path))
    sirp("export", "-C", tmp_path, "--out", tmp_path / "out")
    sheet = pd.read_csv(tmp_path / "out/deliveries.csv", dtype=str)
    sheet[sheet["date"] == str(START)].assign(quantity=12).to_csv(tmp_path / "out/deliveries.csv", index=False)
    (tmp_path / "stock.csv").write_text(counts.format(9))
    commit_flow(str(tmp_path), file="out/deliveries.csv")
    warnings = one(space, "SELECT warnings FROM runs WHERE based_on IS NOT NULL")
    assert "007 was planned with 4, and opens with 9" in warnings
    assert "The next run must mend that" in warnings
    assert dict(rows(space, COMMITTED)) == {"007": 12, "Zoë": 12}
