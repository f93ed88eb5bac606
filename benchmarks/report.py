"""Size and speed of the report for a large network: python -m benchmarks.report [--sites 1000] [--keep FILE]

The plan is made up, since the report's speed does not depend on its quality. Needs Chromium on the PATH.
"""

import argparse
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.outputs import TABLES
from schemas.settings.reading import ReadingOptions
from sirp_ui.report import write_run_report
from sirp_ui.templates import write_demo
from warehouse.reading import read_input

START = pd.Timestamp("2024-03-04")
_STOPS_A_ROUTE = 8


def made_up_run(sites: int, scenarios: int = 5, regions: int = 1) -> dict[str, pd.DataFrame]:
    """The tables of a seven-day run on the demo's network, each site visited every third day."""
    with tempfile.TemporaryDirectory() as name:
        folder, options = Path(name), ReadingOptions()
        write_demo(folder, sites=sites, days=120, regions=regions, end=(START - pd.Timedelta(days=1)).date())
        network = read_input("sites", [folder / "sites.csv"], options).frame.fillna({"region": "default"})
        history = read_input("demand", [folder / "demand.csv"], options, sites=network)
    random = np.random.default_rng(0)
    shops = network[network["kind"] == "site"].assign(run_id="run-1", turn=np.arange(sites) % 3)
    days = pd.DataFrame({"date": pd.date_range(START, periods=7), "day": range(7)})
    cells = shops.merge(days, how="cross")[["run_id", "region", "date", "site_id", "day", "turn", "capacity"]]
    keys = ["run_id", "region", "date", "site_id"]

    visited = cells["turn"] == cells["day"] % 3
    stops = cells.loc[visited, keys].assign(quantity=100.0, committed=cells["day"] == 0)
    order = stops.groupby(["region", "date"]).cumcount()
    stops = stops.assign(vehicle=order // _STOPS_A_ROUTE + 1, stop_number=order % _STOPS_A_ROUTE + 1)
    stops["arrival_minutes"] = 20.0 * stops["stop_number"]
    stops["arrival_time"] = stops["date"] + pd.to_timedelta(480 + stops["arrival_minutes"], unit="min")
    routes = stops.groupby(["run_id", "region", "date", "vehicle", "committed"], as_index=False).agg(
        stops=("site_id", "size"), load=("quantity", "sum")
    )
    weights = pd.DataFrame({"scenario": np.arange(scenarios) + 1, "probability": 1 / scenarios})
    demand = cells[keys].merge(weights, how="cross")
    demand["quantity"] = cells["capacity"].to_numpy().repeat(scenarios) * random.gamma(9, 0.025, len(demand))
    moves = (
        demand.assign(from_site=demand["site_id"].shift(7 * scenarios), cost=1.0)
        .dropna()
        .sample(frac=0.05, random_state=0)
    )
    chance = np.where(np.arange(len(cells)) % 45 == 0, 0.3, 0)
    projection = cells[keys].assign(
        **{
            f"{name}_stock": cells["capacity"] * share
            for name, share in (("low", 0.1), ("expected", 0.4), ("high", 0.6))
        },
        stockout_probability=chance,
        expected_demand=cells["capacity"] * 0.225,
        expected_lost=10 * chance,
        delivery=100.0 * visited,
        shortage_reason=np.where(chance > 0, "the fleet is full", None),
    )
    each_region = shops[["run_id", "region"]].drop_duplicates()
    costs = {"metric": ["travel_cost", "holding_cost", "shortage_cost"], "value": np.array([700, 200, 100]) / regions}
    bounds = {"seconds": [0.1, 1, 5], "upper_bound": [1500, 1100, 1000.0], "lower_bound": [np.nan, 800, 900]}
    run = {
        **{"run_id": "run-1", "start_date": START, "period": "day", "horizon": 7, "what_if": False},
        **{"expected_cost": 1000.0, "lower_bound": 900.0, "gap": 0.111, "fill_rate": 0.98, "solver_status": "feasible"},
        **dict.fromkeys(("label", "error", "warnings", "settings")),
    }
    routes["departure_time"] = routes["date"] + pd.Timedelta(hours=8)
    routes["return_time"] = routes["departure_time"] + pd.Timedelta(minutes=200)
    tables = {
        "runs": pd.DataFrame([run]),
        "sites": network,
        "demand_history": history.frame.astype({"site_id": "str"}),
        "data_issues": history.issues,
        "deliveries": stops,
        "routes": routes.assign(capacity=900.0, distance_km=80.0, minutes=200.0, cost=150.0),
        "scenario_demand": demand,
        "transshipments": moves.rename(columns={"site_id": "to_site"}),
        "stock_projection": projection,
        "run_metrics": each_region.merge(pd.DataFrame(costs), how="cross"),
        "solver_progress": each_region.merge(pd.DataFrame(bounds), how="cross"),
        "loading_list": routes.rename(columns={"load": "quantity"}),
        **dict.fromkeys(("stock_ledger", "duties", "duty_stops", "hourly_stock"), pd.DataFrame()),
    }
    plain: dict[str, object] = {
        "trip": 1,
        "waiting_minutes": 0.0,
        "expected_retained": 0.0,
        "transfer_probability": 0.0,
    }
    plain |= dict.fromkeys(("dry_at", "planned_from"), pd.NaT)
    return {
        name: frame.assign(**plain).reindex(columns=list(TABLES[name].to_schema().columns))
        for name, frame in tables.items()
    }


def main() -> None:
    from playwright.sync_api import sync_playwright  # here, as the tests that use `made_up_run` need no browser

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--keep", type=Path, help="where to leave the page")
    arguments = parser.parse_args()
    tables = made_up_run(arguments.sites, scenarios=50)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path = (arguments.keep or Path(folder) / "report.html").resolve()
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        steps = {
            "write": lambda: write_run_report(tables, path),
            "open, all charts drawn": lambda: (page.goto(path.as_uri()), page.wait_for_selector("[data-ready]")),
            "another day": lambda: page.click("#days button:nth-child(2)"),
            "another site": lambda: page.select_option("#site-choice", index=arguments.sites // 2),
        }
        for name, step in steps.items():
            began = time.perf_counter()
            step()
            print(f"{name}: {time.perf_counter() - began:.2f} s")
        print(f"size: {path.stat().st_size / 1e6:.1f} MB")


if __name__ == "__main__":
    main()
