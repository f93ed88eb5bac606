"""Opening `warehouse.duckdb`: one process at a time, briefly, and in the format that this version knows."""

import datetime as dt
import itertools
import logging
import shutil
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.resources import files
from pathlib import Path

import duckdb

from schemas.errors import WarehouseError
from schemas.files import exists, make_folder, move, names_in
from schemas.system import HELD_OPEN, locked, sync_folder
from warehouse.checkpoints import copy_aside, drop_copies, endangered_parts, put_back
from warehouse.published import SNAPSHOTS, snapshot_folders
from warehouse.published.snapshots import Change, catch_up, staged
from warehouse.sql import Connection, literal, scratch_connection, transaction, value
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")
MIGRATIONS = [
    file.read_text(encoding="utf-8")
    for file in sorted(files("warehouse").joinpath("migrations").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".sql")
]
"""Migration n takes a warehouse from format version n - 1 to n."""
PATIENCE_WITH_SIRP = 900
"""Seconds to wait for another sirp process, which is known to let go."""
_DETACH = "USE memory; DETACH record"
# DuckDB has no class or code for this error.
_STRAY_LOG = ("WAL does not match", "WAL checkpoint iteration does not match")


def exclusive(space: Workspace) -> AbstractContextManager[None]:
    """Keep other sirp processes out of the warehouse and of published/. May be nested."""
    seconds = max(PATIENCE_WITH_SIRP, space.settings.warehouse.wait_seconds)
    refusal = WarehouseError(f"Another sirp process has been using {space.database} for too long.")
    return locked(space.private / "warehouse.lock", seconds, refusal, nested=True)


@contextmanager
def connected(space: Workspace, *, read_only: bool = True) -> Iterator[Connection]:
    """A warehouse that is missing is made, and one of an earlier format is upgraded."""
    with exclusive(space), clear_errors(space):
        if not exists(space.database):
            _create(space)
        put_back(space)
        with scratch_connection() as connection:
            # Read-only at first, so that a file from a newer version is not touched.
            _attach(space, connection, space.database, read_only=True)
            if (version := _version(space, connection)) < len(MIGRATIONS):
                _upgrade(space, connection, version)
                _attach(space, connection, space.database, read_only=True)
            with nullcontext() if read_only else _writable(space, connection):
                yield connection


@contextmanager
def changing(space: Workspace) -> Iterator[Change]:
    """Change the warehouse and what is published of it, together and all or nothing."""
    with connected(space, read_only=False) as connection:
        is_first = not snapshot_folders(space.published)
        if not is_first:
            catch_up(space.published, connection)
        with _publishing(space, Change(connection, everything=is_first)) as change:
            yield change


def refresh(space: Workspace) -> None:
    """Mend `published/` if it was moved, deleted, left behind by a process that died, or written by an older sirp."""
    with connected(space) as connection:
        catch_up(space.published, connection)


def _attach(space: Workspace, connection: Connection, path: Path, *, read_only: bool) -> None:
    """Waits while another program has the file open."""
    # A checkpoint rewrites each table's last row group, so small groups keep publishing quick as runs pile up.
    options = "READ_ONLY" if read_only else "ROW_GROUP_SIZE 16384"
    patience = space.settings.warehouse.wait_seconds
    deadline = time.monotonic() + patience
    for attempt in itertools.count():
        try:
            connection.execute(f"ATTACH {literal(path)} AS record ({options})")
            break
        except duckdb.Error as error:
            if any(sign in str(error) for sign in _STRAY_LOG) and _set_logs_aside(space):
                continue
            if not any(sign in str(error) for sign in HELD_OPEN):
                raise
            if time.monotonic() >= deadline:
                holder = str(error).partition("is held in ")[2].partition(")")[0]
                raise WarehouseError(
                    f"Another program has {space.database} open{f': {holder})' if holder else ''}. Close it. "
                    "BI tools should open published/plans.duckdb, which blocks nothing."
                ) from None
            if attempt == 0:
                log.warning("Another program has %s open. Waiting up to %g s.", space.database.name, patience)
            time.sleep(0.2)
    connection.execute(f"USE record; SET temp_directory = {literal(space.private / 'spill')}")


