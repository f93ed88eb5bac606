"""Time and peak memory of loading demand history: python -m benchmarks.reading [--rows 1000000 10000000]

Each figure is the whole of `sirp ingest`, in a fresh process, for 2,000 sites.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from itertools import product

SITES = 2_000
_SITE = f"'S' || lpad((i % {SITES} + 1)::TEXT, 4, '0')"
_DAY = f"DATE '2000-01-01' + (i // {SITES})::INTEGER"
_TIME = "TIMESTAMP '2023-01-01' + to_seconds(9 * i)"
_ANY_SITE = _SITE.replace("i %", "hash(i) %")
FORMS = {
    "plain": (f"{_DAY} AS date, {_SITE} AS site_id, hash(i) % 90 AS quantity", "FORMAT csv"),
    "european": (
        f"strftime({_DAY}, '%d.%m.%Y') AS Datum, {_SITE} AS Store, "
        "replace((hash(i) % 200000 / 100)::TEXT, '.', ',') AS Qty",
        "DELIMITER ';'",
    ),
    "receipts": (
        f"i AS receipt, {_TIME} AS timestamp, {_ANY_SITE} AS store, 'Diesel' AS product, "
        "hash(i, 1) % 50000 / 1000 AS qty",
        "FORMAT csv",
    ),
    "parquet": (f"{_DAY} AS date, {_SITE} AS site_id, hash(i) / 1e16 AS quantity", "FORMAT parquet"),
}
"""The columns of row i, and how they are saved."""
_PREPARE = (
    "import duckdb; from sirp_ui.templates import write_demo; write_demo(folder, sites={sites}, days=1); "
    "duckdb.execute({copy!r}, [str(folder / 'demand.csv')])"
)
_INGEST = "from sirp_ui.cli import main; main(['ingest', '-C', str(folder)])"
_CHECK = (
    "from warehouse.querying import run_query; "
    "assert not run_query(folder, \"FROM data_issues WHERE severity = 'rejected'\")[1]; "
    "((loaded,),) = run_query(folder, 'SELECT count(*) FROM demand_history')[1]; "
    "assert 0 < loaded < {rows} if {added_up} else loaded == {rows}"
)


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
    parser.add_argument("--forms", nargs="+", choices=list(FORMS), default=list(FORMS))
    arguments = parser.parse_args()
    print("| form | rows | seconds | processor seconds | peak GB |\n| --- | --- | --- | --- | --- |")
    for form, rows in product(arguments.forms, arguments.rows):
        columns, saving = FORMS[form]
        copy = f"COPY (SELECT {columns} FROM range({rows}) t(i)) TO ? ({saving})"
        with tempfile.TemporaryDirectory() as folder:
            measure(_PREPARE.format(sites=SITES, copy=copy), folder)
            seconds, processor, peak = measure(_INGEST, folder)
            measure(_CHECK.format(rows=rows, added_up=form == "receipts"), folder)
        print(f"| {form} | {rows:,} | {seconds:.1f} | {processor:.1f} | {peak:.2f} |", flush=True)


if __name__ == "__main__":
    main()
