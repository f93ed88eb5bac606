"""What each command does to a workspace: its flow's calls to the warehouse, without Prefect or a solver."""

import datetime as dt
import gzip
import tarfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from benchmarks.stored_runs import made_up_run
from schemas.errors import WarehouseError
from schemas.files import make_folder, write_file
from schemas.outputs import Tables
from warehouse.database import refresh
from warehouse.ingest import ingest_files, storing
from warehouse.runs import journal, pruning
from warehouse.runs.stored import read_draft
from warehouse.workspace import Workspace

_RELEASED = Path(__file__).parents[2] / "tests" / "released" / "b7acaae"
_NOW, _MONDAY = dt.datetime(2024, 3, 4, 5), dt.date(2024, 3, 4)
_FILES = {
    "sirp.toml": '[data]\nsites = "sites.csv"\ndemand = "demand.csv"\n[fleet]\nvehicles = 3\ncapacity = 1\n',
    "sites.csv": "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost\nD,depot,0,0,,,,\nS0,site,3,4,9,4,1,2\n",
    "demand.csv": "date,site_id,quantity\n2024-03-01,S0,1\n2024-03-02,S0,2\n",
}
_PLANS: dict[str, Tables] = {}
"""Made once, before any fork."""


@dataclass(frozen=True)
class Command:
    prepare: Callable[[Path], None]
    run: Callable[[Workspace, str], object]
    """Takes the id for a new run, if it makes one."""


def stop_the_clock() -> None:
    """So that a command writes the same rows each time."""
    for module in (journal, storing):
        module.utc_now = lambda: _NOW
    pruning.utc_now = lambda: _NOW + dt.timedelta(days=10)


def _new(folder: Path) -> None:
    folder.mkdir()
    for name, text in _FILES.items():
        (folder / name).write_text(text)


def _in_use(folder: Path) -> None:
    """It has as many snapshots as are kept, a run that is due for pruning, a what-if, and new demand waiting."""
    _new(folder)
    space = Workspace.open(folder)
    ingest_files(space)
    _record(space, "old", _plan(space, "old", -30), what_if=False)
    _record(space, "today", _plan(space, "today", 0), what_if=False)
    _record(space, "what-if", _plan(space, "what-if", 1), what_if=True)
    (folder / "demand.csv").write_text("date,site_id,quantity\n2024-03-02,S0,5\n2024-03-03,S0,3\n2024-03-03,S9,3\n")


def _released(folder: Path) -> None:
    with tarfile.open(_RELEASED / "workspace.tar.gz") as archive:
        archive.extractall(folder.parent, filter="data")
    (folder.parent / "workspace").rename(folder)
    (folder / "published" / "plans.duckdb").write_bytes(gzip.decompress((_RELEASED / "plans.duckdb.gz").read_bytes()))


def _plan(space: Workspace, run_id: str, day: int) -> Tables:
    if run_id not in _PLANS:
        _PLANS[run_id] = made_up_run(space, run_id, _MONDAY + dt.timedelta(day), sites=1, scenarios=1)
    return _PLANS[run_id]


def _commit(space: Workspace, run_id: str) -> None:
    draft = read_draft(space, "what-if")
    commitments = _plan(space, "what-if", 1)["commitments"]
    tables = {name: draft.get(name, commitments).assign(run_id=run_id) for name in _plan(space, "what-if", 1)}
    _record(space, run_id, tables, what_if=False)


def _record(space: Workspace, run_id: str, tables: Tables, what_if: bool) -> None:
    journal.new_id = lambda: run_id
    _settle(space)
    try:
        with journal.new_run(space, what_if=what_if) as run:
            run.reserve(1)
            run.keep({**tables, "runs": tables["runs"].assign(started_at=pd.Timestamp(_NOW), what_if=what_if)})
            run.publish(space)
            make_folder(space.reports)
            write_file(space.reports / f"{run_id}.html", b"<p>The report.</p>")
    finally:
        _settle(space)


def _settle(space: Workspace) -> None:
    with suppress(WarehouseError, OSError):
        journal.settle_ended_runs(space)


COMMANDS = {
    "first-ingest": Command(_new, lambda space, _: ingest_files(space)),
    "ingest": Command(_in_use, lambda space, _: ingest_files(space)),
    "publish": Command(_in_use, lambda space, run_id: _record(space, run_id, _plan(space, run_id, 1), what_if=False)),
    "commit": Command(_in_use, _commit),
    "prune": Command(_in_use, lambda space, _: pruning.prune(space, 7)),
    "migration": Command(_released, lambda space, _: refresh(space)),
}
