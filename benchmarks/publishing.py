"""Publishing and `latest_` queries, with 10 stored runs and with 1,000.

    python -m benchmarks.publishing [--runs 1000]

Each run is made up, with 40 sites, 7 days and 30 scenarios, and goes through the real publishing. The two workspaces
are timed in turns, so that other load on the machine falls on both. Figures are medians.
"""

import argparse
import datetime as dt
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import duckdb

from benchmarks.stored_runs import made_up_run
from warehouse.runs.recording import record_plan
from warehouse.workspace import Workspace

QUERIES = {
    "latest_deliveries": "FROM latest_deliveries",
    "latest_stock_projection": "SELECT site_id, max(stockout_probability) FROM latest_stock_projection GROUP BY 1",
    "latest_runs": "FROM latest_runs",
}


def publish(space: Workspace, number: int) -> float:
    start = dt.date(2030, 1, 1) + dt.timedelta(days=number)
    tables = made_up_run(space, f"{start:%Y%m%d}-050000-{number:06x}", start)
    began = time.perf_counter()
    record_plan(space, tables)
    return time.perf_counter() - began


def filled(folder: Path, runs: int) -> Workspace:
    folder.mkdir()
    (folder / "sirp.toml").write_text("[fleet]\nvehicles = 3\ncapacity = 1\n")
    space = Workspace.open(folder)
    for number in range(runs):
        publish(space, number)
    return space


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--repeats", type=int, default=9)
    options = parser.parse_args()
    seconds: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as folder:
        spaces = {runs: filled(Path(folder) / str(runs), runs) for runs in (10, options.runs)}
        readers = {
            runs: duckdb.connect(each.published / "plans.duckdb", read_only=True) for runs, each in spaces.items()
        }
        for repeat in range(options.repeats):
            for runs, space in spaces.items():
                seconds["publishing"][runs].append(publish(space, runs + repeat))
                for name, query in list(QUERIES.items()) * 5:
                    began = time.perf_counter()
                    readers[runs].execute(query).fetchall()
                    seconds[name][runs].append(time.perf_counter() - began)
    print(f"| ms | 10 runs | {options.runs:,} runs | ratio |\n| --- | --- | --- | --- |")
    for name, timings in seconds.items():
        few, many = (1000 * statistics.median(timings[runs]) for runs in spaces)
        print(f"| {name} | {few:.1f} | {many:.1f} | {many / few:.2f} |")


if __name__ == "__main__":
    main()
