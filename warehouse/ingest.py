"""Loading input files into the warehouse: all of them or none, and each version of a file once."""

import glob
import hashlib
import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import get_args

import pandas as pd

from schemas.errors import InputError
from schemas.inputs import InputKind
from schemas.outputs import DEFAULT_REGION
from warehouse.database import Connection, as_table, connected, exclusive, insert, select, value
from warehouse.export.text import write_csv
from warehouse.published.snapshots import INPUTS, changing, refresh
from warehouse.reading import Loaded, ReadingError, detect_kind, find_files, read_input
from warehouse.results.recording import utc_now
from warehouse.results.wording import counted
from warehouse.stocking import restock
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

HISTORIES = ("demand", "stock")
"""These add up over time. Of every other kind, the warehouse holds what the files now say."""
WHOLES = ("sites", "scenarios")
"""These make sense only as a whole, so a load replaces all that was there."""
CONFIGURED = "sirp.toml"
"""The name of the source that is all the files which the settings name for a kind."""


@dataclass(frozen=True)
class Source:
    kind: InputKind
    name: str
    paths: Sequence[Path]
    siblings: Sequence[Path] = ()
    outranked_by: Sequence[str] = ()
    """Files that the settings list after this one. Their values stand even when this one changes."""


@dataclass(frozen=True)
class Load:
    source: Source
    content_hash: str
    context_hash: str
    """Of what else decides how the files are read."""
    earlier_id: int | None
    """Set if the same content was loaded before, and is only being read again."""
    loaded: Loaded | None


@dataclass(frozen=True, eq=False)
class Ingested:
    rows: dict[str, int] = field(default_factory=dict)
    """For each kind of input that was new."""
    issues: pd.DataFrame = field(default_factory=pd.DataFrame)
    rows_rejected: int = 0

    def summary(self) -> str:
        loaded = ", ".join(f"{kind} ({rows:,} rows)" for kind, rows in self.rows.items())
        rejected = f" Left out: {counted(self.rows_rejected, 'row')}." if self.rows_rejected else ""
        return f"Loaded {loaded}.{rejected}" if loaded else "No new input."


def ingest_files(space: Workspace, files: Sequence[Path] = (), *, replace: bool = False) -> Ingested:
    """Load `files`, or else those that the settings name, and publish the input tables.

    With `replace`, no earlier input is kept.
    """
    if replace and files:
        raise InputError("--replace loads the files that sirp.toml names, and takes no others.")
    with exclusive(space):
        with connected(space) as connection:
            known = select(connection, "FROM loads QUALIFY load_id = max(load_id) OVER (PARTITION BY kind, source)")
            sites = select(connection, "SELECT site_id, kind FROM sites")
        if replace:
            known = known.iloc[:0]
        loads: list[Load] = []
        for source in _sources(space, [Path(file).resolve() for file in files], set(known["kind"])):
            if load := _read_if_new(space, source, known, sites):
                loads.append(load)
                if source.kind == "sites" and load.loaded:
                    sites = load.loaded.frame
        if not loads:
            refresh(space)
            return Ingested()
        with changing(space) as change:
            for table in (*get_args(InputKind), "data_issues", "loads") if replace else ():
                change.connection.execute(f"DELETE FROM {table}")
            for load in loads:
                _forget(change.connection, load)
            for load in loads:
                _store(change.connection, load)
            restock(change.connection, space.settings)
            change.stale |= INPUTS.keys()
    read = [(load.source.kind, load.loaded) for load in loads if load.loaded]
    rows = {str(kind): sum(len(each.frame) for other, each in read if other == kind) for kind, _ in read}
    issues = pd.concat([loaded.issues for _, loaded in read] or [pd.DataFrame()], ignore_index=True)
    return Ingested(rows, issues, sum(loaded.rows_rejected for _, loaded in read))


def _sources(space: Workspace, files: list[Path], loaded_kinds: set[str]) -> Iterator[Source]:
    """Sites come first, because every other input is checked against them."""
    for file in files:
        if not file.is_file():
            raise InputError(f"{file} is not a file")
    configured = {kind: _configured(space, kind, bool(files), kind in loaded_kinds) for kind in get_args(InputKind)}
    named = {path for paths in configured.values() for path in paths}
    extra = {file: detect_kind(file, space.settings.reading) for file in files if file not in named}
    for kind, paths in configured.items():
        others = [file for file in extra if extra[file] == kind]
        wanted = [path for path in paths if path in files or not files]
        if kind in HISTORIES:
            names = [_name(space, path) for path in paths]
            for path in [file for file in files if file in wanted + others] or wanted:
                later = names[paths.index(path) + 1 :] if path in paths else []
                yield Source(kind, _name(space, path), [path], paths, later)
            continue
        if wanted or (paths and kind == "sites") or not files:
            yield Source(kind, CONFIGURED, paths)
        for path in others:
            yield Source(kind, _name(space, path), [*paths, path] if kind == "sites" else [path], paths)


