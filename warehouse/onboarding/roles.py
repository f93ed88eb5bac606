"""Which sheet is which input, and which of its columns is which."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from schemas.inputs import FIGURES, InputKind
from warehouse.onboarding.sheets import NO_OPTIONS, Column, Sheet
from warehouse.onboarding.vocabulary import meanings
from warehouse.reading.finding import kind_of
from warehouse.reading.inputs.coordinates import look_like_degrees
from warehouse.reading.inputs.demand import like_levels
from warehouse.reading.layouts import SHAPES
from warehouse.reading.values.dates import is_date

_QUANTITIES: tuple[InputKind, ...] = ("demand", "delivered", "orders", "levels", "stock")
_NO_QUANTITY = {"money", "other", "opening", "latitude", "longitude", "date", "name", "code", *FIGURES} - {"stock"}
_STAND_INS: tuple[tuple[InputKind, InputKind], ...] = (
    ("stock", "levels"),
    ("orders", "demand"),
    ("delivered", "demand"),
)
_BY_HEADERS = ("distances", "scenarios", "visits", "supply", "forecast", "events")
"""Inputs that are taken only in sirp's own words."""


@dataclass(frozen=True, eq=False)
class Role:
    kind: InputKind
    sheet: Sheet
    columns: dict[str, Column] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    """sirp's columns that a load must not look for."""
    products: tuple[str, ...] = ()
    add_up: tuple[str, ...] = ()
    guesses: tuple[str, ...] = ()


def cast_roles(sheets: Sequence[Sheet]) -> list[Role]:
    """The sites come first, if a sheet has them."""
    kinds = {
        sheet: kind_of([sheet.grid], f"{sheet.grid.sheet or ''} {sheet.path.name}", NO_OPTIONS) for sheet in sheets
    }
    roles = [Role(kinds[sheet], sheet) for sheet in sheets if kinds[sheet] in _BY_HEADERS]
    rest = [sheet for sheet in sheets if kinds[sheet] not in _BY_HEADERS]
    lists = [sheet for sheet in rest if _places(sheet) or not (sheet.dates or _is_wide(sheet, set()))]
    sites = max(lists, key=lambda sheet: (bool(_places(sheet)), not sheet.dates, kinds[sheet] == "sites"), default=None)
    ids: set[str] = set()
    if sites and sites.columns:
        roles.insert(0, _sites(sites, [sheet for sheet in rest if sheet is not sites]))
        ids = roles[0].columns["site_id"].values
    for sheet in rest:
        roles += _roles(sheet, ids, {name for role in roles for name in role.products}, sheet is sites)
    return _together(roles)


def _places(sheet: Sheet) -> dict[str, Column]:
    known = sheet.known("sites", "latitude", "longitude", "x", "y")
    known = {name: each for name, each in _by_words(sheet, "latitude", "longitude").items() if each.has_degrees} | known
    if {"latitude", "longitude"} <= known.keys():
        return {name: known[name] for name in ("latitude", "longitude")}
    if {"x", "y"} <= known.keys():
        x, y = known["x"].numbers, known["y"].numbers
        degrees = x is not None and y is not None and look_like_degrees(x, y)
        return dict(zip(("longitude", "latitude") if degrees else ("x", "y"), (known["x"], known["y"]), strict=True))
    if pair := next((column for column in sheet.columns if column.has_degree_pairs), None):
        return {"coordinates": pair}
    degrees_found = [column for column in sheet.columns if column.has_degrees and not column.meanings]
    return (
        dict(zip(("latitude", "longitude"), degrees_found, strict=True))
        if len(degrees_found) == 2 and not sheet.dates
        else {}
    )


def _by_words(sheet: Sheet, *names: str) -> dict[str, Column]:
    return {each.meanings[0]: each for each in reversed(sheet.columns) if each.meanings and each.meanings[0] in names}


def _likeness(one: set[str], other: set[str]) -> float:
    """Of two sets of ids, of which a spreadsheet may have spoilt one."""
    one, other = ({text.casefold().lstrip("0").removesuffix(".0") for text in each} for each in (one, other))
    return len(one & other) / max(len(one | other), 1)


def _site_column(sheet: Sheet, ids: set[str]) -> tuple[float, Column | None]:
    named = sheet.known("demand", "site_id").get("site_id")

    def fit(column: Column) -> float:
        hint = (
            2
            if column is named
            else 1.5
            if "site_id" in column.meanings
            else 0.3
            if set(column.meanings) - {"code", "name"}
            else 1
        )
        return hint * _likeness(column.values, ids) if ids else hint - 1

    best = max((column for column in sheet.columns if not column.has_dates), key=fit, default=None)
    return (fit(best), best) if best and fit(best) > (0.02 if best is named else 0.1) else (0, None)


