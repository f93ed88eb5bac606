"""Reading the published tables as a BI tool would: without the settings or the warehouse."""

from pathlib import Path
from typing import Any

import duckdb

from schemas.errors import InputError
from warehouse.published import VIEWS_FILE, is_finished

_Rows = tuple[list[str], list[tuple[Any, ...]]]


def run_query(workspace: Path, sql: str) -> _Rows:
    """The names of the columns, and the rows."""
    root = workspace.expanduser().resolve()
    try:
        try:
            return _answer(root, sql)
        except (duckdb.BinderException, duckdb.CatalogException, duckdb.IOException):
            if not _mended(root):
                raise
        return _answer(root, sql)
    except duckdb.Error as error:
        raise InputError(str(error)) from None


def _answer(root: Path, sql: str) -> _Rows:
    config: Any = {"autoinstall_known_extensions": False}
    with duckdb.connect(root / "published" / VIEWS_FILE, read_only=True, config=config) as connection:
        connection.execute("SET enable_progress_bar = false")
        result = connection.execute(sql)
        if result is None or result.description is None:
            raise InputError('The query is empty. Try "SHOW TABLES".')
        return [column[0] for column in result.description], result.fetchall()


def _mended(root: Path) -> bool:
    """Write `published/` anew if it is missing, half written, or lacks the tables and columns of this version."""
    # Imported here, because pandas takes longer to load than most queries take to run.
    from warehouse.database import MIGRATIONS, refresh
    from warehouse.workspace import Workspace

    has_views = (root / "published" / VIEWS_FILE).exists()
    has_warehouse = (root / "warehouse.duckdb").exists()
    if is_finished(root / "published", len(MIGRATIONS)) or (has_views and not has_warehouse):
        return False
    space = Workspace.open(root)
    if not has_warehouse:
        raise InputError(f"Nothing has been published in {root} yet. Begin with `sirp run` or `sirp ingest`.")
    refresh(space)
    return True
