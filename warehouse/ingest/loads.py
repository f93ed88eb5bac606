"""Reading what is new, in one pass that finds the faults of every file."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import pandas as pd

from schemas.errors import InputError
from warehouse.ingest.sources import Source, find_sources
from warehouse.reading import Context, Loaded, ReadingError, read_input
from warehouse.reading.inputs.dated.splitting import MERGED
from warehouse.sql import Connection, select, value
from warehouse.workspace import Workspace

_MERGED_KINDS = """
    SELECT DISTINCT kind FROM loads JOIN data_issues USING (load_id)
    WHERE starts_with(reason, ?) OR starts_with(reason, 'a later row has the same date and site_id')
"""


@dataclass(frozen=True)
class Load:
    source: Source
    content_hash: str
    context_hash: str
    """Of what else decides how the files are read."""
    earlier_id: int | None
    """Set if the same content was loaded before, and is only being read again."""
    loaded: Loaded | None


@dataclass
class Held:
    """What the warehouse has, as far as it bears on reading."""

    loads: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["kind", "source"]))
    sites: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=["site_id", "kind"]))
    site_products: pd.DataFrame | None = None
    newest: dict[str, Any] = field(default_factory=dict)
    merged_kinds: Sequence[str] = ()

    @classmethod
    def of(cls, connection: Connection) -> Self:
        return cls(
            select(connection, "FROM loads QUALIFY load_id = max(load_id) OVER (PARTITION BY kind, source)"),
            select(connection, "FROM sites"),
            select(connection, "FROM site_products"),
            {kind: value(connection, f"SELECT max(date) FROM {kind}") for kind in ("demand", "levels")},
            select(connection, _MERGED_KINDS, MERGED)["kind"].tolist(),
        )


def read_new(space: Workspace, files: Sequence[Path], held: Held) -> tuple[list[Load], list[ReadingError]]:
    """The loads that are due, and why others are refused."""
    loads: list[Load] = []
    refusals: list[ReadingError] = []
    for source in find_sources(space, [Path(file).resolve() for file in files], held.loads, refusals):
        if source.kind != "sites" and source.paths and held.sites.empty:
            if not refusals:
                raise InputError(f"There are no sites yet: data.sites names {', '.join(space.settings.data.sites)}")
            if source.kind in ("distances", "site_products"):
                continue
        try:
            load = _read_if_new(space, source, held)
        except ReadingError as refusal:
            refusals.append(refusal)
            if refusal.ids:
                held.sites = _stand_ins(refusal.ids)
            if source.kind == "site_products" and not space.settings.products:
                break
            continue
        if load:
            loads.append(load)
            if source.kind == "sites" and load.loaded:
                held.sites = load.loaded.frame
            if source.kind == "site_products":
                held.site_products = load.loaded.frame if load.loaded else None
    return loads, refusals + _too_large(space, held.sites)


def _stand_ins(ids: list[str]) -> pd.DataFrame:
    """For the sites of a refused file."""
    return pd.DataFrame({"site_id": list(dict.fromkeys(filter(None, ids))), "kind": "site"})


def _read_if_new(space: Workspace, source: Source, held: Held) -> Load | None:
    kind, known = source.kind, held.loads
    context = Context(
        space.settings,
        None if kind in ("sites", "site_products") else held.site_products,
        source.read_as,
        held.newest.get(kind),
        kind in held.merged_kinds,
    )
    before = known[(known["kind"] == kind) & (known["source"] == source.name)].to_dict("records")
    if not (before or source.paths):
        return None
    content, terms = "".join(_hash(path) for path in source.paths), _context_hash(source, context, held.sites)
    same = before[0] if before and before[0]["content_hash"] == content else None
    if same and same["context_hash"] == terms:
        return None
    loaded = None
    if source.paths:
        sites, options = None if kind == "sites" or held.sites.empty else held.sites, space.settings.reading
        loaded = read_input(
            kind, source.paths, options, sites=sites, folder=space.root, siblings=source.siblings, context=context
        )
    return Load(source, content, terms, int(same["load_id"]) if same else None, loaded)


def _context_hash(source: Source, context: Context, sites: pd.DataFrame) -> str:
    settings, kind = context.settings, source.kind
    terms: list[object] = [settings.reading.of(kind).model_dump_json(exclude_defaults=True), context.products]
    if kind in ("stock", "delivered"):
        terms.append("with clock times")
    if kind != "sites":
        ids = (sites["site_id"] + ":" + sites["kind"]).tolist()
        terms.append(ids if kind == "distances" else sorted(ids))
    if kind in ("sites", "site_products"):
        fleets = {name: list(fleet.types) for name, fleet in {"": settings.fleet, **settings.regions}.items()}
        data = settings.data
        terms += [settings.sites, settings.depot, settings.plan.period, fleets]
        terms += [bool(data.site_products), bool(data.stock or data.levels)]
        terms += ["needs no shortage cost"] * bool(settings.plan.fill_rate)
    if kind == "site_products":
        terms.append(sites.reindex(columns=["capacity", "min_stock"]).to_csv())
    if context.site_products is not None and not context.site_products.empty:
        terms.append(context.site_products[["site_id", "product", "tank_id"]].to_csv(index=False))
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
