"""Loading input files into the warehouse: all of them or none, and each version of a file once."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pandas as pd

from schemas.errors import InputError
from schemas.inputs import LISTS, InputKind
from schemas.notices import Notice, texts
from schemas.settings.sections import Settings
from schemas.wording import counted, exact
from warehouse.accounts import account_notices
from warehouse.database import MIGRATIONS, changing, clear_errors, connected, exclusive, refresh
from warehouse.ingest.fetching import Fetched, fetched, remote_sources
from warehouse.ingest.loads import Held, Load, WholeHistoryNeededError, read_bookmarks, read_new
from warehouse.ingest.storing import store
from warehouse.published.contents import INPUTS
from warehouse.reading import ReadingError
from warehouse.reading.exports import write_csv
from warehouse.reading.issues import issue_frame
from warehouse.sql import scratch_connection
from warehouse.workspace import Workspace

_ALL_INPUT = (*get_args(InputKind), "data_issues", "load_accounts", "loads", "usual_demand")


@dataclass(frozen=True, eq=False)
class Ingested:
    rows: dict[str, int] = field(default_factory=dict)
    """For each kind of input that was new."""
    issues: pd.DataFrame = field(default_factory=pd.DataFrame)
    rows_rejected: int = 0
    volumes: dict[str, float] = field(default_factory=dict)
    """Of those rows, where they add up."""
    notices: Sequence[Notice] = ()
    """What the files hold that is not planned with."""

    def summary(self) -> str:
        volumes = {kind: f", {exact(volume)} in all" for kind, volume in self.volumes.items()}
        loaded = ", ".join(
            f"{kind} ({counted(rows, 'row')}{volumes.get(kind, '')})" for kind, rows in self.rows.items()
        )
        rejected = f" Left out: {counted(self.rows_rejected, 'row')}." if self.rows_rejected else ""
        return "\n".join([f"Loaded {loaded}.{rejected}", *texts(self.notices)]) if loaded else "No new input."


def ingest_files(space: Workspace, files: Sequence[Path] = (), *, replace: bool = False) -> Ingested:
    """Load `files`, or else those that the settings name, and publish the input tables.

    With `replace`, no earlier input is kept.
    """
    if replace and files:
        raise InputError("--replace loads the files that sirp.toml names, and takes no others.")
    sources = remote_sources(space, LISTS) if files else remote_sources(space)
    if sources and not replace:
        with connected(space) as connection:
            bookmarks = read_bookmarks(connection)
        with suppress(WholeHistoryNeededError), fetched(space, sources, bookmarks) as copies:
            return _ingest(space, files, copies, replace=False)
    with fetched(space, sources, {}) as copies:
        return _ingest(space, files, copies, replace=replace)


def _ingest(space: Workspace, files: Sequence[Path], copies: Fetched, *, replace: bool) -> Ingested:
    with exclusive(space), clear_errors(space):
        with connected(space) as connection:
            held = Held.of(connection)
        loads, refusals = read_new(space, files, Held() if replace else held, copies)
        if refusals:
            raise _with_its_rows_listed(space, ReadingError.of_all(refusals))
        if not loads:
            refresh(space)
            return Ingested()
        with changing(space) as change:
            for table in _ALL_INPUT if replace else ():
                change.connection.execute(f"DELETE FROM {table}")
            if refusals := store(change.connection, loads, space.settings):
                raise ReadingError.of_all(refusals)
            notices = account_notices(change.connection)
            change.stale |= INPUTS.keys()
    read = [(load.source.kind, load.loaded) for load in loads if load.loaded]
    rows: Counter[str] = Counter()
    volumes: dict[str, float] = defaultdict(float)
    for kind, loaded in read:
        rows[kind] += len(loaded.frame)
        if loaded.account["quantity"].notna().any():
            volumes[kind] += loaded.frame["quantity"].sum()
    issues = pd.concat([issue_frame(()), *(loaded.issues for _, loaded in read)], ignore_index=True)
    return Ingested(dict(rows), issues, sum(loaded.rows_rejected for _, loaded in read), dict(volumes), notices)


def try_storing(loads: Sequence[Load], settings: Settings) -> list[ReadingError]:
    """Why a new workspace would refuse these loads, though each can be read. Nothing is written."""
    with scratch_connection() as connection:
        connection.execute(";".join(MIGRATIONS))
        return store(connection, loads, settings)


def _with_its_rows_listed(space: Workspace, refusal: ReadingError) -> ReadingError:
    """A refused load leaves the warehouse as it was, so its issues go to a file."""
    if len(refusal.notices) > 1:
        with suppress(OSError):
            write_csv(refusal.issues, space.private / "refused_rows.csv")
            refusal.args = (f"{refusal}\nAll of them are listed in {space.private / 'refused_rows.csv'}.",)
    return refusal
