"""What each command does to a workspace: its flow's calls to the warehouse, without Prefect or a solver."""

import datetime as dt
import gzip
import sqlite3
import tarfile
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pandas as pd

from benchmarks.faults import stores
from benchmarks.stored_runs import made_up_run
from flows import ledger
from schemas.errors import RemoteError, WarehouseError
from schemas.files import make_folder, write_file
from schemas.outputs import Tables
from sirp_core.planning.sketches.sketch import Phoned, Sketch
from sirp_ui.board.store import BoardDraft, Store
from warehouse.database import refresh
from warehouse.destinations import push
from warehouse.ingest import ingest_files, storing
from warehouse.reading.exports import write_csv
from warehouse.runs import journal, pruning
from warehouse.runs.recording import record_dispatch
from warehouse.runs.stored import read_draft
from warehouse.workspace import Workspace

_RELEASED = Path(__file__).parents[2] / "tests" / "released"
_NOW, _MONDAY = dt.datetime(2024, 3, 4, 5), dt.date(2024, 3, 4)
_FILES = {
    "sirp.toml": '[data]\nsites = "sites.csv"\ndemand = "demand.csv"\n[fleet]\nvehicles = 3\ncapacity = 1\n',
    "sites.csv": "site_id,kind,x,y,capacity,stock,holding_cost,shortage_cost\nD,depot,0,0,,,,\nS0,site,3,4,9,4,1,2\n",
    "demand.csv": "date,site_id,quantity\n2024-03-01,S0,1\n2024-03-02,S0,2\n",
}
_BY_THE_CLOCK = {
    "drivers": "driver_id,shift\nAnn,mon-fri 05:00-15:00\n",
    "absences": "driver_id,from,until\nAnn,2024-03-05 12:00,2024-03-06\n",
    "regressors": "date,name,value\n2024-03-02,temperature,4\n",
    "orders": "date,site_id,quantity,from,until\n2024-03-05,S0,2,08:00,12:00\n",
    "levels": "date,site_id,quantity\n2024-03-01 06:00,S0,9\n2024-03-02 06:00,S0,8\n2024-03-03 23:00,S0,5\n",
}
_SOURCE = '[connections]\nerp = { url = "sqlite:///erp.sqlite" }\n'
_PUSHED = 'tables = ["runs", "deliveries", "duties", "sites", "demand_history"]\n'
"""One of each sort."""
_TO_DATABASE = (
    f'[connections]\nbi = {{ url = "sqlite:///{stores.DATABASE}" }}\n[[publish]]\nconnection = "bi"\n{_PUSHED}'
)
_TO_FOLDER = f'[[publish]]\nurl = "{stores.FOLDER}"\n{_PUSHED}'
_PLANS: dict[str, Tables] = {}
"""Made once, before any fork."""


@dataclass(frozen=True)
class Command:
    prepare: Callable[[Path], None]
    run: Callable[[Workspace, str], object]
    """Takes the id for a new run, if it makes one."""
    look: Callable[[Workspace], str] | None = None
    """A digest of what it changes besides the published views."""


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


def _with_clock_inputs(folder: Path) -> None:
    _in_use(folder)
    for kind, text in _BY_THE_CLOCK.items():
        (folder / f"{kind}.csv").write_text(text)
        _edit_settings(folder, "[fleet]", f'{kind} = "{kind}.csv"\n[fleet]')


def _by_the_clock(folder: Path) -> None:
    """Its ledger is yet to be written."""
    _with_clock_inputs(folder)
    ingest_files(Workspace.open(folder))


def _with_a_source(folder: Path) -> None:
    """Its demand is a query, which has a new row and a corrected one."""
    _in_use(folder)
    space = _edit_settings(folder, '"demand.csv"\n', f'{{ connection = "erp", table = "sales" }}\n{_SOURCE}')
    with closing(sqlite3.connect(folder / "erp.sqlite", isolation_level=None)) as erp:
        erp.execute("CREATE TABLE sales AS SELECT '2024-03-02' AS date, 'S0' AS site_id, 4 AS quantity")
        ingest_files(space)
        erp.executescript("UPDATE sales SET quantity = 6; INSERT INTO sales VALUES ('2024-03-03', 'S0', 1)")


def _with_a_draft(folder: Path) -> None:
    _new(folder)
    _add_step(Workspace.open(folder), "first")


def _pushing(name: str, destination: str, is_first: bool) -> Callable[[Path], None]:
    def prepare(folder: Path) -> None:
        _in_use(folder)
        space = _edit_settings(folder, "[fleet]", f"{destination}[fleet]")
        if not is_first:
            _push(space, "")
            ingest_files(space)
            _record(space, "replan", _plan(space, "replan", 0), what_if=False)

    prepare.__name__ = name
    return prepare


