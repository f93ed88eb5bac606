import datetime as dt
import json
import shutil

import pandas as pd
import pytest
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter

import sirp_core
from flows.planning import Changes, planning_flow
from flows.tasks import load_networks
from schemas.outputs import PLAN_TABLES
from sirp_core.planning.periods import DAY
from tests.workspaces import SITES, START, make_workspace, metrics, one, rows, wait_for
from warehouse.runs.recording import record_dispatch
from warehouse.workspace import Workspace

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect")]


@pytest.fixture(scope="module")
def first_run(prefect, tmp_path_factory):
    space = make_workspace(
        tmp_path_factory.mktemp("planned"),
        sites=SITES.replace("D,depot,0,0,,,,", "D,depot,0,0,,900,0,"),
        fleet={"speed_kmh": 30, "service_minutes": 10, "departure": "06:30"},
        evaluation={"scenarios": 20},
    )
    planning_flow(str(space.root))
    return space


@pytest.fixture
def planned(first_run, tmp_path):
    return Workspace.open(shutil.copytree(first_run.root, tmp_path / "copy"))


def opening(space):
    return dict(rows(space, "SELECT site_id, quantity FROM latest_opening_stock"))


def test_a_plan_of_one_day_provides_for_the_day_off_after_it(tmp_path):
    space = make_workspace(tmp_path, plan={"horizon": 1}, fleet={"days_off": ["tuesday"]})
    planning_flow(str(space.root))
    assert one(space, "SELECT horizon FROM runs") == 2
    assert "covers 2 periods, not the horizon of 1" in one(space, "SELECT warnings FROM runs")
    assert one(space, "SELECT min(expected_stock) FROM stock_projection WHERE date = ?", START) >= 5


def test_a_look_ahead_that_nobody_asked_for_gives_way(tmp_path):
    sites = SITES.replace("D,depot,0,0,,,,", "D,depot,0,0,,260,0,").replace(",20\n", ",\n")
    space = make_workspace(tmp_path, sites, plan={"horizon": None, "commit": 7})
    planning_flow(str(space.root))
    assert rows(space, "SELECT status, horizon FROM runs") == [("published", 7)]
    assert "No plan was found for 14 periods" in one(space, "SELECT warnings FROM runs")


def test_the_tables_agree_with_each_other(first_run):
    space, figures = first_run, metrics(first_run)
    assert rows(space, "SELECT status, start_date, horizon FROM runs") == [("published", START, 3)]
    assert one(space, "SELECT sum(cost) FROM routes") == pytest.approx(figures["travel_cost"] + figures["fixed_cost"])
    moved = one(space, "SELECT coalesce(sum(probability * cost), 0) FROM transshipments")
    held = one(space, "SELECT 0.05 * sum(expected_stock) FROM stock_projection")
    lost = one(space, "SELECT 20 * sum(expected_lost) FROM stock_projection")
    total = one(space, "SELECT sum(cost) FROM routes") + moved + held + lost
    assert one(space, "SELECT expected_cost FROM runs") == pytest.approx(total)
    assert one(space, "SELECT sum(load) FROM routes") == one(space, "SELECT sum(quantity) FROM deliveries")
    assert rows(space, "SELECT DISTINCT date FROM deliveries WHERE committed") == [(START,)]
    assert one(space, "SELECT sum(probability) FROM scenario_demand") == pytest.approx(9)
    assert figures["out_of_sample_cost_low"] <= figures["out_of_sample_cost"] <= figures["out_of_sample_cost_high"]
    assert {"forecast_wape", "seconds_ingest", "seconds_solve", "nodes", "optimality_cuts"} <= figures.keys()
    assert (figures["attempts"], figures["refused_plans"]) == (1, 0)
    assert one(space, "SELECT min(upper_bound) FROM solver_progress") == pytest.approx(total)
    assert len(list(space.reports.glob("*.html"))) == 1
    assert list((space.private / "runs").iterdir()) == []


def test_arrival_times_count_from_the_departure(first_run):
    query = "SELECT site_id, arrival_time FROM deliveries WHERE stop_number = 1 AND committed"
    site, arrival = rows(first_run, query)[0]
    minutes = {"007": 10, "7": 20, "<b>*x*": 26}[site]
    assert arrival == dt.datetime(2024, 3, 4, 6, 30) + dt.timedelta(minutes=minutes)


def test_each_step_is_a_task_and_the_summary_an_artifact(first_run):
    this = FlowRunFilter(id={"any_": [one(first_run, "SELECT prefect_run_id FROM runs")]})
    steps = {"Ingest", "Validate inputs", "Fit scenarios", "Solve", "Check the plan", "Validate tables", "Publish"}
    with get_client(sync_client=True) as client:
        wait_for(lambda: steps <= {run.name.split("-")[0] for run in client.read_task_runs(flow_run_filter=this)})
        artifacts = {artifact.type: artifact.data for artifact in client.read_artifacts(flow_run_filter=this)}
    assert artifacts["progress"] == 100
    assert all(part in artifacts["markdown"] for part in ("Expected cost", "![Route map](data:image/", "Data issues"))


def test_the_export_is_the_exact_instance_and_plan(first_run, sirp, tmp_path):
    assert sirp("export", "-C", first_run.root, "--out", tmp_path)[0] == 0
    instance, plan = sirp_core.read_instance(tmp_path / "instance.json"), sirp_core.read_plan(tmp_path / "plan.json")
    cost = sirp_core.evaluate(instance, plan.routes).costs.total
    assert cost == pytest.approx(one(first_run, "SELECT expected_cost FROM runs"))
    assert (tmp_path / "drivers.xlsx").exists()


