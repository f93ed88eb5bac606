"""Prefect's SQLite file, seen from outside, so that a server can skip the work that it does not need."""

import os
import shutil
import sqlite3
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path


def copy_blank(database: Path) -> bool:
    """Whether the server will have to make the database itself."""
    if not database.exists():
        with suppress(OSError):
            Path(shutil.copyfile(_blank(), database.with_suffix(".new"))).replace(database)
    return not database.exists()


def save_blank(database: Path) -> None:
    if database.exists():
        with suppress(OSError, sqlite3.Error):
            _blank().parent.mkdir(parents=True, exist_ok=True)
            draft = _blank().with_suffix(f".{os.getpid()}")
            with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(draft)) as target:
                source.backup(target)
            draft.replace(_blank())


def is_migrated(database: Path) -> bool:
    """It has the format that this version of Prefect gave a new one."""
    own, wanted = (_rows(path, "SELECT version_num FROM alembic_version") for path in (database, _blank()))
    return bool(own) and own == wanted


def has_automations(database: Path) -> bool:
    return _rows(database, "SELECT 1 FROM automation LIMIT 1") != []


def _blank() -> Path:
    """An empty Prefect database. Making one takes ten seconds, and copying it none."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    return cache / "sirp" / f"prefect-{version('prefect')}.db"


def _rows(database: Path, query: str) -> list[tuple[object, ...]] | None:
    if database.exists():
        with suppress(sqlite3.Error), closing(sqlite3.connect(database)) as connection:
            return connection.execute(query).fetchall()
    return None
