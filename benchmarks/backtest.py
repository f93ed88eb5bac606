"""`sirp backtest` over the last 56 days of each workspace, with its settings as they are.

python -m benchmarks.backtest --shared DIR [--time-limit 2] [--work-limit W] [--seed 0] [--only atm]
"""

import argparse
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from sirp_core.solver.loading import ensure_compiled

WORKSPACES = ("bikes", "atm", "bakery")
DETAILS = "SELECT policy, safety_level, prize_share, stops_kept, lost, stops, seconds FROM latest_backtests"


def sirp(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "flows.cli", *map(str, arguments)], check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", type=Path, required=True, help="folder with data/atm, data/bikes and data/bakery")
    parser.add_argument("--periods", type=int, default=56)
    parser.add_argument("--time-limit", type=float, default=2, help="seconds for each solve")
    parser.add_argument("--work-limit", type=float, help="for each solve; with a long time limit, runs repeat exactly")
    parser.add_argument("--seed", type=int, default=0, help="of the solver and of PyVRP")
    parser.add_argument("--only", choices=WORKSPACES)
    options = parser.parse_args()
    ensure_compiled()
    for name in [options.only] if options.only else WORKSPACES:
        with tempfile.TemporaryDirectory() as folder:
            for file in (options.shared / "data" / name).iterdir():
                shutil.copyfile(file, Path(folder, file.name))
            added = f"seed = {options.seed}" + (f"\nwork_limit = {options.work_limit}" if options.work_limit else "")
            settings = Path(folder, "sirp.toml")
            settings.write_text(settings.read_text().replace("[solver]", f"[solver]\n{added}"))
            print(f"== {name}", flush=True)
            began = time.perf_counter()
            sirp("backtest", "-C", folder, "--periods", options.periods, "--time-limit", options.time_limit)
            print(f"{time.perf_counter() - began:.0f} s", flush=True)
            sirp("query", "-C", folder, DETAILS)


if __name__ == "__main__":
    main()
