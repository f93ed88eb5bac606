"""Opening `warehouse.duckdb`: one process at a time, briefly, and in the format that this version knows."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.resources import files

import duckdb
from filelock import FileLock, Timeout

from schemas.errors import WarehouseError
from schemas.files import exists, move, names_in, sync_folder
from warehouse.database.attaching import DETACH, attach
from warehouse.database.checkpoints import copy_aside, endangered_parts, put_back
from warehouse.published.layout import snapshots
from warehouse.published.snapshots import Change, catch_up, staged
from warehouse.sql import Connection, scratch_connection, transaction, value
from warehouse.workspace import Workspace

MIGRATIONS = [
    file.read_text(encoding="utf-8")
    for file in sorted(files("warehouse").joinpath("migrations").iterdir(), key=lambda file: file.name)
    if file.name.endswith(".sql")
]
"""Migration n takes a warehouse from format version n - 1 to n."""
PATIENCE_WITH_SIRP = 900
"""Seconds to wait for another sirp process, which is known to let go."""


@contextmanager
def exclusive(space: Workspace) -> Iterator[None]:
    """Keep other sirp processes out of the warehouse and of published/. May be nested."""
    lock = FileLock(space.private / "warehouse.lock", is_singleton=True)
    try:
        lock.acquire(timeout=max(PATIENCE_WITH_SIRP, space.settings.warehouse.wait_seconds))
    except Timeout:
        raise WarehouseError(f"Another sirp process has been using {space.database} for too long.") from None
    try:
        yield
    finally:
        try:
            lock.release()
        except OSError:
            # Until a release has worked, this process could not take the lock again.
            lock.release()


@contextmanager
def connected(space: Workspace, *, read_only: bool = True) -> Iterator[Connection]:
    """A warehouse that is missing is made, and one of an earlier format is upgraded."""
    with exclusive(space), _clear_errors(space):
        if not exists(space.database):
            _create(space)
        put_back(space)
        with scratch_connection() as connection:
            # Read-only at first, so that a file from a newer version is not touched.
            attach(space, connection, space.database, read_only=True)
            if (version := _version(space, connection)) < len(MIGRATIONS):
                with _writable(space, connection), _publishing(space, Change(connection, everything=True)):
                    _migrate(connection, version)
                attach(space, connection, space.database, read_only=True)
            with nullcontext() if read_only else _writable(space, connection):
                yield connection


@contextmanager
def changing(space: Workspace) -> Iterator[Change]:
    """Change the warehouse and what is published of it, together and all or nothing."""
    with connected(space, read_only=False) as connection:
        is_first = not snapshots(space.published)
        if not is_first:
            catch_up(space.published, connection)
        with _publishing(space, Change(connection, everything=is_first)) as change:
            yield change


def refresh(space: Workspace) -> None:
    """Mend `published/` if it was moved, deleted, left behind by a process that died, or written by an older sirp."""
    with connected(space) as connection:
        catch_up(space.published, connection)


@contextmanager
def _writable(space: Workspace, connection: Connection) -> Iterator[None]:
    """Takes the warehouse attached read-only, and leaves it detached."""
    parts = endangered_parts(connection)
    connection.execute(DETACH)
    copy_aside(space, parts)
    attach(space, connection, space.database, read_only=False)
    yield
    # What was committed is in DuckDB's log. If the checkpoint fails, the next connection mends that.
    with suppress(duckdb.Error, OSError):
        connection.execute(DETACH)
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
def _clear_errors(space: Workspace) -> Iterator[None]:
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
    draft = space.private / "new-warehouse.duckdb"
    for name in names_in(draft.parent):
        if name.startswith(draft.name):
            draft.with_name(name).unlink()
    with scratch_connection() as connection:
        attach(space, connection, draft, read_only=False)
        with transaction(connection):
            _migrate(connection, 0)
        connection.execute("CHECKPOINT")
    move(draft, space.database)


def _migrate(connection: Connection, version: int) -> None:
    for script in MIGRATIONS[version:]:
        connection.execute(script)
    connection.execute("UPDATE format_version SET version = ?", [len(MIGRATIONS)])
