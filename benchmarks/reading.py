"""Time and peak memory of loading demand history: python -m benchmarks.reading [--rows 1000000 10000000]

Each figure is one fresh process. `read` is reading and validating; `ingest` is the whole of `sirp ingest`.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

SITES = 2_000
_PREPARE = "from warehouse.templates import write_demo; write_demo(folder, sites={sites}, days={days})"
_STEPS = {
    "read": "from schemas.settings.reading import ReadingOptions; from warehouse.reading import read_input; "
    "sites = read_input('sites', [folder / 'sites.csv'], ReadingOptions()).frame; "
    "assert len(read_input('demand', [folder / 'demand.csv'], ReadingOptions(), sites=sites).frame) == {rows}",
    "ingest": "from flows.cli import main; sys.argv = ['sirp', 'ingest', '-C', str(folder)]; main()",
}


def measure(code: str, folder: str) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of processor, and peak GB."""
    began = time.perf_counter()
    program = f"import pathlib, sys; folder = pathlib.Path(sys.argv[1]); {code}"
    child = subprocess.Popen([sys.executable, "-c", program, folder], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {code}")
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss * unit / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--steps", nargs="+", choices=list(_STEPS), default=list(_STEPS))
    arguments = parser.parse_args()
    print("| rows | step | seconds | processor seconds | peak GB |\n| --- | --- | --- | --- | --- |")
    for rows in arguments.rows:
        days = rows // SITES
        with tempfile.TemporaryDirectory() as folder:
            measure(_PREPARE.format(sites=SITES, days=days), folder)
            for step in arguments.steps:
                seconds, processor, peak = measure(_STEPS[step].format(rows=days * SITES), folder)
                print(f"| {days * SITES:,} | {step} | {seconds:.1f} | {processor:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
