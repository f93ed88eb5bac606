"""Reading the published tables as a BI tool would: without the settings or the warehouse."""

from pathlib import Path
from typing import Any

import duckdb

from schemas.errors import InputError
from warehouse.published.layout import VIEWS_FILE, format_of, snapshots


def run_query(workspace: Path, sql: str) -> tuple[list[str], list[tuple[Any, ...]]]:
    """The names of the columns, and the rows."""
    published = workspace.expanduser().resolve() / "published"
    if not ((published / VIEWS_FILE).exists() and snapshots(published)):
        _rebuild(workspace)
    config: Any = {"autoinstall_known_extensions": False}
    try:
        with duckdb.connect(published / VIEWS_FILE, read_only=True, config=config) as connection:
            connection.execute("SET enable_progress_bar = false")
            result = connection.execute(sql)
            if result is None or result.description is None:
                raise InputError('The query is empty. Try "SHOW TABLES".')
            return [column[0] for column in result.description], result.fetchall()
    except duckdb.Error as error:
        if not (isinstance(error, duckdb.BinderException | duckdb.CatalogException) and _is_outdated(published)):
            raise InputError(str(error)) from None
    _rebuild(workspace)
    return run_query(workspace, sql)


def _is_outdated(published: Path) -> bool:
    """Whether an older sirp wrote it, and the warehouse is there to give it the newer tables and columns."""
    from warehouse.database import MIGRATIONS

    return format_of(snapshots(published)[0]) < len(MIGRATIONS) and published.with_name("warehouse.duckdb").exists()


def _rebuild(workspace: Path) -> None:
    # Imported here, because pandas takes longer to load than most queries take to run.
    from warehouse.published.snapshots import refresh
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    if not space.database.exists():
        raise InputError(f"Nothing has been published in {space.root} yet. Begin with `sirp run` or `sirp ingest`.")
    refresh(space)
