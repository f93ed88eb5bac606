"""The commands, on workspaces that go by the clock."""

import datetime as dt

import pandas as pd
import pytest

from flows.planning import planning_flow
from tests.sirp_core.planning.clock.test_real_days import COLUMNS, DRIVERS, FOUR, at, stops
from tests.workspaces import START, make_workspace, one, rows


def succeeding(sirp, folder):
    def run(command, *arguments):
        status, printed = sirp(command, "-C", folder, *arguments)
        assert status == 0, printed
        return printed

    return run


def test_a_day_is_planned_exported_edited_compared_dispatched_and_replayed(prefect, sirp, tmp_path):
    space = make_workspace(
        tmp_path, FOUR, {"drivers": DRIVERS}, evaluation={"scenarios": 20}, backtest={"tuning_periods": 0}
    )
    run = succeeding(sirp, tmp_path)
    run("run")
    first = one(space, "SELECT run_id FROM latest_runs")
    run("export", "--out", tmp_path / "out")
    assert sirp("evaluate", tmp_path / "out/instance.json", tmp_path / "out/plan.json")[0] == 0

    sheet = pd.read_csv(tmp_path / "out/deliveries.csv")
    sheet.loc[0, "quantity"] -= 1
    sheet.to_csv(tmp_path / "out/deliveries.csv", index=False)
    before = sum(stop[2] for stop in stops(space))
    run("commit", "--file", tmp_path / "out/deliveries.csv")
    assert sum(stop[2] for stop in stops(space)) == before - 1
    run("compare", first)

    run("run", "--what-if", "--without", "Ann")
    today = "SELECT DISTINCT driver FROM duties JOIN runs USING (run_id) WHERE what_if AND date = start_date"
    assert rows(space, today) == [("Bo",)]
    with (tmp_path / "demand.csv").open("a") as file:
        file.writelines(f"{START},{site},10\n" for site in "ABCE")
    run("dispatch", "--date", START)
    run("backtest", "--periods", 3)
    assert one(space, "SELECT count(DISTINCT policy) FROM backtest_periods") > 1


@pytest.mark.longest
def test_the_form_replans_one_region_of_two_under_a_service_target(prefect, tmp_path):
    sites = [f"{COLUMNS},region"]
    for region in "NS":
        sites += [f"D{region},depot,0,0,,,,,{region}", f"Y{region},yard,5,0,,,,,{region}"]
        sites += [f"{region}{x},site,{x},0,60,7,0.01,,{region}" for x in (-40, 40)]
    sections = {"plan": {"fill_rate": 0.98}, "schedule": {"timezone": "Europe/Berlin"}}
    space = make_workspace(tmp_path, "\n".join(sites), **sections)
    planning_flow(str(tmp_path))
    south = stops(space, "region = 'S'")

    planning_flow(str(tmp_path), at=at("00:00").replace(tzinfo=dt.UTC), without=["N:1"])
    assert one(space, "SELECT planned_from FROM latest_runs") == at("01:00")
    assert stops(space, "region = 'S'") == south
    assert not stops(space, f"region = 'N' AND vehicle = 1 AND arrival_time >= '{at('01:00')}'")
    assert "N: Vehicle 1 is left out" in one(space, "SELECT warnings FROM latest_runs")


def test_a_trip_that_comes_to_a_site_twice_survives_the_edit_of_another(prefect, sirp, tmp_path):
    sites = f"{COLUMNS}\nD,depot,0,0,,,,\nA,site,40,0,60,40,0.01,50\nB,site,-40,0,60,40,0.01,50\n"
    sites += "C,site,45,0,60,40,0.01,50\n"
    windows = ["A,5,10:00,10:10", "C,5,10:30,10:40", "A,5,11:00,11:10", "B,5,10:30,10:40"]
    orders = "date,site_id,quantity,from,until\n" + "".join(f"{START},{window}\n" for window in windows)
    space = make_workspace(tmp_path, sites, {"orders": orders})
    run = succeeding(sirp, tmp_path)
    run("run")
    before = stops(space, "site_id = 'A'")
    assert len(before) > one(space, "SELECT count(DISTINCT vehicle) FROM deliveries WHERE committed AND site_id = 'A'")
    run("export", "--out", tmp_path / "out")
    sheet = pd.read_csv(tmp_path / "out/deliveries.csv")
    sheet.loc[sheet["site_id"] == "B", "quantity"] += 1
    sheet.to_csv(tmp_path / "out/deliveries.csv", index=False)
    assert "The edit" in run("commit", "--file", tmp_path / "out/deliveries.csv")
    assert stops(space, "site_id = 'A'") == before
