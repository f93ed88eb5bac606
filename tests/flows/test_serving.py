import datetime as dt
import json
import os
import re
import shutil
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright
from prefect import get_client

from benchmarks.routing_engines import free_port
from flows.planning import planning_flow
from flows.serving.schedules import STOPPED_BY_THE_RUNNER
from tests.workspaces import SIRP, hard_sites, is_alive, make_workspace, one, rows, solvers, wait_for
from warehouse.workspace import Workspace


@dataclass
class Served:
    space: Workspace
    process: psutil.Popen
    address: str
    api: httpx.Client
    login: str

    def post(self, path, body):
        # The server answers 503 while its database is busy, and its own clients try again too.
        while (response := self.api.post(path, json=body)).status_code == 503:
            time.sleep(0.5)
        return response.raise_for_status().json()

    def start(self, name, **parameters):
        deployment = self.api.get(f"/deployments/name/{name}").json()["id"]
        return self.post(f"/deployments/{deployment}/create_flow_run", {"parameters": parameters})["id"]

    def start_solving(self):
        run = self.start("plan/ad-hoc-plan", changes={"time_limit": 600})
        logs = {"logs": {"flow_run_id": {"any_": [run]}}}
        wait_for(lambda: "best plan" in self.api.post("/logs/filter", json=logs).text, pause=0.5)
        return run

    def wait_for_the_scheduler(self):
        wait_for(lambda: "auto-scheduled" in self.api.post("/flow_runs/filter").text, pause=0.5)

    def status(self, run):
        return rows(self.space, "SELECT status FROM runs WHERE prefect_run_id = ?", run)


