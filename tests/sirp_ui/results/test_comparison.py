import pandas as pd
import pytest

from benchmarks.report import START
from sirp_ui.results.comparison import compare_runs
from sirp_ui.results.run_tables import RunTables


@pytest.fixture
def tables(small_run):
    return small_run


def run_with(tables, *stops, start=0):
    """Each stop is (day, vehicle, site, quantity)."""
    rows = pd.DataFrame(stops, columns=["date", "vehicle", "site_id", "quantity"])
    rows["date"] = START + pd.to_timedelta(rows["date"], unit="D")
    rows["stop_number"] = rows.groupby(["date", "vehicle"]).cumcount() + 1
    trips = rows[["date", "vehicle"]].drop_duplicates()
    filled = {
        name: own.merge(tables[name].head(1).drop(columns=list(own)), how="cross")
        for name, own in {"deliveries": rows, "routes": trips}.items()
    }
    return RunTables(tables | filled | {"runs": tables["runs"].assign(start_date=START + pd.Timedelta(days=start))})


def changes(before, after):
    return [(kind, site) for kind, site, *_ in compare_runs(after, before).changes]


def test_stops_are_added_moved_dropped_or_resized(tables):
    before = run_with(tables, (0, 1, "A", 5), (0, 1, "B", 5), (0, 1, "C", 5), (1, 1, "D", 5), (3, 1, "D", 5))
    after = run_with(tables, (0, 1, "A", 6), (0, 2, "B", 5), (0, 1, "E", 5), (2, 1, "D", 5), (1, 1, "D", 5))
    expected = [("resized", "A"), ("moved", "B"), ("dropped", "C"), ("added", "E"), ("moved", "D")]
    assert changes(before, after) == expected
    assert compare_runs(after, before).tally == "1 added, 2 moved, 1 dropped, 1 resized, 1 unchanged"


def test_vehicles_that_swap_numbers_move_nothing(tables):
    before = run_with(tables, (0, 1, "A", 5), (0, 1, "B", 5), (0, 2, "C", 5))
    assert changes(before, run_with(tables, (0, 2, "B", 5), (0, 2, "A", 5), (0, 1, "C", 5))) == []


def test_a_stop_that_goes_from_the_truck_to_the_van_has_moved(tables):
    truck, van = run_with(tables, (0, 1, "A", 5)), run_with(tables, (0, 2, "A", 4))
    for run, kind in ((truck, "truck"), (van, "van")):
        run.routes["vehicle_type"] = kind
    assert changes(truck, van) == [("moved", "A")]


def test_only_dates_that_both_plan_are_compared(tables):
    before = run_with(tables, (0, 1, "A", 5), (1, 1, "B", 5))
    comparison = compare_runs(run_with(tables, (1, 1, "B", 5), (7, 1, "C", 5), start=1), before)
    assert (comparison.changes, comparison.tally.endswith(" 1 unchanged")) == ([], True)
    assert "the 6 days that both plan" in comparison.notes[0]
    assert "no period in common" in compare_runs(run_with(tables, (9, 1, "B", 5), start=9), before).notes[0]


def test_a_change_of_cost_shows_in_any_unit_of_money(tables):
    before, after = (
        RunTables(tables | {"runs": tables["runs"].assign(expected_cost=cost)}) for cost in (0.002, 0.0015)
    )
    figures = {name: rest for name, *rest in compare_runs(after, before).figures}
    assert figures["Expected cost"] == ["0.00200", "0.00150", "-0.00050 (-25.0%)"]
    assert figures["Routes"] == ["7", "7", ""]
