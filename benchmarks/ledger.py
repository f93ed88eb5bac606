"""What the stock ledger adds to a run: keeping it, publishing it, and reading the opening stock from it.

python -m benchmarks.ledger [--sites 1000] [--days 1095] [--levels]

Every site has daily demand, a delivery every third day, and a count every month; 2% have a transfer each day. With
`--levels`, a reading each evening takes the place of the demand.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from flows.ledger import restate_ledger
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.levels import with_demand_from_levels
from warehouse.database import connected
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.sql import insert, value
from warehouse.workspace import Workspace

SETTINGS = """
[data]
sites = "sites.csv"
demand = "demand.parquet"
delivered = "delivered.parquet"
stock = "stock.parquet"
[fleet]
vehicles = 20
capacity = 2000
"""


def write_workspace(folder: Path, sites: int, days: int, levels: bool) -> Workspace:
    random, ids = np.random.default_rng(0), np.array([f"S{number}" for number in range(sites)])
    places = pd.DataFrame({"site_id": ["D", *ids], "kind": ["depot"] + ["site"] * sites})
    places[["x", "y"]] = random.uniform(0, 300, (sites + 1, 2))
    places = places.assign(capacity=[None] + [200] * sites, stock=[10**6] + [100] * sites, holding_cost=0.01)
    places.assign(shortage_cost=5, supply=[20 * sites] + [None] * sites).to_csv(folder / "sites.csv", index=False)
    day, site = np.divmod(np.arange(sites * days), sites)
    grid = pd.DataFrame({"date": pd.Timestamp("2022-01-01") + pd.to_timedelta(day, "D"), "site_id": ids[site]})
    shares = {"demand": (random.random(len(day)) < 0.99, 20), "delivered": ((day + site) % 3 == 0, 60)}
    for name, (rows, mean) in (shares | {"stock": (day % 30 == 0, 100)}).items():
        grid[rows].assign(quantity=random.poisson(mean, rows.sum())).to_parquet(folder / f"{name}.parquet")
    if levels:
        read = grid.assign(quantity=140 - 20 * ((day + site) % 3) + random.normal(0, 3, len(day)))
        read.to_parquet(folder / "levels.parquet")
    (folder / "sirp.toml").write_text(
        SETTINGS.replace('"demand.parquet"', '[]\nlevels = "levels.parquet"') if levels else SETTINGS
    )
    space = Workspace.open(folder)
    ingest_files(space)
    moves = grid[random.random(len(day)) < 0.02].rename(columns={"site_id": "to_site"})
    with connected(space, read_only=False) as connection:
        lenders = random.choice(ids, len(moves))
        insert(connection, "dispatches", moves.assign(region="default", from_site=lenders, quantity=5.0, cost=1.0))
    return space


def timed(name: str, work: Callable[[], object]) -> np.ndarray:
    began = np.array([time.perf_counter(), time.process_time()])
    work()
    taken = np.array([time.perf_counter(), time.process_time()]) - began
    print(f"{name}: {taken[0]:.2f} s, {taken[1]:.2f} s of CPU")
    return taken


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--days", type=int, default=1095)
    parser.add_argument("--levels", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        space = write_workspace(Path(folder), options.sites, options.days, options.levels)
        if options.levels:
            records = read_records(space)
            timed("demand from levels", lambda: with_demand_from_levels(records, space.settings))
        for label in ("the first run", "the next morning's"):
            (network,) = split_into_networks(read_records(space), space.settings)
            start = network.calendar.shift(network.next_start, label != "the first run")
            print(label)
            taken = timed("  restating", lambda: restate_ledger(space, [network], start))  # noqa: B023
            taken += timed("  opening stock", lambda: opening_stock(network, start))  # noqa: B023
            print(f"  in all: {taken[0]:.2f} s, {taken[1]:.2f} s of CPU")
        with connected(space) as connection:
            print(f"{value(connection, 'SELECT count(*) FROM stock_ledger'):,} rows")


if __name__ == "__main__":
    main()
