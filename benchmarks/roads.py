"""Road distances for many sites from a real engine on loopback: a first load, a second, and one with a site moved.

python -m benchmarks.roads --engines FOLDER [--engine valhalla] [--sites 1000]
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import httpx

from benchmarks.routing_engines import places_in_helsinki, serving, sites_at
from flows.tasks import load_networks
from warehouse.ingest import ingest_files
from warehouse.workspace import Workspace

SETTINGS = """
data = {{ sites = "sites.csv" }}
fleet = {{ vehicles = 2, capacity = 100 }}
roads = {{ engine = "{engine}", url = "{url}" }}
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--engines", type=Path, required=True, help="where they are installed")
    parser.add_argument("--engine", choices=["osrm", "valhalla"], default="osrm")
    parser.add_argument("--sites", type=int, default=1000)
    options = parser.parse_args()
    places = places_in_helsinki(options.sites + 2)
    loads = {"first": places[:-1], "second": places[:-1], "one moved": [*places[:-2], places[-1]]}
    with tempfile.TemporaryDirectory() as folder, serving(options.engine, options.engines.resolve(), folder) as url:
        settings = SETTINGS.format(engine=options.engine, url=url)
        Path(folder, "sirp.toml").write_text(settings)
        space = Workspace.open(folder)
        for name, chosen in loads.items():
            Path(folder, "sites.csv").write_text(sites_at(chosen))
            ingest_files(space)
            began, cpu = time.monotonic(), time.process_time()
            with mock.patch.object(httpx.Client, "send", autospec=True, side_effect=httpx.Client.send) as ask:
                load_networks.fn(space)
            size = space.database.stat().st_size / 1e6
            print(
                f"{name}: {ask.call_count} requests, {time.monotonic() - began:.1f} s "
                f"({time.process_time() - cpu:.1f} s of sirp's CPU), warehouse {size:.0f} MB"
            )


if __name__ == "__main__":
    main()