def test_tomorrow_starts_from_what_was_delivered_moved_and_sold(planned):
    earlier = one(planned, "SELECT count(*) FROM routes")
    cost = one(planned, "SELECT expected_cost FROM runs")
    planning_flow(str(planned.root))  # planning the date again must not count its deliveries twice
    assert metrics(planned)["starting_routes"] == earlier
    assert one(planned, "SELECT expected_cost FROM latest_runs") <= cost + 1e-6
    driven = dict(rows(planned, "SELECT site_id, quantity FROM deliveries WHERE committed"))
    assert driven == dict(rows(planned, "SELECT site_id, quantity FROM latest_deliveries WHERE date = ?", START))
    moved = {"region": "default", "from_site": "<b>*x*", "to_site": "7", "quantity": 2.0, "cost": 1.0}
    record_dispatch(planned, START, pd.DataFrame([moved]))
    with (planned.root / "demand.csv").open("a") as file:
        file.write(f"{START},007,3\n{START},7,5\n{START},<b>*x*,7\n")

    planning_flow(str(planned.root))
    before = {"007": 4 - 3, "7": 6 + 2 - 5, "<b>*x*": 30 - 2 - 7}
    expected = {site: stock + driven.get(site, 0) for site, stock in before.items()}
    assert opening(planned) == expected | {"D": 900 - sum(driven.values())}
    assert rows(planned, "SELECT DISTINCT date, estimated FROM latest_opening_stock") == [(START + DAY, True)]
    assert "estimated" not in (one(planned, "SELECT warnings FROM latest_runs") or "")


def test_a_what_if_has_its_own_rows_and_replaces_nothing(planned):
    looks = [
        "FROM deliveries WHERE committed ORDER BY ALL",
        *(f"FROM latest_{name}" for name in ("runs", *PLAN_TABLES)),
    ]
    before = [rows(planned, look) for look in looks]
    run_id = planning_flow(str(planned.root), "rush", True, changes=Changes(demand_uplift=1, vehicles=1))
    assert [rows(planned, look) for look in looks] == before
    ((label, settings),) = rows(planned, "SELECT label, settings FROM runs WHERE what_if AND run_id = ?", run_id)
    assert (label, json.loads(settings)["fleet"]["vehicles"]) == ("rush", 1)
    base, raised = rows(planned, "SELECT sum(expected_demand) FROM stock_projection GROUP BY run_id ORDER BY 1")
    assert raised[0] == pytest.approx(2 * base[0])


def test_the_value_of_planning_is_published_on_request(planned, sirp):
    status, printed = sirp("run", "-C", planned.root, "--value-of-planning")
    assert (status, "Value of transshipment" in printed) == (0, True)
    figures = metrics(planned)
    slack = 0.002 * figures["expected_cost"]
    for name in ("value_of_stochastic_solution", "value_of_transshipment"):
        assert figures[f"{name}_proven"] == 1
        assert figures[name] >= -slack


def test_a_weekly_run_commits_seven_days_and_leaves_stock_for_the_eighth(tmp_path):
    space = make_workspace(tmp_path, plan={"horizon": None})
    planning_flow(str(tmp_path), changes=Changes(commit=7))
    assert one(space, "SELECT horizon FROM runs") == 14
    assert rows(space, "FROM deliveries WHERE committed != (date < ?)", START + 7 * DAY) == []
    assert one(space, "SELECT max(date) FROM stock_projection") == START + 13 * DAY
    assert one(space, "SELECT count(*) FROM deliveries WHERE NOT committed") > 0
    (network,) = load_networks.fn(space)
    later, told = rows(space, "SELECT date, list(site_id) FROM deliveries WHERE date > ? GROUP BY 1", START)[0]
    assert {stop.site for route in network.routes_announced(later) for stop in route.stops} == set(told)
    assert network.routes_announced(START) == ()


def test_no_plan_is_status_3_with_its_cause_and_is_not_retried(planned, sirp, caplog):
    make_workspace(planned.root, SITES.replace(",20\n", ",\n"), transshipment={"enabled": False})
    status, printed = sirp("run", "-C", planned.root, "--vehicles", 0)
    assert (status, printed.count("Solving")) == (3, 1)
    assert "'007'" in one(planned, "SELECT error FROM runs WHERE status = 'failed'")
    assert one(planned, "SELECT status FROM latest_runs") == "published"


def test_bad_input_is_status_2_and_a_failed_run(planned, sirp):
    status, printed = sirp("run", "-C", planned.root, "--start", "2001-01-01")
    assert (status, "no demand dated before 2001-01-01" in printed) == (2, True)
    assert "no demand" in one(planned, "SELECT error FROM runs WHERE status = 'failed'")


def test_a_region_that_fails_does_not_withhold_the_other(tmp_path, sirp):
    sites = """site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost
        N,depot,north,0,0,,,,\nn1,site,north,1,1,60,0,0.1,20\nS,depot,south,0,9,,,,\ns1,site,south,1,9,60,0,0.1,"""
    space = make_workspace(tmp_path, sites, transshipment={"enabled": False})
    planning_flow(str(tmp_path))
    make_workspace(tmp_path, sites, transshipment={"enabled": False}, regions={"south": {"vehicles": 0}})
    status, printed = sirp("run", "-C", tmp_path)
    assert (status, "Region south failed" in printed) == (0, True)
    assert "best possible plan for the regions planned" in " ".join(printed.split())
    assert rows(space, "SELECT region, status FROM latest_run_regions") == [("north", "published"), ("south", "failed")]
    assert "south" in one(space, "SELECT error FROM latest_runs")
    # The south keeps the deliveries that it had.
    assert rows(space, "SELECT count(DISTINCT run_id), count(*) FROM deliveries WHERE committed") == [(2, 2)]