def _is_wide(sheet: Sheet, ids: set[str]) -> bool:
    return sum(text in ids or (not text.isdigit() and is_date(text)) for text in sheet.header) >= max(
        2, 0.5 * len(sheet.columns)
    )


def _sites(sheet: Sheet, others: list[Sheet]) -> Role:
    places = _places(sheet)
    names = [name for name in SHAPES["sites"].columns if name not in ("latitude", "longitude", "x", "y", "coordinates")]
    known = sheet.known("sites", *names)
    taken = [*places.values(), *sheet.dates.values()]
    candidates = [column for column in sheet.columns if column not in taken and not column.has_dates]
    count = sheet.distinct(*places.values()) if places else max(len(column.values) for column in sheet.columns)

    def fit(column: Column) -> tuple[bool, float, bool, bool]:
        ids = column.values
        joins = sum(max(_site_column(other, ids)[0], _likeness(set(other.header), ids)) for other in others)
        one_place = sheet.distinct(column, *places.values()) <= 1.2 * len(ids) + 2 if places else True
        like_ids = one_place and 0.8 * (count - 2) <= len(ids) <= (2 * count if sheet.dates else np.inf)
        return like_ids, round(joins, 1), column is known.get("site_id"), column.meanings[:1] in (["site_id"], ["code"])

    site = max(candidates or sheet.columns, key=fit)
    found = {name: each for name, each in _by_words(sheet, *FIGURES).items() if each.numbers is not None}
    found = _by_words(sheet, "name", "address", "hours") | found | known
    columns = {name: each for name, each in found.items() if each is not site and each not in places.values()}
    # What changes from date to date is no fact about a site.
    unused = [
        name for name, each in columns.items() if sheet.dates and sheet.distinct(site, each) > sheet.distinct(site)
    ]
    depots = (
        sum("depot" in meanings(text) for text in columns["kind"].cells.lookup(str, object)) if "kind" in columns else 0
    )
    if "region" in columns and depots < len(columns["region"].values):
        unused.append("region")
    guesses = tuple(
        f"{sheet.name}: {each.header!r} is taken for the {name}."
        for name, each in places.items()
        if name in ("latitude", "longitude") and name not in each.meanings
    )
    columns = {name: each for name, each in columns.items() if name not in (*unused, "product")}
    return Role(
        "sites",
        sheet,
        columns | places | {"site_id": site},
        tuple(set(unused) - {"site_id", "product"}),
        guesses=guesses,
    )


def _roles(sheet: Sheet, ids: set[str], products: set[str], is_sites: bool) -> Iterator[Role]:
    site = None if sheet.dates and _is_wide(sheet, ids) else _site_column(sheet, ids)[1]
    key = sheet.dates | ({"site_id": site} if site else {})
    taken = [*key.values(), *(_places(sheet).values() if is_sites else ())]
    free = [column for column in sheet.columns if column not in taken and column.values and not column.has_dates]
    wide = _is_wide(sheet, ids)
    if wide:
        free = [column for column in free if column.header not in ids and not is_date(column.header)]
    if product := _product_column(sheet, list(key.values()), free, products):
        key["product"] = product
        free.remove(product)
    role = Role("demand", sheet, key, products=tuple(sorted(product.values)) if product else ())
    numeric = [column for column in free if column.numbers is not None]
    if wide:
        yield replace(role, kind=_named_kind(sheet) or "demand")
    elif site and sheet.dates and numeric:
        yield from _quantity_roles(role, numeric, free)
    elif (
        sheet.dates and (texts := [column for column in free if column.numbers is None]) and "events" in sheet.meanings
    ):
        yield replace(role, kind="events", columns=key | {"event": texts[0]}, products=())
    if site and product and not wide:
        own = {
            name: each
            for name, each in (_by_words(sheet, *FIGURES) | sheet.known("sites", *FIGURES)).items()
            if each in numeric
        }
        fixed = {
            name: each
            for name, each in own.items()
            if sheet.distinct(site, product, each) == sheet.distinct(site, product)
        }
        if "capacity" in fixed or not sheet.dates:
            parts = () if sheet.dates else _parts(role, [each for each in free if each not in own.values()])
            fixed = fixed if sheet.dates else own
            unused = tuple(own.keys() - fixed.keys())
            yield replace(
                role,
                kind="site_products",
                columns={"site_id": site, "product": product} | fixed,
                unused=unused,
                add_up=parts,
            )


