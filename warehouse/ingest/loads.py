"""Which files are to be read and as what, and one pass over the new ones that finds the faults of each."""

import glob
import hashlib
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, get_args

import pandas as pd

from schemas.errors import InputError
from schemas.inputs import HISTORIES, LISTS, InputKind
from schemas.outputs import DEFAULT_REGION
from schemas.secrets import without_secrets
from warehouse.ingest.extracts import Bookmark, Extract
from warehouse.ingest.fetching import Fetched, is_remote
from warehouse.reading import Context, Loaded, ReadingError, detect_kind, find_files, read_input
from warehouse.reading.finding import is_own_export, short_name
from warehouse.reading.tables.headers import SHAPES, is_named_for
from warehouse.sql import Connection, select, value
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.warehouse")

CONFIGURED = "sirp.toml"
"""The name of the source that is all the files which the settings name for a kind."""
_UNDATED = tuple(kind for kind, shape in SHAPES.items() if {"date", "from"}.isdisjoint(shape.required))
_RULES = 4
"""Raised when the same files and settings come to be read differently, so that they are read again."""
_LEVELS_ARE_TIMED = "SELECT max(minute) > 0 FROM levels WHERE date >= (SELECT max(date) - 1 FROM levels)"


@dataclass(frozen=True)
class Source:
    kind: InputKind
    name: str
    paths: Sequence[Path]
    siblings: Sequence[Path] = ()
    listed: Sequence[str] = ()
    """The names of the siblings, in the settings' order. A later one's values stand even when an earlier changes."""
    read_as: frozenset[str] = frozenset()
    extract: Extract | None = None
    """Set for a history from a database."""


class WholeHistoryNeededError(Exception):
    """Only a query's newest rows were fetched, and they are refused, or the older would now be read differently."""


def _find_sources(
    space: Workspace, files: list[Path], known: pd.DataFrame, fetched: Fetched, refusals: list[ReadingError]
) -> Iterator[Source]:
    """Sites come first, because every other input is checked against them. `known` lists the earlier loads.

    A file that the settings name in vain is added to `refusals`.
    """
    for file in files:
        if not file.is_file():
            raise InputError(f"{file} is not a file")
    configured: dict[InputKind, list[Path]] = {}
    for kind in get_args(InputKind):
        taken = {path for other in _UNDATED if kind not in _UNDATED for path in configured.get(other, ())}
        configured[kind], faults = _configured(space, kind, fetched, taken, kind in set(known["kind"]))
        refusals += [] if files else faults

    def read_as(paths: list[Path]) -> frozenset[str]:
        return frozenset(kind for kind, others in configured.items() if not set(paths).isdisjoint(others))

    named = {path for paths in configured.values() for path in paths}
    extra = {file: _kind_of(space, file, known) for file in files if file not in named}
    for kind, paths in configured.items():
        others = [file for file in extra if extra[file] == kind]
        wanted = [path for path in paths if path in files or not files]
        if kind in HISTORIES:
            names = {path: fetched.names.get(path) or short_name(path, space.root) for path in paths + others}
            listed = [names[path] for path in paths]
            for path in [file for file in files if file in wanted + others] or wanted:
                yield Source(kind, names[path], [path], paths, listed, read_as([path]), fetched.extracts.get(path))
            continue
        if wanted or (paths and kind in LISTS) or not files:
            yield Source(kind, CONFIGURED, paths, read_as=read_as(paths))
        for path in others:
            if kind == "site_products":
                raise InputError(f"{path.name} lists what sites stock. Name it in sirp.toml, as data.site_products.")
            yield Source(kind, short_name(path, space.root), [*paths, path] if kind == "sites" else [path], paths)


def _kind_of(space: Workspace, file: Path, known: pd.DataFrame) -> InputKind:
    kind = detect_kind(file, space.settings.reading)
    # A workspace may keep its sales in files called orders.
    sales = known.loc[known["kind"] == "demand", "source"]
    if kind in ("delivered", "levels", "orders") and not getattr(space.settings.data, kind) and not is_own_export(file):
        return "demand" if any(is_named_for(kind, Path(name).name) for name in sales) else kind
    return kind


