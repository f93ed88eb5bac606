"""The manual, as a reader follows it. All its queries and programs run in the workspace that the tutorial leaves."""

from contextlib import chdir
from pathlib import Path

import httpx
import pytest

from flows.login import login_of
from flows.serving.deployments import deployments
from sirp_ui.board import start_beside
from sirp_ui.cli import main
from sirp_ui.templates.fuel import write_fuel_demo
from tests.manual import PAGES, blocks, commands, examples
from tests.workspaces import one, rows
from warehouse.workspace import Workspace

pytestmark = pytest.mark.slow


def call(*arguments):
    with pytest.raises(SystemExit) as end:
        main(arguments)
    assert end.value.code == 0, arguments


def follow(steps, run=call):
    """In the current folder."""
    for block in steps:
        if block.action:
            with Path(block.file).open({"save": "w", "add": "a"}[block.action]) as file:
                file.write(block.text.replace("time_limit = 10", "work_limit = 0.1"))
        elif block.language == "sh":
            for arguments in commands(block.text):
                run(*arguments)


def open_the_board(space):
    """Gives the status of the answer to a request for the plan in force."""
    login = tuple(login_of(space.private).split(":"))
    with httpx.Client(base_url=start_beside(space, 0), auth=login, timeout=60, trust_env=False) as board:
        return board.get(f"/api/plans/{board.get('/api/plans').json()['in_force']}").status_code


@pytest.fixture(scope="module")
def space(prefect, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tutorial")

    def run(name, *arguments):
        if name == "board":
            assert open_the_board(Workspace.open(folder)) == 200
        elif name == "compare":
            call(name, one(Workspace.open(folder), "SELECT run_id FROM runs WHERE what_if"))
        elif name != "serve":  # test_serving.py starts the server
            call(name, *arguments)

    with chdir(folder):
        follow(blocks("tutorial.md"), run)
    return Workspace.open(folder)


def test_the_tutorial_leads_from_two_files_to_a_scheduled_plan(space):
    assert one(space, "SELECT start_date::TEXT FROM latest_runs") == "2025-03-18"
    assert rows(space, "SELECT DISTINCT to_site FROM dispatches") == [("B",)]
    assert rows(space, "SELECT found_on::TEXT, realised_fill_rate FROM latest_service_targets") == [("2025-03-17", 1)]
    assert one(space, "SELECT quantity FROM latest_opening_stock WHERE site_id = 'C'") == 40
    crons = {each.name: each.cron for each in deployments(space) if each.cron}
    assert crons == {"daily-plan": "0 5 * * *", "dispatch": "0 21 * * *"}


def test_every_query_runs_and_the_dashboard_has_answers(space):
    given = [arguments for page in PAGES for script in examples(page, "sh") for arguments in commands(script)]
    assert [rows(space, arguments[-1]) for arguments in given if arguments[0] == "query"]
    cost, ran_dry, *others = (rows(space, query) for query in examples("analysts.md", "sql"))
    assert not ran_dry
    assert all([cost, *others])


def test_the_programs_run(space, monkeypatch):
    monkeypatch.chdir(space.root)
    follow(blocks("model.md"))
    names = {}
    for program in examples("analysts.md", "python") + examples("python-api.md", "python"):
        exec(program, names)
    names["plans"].close()
    assert names["plan"].status == "optimal"
    assert one(space, "SELECT label FROM runs WHERE run_id = ?", names["run_id"]) == "Heatwave"


def test_the_manifest_is_read_as_shown(space, monkeypatch, tmp_path):
    monkeypatch.chdir(space.root)
    settings = Path("sirp.toml").read_text()
    Path("sirp.toml").write_text(f"{settings}\n[[publish]]\nurl = '{tmp_path}'\ntables = ['deliveries']\n")
    call("publish")
    Path("sirp.toml").write_text(settings)
    names = {}
    exec(examples("databases.md", "python")[0].replace("s3://plans/sirp", tmp_path.as_posix()), names)
    assert len(names["deliveries"]) == one(space, "SELECT count(*) FROM latest_deliveries") > 0


def test_the_fuel_tutorial_leads_through_a_breakdown(prefect, tmp_path, monkeypatch):
    def hurried(name, *arguments):
        call(name, *arguments, *(["--time-limit", "3"] if name in ("demo", "run") else []))

    def with_a_morning_order(folder, **options):
        """No tank needs a visit before noon, so without an order it is chance whether a search makes one."""
        write_fuel_demo(folder, **options)
        (folder / "morning.csv").write_text("date,site_id,product,quantity,until\n2025-03-03,S17,diesel,2000,11:00\n")
        settings = folder / "sirp.toml"
        settings.write_text(settings.read_text().replace("[data]", '[data]\norders = "morning.csv"'))

    monkeypatch.setattr("sirp_ui.templates.fuel.write_fuel_demo", with_a_morning_order)
    monkeypatch.chdir(tmp_path)
    follow([block for block in blocks("by-the-clock.md") if block.action or "fuel" in block.text], hurried)

    space = Workspace.open(tmp_path / "fuel")
    stops = "SELECT vehicle, site_id, arrival_time FROM deliveries WHERE arrival_time < '2025-03-03 12:00' AND"
    assert set(rows(space, f"{stops} committed")) == set(rows(space, f"{stops} NOT committed")) != set()
    later = "FROM deliveries WHERE committed AND arrival_time >= '2025-03-03 12:00'"
    assert rows(space, f"SELECT DISTINCT vehicle {later}") == [(1,)]
    assert one(space, f"SELECT sum(quantity) {later} AND site_id = 'S05' AND hour(arrival_time) >= 17") >= 3000