def _set_logs_aside(space: Workspace) -> bool:
    """DuckDB's log of a warehouse that was deleted, moved or replaced. It may hold that one's last changes."""
    names = [name for name in names_in(space.root) if name.startswith(f"{space.database.name}.wal")]
    folder = space.root / f"set-aside-{dt.datetime.now():%Y%m%d-%H%M%S-%f}"
    for name in names:
        make_folder(folder)
        move(space.root / name, folder / name)
        log.warning(
            "%s belongs to a warehouse that is no longer here. It has been moved to %s.",
            name,
            folder,
        )
    return bool(names)


@contextmanager
def _writable(space: Workspace, connection: Connection) -> Iterator[None]:
    """Takes the warehouse attached read-only, and leaves it detached."""
    parts = endangered_parts(connection)
    connection.execute(_DETACH)
    copy_aside(space, parts)
    try:
        _attach(space, connection, space.database, read_only=False)
    except WarehouseError:
        # Another program has the file open. Until it lets go, Windows would let no copies be put back.
        drop_copies(space)
        raise
    yield
    # What was committed is in DuckDB's log. If the checkpoint fails, the next connection mends that.
    with suppress(duckdb.Error, OSError):
        connection.execute(_DETACH)
        put_back(space)


@contextmanager
def _publishing(space: Workspace, change: Change) -> Iterator[Change]:
    """A transaction. Whatever needs disk space is written before it commits; only renames follow."""
    with staged(space.published) as staging:
        with transaction(change.connection):
            yield change
            change.connection.execute("UPDATE state SET revision = revision + 1")
            staging.write(change)
        # DuckDB syncs its log, but not the folder that the log is new in. Readers must see nothing that can be undone.
        sync_folder(space.root)


@contextmanager
def clear_errors(space: Workspace) -> Iterator[None]:
    """Tells a disk that fails or a damaged file from a mistake of sirp's."""
    try:
        yield
    except duckdb.Error as error:
        # DuckDB has no class of its own for a damaged file.
        if type(error) not in (duckdb.Error, duckdb.IOException, duckdb.TransactionException, duckdb.FatalException):
            raise
        cause = "No space is left on its disk." if "No space left" in str(error) else error
        raise WarehouseError(f"The warehouse in {space.root} cannot be used: {cause}") from error


def _version(space: Workspace, connection: Connection) -> int:
    try:
        version = value(connection, "SELECT max(version) FROM format_version")
    except duckdb.CatalogException:
        raise WarehouseError(f"{space.database} is not a sirp warehouse. Move it out of the way.") from None
    if version > len(MIGRATIONS):
        raise WarehouseError(
            f"{space.database} was written by a newer version of sirp (format {version}; this version knows up to "
            f"{len(MIGRATIONS)}). Upgrade sirp. The file has not been changed."
        )
    return version


def _create(space: Workspace) -> None:
    """Built aside, so that a warehouse never exists without its version."""
    _set_logs_aside(space)
    draft = space.private / "new-warehouse.duckdb"
    for name in names_in(draft.parent):
        if name.startswith(draft.name):
            draft.with_name(name).unlink()
    with scratch_connection() as connection:
        _attach(space, connection, draft, read_only=False)
        with transaction(connection):
            _migrate(connection, 0)
        connection.execute("CHECKPOINT")
    move(draft, space.database)


def _upgrade(space: Workspace, connection: Connection, version: int) -> None:
    with _writable(space, connection), _publishing(space, Change(connection, everything=True)):
        _migrate(connection, version)
    if version == 1:
        # The views of that format look in a hidden folder, and a BI tool may have had them open all along.
        shutil.rmtree(space.published / ".snapshots", ignore_errors=True)
        with suppress(OSError):
            (space.published / ".snapshots").symlink_to(SNAPSHOTS, target_is_directory=True)
        sync_folder(space.published)


def _migrate(connection: Connection, version: int) -> None:
    for script in MIGRATIONS[version:]:
        connection.execute(script)
    connection.execute("UPDATE format_version SET version = ?", [len(MIGRATIONS)])