def _product_column(sheet: Sheet, key: list[Column], free: list[Column], products: set[str]) -> Column | None:
    """One that has another file's products, or is called so, or splits a site's date into several rows."""
    if not key:
        return None
    rows, named = sheet.distinct(*key), sheet.known("demand", "product").get("product")

    def fit(column: Column) -> tuple[bool, bool, float, bool]:
        called = (
            column is named
            or "product" in column.meanings[:1]
            or ("product" in column.meanings and column.numbers is None)
        )
        splits = sheet.distinct(*key, column) / rows
        unnamed = column.numbers is None and set(column.meanings) <= {"name", "code"} and not column.has_times
        likely = called or (unnamed and splits > 1.1 and len(column.values) <= splits * rows / 4)
        return _likeness(column.values, products) > 0.3, called, round(splits, 2) * likely, column.numbers is None

    best = max((column for column in free if len(column.values) > 1), key=fit, default=None)
    return best if best and any(fit(best)[:3]) else None


def _named_kind(sheet: Sheet) -> InputKind | None:
    return next((kind for meaning in sheet.meanings for kind in _QUANTITIES if kind == meaning), None)


def _quantity_roles(role: Role, numeric: list[Column], free: list[Column]) -> Iterator[Role]:
    sheet, site = role.sheet, role.columns["site_id"]
    usable = [
        column
        for column in numeric
        if _NO_QUANTITY.isdisjoint(column.meanings[:1] if "code" in column.meanings else column.meanings)
    ]
    # A number that never changes at a site is a fact about it, unless nothing changes.
    usable = [column for column in usable if sheet.distinct(site, column) > sheet.distinct(site)] or usable
    found: dict[InputKind, Column] = {}
    for column in usable:
        if kind := next((kind for kind in _QUANTITIES if kind in column.meanings), None):
            found.setdefault(kind, column)
    plain = sheet.known("demand", "quantity").get("quantity")
    general = [each for each in usable if ("quantity" in each.meanings or each is plain) and each not in found.values()]
    guesses: list[str] = []
    if not found and not general:
        general = [column for column in usable if not _like_serial_numbers(column)]
        if len(general) > 1 and "product" not in role.columns:
            products = tuple(column.header for column in general)
            told = f"{sheet.name}: the columns {', '.join(map(repr, products))} are taken for products."
            yield replace(role, kind=_named_kind(sheet) or "demand", products=products, guesses=(told,))
            return
    if general and (not found or found.keys() == {"stock"}):
        kind = _named_kind(sheet) if not found else None
        kind = kind or ("levels" if not found and _falls_and_leaps(role, general[0]) else "demand")
        found[kind] = general[0]
        if len(general) > 1 or not (general[0].meanings or general[0] is plain):
            guesses.append(f"{sheet.name}: {general[0].header!r} is taken for the quantity.")
    for kind, column in found.items():
        columns = role.columns | {"quantity": column}
        if kind in ("levels", "stock") and (time := next((each for each in free if each.has_times), None)):
            columns["time"] = time
        parts = _parts(role, [each for each in free if each not in (*found.values(), *columns.values())])
        parts = parts if kind in ("levels", "stock") else ()
        yield replace(role, kind=kind, columns=columns, add_up=parts, guesses=tuple(guesses))


def _like_serial_numbers(column: Column) -> bool:
    return (
        all(map(str.isdigit, column.values))
        and len({len(text) for text in column.values}) == 1 < len(min(column.values)) - 3
    )


def _falls_and_leaps(role: Role, column: Column) -> bool:
    """Rows are taken to be in the order of time, either way round."""
    columns = {name: role.columns[name].cells.codes for name in ("site_id", "product") if name in role.columns}
    frame = pd.DataFrame(columns | {"quantity": column.numbers}).dropna()
    return any(like_levels(frame.assign(date=way * frame.index)) for way in (1, -1))


def _parts(role: Role, spare: list[Column]) -> tuple[str, ...]:
    """The column that tells a site's tanks of one product apart."""
    key = list(role.columns.values())
    rows = role.sheet.distinct(*key)
    parts = [
        column.header
        for column in spare
        if (_NO_QUANTITY - {"code"}).isdisjoint(column.meanings)
        and role.sheet.distinct(role.columns["site_id"], column) <= 12 * role.sheet.distinct(role.columns["site_id"])
        and role.sheet.distinct(*key, column) > rows
        and not column.has_times
    ]
    return tuple(parts[:1])


def _together(roles: list[Role]) -> list[Role]:
    """What a file is depends on the others: something has to tell of demand."""
    kinds = {role.kind for role in roles}
    if kinds.isdisjoint(("demand", "levels")):
        for old, new in _STAND_INS:
            if old in kinds:
                told = f"no file has sales, so what looks like {old} is read as {new}."
                return [
                    replace(role, kind=new, guesses=(*role.guesses, f"{role.sheet.name}: {told}"))
                    if role.kind == old
                    else role
                    for role in roles
                ]
    return roles
