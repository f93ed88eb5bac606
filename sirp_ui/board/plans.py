"""The workspace's runs and drafts, as the board opens them. The warehouse is read only when it has changed."""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import pandas as pd

from flows.errors import describe, is_foreseen
from flows.roads import with_roads
from schemas.errors import FlowError, InputError, WarehouseError
from schemas.outputs import Tables
from sirp_core import evaluate
from sirp_core.planning.drafts import drafts_of
from sirp_core.planning.network import Network, split_into_networks
from sirp_core.planning.sketches.desk import Desk, Verdict
from sirp_core.planning.sketches.sketch import Sketch, Tour
from sirp_ui.board.store import PREFIX, BoardDraft, Store
from sirp_ui.report import what_if_changes
from sirp_ui.results.run_tables import RunTables
from warehouse.published import snapshot_folders
from warehouse.records import read_records
from warehouse.runs.stored import read_draft, recent_runs
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.board")
_RUNS_KEPT = 3
_VERDICTS_KEPT = 6


class Opened:
    """A run, beside what the warehouse knows now."""

    def __init__(self, tables: Tables, networks: list[Network], what_if: str, revision: str) -> None:
        self.tables = tables
        self.revision = revision
        self.what_if = what_if
        """What it changes, if it is one."""
        self.desks = {draft.network.region: Desk(draft) for draft in drafts_of(tables, networks)}
        self._verdict = lru_cache(_VERDICTS_KEPT)(Desk.verdict)

    @cached_property
    def run(self) -> RunTables:
        return RunTables(self.tables)

    def verdict(self, desk: Desk, sketch: Sketch) -> Verdict:
        return self._verdict(desk, replace(sketch, tours=tuple(Tour(each.period, each.duty) for each in sketch.tours)))


@dataclass(frozen=True, eq=False)
class Shown:
    """One region of a draft."""

    draft: BoardDraft
    opened: Opened
    region: str
    sketch: Sketch

    @property
    def desk(self) -> Desk:
        return self.opened.desks[self.region]

    @property
    def verdict(self) -> Verdict:
        return self.opened.verdict(self.desk, self.sketch)


@dataclass(eq=False)
class Job:
    kind: str
    limit: float | None = None
    """Seconds."""
    cost: float | None = None
    """Of the best plan so far."""
    outcome: str | None = None
    """Set when it has ended."""
    failed: bool = False
    began: float = field(default_factory=time.monotonic)
    stopping: threading.Event = field(default_factory=threading.Event)

    def start(self, work: Callable[["Job"], str]) -> "Job":
        def run() -> None:
            try:
                self.outcome = work(self)
            except Exception as error:
                if not is_foreseen(error):
                    log.exception("The board's %s failed.", self.kind)
                self.failed = True
                self.outcome = describe(error)

        threading.Thread(target=run, daemon=True).start()
        return self

    def state(self) -> dict[str, Any]:
        names = "kind", "limit", "cost", "outcome", "failed"
        return {name: getattr(self, name) for name in names} | {"seconds": time.monotonic() - self.began}


class Plans:
    def __init__(self, root: Path) -> None:
        self.root = root
        self.store = Store(self.space.private / "drafts")
        self.jobs: dict[str, Job] = {}
        """The last of each draft."""
        self._reading = threading.RLock()
        self._runs: Callable[[str], pd.DataFrame] = lru_cache(1)(lambda _: recent_runs(self.space))
        self._networks = lru_cache(1)(self._read_networks)
        self._opened = lru_cache(_RUNS_KEPT)(self._open)

    @property
    def space(self) -> Workspace:
        return Workspace.open(self.root)

    @property
    def revision(self) -> str:
        """Changes with the warehouse and with the settings, and can be read without a lock."""
        newest = "".join(folder.name for folder in snapshot_folders(self.root / "published")[:1])
        return f"{newest} {(self.root / 'sirp.toml').stat().st_mtime_ns}"

    def runs(self) -> pd.DataFrame:
        return self._runs(self.revision)

    @property
    def in_force(self) -> str | None:
        return next(iter(self.runs().query("in_force")["run_id"]), None)

    def opened(self, run_id: str) -> Opened:
        with self._reading:
            opened = self._opened(run_id, self.revision)
        if isinstance(opened, str):
            raise InputError(opened)
        return opened

    def draft(self, key: str) -> BoardDraft:
        if key.startswith(PREFIX):
            return self.store.read(key)
        # Whoever opens an earlier plan to drive has not seen the one that replaced it.
        is_what_if = self.runs().set_index("run_id")["what_if"].get(key, False)
        return BoardDraft(key=key, run_id=key, seen=self.in_force if is_what_if else key)

    def shown(self, draft: BoardDraft, region: str | None) -> Shown:
        """By default of the first region."""
        opened = self.opened(draft.run_id)
        region = region or next(iter(opened.desks))
        if region not in opened.desks:
            raise InputError(f"Run {draft.run_id} has no plan for a region {region!r}.")
        return Shown(draft, opened, region, self.store.sketches(draft).get(region, opened.desks[region].base))

    def get_ready(self) -> None:
        """Open the plan in force, and load the code that prices a change. Any failure is told when it is asked for."""
        with suppress(InputError, FlowError, WarehouseError, OSError):
            if run_id := self.in_force:
                shown = self.shown(self.draft(run_id), None)
                draft = shown.desk.draft
                if shown.verdict.priced:
                    evaluate(draft.ruled, draft.plan)

    def _read_networks(self, revision: str) -> list[Network]:
        space = self.space
        return [with_roads(space, each) for each in split_into_networks(read_records(space), space.settings)]

    def _open(self, run_id: str, revision: str) -> Opened | str:
        """Or why it cannot be, as when its day is over. A page that is left open keeps asking."""
        space = self.space
        networks = self._networks(revision)
        try:
            tables = read_draft(space, run_id)
            return Opened(tables, networks, what_if_changes(space, tables["runs"].iloc[0]), revision)
        except InputError as error:
            return str(error)
