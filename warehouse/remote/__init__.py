"""Reaching databases and object stores. Whatever goes wrong there is told without its secrets."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import fsspec
import sqlalchemy as sa

from schemas.errors import InputError, RemoteError
from schemas.secrets import scrubbed
from schemas.settings.connections import is_url
from warehouse.reading.issues import shorten
from warehouse.workspace import Workspace

_EXTRAS = {
    "postgres": ("postgres", "postgresql"),
    "mysql": ("mysql", "mariadb"),
    "mssql": ("mssql",),
    "oracle": ("oracle",),
    "s3": ("s3", "s3a"),
    "gcs": ("gs", "gcs"),
    "azure": ("abfs", "abfss", "az"),
}
"""sirp's extras, and the schemes that each serves."""
_STRAY_AT = re.compile(r"://[^:/]*:[^@]*@.*@")
_LIBPQ = {"connect_timeout": "20", "keepalives_idle": "60", "application_name": "sirp", "client_encoding": "utf8"}
_LONGEST_CAUSE = 500


@contextmanager
def database(space: Workspace, name: str, *, writing: bool = False) -> Iterator[sa.Connection]:
    """One transaction on one of `[connections]`. It is committed only when `writing`."""
    settings = space.settings.connections[name]
    patience = space.settings.warehouse.wait_seconds
    if not (written := settings.url or os.environ.get(settings.url_env or "", "").strip()):
        raise InputError(f"The environment variable {settings.url_env} is not set. It should hold the URL.")
    with _told_safely(written):
        url = _parsed(written)
        opening = []
        if url.get_backend_name() == "sqlite":
            file = space.root / Path(url.database or "").expanduser()
            if not (writing or file.is_file()):
                raise InputError(f"There is no file {file}.")
            url = url.set(database=str(file), query={"timeout": str(patience), **url.query})
            # With this journal, readers and the writer do not wait for each other. Another's file keeps its own.
            opening = [] if file.exists() else ["PRAGMA journal_mode = WAL"]
            # Python's driver would leave a CREATE outside the transaction.
            opening.append("BEGIN IMMEDIATE" if writing else "BEGIN")
        if url.get_backend_name() == "postgresql":
            opening = [postgres_limits(space, name)]
        with sa.create_engine(url, poolclass=sa.NullPool).connect() as connection:
            for statement in opening:
                connection.exec_driver_sql(statement)
            yield connection
            if writing:
                connection.commit()


def postgres_limits(space: Workspace, name: str) -> str:
    """SQL. The last limit frees the locks of a client that was cut off unnoticed."""
    timeout = space.settings.connections[name].timeout
    limits = {
        "statement_timeout": timeout,
        "lock_timeout": space.settings.warehouse.wait_seconds,
        "idle_in_transaction_session_timeout": timeout,
    }
    return "; ".join(f"SET LOCAL {limit} = {max(round(1000 * seconds), 1)}" for limit, seconds in limits.items())


@contextmanager
def object_store(space: Workspace, url: str) -> Iterator[tuple[Any, str]]:
    """An fsspec file system, and the URL's path in it. A plain path is the workspace's."""
    with _told_safely(url):
        if is_url(url) and (scheme := re.split("[+:]", url)[0]) not in fsspec.available_protocols():
            raise InputError(f"{scheme} is no object store. A database is named under [connections].")
        # A shared instance would keep its listings, and the keys that it was made with.
        place = url if is_url(url) else str(space.root / Path(url).expanduser())
        yield fsspec.url_to_fs(place, skip_instance_cache=True, use_listings_cache=False)


def _parsed(written: str) -> sa.URL:
    if _STRAY_AT.search(written):
        # The rest of the password would be taken for the host, and be shown as such.
        raise InputError("The URL has more than one @. In a password, write @ as %40.")
    try:
        url = sa.make_url(written)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("The URL is not like postgresql://user:password@host:5432/database.") from None
    if url.get_backend_name() in _EXTRAS["postgres"]:
        return url.set(drivername="postgresql+psycopg", query={**_LIBPQ, **url.query})
    return url.set(drivername=f"{url.drivername}+pymysql") if url.drivername in _EXTRAS["mysql"] else url


@contextmanager
def _told_safely(url: str) -> Iterator[None]:
    """Each driver has errors of its own, and any of them may quote the URL."""
    try:
        yield
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        scheme = re.split("[+:]", url)[0]
        extra = next((name for name, schemes in _EXTRAS.items() if scheme in schemes), None)
        advice = f"Install sirp's `{extra}` extra: sirp[{extra}]" if extra else "Install its package."
        raise InputError(f"The driver for {scheme} is missing ({scrubbed(str(error), url)}). {advice}") from None
    except Exception as error:
        # SQLAlchemy's own text adds the statement and its rows.
        words = " ".join(scrubbed(str(getattr(error, "orig", None) or error), url).split())
        kind = InputError if isinstance(error, InputError) else RemoteError
        raise kind(shorten(words or type(error).__name__, _LONGEST_CAUSE)) from None
