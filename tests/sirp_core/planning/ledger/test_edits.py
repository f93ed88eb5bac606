"""A sheet against its run, and against what has happened since the export."""

import datetime as dt
from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

from schemas.errors import InputError
from sirp_core import Scenarios, evaluate
from sirp_core.planning import edits
from sirp_core.planning.drafts import drafts_of
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.periods import DAY
from sirp_ui.sheets import write_exports
from sirp_ui.sheets.edits import EditedSheet, located
from tests.sirp_core.planning.ledger.desk import commit, ingest, load, plan, stops_of
from tests.workspaces import START, make_workspace, rows
from warehouse.runs.recording import record_plan
from warehouse.runs.stored import read_draft

pytestmark = pytest.mark.slow
SITES = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost
D,depot,0,0,,,,
007,site,3,4,60,4,0.05,20
B,site,6,8,60,6,0.05,20
C,site,-5,12,60,5,0.05,20
"""
PLANNED = {"007": 20, "B": 20}


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """The workspace, the run's tables and its network. The exports are in the workspace's folder."""
    space = make_workspace(tmp_path_factory.mktemp("edits"), SITES, plan={"lot_size": None})
    source = read_draft(space, plan(space, PLANNED))
    write_exports(source, space.root)
    return space, source, *load(space)


def reviewed(exported, stops, **frames):
    _, source, network = exported
    frames = {name: rows.reindex(columns=getattr(network.records, name).columns) for name, rows in frames.items()}
    (draft,) = drafts_of(source, [replace(network, records=replace(network.records, **frames))])
    return edits.review(draft, stops, evaluate)


def trucks_in(review):
    deliveries = review.tables["deliveries"].sort_values(["vehicle", "stop_number"])
    return [list(zip(stops["site_id"], stops["quantity"], strict=True)) for _, stops in deliveries.groupby("vehicle")]


def after_another_run(exported, trucks, is_edit=True):
    """The records once a newer run has committed these trucks."""
    records = exported[2].records
    first = records.runs.iloc[0]
    newer = {"run_id": "newer", "based_on": first.run_id if is_edit else None, "finished_at": first.finished_at + DAY}
    stops = stops_of(trucks)[["vehicle", "site_id", "quantity"]].assign(stop_number=lambda rows: rows.index + 1)
    return {
        "runs": pd.concat([records.runs, pd.DataFrame([newer])]),
        "commitments": records.commitments.assign(run_id="newer"),
        "deliveries": records.deliveries.iloc[[0] * len(stops)].reset_index(drop=True).assign(**stops),
    }


@pytest.mark.parametrize(
    ("theirs", "mine", "joined", "kinds"),
    [
        ([{"B": 20}], [{"007": 20, "B": 25}], [{"B": 25}], [edits.MERGED]),
        ([{"B": 20, "007": 20}], [{"007": 25, "B": 20}], [{"B": 20, "007": 25}], [edits.MERGED]),
        ([{"B": 20}, {"007": 20}], [{"007": 20, "B": 25}], [{"B": 25}, {"007": 20}], [edits.MERGED]),
        ([PLANNED | {"C": 9}], [{"007": 25}], [{"007": 25, "C": 9}], [edits.MERGED]),
        ([{"007": 33, "B": 20}], [{"007": 35, "B": 20}], [{"007": 35, "B": 20}], [edits.REPLACED]),
        ([{"007": 33, "B": 20}], [{"007": 33, "B": 9}], [{"007": 33, "B": 9}], []),
    ],
)
def test_a_second_edit_keeps_what_the_first_changed(exported, theirs, mine, joined, kinds):
    review = reviewed(exported, stops_of(mine), **after_another_run(exported, theirs))
    assert trucks_in(review) == [list(truck.items()) for truck in joined]
    assert [notice.kind for notice in review.notices] == kinds


@pytest.mark.parametrize(
    ("theirs", "mine", "is_edit"),
    [
        ([{"B": 20}, {"007": 20}], [{"007": 25, "B": 20}], True),
        ([{"B": 20, "007": 20}], [PLANNED | {"C": 9}], True),
        ([{"007": 33, "B": 20}], [{"007": 20, "B": 25}], False),
    ],
)
def test_an_edit_that_clashes_with_another_or_would_undo_a_new_plan_is_refused(exported, theirs, mine, is_edit):
    review = reviewed(exported, stops_of(mine), **after_another_run(exported, theirs, is_edit))
    assert ([notice.kind for notice in review.notices], review.tables) == ([edits.OUTDATED], {})


def test_going_back_to_an_older_run_names_the_one_that_it_undoes(exported):
    review = reviewed(exported, None, **after_another_run(exported, [{"007": 33, "B": 20}], is_edit=False))
    assert trucks_in(review) == [list(PLANNED.items())]
    assert "undoes the newer run newer at 007" in str(*review.notices)


def test_an_unchanged_plan_is_held_against_todays_counts_orders_and_closures(exported):
    today = {"date": [pd.Timestamp(START)], "product": None}
    review = reviewed(
        exported,
        None,
        stock=pd.DataFrame(today | {"site_id": "007", "quantity": 9.0, "minute": 300.0}),
        orders=pd.DataFrame(today | {"site_id": "C", "quantity": 5.0}),
        visits=pd.DataFrame(today | {"site_id": "B", "rule": "closed"}),
    )
    assert [(notice.kind, notice.subject.site) for notice in review.notices] == [
        (edits.STOCK_MOVED, "007"),
        (edits.ORDER_UNMET, "C"),
        (edits.NOW_CLOSED, "B"),
    ]
    assert "007 was planned with 4, and opens with 9" in str(review.notices[0])


def read(exported, path):
    sheet = EditedSheet.read(path)
    sheet.exported_from(None)
    return sheet.stops([START], {"007", "B", "C"}, (), exported[0].settings.reading)


def edited_csv(exported, folder, column, value):
    sheet = pd.read_csv(exported[0].root / "deliveries.csv", dtype=str, keep_default_na=False)
    sheet.loc[0, column] = value
    sheet.to_csv(folder / "edit.csv", index=False)
    return folder / "edit.csv"


def test_in_a_workbook_a_stop_set_to_zero_is_dropped_and_one_that_will_not_fit_is_named(exported, tmp_path):
    book = openpyxl.load_workbook(exported[0].root / "drivers.xlsx")
    cells = [list(row) for row in book[str(START)].iter_rows()]
    column = next(i for row in cells for i, cell in enumerate(row) if str(cell.value).lower() == "quantity")
    for row in cells:
        for site, quantity in (("007", 0), ("B", 58)):
            if site in [cell.value for cell in row]:
                row[column].value = quantity
    book.save(tmp_path / "drivers.xlsx")
    review = reviewed(exported, read(exported, tmp_path / "drivers.xlsx"))
    assert trucks_in(review) == [[("B", 58)]]
    assert "only 54 can be left" in str(*review.notices)


def test_a_broken_rule_is_named_by_its_date_and_rows(exported, tmp_path):
    stops = read(exported, edited_csv(exported, tmp_path, "quantity", "500"))
    review = reviewed(exported, stops)
    assert not review.tables
    assert located(*review.notices, stops, [START]).startswith(f"edit.csv, lines 2-3: {START}, vehicle 1: carries")


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ("quantity", "lots", "edit.csv, line 2: quantity 'lots' is not a quantity"),
        ("site_id", "D", "line 2: site_id 'D' is not a site"),
        ("date", str(START + dt.timedelta(3)), "is not a date of the plan"),
        ("run_id", "other", "several runs"),
    ],
)
def test_a_cell_that_cannot_be_read_is_named(exported, tmp_path, column, value, expected):
    with pytest.raises(InputError, match=expected):
        read(exported, edited_csv(exported, tmp_path, column, value))


def test_a_look_ahead_may_run_short(exported):
    _, source, network = exported
    (draft,) = drafts_of(source, [network])
    demand = np.zeros((1, 3, 2, 1))
    demand[0, 0, 1] = 20
    instance = build_instance(network, START, Scenarios(demand, np.ones(1)), draft.instance.opening_stock)
    sites = replace(instance.sites, shortage_cost=np.full((3, 1), np.inf))
    instance = replace(instance, sites=sites, transshipment=None)
    review = edits.review(replace(draft, instance=instance), stops_of([{"007": 12}]), evaluate)
    assert trucks_in(review) == [[("007", 12)]]
    assert {notice.kind for notice in review.notices} == {edits.LOOK_AHEAD}


def test_a_commit_in_the_middle_of_a_week_leaves_the_days_that_are_over(tmp_path):
    space = make_workspace(tmp_path, SITES, plan={"commit": 2})
    week = plan(space, {"B": 20})
    other = plan(space, {"B": 9}, what_if=True)
    with (tmp_path / "demand.csv").open("a") as file:
        file.write(f"{START},B,10\n")
    run_id, notices = commit(space, other)
    assert [notice.kind for notice in notices] == [edits.OVER]
    driven = rows(space, "SELECT run_id, date, quantity FROM deliveries WHERE committed ORDER BY date")
    assert driven == [(week, START, 20), (run_id, START + DAY, 9)]


def test_a_commit_that_another_overtook_and_a_plan_that_is_published_late_rewrite_nothing(tmp_path):
    space = make_workspace(tmp_path, SITES)
    tables = read_draft(space, plan(space, {"B": 20}))
    first = tables["runs"]["run_id"][0]
    dates = pd.DataFrame({"region": ["default"], "date": START, "last_date": START})
    late = {name: rows.assign(run_id="late") for name, rows in (tables | {"commitments": dates}).items()}
    with pytest.raises(InputError, match="published meanwhile"):
        record_plan(space, late | {"runs": late["runs"].assign(based_on=first)})
    with (tmp_path / "demand.csv").open("a") as file:
        file.write(f"{START},B,10\n")
    ingest(space)
    record_plan(space, late, replace_newer=True)
    assert rows(space, "SELECT run_id FROM deliveries WHERE committed") == [(first,)]


def test_each_product_is_edited_and_held_to_its_order_less_what_had_arrived(tmp_path):
    def table(day, *lines):
        return "date,site_id,product,quantity\n" + "".join(f"{day},{line}\n" for line in lines)

    files = {
        "demand": table(START - DAY, "B,x,5", "B,y,5"),
        "site_products": "site_id,product,stock\nB,x,2\nB,y,3\n",
        "delivered": table(START, "B,y,10"),
    }
    space = make_workspace(tmp_path, SITES.partition("007")[0] + "B,site,6,8,60,6,0.05,20\n", files)
    source = read_draft(space, plan(space, {"B": [8, 9]}))
    orders = pd.DataFrame({"date": pd.Timestamp(START), "site_id": "B", "product": ["x", "y"], "quantity": 15.0})
    stops = pd.concat([stops_of([{"B": 7}]).assign(product="x"), stops_of([{"B": 9}]).assign(product="y")])
    review = reviewed((space, source, *load(space)), stops, orders=orders)
    assert review.tables["deliveries"][["product", "quantity"]].to_numpy().tolist() == [["x", 7], ["y", 9]]
    assert [(notice.kind, notice.subject.product) for notice in review.notices] == [(edits.ORDER_UNMET, "x")]


def test_an_edit_that_puts_a_vehicle_in_two_places_is_refused(tmp_path):
    sites = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost,hours
D,depot,0,0,,,,,
A,site,200,0,60,4,0.05,20,22:00-23:00
B,site,-200,0,60,4,0.05,20,04:00-05:00
"""
    space = make_workspace(tmp_path, sites, plan={"commit": 2}, fleet={"max_route_minutes": 600})
    exported = space, read_draft(space, plan(space, {"A": 20})), *load(space)
    review = reviewed(exported, pd.concat([stops_of([{"A": 20}]), stops_of([{"B": 20}]).assign(period=2)]))
    assert not review.tables
    assert [(notice.kind.code, notice.subject.period) for notice in review.notices] == [("not_back", 2)]
