"""An object store, or a folder, as a destination.

    _sirp/DIGEST.parquet     rows; written once
    _sirp/manifest.json      the files of each table. Writing it publishes a push, at one instant
    NAME.parquet, NAME/      copies under names that stay, for tools that cannot follow a manifest

A store replaces one object at an instant, and no more than one.
"""

import io
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import pyarrow.parquet
from fsspec.implementations.local import LocalFileSystem

from schemas.files import make_folder, write_file
from schemas.settings.connections import Destination
from warehouse.destinations.parts import Held, Publication, Record, Relation, differing, digest, not_ours
from warehouse.published import BLANK
from warehouse.published.contents import FILED_BY_RUN
from warehouse.remote import object_store
from warehouse.workspace import Workspace

_OWN = "_sirp"
_MANIFEST = f"{_OWN}/manifest.json"
_DRAFT = f"{_OWN}/draft.json"
_COPIED_LAST = ("runs.parquet", "latest_runs.parquet")
"""A run that these list has all its other plain files."""


class _Folder:
    def __init__(self, store: Any, root: str) -> None:
        self._store = store
        self._root = root.rstrip("/")

    def names_in(self, folder: str = "") -> set[str]:
        try:
            return {path.rstrip("/").rpartition("/")[2] for path in self._store.ls(self._path(folder), detail=False)}
        except FileNotFoundError:
            return set()

    def read(self, name: str) -> bytes:
        return self._store.cat_file(self._path(name))

    def write(self, name: str, content: bytes) -> None:
        if isinstance(self._store, LocalFileSystem):
            make_folder(Path(self._path(name)).parent)
            write_file(Path(self._path(name)), content)
        else:
            self._store.pipe_file(self._path(name), content)

    def copy(self, name: str, target: str) -> None:
        """At one instant. An upload would not do: some stores keep what they got of one that was cut short."""
        if isinstance(self._store, LocalFileSystem):
            self.write(target, self.read(name))
        else:
            self._store.cp_file(self._path(name), self._path(target))

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            self._store.rm_file(self._path(name))

    def publish(self, record: Record) -> None:
        self.write(_DRAFT, record.model_dump_json().encode())
        self.copy(_DRAFT, _MANIFEST)

    def _path(self, name: str) -> str:
        return f"{self._root}/{name}"


def push_to_store(space: Workspace, destination: Destination, published: Publication, *, replace: bool) -> int:
    """Gives the number of rows sent."""
    relations = published.relations(destination.tables)
    with object_store(space, str(destination.url)) as (store, root):
        folder = _Folder(store, root)
        stored = {f"{_OWN}/{name}" for name in folder.names_in(_OWN)}
        before = Record.model_validate_json(folder.read(_MANIFEST)) if _MANIFEST in stored else Record()
        record = published.claim(before, replace=replace)
        held = _files(record)
        if new := {relation.name for relation in relations} - record.tables.keys():
            for name in folder.names_in():
                if name.removesuffix(".parquet") in new:
                    raise not_ours(name)
        # What no manifest lists may be half of an upload.
        whole = stored & set(held.values())
        sent = 0
        for relation in relations:
            files = {}
            for name, parts in _plain_files(relation).items():
                files[name] = f"{_OWN}/{digest(name, relation.columns, [relation.digests[p] for p in parts])}.parquet"
                if files[name] not in whole:
                    sent += _upload(folder, files[name], published.rows(relation, parts))
                    whole.add(files[name])
            record.tables[relation.name] = Held(columns=list(relation.columns), parts=files)
        wanted = _files(record)
        record.to_copy = sorted({*record.to_copy, *differing(held, wanted)}, key=lambda x: (x in _COPIED_LAST, x))
        if not record.to_copy:
            return sent
        folder.publish(record)
        for name in record.to_copy:
            if name in wanted:
                folder.copy(wanted[name], name)
            else:
                folder.remove(name)
        # A reader that has the manifest before this one can still finish.
        for name in stored - {_MANIFEST, _DRAFT, *wanted.values(), *_files(before).values()}:
            folder.remove(name)
        record.to_copy = []
        folder.publish(record)
    return sent


def _files(record: Record) -> dict[str, str]:
    """Each plain file, and the one that it is a copy of."""
    return {name: file for held in record.tables.values() for name, file in held.parts.items()}


def _plain_files(relation: Relation) -> dict[str, list[str]]:
    """The parts in each: a run's, a month's or all. An alias has the files of its table."""
    name = relation.table if relation.is_alias else relation.name
    if name not in FILED_BY_RUN and relation.key != "date":
        return {f"{name}.parquet": list(relation.digests)}
    files: dict[str, list[str]] = defaultdict(list, {f"{name}/{BLANK}.parquet": []})
    for part in relation.digests:
        files[f"{name}/{part if name in FILED_BY_RUN else part[:7]}.parquet"].append(part)
    return files


def _upload(folder: _Folder, name: str, batches: pyarrow.RecordBatchReader) -> int:
    table = batches.read_all()
    content = io.BytesIO()
    pyarrow.parquet.write_table(table, content)
    folder.write(name, content.getvalue())
    return len(table)