def _configured(
    space: Workspace, kind: InputKind, fetched: Fetched, taken: set[Path], loaded_before: bool
) -> tuple[list[Path], list[ReadingError]]:
    """A glob does not match what sirp wrote, nor files that are `taken` for other inputs."""
    paths: list[Path] = []
    faults: list[tuple[str, InputError]] = []
    empty: list[tuple[str, InputError]] = []
    for pattern in getattr(space.settings.data, kind):
        if is_remote(pattern):
            paths += fetched.paths.get((kind, pattern), ())
            if fetched.paths.get((kind, pattern)) == []:
                url = without_secrets(pattern)
                (empty if glob.has_magic(url) else faults).append((url, InputError(f"No object matches {url!r}.")))
            continue
        try:
            found = [path.resolve() for path in find_files(pattern, space.root)]
        except InputError as error:
            (empty if glob.has_magic(pattern) else faults).append((pattern, error))
            continue
        if glob.has_magic(pattern) and not (space.root / pattern).is_file():
            found = [path for path in found if path not in taken and not path.is_relative_to(space.published)]
        for path in found:
            if kind == "delivered" or not is_own_export(path):
                paths.append(path)
            else:
                log.info("%s is sirp's own export, so it is not read as %s.", short_name(path, space.root), kind)
    # A folder that files are dropped into may be empty for now, or have been cleared.
    has_demand = loaded_before or space.settings.data.levels
    if not paths and (kind in _UNDATED or kind == "scenarios" or (kind == "demand" and not has_demand)):
        faults += empty
    else:
        for pattern, _ in empty:
            level = logging.INFO if (space.root / pattern).parent.is_dir() else logging.WARNING
            log.log(level, "No file matches data.%s = %r.", kind, pattern)
    return list(dict.fromkeys(paths)), [ReadingError(f"sirp.toml: data.{kind}: {error}") for _, error in faults]


@dataclass(frozen=True)
class Load:
    source: Source
    content_hash: str
    context_hash: str
    """Of what else decides how the files are read."""
    earlier_id: int | None
    """Set if the same content was loaded before, and is only being read again; or if a query's load goes on."""
    loaded: Loaded | None
    bookmark: Bookmark | None = None


@dataclass
class Held:
    """What the warehouse has, as far as it bears on reading."""

    loads: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["kind", "source"]))
    sites: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["site_id", "kind"]))
    site_products: pd.DataFrame | None = None
    newest: dict[str, Any] = field(default_factory=dict)
    levels_are_timed: bool = False

    @classmethod
    def of(cls, connection: Connection) -> Self:
        return cls(
            select(connection, "FROM loads QUALIFY load_id = max(load_id) OVER (PARTITION BY kind, source)"),
            select(connection, "FROM sites"),
            select(connection, "FROM site_products"),
            {kind: value(connection, f"SELECT max(date) FROM {kind}") for kind in ("demand", "levels")},
            bool(value(connection, _LEVELS_ARE_TIMED)),
        )


def read_bookmarks(connection: Connection) -> dict[str, Bookmark]:
    rows = connection.execute(f"SELECT source, {', '.join(Bookmark._fields)} FROM loads WHERE newest IS NOT NULL")
    return {source: Bookmark(*rest) for source, *rest in rows.fetchall()}


def read_new(
    space: Workspace, files: Sequence[Path], held: Held, fetched: Fetched | None = None
) -> tuple[list[Load], list[ReadingError]]:
    """The loads that are due, and why others are refused."""
    fetched = fetched or Fetched()
    loads: list[Load] = []
    refusals: list[ReadingError] = []
    for source in _find_sources(space, [Path(file).resolve() for file in files], held.loads, fetched, refusals):
        if source.kind != "sites" and source.paths and held.sites.empty:
            if not refusals:
                named = space.settings.data.model_dump(mode="json")["sites"]
                raise InputError(f"There are no sites yet: data.sites names {', '.join(map(str, named))}")
            if source.kind in ("distances", "site_products"):
                continue
        try:
            load = _read_if_new(space, source, held, fetched)
        except ReadingError as refusal:
            if source.extract and source.extract.first:
                # A few days may have too many bad rows, or leave a form open, where the whole does not.
                raise WholeHistoryNeededError from None
            refusals.append(refusal)
            if refusal.ids:
                held.sites = pd.DataFrame({"site_id": refusal.ids, "kind": "site"})
            if source.kind == "site_products" and not space.settings.products:
                break
            continue
        if load:
            loads.append(load)
            if source.kind == "sites" and load.loaded:
                held.sites = load.loaded.frame
            if source.kind == "site_products":
                held.site_products = load.loaded.frame if load.loaded else None
            if source.kind == "levels" and load.loaded:
                held.levels_are_timed = bool(load.loaded.frame["minute"].notna().any())
    return loads, refusals + _too_large(space, held.sites)


