import base64
import shutil
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

from benchmarks.report import START, made_up_run
from warehouse.report import route_map_data_uri, write_backtest_report, write_run_report

MARKUP = "</script><script>window.ran=1</script><img src=x onerror=window.ran=1><b>&amp;"


@pytest.fixture(scope="module")
def tables():
    return made_up_run(12, regions=2)


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("no Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def show(browser, tmp_path):
    """Write a report and open it offline. The test fails if the page errs or asks for anything."""
    page, faults = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on(
        "request", lambda request: request.url.startswith(("data:", "blob:", "file:")) or faults.append(request.url)
    )

    def show(tables, write=write_run_report):
        write(tables, tmp_path / "report.html")
        page.goto((tmp_path / "report.html").as_uri())
        page.wait_for_selector("[data-ready]", timeout=60_000)
        return page

    yield show
    page.close()
    assert not faults


def trace(page, chart, name):
    return page.evaluate("([id, name]) => document.getElementById(id).data.find(t => t.name === name).y", [chart, name])


def test_a_planner_sees_today_first_and_can_reach_every_day_and_site(show, tables):
    page = show(tables)
    assert page.inner_text("h2").startswith("What to do today: Monday 4 March 2024")
    assert "Send 2 vehicles to 4 sites with 400 units" in page.inner_text("#today")
    assert page.locator("details:visible a").all_inner_texts() == ["S01", "S04", "S07", "S10"]
    assert "Likeliest transfers" in page.text_content("#today")
    assert "Driving 700 70%" in " ".join(page.inner_text("#cost").split())
    assert "the fleet is full" in page.inner_text("#risk")
    assert page.locator(".js-plotly-plot").evaluate_all("charts => charts.map(chart => chart.id)") == [
        *("map", "demand", "stock", "loads", "progress")
    ]

    page.click("#days button:nth-child(2)")
    assert page.locator("details:visible a").all_inner_texts() == ["S02", "S05", "S08", "S11"]
    assert "Vehicle 1, region-2, stop 2" in page.evaluate("JSON.stringify(document.getElementById('map').data)")
    page.click("details:visible a >> text=S05")
    assert trace(page, "stock", "delivery") == [None, 100, None, None, 100, None, None]
    page.fill("#site-search", "shop 12")
    assert (
        trace(page, "demand", "recorded")
        == tables["demand_history"].query("site_id == 'S12'")["quantity"][-42:].tolist()
    )
    highest = tables["scenario_demand"].query("site_id == 'S12'").groupby("date")["quantity"].max()
    assert trace(page, "demand", "90% of scenarios") == pytest.approx(highest.tolist(), abs=1e-3)


def test_users_text_stays_text(show, tables):
    marked = {name: frame.replace({"S01": MARKUP, "region-1": MARKUP}) for name, frame in tables.items()}
    marked["sites"] = marked["sites"].assign(name=MARKUP)
    marked["runs"] = marked["runs"].assign(label=MARKUP, warnings=MARKUP)
    issue = dict.fromkeys(("file", "column", "value", "reason"), MARKUP) | {"line": 7, "severity": "rejected"}
    marked["data_issues"] = pd.DataFrame([issue])
    page = show(marked)
    for part in ("header", ".warnings", "details", "#risk", "#issues", "#site-choice", "#loads"):
        assert MARKUP in page.text_content(part)
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0


def test_a_monthly_plan_with_no_routes_history_coordinates_or_bound(show, tables):
    kept = ("runs", "sites", "stock_projection", "scenario_demand")
    bare = {name: frame if name in kept else frame[:0] for name, frame in tables.items()}
    bare["runs"] = bare["runs"].assign(period="month", horizon=1, gap=np.nan, lower_bound=np.nan)
    bare["sites"] = bare["sites"].assign(x=np.nan, y=np.nan)
    text = show(bare).inner_text("body")
    assert "No vehicle goes out" in text
    assert "no bound proven" in text
    assert not {"nan", "None", "NaT", "<NA>"} & set(text.split())
    assert route_map_data_uri(bare) is None


def test_the_backtest_report_says_which_policy_won(show):
    costs = {
        "holding_cost": 0.0,
        "transshipment_cost": 0.0,
        "shortage_cost": 0.0,
        **dict.fromkeys(["retain_cost", "stock_adjustment", "announced", "announced_kept"], 0.0),
        "demand": 50.0,
        "routes": 1,
        "stops": 2,
    }
    policies = pd.DataFrame(
        {"policy": ["reorder_point", "forecast", "stochastic"], "routing_cost": [100.0, 64, 80], "lost": [2.0, 1, 0]}
    ).assign(backtest_id="b1", region="default", **costs)
    results = policies.assign(total_cost=policies["routing_cost"], fill_rate=1 - policies["lost"] / 50, periods=2)
    results = results.assign(prize_share=np.nan, distance_km=9.0, safety_level=np.nan, seconds=1.0)
    days = pd.DataFrame({"date": pd.date_range(START, periods=2), "closing_stock": 5.0})
    periods = policies.assign(routing_cost=policies["routing_cost"] / 2).merge(days, how="cross")
    tables = {"backtests": results.assign(start_date=START, end_date=days["date"][1]), "backtest_periods": periods}
    page = show(tables, write_backtest_report)
    assert page.locator(".figures b").all_inner_texts() == ["25.0% dearer", "20.0% cheaper"]
    assert trace(page, "cost", "stochastic") == [40, 80]


def test_the_small_map_draws_the_first_days_routes(tables):
    prefix, image = route_map_data_uri(tables).split(",")
    lines = ElementTree.fromstring(base64.b64decode(image)).findall("{*}polyline")
    assert prefix == "data:image/svg+xml;base64"
    assert [len(line.get("points").split()) for line in lines] == [4, 4]
