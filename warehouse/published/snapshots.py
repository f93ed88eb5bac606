"""Publishing a change: its files are written aside, and then renamed into place."""

import filecmp
import itertools
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from schemas.files import exists, make_folder, move, names_in, write_draft
from schemas.system import link, rename, sync_file, sync_folder
from warehouse.published import BLANK, SNAPSHOTS, STAGING, VIEWS_FILE, next_snapshot, note, snapshot_folders
from warehouse.published.contents import FILED_BY_RUN, QUERIES, keys_of
from warehouse.published.reviews import REVIEWED, REVIEWS
from warehouse.published.views import STAMP, views_are_current, write_views
from warehouse.sql import Connection, literal, value

log = logging.getLogger("sirp.warehouse")
KEPT_SNAPSHOTS = 4
"""A query that began some revisions ago can still finish."""


@dataclass
class Change:
    connection: Connection
    stale: set[str] = field(default_factory=set)
    """The snapshot's files that must be written anew."""
    added: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For a table with a file a run: the new file's id, and a query for its rows."""
    everything: bool = False
    """Write the whole snapshot, and whatever else is missing or of another format."""


class Staging:
    """A folder laid out like `published/`, with the files of one change."""

    def __init__(self, published: Path) -> None:
        self.published = published
        self.earlier = snapshot_folders(published)
        taken = names_in(published / STAGING)
        # What an earlier change left may not be removable, and must not be mistaken for this one's.
        self.folder = published / STAGING / next(name for name in map(str, itertools.count()) if name not in taken)
        self.snapshot = next_snapshot(self.earlier)
        self.run_files: list[Path] = []
        self.outdated: list[Path] = []
        """Snapshots that the views cannot read, as they lack some of their columns."""
        self.has_views = False

    def write(self, change: Change) -> None:
        connection = change.connection
        make_folder(self.published / STAGING)
        (self.folder / self.snapshot).mkdir(parents=True)
        notes = _notes(connection)
        for table, (name, rows) in change.added.items():
            self._add(connection, table, name, rows)
        stale = change.stale | REVIEWS.keys() if change.stale & REVIEWED else change.stale
        for name, query in QUERIES.items():
            target = self.folder / self.snapshot / f"{name}.parquet"
            table = name.removeprefix("latest_")
            if not (change.everything or name in stale):
                link(self.earlier[0] / target.name, target)
            elif table in change.added:
                link(self.folder / table / f"{change.added[table][0]}.parquet", target)
            else:
                query, _, pointer = query.partition("$")
                _write(connection, query + (f"(SELECT {pointer} FROM state)" if pointer else ""), target)
        for name, text in notes.items():
            write_draft(self.folder / self.snapshot / name, text.encode())
        sync_folder(self.folder / self.snapshot)
        if change.everything:
            self._write_the_rest(connection, notes["format"])

    def release(self) -> None:
        for file in self.run_files:
            make_folder(self.published / file.parent)
            rename(self.folder / file, self.published / file)
        for table in dict.fromkeys(file.parent for file in self.run_files):
            sync_folder(self.published / table)
        make_folder(self.published / SNAPSHOTS)
        move(self.folder / self.snapshot, self.published / self.snapshot)
        for snapshot in self.outdated:
            move(snapshot, self.folder / snapshot.name)
        if self.has_views:
            sync_folder(self.published / SNAPSHOTS)
            try:
                move(self.folder / VIEWS_FILE, self.published / VIEWS_FILE)
            except PermissionError:
                # Windows replaces no open file. The old views show the new rows, and the next change tries again.
                log.warning("%s may lack new tables and columns until the programs that use it close it.", VIEWS_FILE)
            else:
                move(self.folder / STAMP, self.published / STAMP)

    def tidy(self) -> None:
        """What the views do not depend on. If this fails, the staging folder stays as a sign to try again."""
        with suppress(OSError):
            self.folder.mkdir(exist_ok=True)
            newest, *older = snapshot_folders(self.published)
            for name in (f"{name}.parquet" for name in QUERIES if name != "published_runs"):
                if not (exists(self.published / name) and filecmp.cmp(newest / name, self.published / name)):
                    link(newest / name, self.folder / name)
                    rename(self.folder / name, self.published / name)
            for snapshot in older[KEPT_SNAPSHOTS - 1 :]:
                rename(snapshot, self.folder / snapshot.name)
            sync_folder(self.published)
            shutil.rmtree(self.published / STAGING)

    def _add(self, connection: Connection, table: str, name: str, rows: str) -> None:
        self.run_files.append(Path(table, f"{name}.parquet"))
        (self.folder / table).mkdir(exist_ok=True)
        _write(connection, rows, self.folder / self.run_files[-1])

    def _write_the_rest(self, connection: Connection, version: str) -> None:
        self.outdated = [snapshot for snapshot in self.earlier if note(snapshot / "format") != version]
        same_columns = bool(self.earlier) and self.earlier[0] not in self.outdated
        for table, (key, listing) in FILED_BY_RUN.items():
            present = set(names_in(self.published / table) if same_columns else ())
            present |= {file.name for file in self.run_files if file.parent.name == table}
            keys = connection.execute(f"{keys_of(table, f'({QUERIES[listing]})')} ORDER BY 1").fetchall()
            for name in (BLANK, *(row[0] for row in keys)):
                if f"{name}.parquet" not in present:
                    self._add(connection, table, name, f"FROM {table} WHERE {key} = {literal(name)}")
                elif name == BLANK:
                    (self.folder / table).mkdir()
                    link(self.published / table / f"{name}.parquet", self.folder / table / f"{name}.parquet")
        self.has_views = not views_are_current(self.published)
        if self.has_views:
            write_views(self.published, self.folder)


@contextmanager
def staged(published: Path) -> Iterator[Staging]:
    """Publishes what the block writes to the staging folder, unless it fails."""
    staging = Staging(published)
    try:
        yield staging
    except BaseException:
        shutil.rmtree(staging.folder, ignore_errors=True)
        if staging.folder.name == "0":
            with suppress(OSError):
                staging.folder.parent.rmdir()
        raise
    staging.release()
    staging.tidy()


def catch_up(published: Path, connection: Connection) -> None:
    """Make `published/` say what the warehouse does."""
    if not _is_current(published, connection):
        with staged(published) as staging:
            staging.write(Change(connection, everything=True))
    elif exists(published / STAGING):
        Staging(published).tidy()


def _is_current(published: Path, connection: Connection) -> bool:
    newest = snapshot_folders(published)[:1]
    return (
        bool(newest)
        and all(note(newest[0] / name) == text for name, text in _notes(connection).items())
        and {f"{name}.parquet" for name in QUERIES} <= set(names_in(newest[0]))
        and all(exists(published / table / f"{BLANK}.parquet") for table in FILED_BY_RUN)
        and views_are_current(published)
    )


def _notes(connection: Connection) -> dict[str, str]:
    return {
        "revision": str(value(connection, "SELECT revision FROM state")),
        "format": str(value(connection, "SELECT version FROM format_version")),
    }


def _write(connection: Connection, query: str, target: Path) -> None:
    connection.execute(f"COPY ({query}) TO {literal(target)} (FORMAT parquet)")
    sync_file(target)