@contextmanager
def serving(space, environment, *options):
    log = space.root / "serve.log"
    (space.root / "warehouse.py").write_text("raise SystemExit('The planner has a script of this name.')")
    # As the installed command does, with the current folder off the path.
    command = [SIRP[0], "-P", *SIRP[1:], "serve", "-C", space.root, *options]
    environment = {**environment, "PYTHONPATH": str(Path(__file__).parents[2])}
    with (
        log.open("w") as output,
        psutil.Popen(command, env=environment, cwd=space.root, stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        try:
            wait_for(lambda: "Ctrl-C" in log.read_text() or process.poll() is not None, 300)
            assert process.poll() is None, log.read_text()
            yield process
        finally:
            if process.poll() is None:
                process.terminate()


@pytest.fixture(scope="module")
def new_service(tmp_path_factory, own_server):
    """Makes a workspace with a plan scheduled for midnight in a zone where it is then not UTC's date.

    Gives a context manager that starts its `sirp serve`.
    """

    def make():
        zone = "Pacific/Kiritimati" if dt.datetime.now(dt.UTC).hour >= 11 else "Asia/Dhaka"
        schedule = {"timezone": zone, "daily": {"cron": "0 0 * * mon-sun", "horizon": 2}}
        solver = {"work_limit": None, "time_limit": 0.5}
        folder = tmp_path_factory.mktemp("served")
        space = make_workspace(folder, hard_sites(), fleet={"capacity": 400}, solver=solver, schedule=schedule)
        environment = own_server(space) | {"PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3"}
        return partial(started, space, environment)

    return make


@contextmanager
def started(space, environment):
    port = free_port()
    address = f"http://127.0.0.1:{port}"
    with serving(space, environment, "--port", str(port)) as process:
        login = re.search(r"Log in with (\S+)", (space.root / "serve.log").read_text())[1]
        with httpx.Client(base_url=f"{address}/api", auth=tuple(login.split(":")), timeout=60, trust_env=False) as api:
            yield Served(space, process, address, api, login)


@pytest.fixture(scope="module")
def served(new_service):
    """For the tests that leave it running."""
    with new_service()() as served:
        yield served


@pytest.mark.longest
def test_the_other_deployments_run_on_a_server_that_is_already_there(prefect, sirp, tmp_path):
    backtest = {"periods": 2, "policies": ["reorder_point"], "tuning_periods": 0}
    space = make_workspace(tmp_path, serve={"prefix": "athens"}, backtest=backtest)
    (tmp_path / "more.csv").write_text("date,site_id,quantity\n2023-12-31,007,77\n")
    asked = {"ingest": {"files": ["more.csv"]}, "dispatch": {"date": "2024-03-03"}, "backtest": {}}
    draft = planning_flow(str(tmp_path), what_if=True)
    assert sirp("export", draft, "-C", tmp_path, "--out", tmp_path / "out")[0] == 0
    pd.read_csv(tmp_path / "out/deliveries.csv", dtype=str).assign(quantity=7).to_csv(
        tmp_path / "edit.csv", index=False
    )
    asked["commit"] = {"file": "edit.csv"}
    with serving(space, os.environ) as process, get_client(sync_client=True) as client:
        assert process.children() == []
        runs = [
            client.create_flow_run_from_deployment(
                client.read_deployment_by_name(f"{name}/athens-{name}").id, parameters=parameters
            ).id
            for name, parameters in asked.items()
        ]
        wait_for(lambda: all(client.read_flow_run(run).state.is_final() for run in runs), 300, pause=0.5)
        assert [client.read_flow_run(run).state_name for run in runs] == ["Completed"] * len(asked)
    with get_client(sync_client=True) as client:
        assert not client.read_deployment_by_name("plan/athens-daily-plan").paused
    assert one(space, "SELECT quantity FROM demand_history WHERE date = '2023-12-31'") == 77
    assert rows(space, "SELECT DISTINCT date::TEXT FROM latest_dispatches") == [("2024-03-03",)]
    assert rows(space, "SELECT policy, periods FROM latest_backtests") == [("reorder_point", 2)]
    assert one(space, "SELECT based_on FROM latest_runs") == draft
    assert rows(space, "SELECT DISTINCT quantity FROM deliveries WHERE committed") == [(7,)]


def test_seven_deployments_are_served_on_loopback_behind_the_login(served):
    by_name = {each["name"]: each for each in served.api.post("/deployments/filter").json()}
    assert set(by_name) == {"daily-plan", "weekly-plan", "ad-hoc-plan", "commit", "ingest", "dispatch", "backtest"}
    assert by_name["weekly-plan"]["parameters"]["changes"] == {"horizon": 14, "commit": 7}
    assert served.api.post("/deployments/filter", auth=None).status_code == 401
    sockets = [each for child in served.process.children() for each in child.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_a_command_finds_the_login_which_only_the_owner_can_read(served):
    assert (served.space.private / "login").stat().st_mode & 0o077 == 0
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT")}
    command = [*SIRP, "run", "-C", served.space.root, "--what-if", "--label", "by hand"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600, check=False)
    assert done.returncode == 0, done.stderr
    run = one(served.space, "SELECT prefect_run_id FROM runs WHERE label = 'by hand'")
    assert served.api.get(f"/flow_runs/{run}").json()["state_type"] == "COMPLETED"


@pytest.mark.parametrize("changes", [{"vehicles": -1}, {"demand_uplift": 20}])
def test_the_form_refuses_an_impossible_value_at_once(served, changes):
    with pytest.raises(httpx.HTTPStatusError) as refusal:
        served.start("plan/ad-hoc-plan", changes=changes)
    assert next(iter(changes)) in refusal.value.response.text


@pytest.mark.longest
def test_a_what_if_is_started_from_the_form_and_committed(served):
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium).new_page(viewport={"width": 1300, "height": 1800})
        page.set_default_timeout(120_000)
        page.route(lambda url: not url.startswith(served.address), lambda route: route.abort())
        page.goto(served.address)
        page.locator("input[type=password]").fill(served.login)
        page.get_by_role("button", name="Login").click()
        page.wait_for_url("**/dashboard*")

        def submit(name, fields):
            deployment = served.api.get(f"/deployments/name/{name}").json()["id"]
            page.goto(f"{served.address}/deployments/deployment/{deployment}")
            page.get_by_role("button", name="Run", exact=True).click()
            page.get_by_text("Custom run").click()
            box = "xpath=following::*[self::input or self::textarea][1]"
            # The form makes up a name of its own first.
            expect(page.get_by_text("Run Name").locator(box)).not_to_be_empty(timeout=120_000)
            for about, text in fields.items():
                page.get_by_text(about).locator(box).fill(text)
            # The page's requests pass the route above only while this thread waits in Playwright.
            with page.expect_response("**/create_flow_run") as reply:
                page.get_by_role("button", name="Submit").click()
            return reply.value.json()["id"]

        what_if = {"Run Name": "Heatwave <b>", "Vehicles at each depot": "3", "0.1 plans for 10%": "0.25"}
        submit("plan/ad-hoc-plan", what_if)
        query = "SELECT run_id, prefect_run_id, settings FROM runs WHERE label = 'Heatwave <b>' AND what_if"
        ((run_id, flow_run, settings),) = wait_for(lambda: rows(served.space, query), pause=0.5)
        wait_for(lambda: served.api.get(f"/flow_runs/{flow_run}").json()["state_type"] == "COMPLETED", pause=0.5)
        page.goto(f"{served.address}/runs/flow-run/{flow_run}")
        expect(page.get_by_text("Heatwave <b>").first).to_be_visible(timeout=120_000)
        expect(page.get_by_text("Completed").first).to_be_visible(timeout=120_000)
        summary = {"artifacts": {"flow_run_id": {"any_": [flow_run]}, "type": {"any_": ["markdown"]}}}
        (artifact,) = served.api.post("/artifacts/filter", json=summary).json()
        page.goto(f"{served.address}/artifacts/artifact/{artifact['id']}")
        expect(page.get_by_role("cell", name=f"{run_id} (Heatwave <b>)")).to_be_visible(timeout=30_000)
        page.wait_for_function("document.querySelector('img[alt=\"Route map\"]').naturalWidth > 0")
        expect(page.get_by_text("fleet.vehicles is 3 in place of 2")).to_be_visible()
        for name in ("Report", "Board"):
            link = page.get_by_role("link", name=name, exact=True).last.get_attribute("href")
            assert httpx.get(link, auth=tuple(served.login.split(":")), trust_env=False).status_code == 200
        assert one(served.space, "SELECT bool_or(committed) FROM deliveries WHERE run_id = ?", run_id) is False
        assert rows(served.space, "FROM latest_runs WHERE run_id = ?", run_id) == []
        commit = submit("commit/commit", {"The run to commit": f"{served.address}/runs/flow-run/{flow_run}"})

    settings = json.loads(settings)
    assert (settings["fleet"]["vehicles"], settings["scenarios"]["uplift"]) == (3, 0.25)
    assert wait_for(lambda: served.status(commit), pause=0.5) == [("published",)]
    assert one(served.space, "SELECT based_on FROM latest_runs") == run_id


def test_a_run_cancelled_in_the_ui_stops_and_publishes_nothing(served):
    run = served.start_solving()
    served.post(f"/flow_runs/{run}/set_state", {"state": {"type": "CANCELLING", "name": "Cancelling"}})
    assert wait_for(lambda: served.status(run), pause=0.5) == [("cancelled",)]
    wait_for(lambda: served.api.get(f"/flow_runs/{run}").json()["state_type"] == "CANCELLED", pause=0.5)
    assert rows(served.space, "FROM deliveries JOIN runs USING (run_id) WHERE prefect_run_id = ?", run) == []


@pytest.mark.longest
def test_it_stops_cleanly_in_a_run_plans_today_after_a_week_off_and_notices_that_its_server_dies(new_service):
    start_service = new_service()
    with start_service() as served:
        space = served.space
        stopped = served.start_solving()
        served.wait_for_the_scheduler()
        children = served.process.children(recursive=True)
        assert solvers(served.process)
        served.process.terminate()
        assert served.process.wait(120) == 0
    assert not any(map(is_alive, children))
    assert served.status(stopped) == [("cancelled",)]
    assert "Traceback" not in (space.root / "serve.log").read_text()

    times = ("expected_start_time", "next_scheduled_start_time")
    with closing(sqlite3.connect(space.private / "prefect" / "prefect.db")) as history, history:
        earlier = ", ".join(f"{name} = datetime({name}, '-7 days') || '.000000'" for name in times)
        missed = [run for (run,) in history.execute(f"UPDATE flow_run SET {earlier} WHERE auto_scheduled RETURNING id")]
    assert len(missed) == 3

    with start_service() as served:
        assert served.api.get(f"/flow_runs/{stopped}").json()["state"]["message"] == STOPPED_BY_THE_RUNNER
        query = "SELECT start_date, prefect_run_id FROM latest_runs WHERE horizon = 2"
        ((start, run),) = wait_for(lambda: rows(space, query), pause=0.5)
        due = dt.datetime.fromisoformat(served.api.get(f"/flow_runs/{run}").json()["expected_start_time"])
        assert start == dt.datetime.now(ZoneInfo(space.settings.schedule.timezone)).date() != due.date()
        assert {served.api.get(f"/flow_runs/{run}").json()["state_type"] for run in missed} == {"CANCELLED"}

        children = served.process.children(recursive=True)
        next(child for child in children if "run_server" in " ".join(child.cmdline())).kill()
        assert served.process.wait(60) == 1
    wait_for(lambda: not any(map(is_alive, children)))
    assert "has died, so `sirp serve` stops" in (space.root / "serve.log").read_text()