def _edit_settings(folder: Path, old: str, new: str) -> Workspace:
    (folder / "sirp.toml").write_text((folder / "sirp.toml").read_text().replace(old, new))
    return Workspace.open(folder)


def _first_release(folder: Path) -> None:
    _unpack(_RELEASED / "b7acaae", folder)


def _second_release(folder: Path) -> None:
    _unpack(_RELEASED / "809b8e9", folder)


def _unpack(release: Path, folder: Path) -> None:
    with tarfile.open(release / "workspace.tar.gz") as archive:
        archive.extractall(folder.parent, filter="data")
    (folder.parent / "workspace").rename(folder)
    (folder / "published" / "plans.duckdb").write_bytes(gzip.decompress((release / "plans.duckdb.gz").read_bytes()))


def _plan(space: Workspace, run_id: str, day: int) -> Tables:
    if run_id not in _PLANS:
        tables = made_up_run(space, run_id, _MONDAY + dt.timedelta(day), sites=1, scenarios=1)
        tables["runs"]["planned_from"] = noon = pd.Timestamp(_MONDAY) + pd.Timedelta(days=day, hours=12)
        away = {"run_id": run_id, "region": "default", "vehicle": 3, "starts_at": noon, "ends_at": noon.ceil("D")}
        _PLANS[run_id] = tables | {"run_absences": pd.DataFrame([away])}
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


def _restate(space: Workspace, _: str) -> None:
    def refuse(message: str, error: Exception) -> None:
        raise WarehouseError(message % error)

    # The flow goes on after a warning.
    ledger.log = SimpleNamespace(warning=refuse)
    ledger.restate_ledger(space)
    refresh(space)


def _dispatch(space: Workspace, _: str) -> None:
    transfer = {"region": "default", "from_site": "D", "to_site": "S0", "quantity": 1.0, "cost": 2.0}
    record_dispatch(space, _MONDAY, pd.DataFrame([transfer]))


def _add_step(space: Workspace, what: str) -> None:
    store = Store(space.private / "drafts")
    draft = next(iter(store.all()), BoardDraft(key="today", run_id="today", seen="today"))
    store.add(draft, "default", Sketch((), orders=(Phoned("S0", 1, (len(what),)),)), what)


def _discard(space: Workspace, _: str) -> None:
    store = Store(space.private / "drafts")
    for draft in store.all():
        store.remove(draft.key)


def _take_phoned_orders(space: Workspace, run_id: str) -> None:
    orders = pd.DataFrame({"date": [_MONDAY], "site_id": "S0", "quantity": 3})
    make_folder(space.root / "phoned")
    write_csv(orders, file := space.root / "phoned" / f"orders-{run_id}.csv")
    ingest_files(space, [file])


def _push(space: Workspace, _: str) -> None:
    for failure in push(space).values():
        raise RemoteError(failure)


COMMANDS = {
    "first-ingest": Command(_new, lambda space, _: ingest_files(space)),
    "ingest": Command(_in_use, lambda space, _: ingest_files(space)),
    "publish": Command(_in_use, lambda space, run_id: _record(space, run_id, _plan(space, run_id, 1), what_if=False)),
    "commit": Command(_in_use, _commit),
    "prune": Command(_in_use, lambda space, _: pruning.prune(space, 7)),
    "migration": Command(_first_release, lambda space, _: refresh(space)),
    "last-migration": Command(_second_release, lambda space, _: refresh(space)),
    "clock-ingest": Command(_with_clock_inputs, lambda space, _: ingest_files(space), stores.inputs),
    "fetch": Command(_with_a_source, lambda space, _: ingest_files(space)),
    "ledger": Command(_by_the_clock, _restate, stores.inputs),
    "dispatch": Command(_by_the_clock, _dispatch),
    "phoned": Command(_by_the_clock, _take_phoned_orders, stores.inputs),
    "first-step": Command(_new, _add_step, stores.drafts),
    "step": Command(_with_a_draft, _add_step, stores.drafts),
    "discard": Command(_with_a_draft, _discard, stores.drafts),
    "first-push-sql": Command(_pushing("new-database", _TO_DATABASE, True), _push, stores.database),
    "push-sql": Command(_pushing("database", _TO_DATABASE, False), _push, stores.database),
    "first-push-files": Command(_pushing("new-folder", _TO_FOLDER, True), _push, stores.folder),
    "push-files": Command(_pushing("folder", _TO_FOLDER, False), _push, stores.folder),
}
