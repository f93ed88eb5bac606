import base64
import html
import re
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from benchmarks.report import START, made_up_run
from sirp_ui.report import write_backtest_report, write_run_report
from sirp_ui.report.markdown import backtest_markdown, route_image
from sirp_ui.results.run_tables import RunTables
from sirp_ui.templates.fuel import write_fuel_demo
from tests.sirp_core.planning.ledger.desk import solved
from warehouse.runs.stored import read_run
from warehouse.workspace import Workspace

MARKUP = "</script><script>window.ran=1</script><img src=x onerror=window.ran=1><b>&amp;"


@pytest.fixture(scope="module")
def tables():
    return made_up_run(12, regions=2)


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


@pytest.fixture
def words(tmp_path):
    """The text of a report, or of one of its sections, with no browser."""

    def words(tables, section=None, write=write_run_report):
        write(tables, tmp_path / "report.html")
        part = f'<section id="{section}">(.*?)</section>' if section else "<main>(.*?)</main>"
        markup = re.search(part, (tmp_path / "report.html").read_text(encoding="utf-8"), re.DOTALL)[1]
        return " ".join(html.unescape(re.sub("<[^>]*>", " ", markup)).split())

    return words


def trace(page, chart, name):
    return page.evaluate("([id, name]) => document.getElementById(id).data.find(t => t.name === name).y", [chart, name])


@pytest.mark.slow
def test_a_planner_sees_today_first_and_can_reach_every_day_and_site(show, tables):
    page = show(on_roads(tables))
    assert_is_simple(page)
    # A degree is 111.2 km, and Mercator stretches that to the north of the centre.
    assert [0, 112.921, 0, 0] in page.evaluate("document.getElementById('map').data.map(trace => trace.y)")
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
    page.fill("#site-search", "nowhere")
    assert page.inner_text("#site").endswith("No site matches that.")
    page.fill("#site-search", "shop 12")
    assert "S12" in page.inner_text("#site h2")
    assert (
        trace(page, "demand", "recorded")
        == tables["demand_history"].query("site_id == 'S12'")["quantity"][-42:].tolist()
    )
    highest = tables["scenario_demand"].query("site_id == 'S12'").groupby("date")["quantity"].max()
    assert trace(page, "demand", "90% of scenarios") == pytest.approx(highest.tolist(), abs=1e-3)


@pytest.mark.slow
def test_a_plan_by_the_clock_shows_each_drivers_day_and_each_tank_by_the_hour(show, tmp_path):
    write_fuel_demo(tmp_path / "fuel", sites=6)
    space = Workspace.open(tmp_path / "fuel")
    tables = read_run(space, solved(space))
    page = show(tables)
    today = tables["duties"].query("committed")
    assert page.locator(".timeline:visible .shift").count() == len(today) > 0
    page.fill("#site-search", "station 2")
    hours = tables["hourly_stock"].query("site_id == 'S02' and product == 'diesel'")
    assert trace(page, "hourly", "expected stock") == pytest.approx(hours["expected_stock"].tolist(), rel=1e-3)


@pytest.mark.slow
def test_users_text_stays_text(show, tables):
    marked = {name: frame.replace({"S01": MARKUP, "region-1": MARKUP}) for name, frame in tables.items()}
    marked["sites"] = marked["sites"].assign(name=MARKUP)
    for name in ("deliveries", "loading_list", "stock_projection", "scenario_demand", "transshipments"):
        marked[name] = marked[name].assign(product=MARKUP, unit=MARKUP)
    marked["routes"] = marked["routes"].assign(vehicle_type=MARKUP)
    marked["runs"] = marked["runs"].assign(label=MARKUP, warnings=MARKUP)
    issue = dict.fromkeys(("file", "column", "value", "reason", "code"), MARKUP) | {"line": 7, "severity": "rejected"}
    marked["data_issues"] = pd.DataFrame([issue])
    page = show(marked, lambda marked, path: write_run_report(marked, path, tables))
    richer = (".timeline", ".loading", "#products", "#product-choice", "#stock", "#comparison")
    for part in ("header", ".warnings", "details", "#risk", "#issues", "#site-choice", "#loads", *richer):
        assert MARKUP in page.text_content(part)
    assert page.evaluate("window.ran") is None
    assert page.locator("img").count() == 0


@pytest.mark.slow
def test_a_monthly_plan_with_no_routes_history_coordinates_or_bound(show, tables):
    kept = ("runs", "sites", "stock_projection", "scenario_demand")
    bare = {name: frame if name in kept else frame[:0] for name, frame in tables.items()}
    bare["runs"] = bare["runs"].assign(period="month", horizon=1, gap=np.nan, lower_bound=np.nan)
    bare["sites"] = bare["sites"].assign(x=np.nan, y=np.nan)
    text = show(bare).inner_text("body")
    assert "No vehicle goes out" in text
    assert "no bound proven" in text
    assert not {"nan", "None", "NaT", "<NA>"} & set(text.split())
    assert route_image(RunTables(bare)) is None


def assert_is_simple(page):
    for absent in (".timeline", ".loading", ".explanation", "#products", "#comparison", "#product-choice", "#ledger"):
        assert page.locator(f"{absent}:visible").count() == 0
    assert "This is at most 12% above the best possible plan." in page.inner_text("#cost")
    assert "gap" not in page.inner_text("main")


