"""Eight regions on a Dask cluster of one worker and of two.

    python -m benchmarks.regions [--sites 40] [--work-limit 10]

Each solve has one core and the same fixed amount of work, so both clusters do the same and must give the same cost.
`whole run` is `sirp run` from start to end; `solving` is the sum of the eight solves' own times.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.cluster import dask_cluster
from sirp_core.engines.periodic.engine import ensure_compiled
from sirp_ui.templates import write_demo
from warehouse.querying import run_query

REGIONS = 8


def plan(folder: Path, workers: int, sites: int, work_limit: float) -> tuple[float, float, float]:
    write_demo(folder, sites=sites * REGIONS, regions=REGIONS, time_limit=3600)
    with dask_cluster(workers) as cluster:
        settings = folder / "sirp.toml"
        text = settings.read_text().replace("[solver]", f"[solver]\nthreads = 1\nwork_limit = {work_limit}")
        settings.write_text(f'{text}\n[cluster]\nscheduler = "{cluster.address}"\n')
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "sirp_ui.cli", "run", "-C", folder], check=True, stdout=subprocess.DEVNULL
        )
        seconds = time.perf_counter() - began
    ((planned, cost),) = run_query(folder, "SELECT count(expected_cost), sum(expected_cost) FROM run_regions")[1]
    assert planned == REGIONS
    ((solving,),) = run_query(folder, "SELECT sum(value) FROM run_metrics WHERE metric = 'solver_seconds'")[1]
    return seconds, solving, cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sites", type=int, default=40, help="in each region")
    parser.add_argument("--work-limit", type=float, default=10)
    options = parser.parse_args()
    ensure_compiled()
    with tempfile.TemporaryDirectory() as folder:
        results = {n: plan(Path(folder) / str(n), n, options.sites, options.work_limit) for n in (1, 2)}
    print("| workers | whole run, s | speed-up | solving, s | expected cost |\n| --- | --- | --- | --- | --- |")
    for workers, (seconds, solving, cost) in results.items():
        print(f"| {workers} | {seconds:.1f} | {results[1][0] / seconds:.2f} | {solving:.1f} | {cost:,.2f} |")


if __name__ == "__main__":
    main()
