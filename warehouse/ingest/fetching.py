"""Bringing queries' rows and objects into `.sirp/fetched/`, where they are read like any file."""

import hashlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pyarrow as pa

from schemas.errors import InputError, RemoteError
from schemas.files import make_folder, move
from schemas.inputs import InputKind
from schemas.limits import MAX_FILE_BYTES
from schemas.secrets import without_secrets
from schemas.settings.connections import Query, is_url
from schemas.system import locked, sync_file
from warehouse.ingest.extracts import Bookmark, Extract
from warehouse.reading.finding import in_order_of_names
from warehouse.workspace import Workspace

_VERSION_MARKS = ("ETag", "etag", "mtime", "LastModified", "Last-Modified")
"""What the stores call that which changes with an object's content."""

Remote = tuple[InputKind, str | Query]


@dataclass
class Fetched:
    paths: dict[Remote, list[Path]] = field(default_factory=dict)
    names: dict[Path, str] = field(default_factory=dict)
    """What users know each file as."""
    extracts: dict[Path, Extract] = field(default_factory=dict)


def is_remote(source: str | Query) -> bool:
    return isinstance(source, Query) or is_url(source)


def remote_sources(space: Workspace, kinds: Collection[InputKind] = get_args(InputKind)) -> list[Remote]:
    named = [(kind, source) for kind in kinds for source in getattr(space.settings.data, kind)]
    return [(kind, source) for kind, source in dict.fromkeys(named) if is_remote(source)]


@contextmanager
def fetched(space: Workspace, sources: list[Remote], bookmarks: Mapping[str, Bookmark]) -> Iterator[Fetched]:
    """Only other fetches wait for a slow source. They must, or an older fetch could be loaded over a newer."""
    found = Fetched()
    if not sources:
        yield found
        return
    folder = space.private / "fetched"
    make_folder(folder)
    with locked(space.private / "fetch.lock"):
        try:
            for kind, source in sources:
                _fetch(space, kind, source, bookmarks, folder, found)
            pa.default_memory_pool().release_unused()
            yield found
        finally:
            for path in found.extracts:
                path.unlink()
        if sources == remote_sources(space):
            for path in set(folder.iterdir()) - found.names.keys():
                path.unlink()


def _fetch(
    space: Workspace,
    kind: InputKind,
    source: str | Query,
    bookmarks: Mapping[str, Bookmark],
    folder: Path,
    found: Fetched,
) -> None:
    try:
        if isinstance(source, Query):
            # SQLAlchemy is slow to import, and most workspaces have only files.
            from warehouse.ingest.queries import fetch_query

            name = _name_of(kind, source, found.names.values())
            path = folder / _digest(name)
            found.extracts[path] = fetch_query(space, kind, source, bookmarks.get(name), path)
            names = {path: name}
        else:
            names = _download(space, source, folder)
    except (InputError, RemoteError) as error:
        place = f"connection {source.connection}" if isinstance(source, Query) else without_secrets(source)
        raise type(error)(f"data.{kind} could not be fetched from {place}, so nothing was loaded: {error}") from None
    found.paths[kind, source] = list(names)
    found.names |= names


def _name_of(kind: InputKind, query: Query, taken: Collection[str]) -> str:
    """It outlasts a change of the query, whose new rows then replace the old."""
    name = f"{query.connection}:{kind}"
    earlier = sum(other.partition(" ")[0] == name for other in taken)
    return f"{name} {earlier + 1}" if earlier else name


def _download(space: Workspace, pattern: str, folder: Path) -> dict[Path, str]:
    """The copies of the objects that match, and their URLs. A version that is there already is not fetched again."""
    from warehouse.remote import object_store

    names = {}
    with object_store(space, pattern) as (store, wanted):
        objects = {key: facts for key, facts in store.glob(wanted, detail=True).items() if facts["type"] == "file"}
        for key in in_order_of_names(objects):
            name = without_secrets(store.unstrip_protocol(key))
            size = objects[key]["size"] or 0
            if size > MAX_FILE_BYTES:
                raise InputError(f"{name} has {size:,} bytes; the limit is {MAX_FILE_BYTES:,}. Split it.")
            version = next(filter(None, map(objects[key].get, _VERSION_MARKS)), None)
            path = folder / _digest(f"{name} {size} {version}")
            if not (version and path.exists()):
                store.get_file(key, str(draft := folder / "draft"))
                sync_file(draft)
                move(draft, path)
            names[path] = name
    return names


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
