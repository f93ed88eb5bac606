"""The commands, on workspaces that go by the clock."""

import datetime as dt

import pandas as pd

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
    space = make_workspace(tmp_path, FOUR, {"drivers": DRIVERS}, evaluation={"scenarios": 20})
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
    assert rows(space, "SELECT DISTINCT driver FROM duties JOIN runs USING (run_id) WHERE what_if") == [("Bo",)]
    with (tmp_path / "demand.csv").open("a") as file:
        file.writelines(f"{START},{site},10\n" for site in "ABCE")
    run("dispatch", "--date", START)
    run("backtest", "--periods", 3)
    assert one(space, "SELECT count(DISTINCT policy) FROM backtest_periods") > 1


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
