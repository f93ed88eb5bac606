"""Loading from PostgreSQL, and pushing to it and to S3: python -m benchmarks.databases [--rows 1000000 10000000]

Each figure is a whole command in a fresh process, for 2,000 sites. The servers run on the same machine, and their
processor time is not counted. It needs PostgreSQL's programs, and SeaweedFS's `weed` on the PATH.
"""

import argparse
import os
import tempfile
from pathlib import Path

from benchmarks import data_servers
from benchmarks.reading import SITES, measure

_ROWS = f"""
    SELECT DATE '2000-01-01' + (i / {SITES})::INTEGER AS date, 'S' || lpad((i % {SITES} + 1)::TEXT, 4, '0') AS site_id,
        (random() * 90)::NUMERIC(9, 2) AS quantity
    FROM generate_series({{first}}, {{last}}) i
"""
_DEMO = f"from sirp_ui.templates import write_demo; write_demo(folder, sites={SITES}, days=1)"
_TO_PARQUET = (
    "import duckdb; duckdb.read_csv(str(folder / 'demand.csv'), dtype={'quantity': 'DECIMAL(9, 2)'})"
    ".write_parquet(str(folder / 'demand.parquet'))"
)
_CONNECTION = '\n[connections]\ndb = { url_env = "DB_URL" }\n'


def compare(rows: int, port: int, scratch: Path) -> None:
    def timed(title: str, command: str, folder: Path) -> None:
        program = f"from sirp_ui.cli import main; main([{command!r}, '-C', str(folder)])"
        seconds, processor, peak = measure(program, str(folder))
        print(f"| {title} | {rows:,} | {seconds:.1f} | {processor:.1f} | {peak:.2f} |", flush=True)

    def write_settings(folder: Path, demand: str, destination: str = "") -> None:
        publish = f"[[publish]]\n{destination}\n" if destination else ""
        (folder / "sirp.toml").write_text(settings.replace('"demand.csv"', demand) + _CONNECTION + publish)

    def push_to_each(when: str) -> None:
        bucket = f'url = "s3://{data_servers.BUCKET}/{rows}"'
        for name, destination in {"PostgreSQL": 'connection = "db"', "S3": bucket}.items():
            write_settings(served, table, destination)
            timed(f"{when} push to {name}", "publish", served)
        write_settings(served, table)

    filed, served = scratch / "filed", scratch / "served"
    table = '{ connection = "db", table = "sales" }'
    with data_servers.connect(port) as server:
        server.execute(f"CREATE DATABASE rows_{rows}")
    os.environ["DB_URL"] = data_servers.postgres_url(port, f"rows_{rows}")
    with data_servers.connect(port, f"rows_{rows}") as database:
        database.execute(f"CREATE TABLE sales AS {_ROWS.format(first=0, last=rows - 1)}; CREATE INDEX ON sales (date)")
        database.execute("VACUUM ANALYZE sales")
        for folder in (filed, served):
            measure(_DEMO, str(folder))
        settings = (filed / "sirp.toml").read_text()
        with (
            (filed / "demand.csv").open("wb") as file,
            database.cursor().copy("COPY sales TO STDOUT CSV HEADER") as copy,
        ):
            file.writelines(copy)
        measure(_TO_PARQUET, str(filed))
        write_settings(filed, '"demand.parquet"')
        write_settings(served, table)
        timed("load from Parquet", "ingest", filed)
        timed("load from PostgreSQL", "ingest", served)
        push_to_each("first")
        database.execute(f"INSERT INTO sales {_ROWS.format(first=rows, last=rows + SITES - 1)}")
        timed("next day's load", "ingest", served)
        push_to_each("next day's")
        totals = "SELECT count(*), sum(quantity::NUMERIC) FROM {}"
        count, volume = database.execute(totals.format("sales")).fetchone()
        assert database.execute(totals.format("demand_history")).fetchone() == (count, volume)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    arguments = parser.parse_args()
    print("| what | rows | seconds | processor seconds | peak GB |\n| --- | --- | --- | --- | --- |")
    with data_servers.postgres() as port, data_servers.s3() as s3_port:
        os.environ |= data_servers.s3_environment(s3_port)
        for rows in arguments.rows:
            with tempfile.TemporaryDirectory() as scratch:
                compare(rows, port, Path(scratch))


if __name__ == "__main__":
    main()
