"""What has happened stands, with several regions and products, weeks, a limited depot, and through an upgrade."""

import tarfile
from pathlib import Path

import duckdb
import pandas as pd
import pytest

from flows.ledger import restate_ledger
from sirp_core import evaluate
from sirp_core.planning import edits
from sirp_core.planning.drafts import drafts_of
from sirp_core.planning.ledger import opening_stock, outstanding
from sirp_core.planning.periods import DAY
from tests.sirp_core.planning.ledger.desk import commit, ingest, ledger, load, opens_with, plan
from tests.workspaces import START, make_workspace, rows
from warehouse.runs.stored import read_draft
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow
HEADER = "date,site_id,product,quantity\n"
SITES = """site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost,supply
D,depot,north,0,0,,20,,,100
A,site,north,3,4,200,80,0.01,20,
B,site,north,6,8,200,80,0.01,20,
E,depot,north: coast,50,0,,,,,
C,site,north: coast,53,4,200,80,0.01,20,
"""
WEEK = 7 * DAY
LEDGER = "FROM stock_ledger ORDER BY date, site_id, product"


def sales(first, last):
    days = range(first, last + 1)
    return "".join(f"{START + day * DAY},{site},{name},10\n" for day in days for site in "ABC" for name in "xy")


def chain(folder, **terms):
    files = {"demand": HEADER + sales(-28, -1), "delivered": HEADER}
    return make_workspace(folder, SITES, files, plan=terms, fleet={"capacity": 500}, products={"x": {}, "y": {}})


def append(space, name, text):
    with (space.root / f"{name}.csv").open("a") as file:
        file.write(text)


def test_a_week_that_is_planned_again_has_only_the_supply_that_its_deliveries_left(tmp_path):
    space = chain(tmp_path, period="week")
    plan(space, {"A": [60, 10], "B": [50, 50]}, {"C": [30, 30]})
    append(space, "delivered", f"{START} 09:00,A,x,60\n{START} 09:00,A,y,10\n")
    network = outstanding(load(space)[0], START)
    opening = opening_stock(network, START).quantity
    assert opening[1:].tolist() == [[140, 90], [80, 80]]
    assert (opening[0] + network.supply(START, 2).cumsum(axis=0)).tolist() == [[60, 110], [160, 210]]

    plan(space, {"B": [40, 40]}, {"C": [30, 30]})
    append(space, "demand", sales(0, 6))
    ingest(space)
    closing = rows(space, "SELECT closing FROM stock_ledger WHERE date = ? ORDER BY site_id, product", START)
    assert [stock for (stock,) in closing] == [70, 20, 50, 50, 40, 40, 20, 70]


def test_an_edit_of_days_that_have_begun_keeps_what_was_driven_and_the_other_regions_warnings(tmp_path):
    space = chain(tmp_path, commit=3, horizon=4)
    exported = plan(space, {"A": [20, 10], "B": [5, 5]}, {"C": [30, 30]})
    append(space, "demand", sales(0, 0))
    append(space, "delivered", f"{START},A,x,18\n")
    networks = load(space)
    ingest(space)
    before = rows(space, LEDGER)
    assert [ledger(space, site, "delivered")[-2:] for site in "ABC"] == [[(18,), (0,)], [(0,), (0,)], [(30,), (30,)]]

    drafts = drafts_of(read_draft(space, exported), networks)
    assert [draft.told for draft in drafts] == [("Of north.",), ("Of north: coast.",)]
    stops = pd.DataFrame({"period": [1, 2, 3], "vehicle": 1, "trip": 1, "site_id": "B", "product": "y", "quantity": 7})
    north, coast = (edits.review(draft, stops, evaluate) for draft in drafts)
    driven = north.tables["deliveries"].query("committed")
    assert list(zip(driven["date"].dt.date, driven["quantity"], strict=True)) == [(START + n * DAY, 7) for n in (1, 2)]
    assert [notice.kind for notice in coast.notices] == [edits.OVER, edits.ABSENT]
    assert commit(space, exported)[0]
    assert rows(space, LEDGER) == before


def test_a_stock_that_is_assumed_from_the_capacity_is_not_stated_anew_when_that_changes(tmp_path):
    sites = "site_id,kind,x,y,capacity,holding_cost,shortage_cost\nD,depot,0,0,,,\nA,site,3,4,200,0.01,20\n"
    make_workspace(tmp_path, sites)
    with (tmp_path / "sirp.toml").open("a") as file:
        file.write("\n[sites]\nstock_share = 0.5\n")
    space = Workspace.open(tmp_path)
    plan(space, {"A": 70})
    append(space, "demand", f"{START},A,10\n")
    (tmp_path / "sites.csv").write_text(sites.replace("200", "180"))
    assert opens_with(space, plan(space)) == {"A": 100 + 70 - 10}


def released(folder, change):
    """The workspace that 809b8e9 left, with a change that is made before it is upgraded, and its stored ledger."""
    with tarfile.open(Path(__file__).parents[3] / "released/809b8e9/workspace.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    space = Workspace.open(folder / "workspace")
    with duckdb.connect(space.database) as connection:
        connection.execute(change)
        return space, connection.execute(LEDGER).fetchall()


def test_an_upgrade_leaves_the_stored_ledger_even_where_a_truck_did_not_report(tmp_path):
    warned = "UPDATE runs SET warnings = 'One.' || chr(10) || 'Two.'"
    space, stored = released(tmp_path, f"UPDATE deliveries SET vehicle = 1 WHERE site_id = 'B'; {warned}")
    ingest(space)
    assert rows(space, LEDGER) == stored
    assert drafts_of(read_draft(space, None), load(space))[0].told == ("One.", "Two.")


def test_an_upgrade_leaves_a_night_shifts_deliveries_on_their_date(tmp_path):
    space, _ = released(tmp_path, "DELETE FROM delivered; UPDATE deliveries SET arrival_time = date + INTERVAL 25 HOUR")
    restate_ledger(space)
    assert ledger(space, "A", "delivered")[-2:] == [(80,), (39,)]