def _read_if_new(space: Workspace, source: Source, held: Held, fetched: Fetched) -> Load | None:
    kind = source.kind
    known = held.loads
    extract = source.extract
    context = Context(
        space.settings,
        None if kind in LISTS else held.site_products,
        source.read_as,
        held.newest.get(kind),
        fetched.names,
        kind == "levels" and held.levels_are_timed,
    )
    before = known[(known["kind"] == kind) & (known["source"] == source.name)].to_dict("records")
    if not (before or source.paths):
        return None
    # A query's first rows have nothing to be compared with.
    content = (extract.digest() if before else "") if extract else "".join(map(_hash, source.paths))
    terms = _context_hash(source, context, held.sites)
    if extract and extract.first and not (before and before[0]["context_hash"] == terms):
        raise WholeHistoryNeededError
    same = before[0] if before and before[0]["content_hash"] == content else None
    if same and same["context_hash"] == terms:
        return None
    loaded = None
    if source.paths:
        sites = None if kind == "sites" or held.sites.empty else held.sites
        options = space.settings.reading
        loaded = read_input(
            kind, source.paths, options, sites=sites, folder=space.root, siblings=source.siblings, context=context
        )
    if extract and loaded:
        bookmark = extract.bookmark(loaded.frame["date"], space.settings.schedule.now().date())
        earlier_id = int(before[0]["load_id"]) if before else None
        return Load(source, extract.digest(bookmark), terms, earlier_id, loaded, bookmark)
    return Load(source, content, terms, int(same["load_id"]) if same else None, loaded)


def _context_hash(source: Source, context: Context, sites: pd.DataFrame) -> str:
    settings = context.settings
    kind = source.kind
    options = settings.reading.of(kind).model_dump_json(exclude_defaults=True)
    terms: list[object] = [_RULES, options, context.products, settings.schedule.timezone]
    fleets = {name: list(fleet.types) for name, fleet in {"": settings.fleet, **settings.regions}.items()}
    if kind != "sites":
        ids = (sites["site_id"] + ":" + sites["kind"]).tolist()
        terms.append(ids if kind == "distances" else sorted(ids))
    if kind in LISTS:
        data = settings.data
        terms += [settings.sites, settings.depot, settings.plan.period, fleets]
        terms += map(bool, (data.site_products, data.stock or data.levels, data.distances, settings.plan.fill_rate))
    if kind in ("drivers", "absences", "regressors"):
        terms += [fleets, sorted(set(sites.reindex(columns=["region"])["region"].dropna()) - {DEFAULT_REGION})]
    if kind == "site_products":
        terms.append(sites.reindex(columns=["capacity", "min_stock"]).to_csv())
    if context.site_products is not None and not context.site_products.empty:
        terms.append(context.site_products[["site_id", "product", "tank_id"]].to_csv(index=False))
    if source.extract:
        terms.append(source.extract.definition)
    if len(source.read_as) > 1:
        terms += [sorted(source.read_as), settings.plan.period]
    return hashlib.sha256(repr(terms).encode()).hexdigest()


def _hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise ReadingError(f"{path} cannot be read: {error.strerror}") from None


def _too_large(space: Workspace, sites: pd.DataFrame) -> list[ReadingError]:
    """The products of which no vehicle can carry one unit."""
    settings = space.settings
    holds = [
        min(kind.capacity, max(kind.compartments, default=kind.capacity))
        for fleet in (settings.fleet, *settings.regions.values())
        for kind in fleet.vehicle_types.values()
    ]
    largest = max(*holds, *sites.get("vehicle_capacity", pd.Series()).dropna(), 0)
    return [
        ReadingError(
            f"sirp.toml{_line_of(space, name)}: product {name!r} has the size {product.size:g}, and no vehicle or "
            f"compartment holds more than {largest:g}. Give size and capacity in the same unit."
        )
        for name in settings.planned_products()
        if (product := settings.product(name)).size > max(largest, 1)
    ]


def _line_of(space: Workspace, product: str) -> str:
    text = (space.root / "sirp.toml").read_text(encoding="utf-8", errors="replace")
    key = re.compile(rf"""^[ \t]*(?:\[?products\.)?["']?{re.escape(product)}["']?[ \t]*[=.\]]""", re.MULTILINE)
    found = key.search(text, max(text.find("[products"), 0))
    return f", line {text.count(chr(10), 0, found.start()) + 1}" if found else ""