def test_the_proof_claims_no_more_than_was_proven(words, tables):
    runs = tables["runs"].assign(expected_cost=1100.0, lower_bound=999.996, error="Region south failed.")
    text = words(tables | {"runs": runs}, "solver")
    assert "less than 999.99, so this is at most 11% above the best possible plan for the regions planned" in text


def test_the_chart_says_when_it_does_not_end_at_the_plans_cost(words, tables):
    assert "chosen anew" not in words(tables, "solver")
    metrics = tables["run_metrics"].replace({"travel_cost": "unfocused_cost"})
    assert "chosen anew" in words(tables | {"run_metrics": metrics}, "solver")


def test_a_weekly_plan_that_drives_nothing_says_why_first(words, tables):
    idle = tables | {name: tables[name][:0] for name in ("routes", "deliveries")}
    idle["runs"] = idle["runs"].assign(period="week", warnings="the lots are too large\nSomething else.")
    text = words(idle)
    assert text.startswith("The lots are too large What to do this week: the week of 4 March 2024")
    assert "Something else. Week of 4 Mar Week of 11 Mar" in text
    assert text.count("lots are too large") == 1


def assert_fits_a_phone_and_prints_whole(page):
    page.set_viewport_size({"width": 390, "height": 800})
    figures = page.locator(":is(#today, #risk) td.n:visible")
    assert 0 < max(figures.evaluate_all("cells => cells.map(cell => cell.getBoundingClientRect().right)")) < 390
    page.emulate_media(media="print")
    assert set(page.locator(".scroll").evaluate_all("all => all.map(one => getComputedStyle(one).maxHeight)")) == {
        "none"
    }
    assert page.locator("th").count() == page.locator("thead th").count()


def on_roads(tables):
    sites = tables["sites"].assign(latitude=60.0, longitude=25 + tables["sites"].index / 100)
    routes = tables["routes"].assign(path="LINESTRING (25 60, 25.01 61, 25.02 60, 25 60)")
    return tables | {"sites": sites, "routes": routes}


def test_the_small_map_follows_the_roads(tables):
    roads = on_roads(tables)
    assert route_image(RunTables(roads)) != route_image(RunTables(roads | {"routes": tables["routes"]}))


@pytest.mark.slow
def test_a_what_if_with_products_trips_retains_and_a_ledger(show, fuel_runs):
    tables, other = fuel_runs
    page = show(tables, lambda tables, path: write_run_report(tables, path, other, "In this what-if, all is new."))
    assert "all is new. Nobody drives it yet. To make it the plan, commit it" in page.inner_text("#what-if")

    def text(part):
        return " ".join(page.inner_text(part).split())

    assert "2 vehicles on 3 trips to 3 sites with 2,000 litres of diesel, 75 bottles of gas" in text("#today")
    assert "Likely to come back: 6 bottles of gas." in text("#today")
    assert "Vehicle 2 (van), trip 2 23:30 to Tue 5 Mar 01:40" in text("#today")
    assert "compartment 3: 20 bottles of gas" in text("#today")
    assert "2 07:50 1 h 10 B Bus yard 800" in text("#today")
    assert [page.locator(f".timeline:visible .{part}").count() for part in ("duty", "trip", "wait")] == [2, 3, 1]
    assert "1 loses a sale in some scenario, even after transfers. 1 more depends on a transfer" in text("#risk")
    assert "4 unchanged" in text("#comparison")
    assert text("#products").endswith("gas bottles 64.5 75 6 2.5 96.1%")

    page.click("#ledger summary")
    assert text("#ledger tbody") == "Sun 3 Mar 30 22 -3 5 counted"
    assert trace(page, "stock", "counted") == [5]
    page.click("details:visible a >> text=A")
    assert trace(page, "stock", "delivery") == [20, None]
    page.select_option("#product-choice", label="diesel")
    assert (trace(page, "stock", "delivery"), trace(page, "stock", "capacity")) == ([1200, None], [2000, 2000])
    assert_fits_a_phone_and_prints_whole(page)


@pytest.mark.slow
def test_the_backtest_report_says_which_policy_won(show, words):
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
    curve = pd.DataFrame({"target": [0.9, 0.99], "policy": "stochastic", "fill_rate": [0.91, 0.99], "cost": [60, 80]})
    page = show(tables, partial(write_backtest_report, curve=curve))
    assert trace(page, "curve", "stochastic") == [60, 80]
    assert page.locator(".figures b").all_inner_texts() == ["25.0% dearer", "20.0% cheaper"]
    assert trace(page, "cost", "stochastic") == [40, 80]
    ranked = backtest_markdown(tables, "")
    assert ranked.startswith("# The cheapest policy was forecast")
    assert re.findall(r"\| \d \| ([a-z]+)", ranked) == ["forecast", "stochastic", "reorder"]

    uneven = pd.concat([periods.assign(date=periods["date"] + pd.Timedelta(days=2 * k)) for k in range(3)])
    uneven.loc[(uneven["policy"] == "forecast") & (uneven["date"] == START).to_numpy(), "routing_cost"] = 100
    said = words(tables | {"backtest_periods": uneven}, "verdict", write_backtest_report).split("confidence")[1:]
    assert [text.startswith(", so the difference may be chance") for text in said] == [True, False]


def test_the_small_map_draws_the_first_days_routes(tables):
    prefix, image = route_image(RunTables(tables)).split(",")
    lines = ElementTree.fromstring(base64.b64decode(image)).findall("{*}polyline")
    assert prefix == "data:image/svg+xml;base64"
    assert [len(line.get("points").split()) for line in lines] == [4, 4]
