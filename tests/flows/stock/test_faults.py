"""Small workspaces whose stock went wrong."""

import datetime as dt
import shutil
from pathlib import Path

import pytest

from flows.dispatch import dispatch_flow
from flows.ledger import restate_ledger
from flows.planning import planning_flow
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network.fitting import fit
from tests.flows.stock.desk import dispatch, ledger, load, plan
from tests.workspaces import rows
from warehouse.workspace import Workspace

MONDAY = dt.date(2025, 3, 3)


@pytest.fixture
def fault(tmp_path):
    def copied(name):
        shutil.copytree(Path(__file__).parent / "faults" / name, tmp_path, dirs_exist_ok=True)
        return Workspace.open(tmp_path)

    return copied


def later(space):
    shutil.copytree(space.root / "later", space.root, dirs_exist_ok=True)


def test_a_delivery_that_did_not_fit_stays_at_the_depot(fault, caplog):
    space = fault("delivery-did-not-fit")
    plan(space, {"A": 70})
    later(space)
    dispatch(space, MONDAY)
    assert "60 of the deliveries to A cannot be made" in caplog.text
    assert plan(space, {})[1].quantity.tolist() == [490, 70]
    assert ledger(space, "A", "opening, delivered, refused, sold, closing")[-1] == (90, 10, 60, 30, 70)
    assert ledger(space, "D")[-1] == (500, 0, 0, 10, 0, 0, 490)


def test_only_what_was_delivered_counts_when_a_truck_broke_down(fault):
    space = fault("truck-broke-down")
    plan(space, {"A": 70, "B": 70, "C": 70})
    later(space)
    opening = plan(space, {})[1]
    assert (opening.quantity[1:].tolist(), opening.warnings) == ([35, 5, 5], ())


@pytest.mark.parametrize(
    ("name", "stock"),
    [
        ("only-tank-levels", [10, 10, 10]),
        ("count-of-a-month", [60, 60, 60]),
        ("counts-newest-first", [15, 10, 10]),
        ("demand-and-stock-in-one-file", [77, 77, 77]),
    ],
)
def test_opening_stock_is_the_last_count(fault, name, stock):
    (network,) = load(fault(name))
    opening = opening_stock(network, network.next_start)
    assert (opening.quantity[1:].tolist(), opening.estimated.any(), opening.warnings) == (stock, False, ())
    assert fit(network, network.next_start, 2).scenarios.mean == pytest.approx(20, rel=0.01)


def test_demand_from_levels_is_published_and_explains_every_reading(fault):
    space = fault("only-tank-levels")
    load(space)
    restate_ledger(space)
    assert rows(space, "SELECT quantity, from_levels, count(*) FROM demand_history GROUP BY ALL") == [(20, True, 81)]
    assert rows(space, "SELECT adjustment, count(*) FROM stock_ledger GROUP BY ALL") == [(0, 84)]


def test_a_site_that_fell_silent_is_named(fault):
    (network,) = load(fault("site-fell-silent"))
    (warning,) = fit(network, MONDAY, 2).warnings
    assert "C" in warning
    assert "2025-02-18" in warning


@pytest.mark.usefixtures("prefect")
def test_whole_units_are_transferred_whole_and_the_next_run_opens_with_them(fault):
    space = fault("part-of-a-unit-transferred")
    planning_flow(str(space.root))
    later(space)
    booked = dispatch_flow(str(space.root)).transfers
    assert booked["quantity"].sum() > 30
    planning_flow(str(space.root))
    every = "FROM dispatches UNION ALL BY NAME FROM transshipments UNION ALL BY NAME FROM opening_stock"
    assert rows(space, f"SELECT DISTINCT quantity % 1 FROM ({every})") == [(0,)]
    closing = rows(space, "SELECT site_id, closing FROM stock_ledger WHERE date = ? ORDER BY 1", MONDAY)
    assert rows(space, "SELECT site_id, quantity FROM latest_opening_stock ORDER BY 1") == closing
    assert ledger(space, "A", "sold, closing")[-1] == (131, 0)