def _configured(space: Workspace, kind: InputKind, may_be_absent: bool, loaded_before: bool) -> list[Path]:
    paths: list[Path] = []
    for pattern in getattr(space.settings.data, kind):
        try:
            paths += [path.resolve() for path in find_files(pattern, space.root)]
        except InputError as error:
            if may_be_absent:
                continue
            # A folder that files are dropped into may be empty for now, or have been cleared.
            if not (glob.has_magic(pattern) and kind in HISTORIES and (loaded_before or kind == "stock")):
                raise InputError(f"sirp.toml: data.{kind}: {error}") from None
            log.warning("No file matches data.%s = %r.", kind, pattern)
    return list(dict.fromkeys(paths))


def _read_if_new(space: Workspace, source: Source, known: pd.DataFrame, sites: pd.DataFrame) -> Load | None:
    options = space.settings.reading
    others = None if source.kind == "sites" else sites
    if others is not None and others.empty and source.paths:
        raise InputError(f"There are no sites yet: data.sites names {', '.join(space.settings.data.sites)}")
    ids = [] if others is None else sorted(others["site_id"] + ":" + others["kind"])
    context = hashlib.sha256(repr((options.model_dump_json(), ids)).encode()).hexdigest()
    content = "".join(_hash(path) for path in source.paths)
    before = known[(known["kind"] == source.kind) & (known["source"] == source.name)].to_dict("records")
    same = before[0] if before and before[0]["content_hash"] == content else None
    if (same and same["context_hash"] == context) or not (before or source.paths):
        return None
    loaded = None
    if source.paths:
        try:
            loaded = read_input(
                source.kind, source.paths, options, sites=others, folder=space.root, siblings=source.siblings
            )
        except ReadingError as refusal:
            _list_refused_rows(space, refusal)
            raise
    return Load(source, content, context, int(same["load_id"]) if same else None, loaded)


def _list_refused_rows(space: Workspace, refusal: ReadingError) -> None:
    """A refused load leaves the warehouse as it was, so its issues go to a file."""
    if refusal.issues is not None and len(refusal.issues) > 1:
        with suppress(OSError):
            write_csv(refusal.issues, space.private / "refused_rows.csv")
            refusal.args = (f"{refusal}\nAll of them are listed in {space.private / 'refused_rows.csv'}.",)


def _forget(connection: Connection, load: Load) -> None:
    """Remove what the load makes obsolete."""
    kind = load.source.kind
    versions = "SELECT load_id FROM loads WHERE kind = ? AND source = ?"
    connection.execute(f"DELETE FROM data_issues WHERE load_id IN ({versions})", [kind, load.source.name])
    if kind in HISTORIES:
        connection.execute(f"DELETE FROM {kind} WHERE load_id = ?", [load.earlier_id])
    else:
        connection.execute(f"DELETE FROM {kind} WHERE load_id IN ({versions})", [kind, load.source.name])


def _store(connection: Connection, load: Load) -> None:
    source, kind = load.source, load.source.kind
    load_id = load.earlier_id or value(connection, "SELECT coalesce(max(load_id), 0) + 1 FROM loads")
    connection.execute("DELETE FROM loads WHERE load_id = ?", [load_id])
    connection.execute(
        "INSERT INTO loads VALUES (?, ?, ?, ?, ?, ?)",
        [load_id, kind, source.name, load.content_hash, load.context_hash, utc_now()],
    )
    if load.loaded is None:
        return
    insert(connection, "data_issues", load.loaded.issues.assign(load_id=load_id))
    frame = load.loaded.frame
    if kind == "sites":
        frame = frame.fillna({"region": DEFAULT_REGION})
    if kind in WHOLES:
        connection.execute(f"DELETE FROM {kind}")
    rows = "SELECT ? AS load_id, * FROM incoming"
    with as_table(connection, frame):
        if kind in HISTORIES and value(connection, f"SELECT count(*) FROM {kind}"):
            connection.execute(
                f"""
                DELETE FROM {kind} old USING incoming new
                WHERE old.date = new.date::DATE AND old.site_id = new.site_id AND old.load_id < ?
                  AND old.load_id NOT IN (SELECT load_id FROM loads WHERE kind = ? AND list_contains(?, source))
                """,
                [load_id, kind, list(source.outranked_by)],
            )
            rows += f" new ANTI JOIN {kind} old ON old.date = new.date::DATE AND old.site_id = new.site_id"
        connection.execute(f"INSERT INTO {kind} BY NAME {rows}", [load_id])


def _name(space: Workspace, path: Path) -> str:
    return (path.relative_to(space.root) if path.is_relative_to(space.root) else path).as_posix()


def _hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
