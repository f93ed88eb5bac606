"""Small workspaces, and ways to look into them."""

import datetime as dt
import json
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import psutil

from warehouse.workspace import Workspace

START = dt.date(2024, 3, 4)
"""A Monday, and the day after the newest demand."""
SIRP = [sys.executable, "-m", "sirp_ui.cli"]
SITES = """site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost
D,depot,0,0,,,,
007,site,3,4,60,4,0.05,20
7,site,6,8,60,6,0.05,20
<b>*x*,site,-5,12,60,30,0.05,20
"""
SETTINGS = {
    "data": {"sites": "sites.csv", "demand": "demand.csv"},
    "plan": {"horizon": 3, "commit": 1, "lot_size": 1},
    "fleet": {"vehicles": 2, "capacity": 100, "cost_per_km": 1, "fixed_cost": 5},
    "transshipment": {"rate": 0.5},
    "scenarios": {"count": 3},
    "solver": {"time_limit": 60, "work_limit": 0.5, "threads": 1},
    "evaluation": {"scenarios": 0},
    "warehouse": {"wait_seconds": 0.3},
}


def make_workspace(folder, sites=SITES, files=None, **sections):
    """Every site has 8 weeks of demand near 10 a day. `files` maps a kind of input to its CSV."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "sites.csv").write_text(sites)
    ids = pd.read_csv(folder / "sites.csv", dtype=str).query("kind == 'site'")["site_id"]
    dates = pd.date_range(end=START - dt.timedelta(days=1), periods=56)
    demand = pd.MultiIndex.from_product([dates, ids], names=["date", "site_id"]).to_frame(index=False)
    demand.assign(quantity=np.random.default_rng(0).integers(8, 13, len(demand))).to_csv(
        folder / "demand.csv", index=False
    )
    for kind, text in (files or {}).items():
        (folder / f"{kind}.csv").write_text(text)
    sections["data"] = {kind: f"{kind}.csv" for kind in files or {}} | sections.get("data", {})
    lines = []
    if publish := sections.pop("publish", None):
        lines.append(f"publish = {_toml(publish)}")
    for name in SETTINGS | sections:
        values = SETTINGS.get(name, {}) | sections.get(name, {})
        lines += [f"[{name}]", *(f"{key} = {_toml(value)}" for key, value in values.items() if value is not None)]
    (folder / "sirp.toml").write_text("\n".join(lines))
    return Workspace.open(folder)


def hard_sites(regions=("",), count=60):
    """Networks that no solve closes within a test, so that it is sure to be running when a fault strikes."""
    random = np.random.default_rng(1)
    rows = ["site_id,kind,region,x,y,capacity,stock,holding_cost,shortage_cost"]
    for region in regions:
        rows.append(f"D{region},depot,{region},0,0,,,,")
        for number, (x, y) in enumerate(random.integers(-40, 40, (count, 2))):
            rows.append(f"{region}s{number},site,{region},{x},{y},40,{random.integers(5, 30)},0.05,20")
    return "\n".join(rows)


def rows(space, sql, *parameters):
    with duckdb.connect(space.published / "plans.duckdb", read_only=True) as connection:
        return connection.execute(sql, parameters).fetchall()


def one(space, sql, *parameters):
    ((value,),) = rows(space, sql, *parameters)
    return value


def metrics(space):
    return dict(rows(space, "SELECT metric, value FROM latest_run_metrics"))


def wait_for(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return found


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def solvers(parent=None):
    """The solver processes that this process, or `parent`, started."""
    children = filter(is_alive, (parent or psutil.Process()).children(recursive=True))
    return [child for child in children if "call_for_parent" in " ".join(child.cmdline())]


@contextmanager
def held_open(path, read_only):
    """Another program has the database open."""
    code = f"import duckdb; held = duckdb.connect({str(path)!r}, read_only={read_only}); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        try:
            yield holder
        finally:
            holder.kill()


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f'"{key}" = {_toml(item)}' for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value)
