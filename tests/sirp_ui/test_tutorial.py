import re
import shlex
import subprocess
from pathlib import Path

import pytest

from flows.serving.deployments import deployments
from tests.workspaces import one, rows
from warehouse.workspace import Workspace


def blocks(page):
    return re.findall("```sh\n(.*?)```", (Path(__file__).parents[2] / "docs" / page).read_text(), re.DOTALL)


@pytest.mark.slow
def test_the_tutorial_leads_from_two_files_to_a_scheduled_plan(prefect, sirp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    *steps, last = blocks("tutorial.md")
    for block in steps:
        if not block.startswith("sirp "):
            subprocess.run(["sh", "-ec", block.replace("time_limit = 10", "work_limit = 0.1")], check=True)
            continue
        for line in block.splitlines():
            if "RUN_ID" in line:
                line = line.replace("RUN_ID", one(Workspace.open(tmp_path), "SELECT run_id FROM runs WHERE what_if"))
            status, printed = sirp(*shlex.split(line)[1:])
            assert status == 0, f"{line}\n{printed}"

    space = Workspace.open(tmp_path)
    assert one(space, "SELECT start_date::TEXT FROM latest_runs") == "2025-03-18"
    assert rows(space, "SELECT DISTINCT to_site FROM dispatches") == [("B",)]
    assert rows(space, "SELECT found_on::TEXT, realised_fill_rate FROM latest_service_targets") == [("2025-03-17", 1)]
    assert one(space, "SELECT quantity FROM latest_opening_stock WHERE site_id = 'C'") == 40
    # test_serving.py starts the server itself.
    assert last == "sirp serve\n"
    crons = {each.name: each.cron for each in deployments(space) if each.cron}
    assert crons == {"daily-plan": "0 5 * * *", "dispatch": "0 21 * * *"}


@pytest.mark.slow
def test_the_fuel_tutorial_leads_through_a_breakdown(prefect, sirp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for block in blocks("tutorial-fuel.md"):
        if not block.startswith("sirp "):
            subprocess.run(["sh", "-ec", block], check=True)
            continue
        for line in block.splitlines():
            hurry = ["--time-limit", 3] if line.startswith(("sirp demo", "sirp run")) else []
            status, printed = sirp(*shlex.split(line)[1:], *hurry)
            assert status == 0, f"{line}\n{printed}"

    space = Workspace.open(tmp_path / "fuel")
    stops = "SELECT vehicle, site_id, arrival_time FROM deliveries WHERE arrival_time < '2025-03-03 12:00' AND"
    assert set(rows(space, f"{stops} committed")) == set(rows(space, f"{stops} NOT committed")) != set()
    later = "FROM deliveries WHERE committed AND arrival_time >= '2025-03-03 12:00'"
    assert rows(space, f"SELECT DISTINCT vehicle {later}") == [(1,)]
    assert one(space, f"SELECT sum(quantity) {later} AND site_id = 'S05' AND hour(arrival_time) >= 17") >= 3000
