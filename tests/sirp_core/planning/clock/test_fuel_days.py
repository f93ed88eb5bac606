"""A small fuel demo, lived for some days."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest

from benchmarks.replays import by_work, prepared
from sirp_core import Plan, evaluate
from sirp_core.planning.backtest.dispatcher import InOrderOfRunningDry
from sirp_core.planning.backtest.simulator import simulate
from sirp_ui.sheets import write_exports
from sirp_ui.templates.fuel import NOW, PRODUCTS, Stations, write_fuel_demo
from tests.sirp_core.planning.ledger.desk import ingest, solved
from tests.workspaces import one, rows
from warehouse.runs.stored import read_run
from warehouse.workspace import Workspace

SITES = 6
HOUR = dt.timedelta(hours=1)


@pytest.fixture
def space(tmp_path):
    write_fuel_demo(tmp_path, sites=SITES)
    with (tmp_path / "sirp.toml").open("a") as file:
        file.write("work_limit = 0.1\nthreads = 1\n")
    return Workspace.open(tmp_path)


@pytest.mark.slow
@pytest.mark.longest
def test_the_books_follow_the_gauges_through_days_of_replans(space):
    stations = Stations.drawn(SITES, 0)
    tanks = pd.MultiIndex.from_product([stations.rows["site_id"], PRODUCTS])
    level = pd.read_csv(space.root / "levels.csv")["quantity"].to_numpy(float)[-len(tanks) :]
    hours = pd.date_range(NOW, periods=68, freq="h")
    sold, brought, lost = [], [], 0.0
    for hour, demand in zip(hours, stations.demand(hours, np.random.default_rng(5)), strict=True):
        if hour.hour in (4, 12):
            solved(space)
            assert one(space, "SELECT planned_from FROM latest_runs") == hour
            query = "SELECT quantity FROM latest_opening_stock WHERE site_id LIKE 'S%' ORDER BY site_id, product"
            assert np.ravel(rows(space, query)) == pytest.approx(level)
        query = "FROM deliveries WHERE committed AND arrival_time >= ? AND arrival_time < ?"
        drops = rows(space, f"SELECT site_id, product, quantity {query}", hour, hour + HOUR)
        offered = pd.Series({drop[:2]: drop[2] for drop in drops}, dtype=float).reindex(tanks, fill_value=0)
        brought.append(np.minimum(offered.to_numpy(), stations.capacity.ravel() - level).round())
        sold.append(np.minimum(demand.ravel(), level + brought[-1]))
        level = level + brought[-1] - sold[-1]
        lost += demand.sum() - sold[-1].sum()
        with (space.root / "levels.csv").open("a") as levels, (space.root / "delivered.csv").open("a") as reports:
            for (site, product), reading, drop in zip(tanks, level, brought[-1], strict=True):
                levels.write(f"{hour + HOUR:%Y-%m-%d %H:%M},{site},{product},{reading}\n")
                reports.write(f"{hour + HOUR / 3:%Y-%m-%d %H:%M},{site},{product},{drop}\n" * bool(drop))
    ingest(space)

    assert lost < 0.01 * np.sum(sold)
    query = "SELECT sum(sold), sum(delivered) FROM stock_ledger WHERE site_id LIKE 'S%' AND date > ?"
    later = hours.date > NOW.date()
    assert rows(space, query, NOW.date())[0] == pytest.approx(np.sum(np.array([sold, brought])[:, later], (1, 2)))


def test_each_driver_has_a_sheet_that_loads_what_it_delivers(space, tmp_path):
    book = openpyxl.load_workbook(write_exports(read_run(space, solved(space)), tmp_path / "out")[0])
    query = "SELECT driver, list(DISTINCT site_id) FROM latest_deliveries GROUP BY 1"
    for driver, sites in rows(space, query):
        lines = [line for line in book[driver].iter_rows(min_row=5, values_only=True) if line[2] not in (None, "Rest")]
        assert [line[2] for line in (*lines[:2], lines[-1])] == ["Start", "Load", "End"]
        assert {line[3] for line in lines if line[2] == "Deliver"} == set(sites)
        assert [line[0] for line in lines] == sorted(line[0] for line in lines)


def test_the_dispatchers_rule_keeps_the_rules_of_the_road_and_no_litre_goes_astray(space):
    replay = by_work(prepared(space.root, 4, {}), 0.1).test
    rule = InOrderOfRunningDry(1.0, 0.5)

    def checked(instance):
        decision = rule(instance)
        assert not evaluate(instance, Plan("feasible", 0.0, duties=decision.duties)).violations
        return decision

    days = simulate(replay, checked).periods
    gained = sum(day.delivered - day.demand + day.lost for day in days)
    assert days[-1].closing_stock == pytest.approx(replay.stock[1 : SITES + 1].sum() + gained)
    assert sum(day.delivered for day in days) > 0


def test_the_first_plan_serves_nearly_all_where_each_product_has_a_least_drop(tmp_path):
    write_fuel_demo(tmp_path / "fuel")
    space = Workspace.open(tmp_path / "fuel")
    metrics = read_run(space, solved(space))["run_metrics"].set_index("metric")["value"]
    assert metrics["fill_rate"] > 0.98
