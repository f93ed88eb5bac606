"""Which sheet is which input, and which of its columns is which."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from schemas.inputs import FIGURES, InputKind
from sirp_ui.wizard.recognising.matching import Role, by_words, is_wide, likeness, site_column
from sirp_ui.wizard.recognising.sheets import NO_OPTIONS, Column, Sheet
from sirp_ui.wizard.recognising.sites import places_in, sites_role
from warehouse.reading.finding import kind_of
from warehouse.reading.inputs.dated.demand import like_levels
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


def cast_roles(sheets: Sequence[Sheet]) -> list[Role]:
    """The sites come first, if a sheet has them."""
    kinds = {
        sheet: kind_of([sheet.grid], f"{sheet.grid.sheet or ''} {sheet.path.name}", NO_OPTIONS) for sheet in sheets
    }
    roles = [Role(kinds[sheet], sheet) for sheet in sheets if kinds[sheet] in _BY_HEADERS]
    rest = [sheet for sheet in sheets if kinds[sheet] not in _BY_HEADERS]
    lists = [sheet for sheet in rest if places_in(sheet) or not (sheet.dates or is_wide(sheet, set()))]
    sites = max(
        lists, key=lambda sheet: (bool(places_in(sheet)), not sheet.dates, kinds[sheet] == "sites"), default=None
    )
    ids: set[str] = set()
    if sites and sites.columns:
        roles.insert(0, sites_role(sites, [sheet for sheet in rest if sheet is not sites]))
        ids = roles[0].columns["site_id"].values
    # Lists come before histories, whose rows may name what they list.
    for sheet in sorted(rest, key=lambda sheet: bool(sheet.dates)):
        tanks = {name for role in roles if "tank_id" in role.columns for name in role.columns["tank_id"].values}
        by_tank = site_column(sheet, tanks)[0] > site_column(sheet, ids)[0] < 0.5 if tanks and sheet.dates else False
        products = {name for role in roles for name in role.products}
        roles += _roles(sheet, tanks if by_tank else ids, products, sheet is sites)
    return _together(roles)


def _roles(sheet: Sheet, ids: set[str], products: set[str], is_sites: bool) -> Iterator[Role]:
    site = None if sheet.dates and is_wide(sheet, ids) else site_column(sheet, ids)[1]
    key = sheet.dates | ({"site_id": site} if site else {})
    taken = [*key.values(), *(places_in(sheet).values() if is_sites else ())]
    free = [column for column in sheet.columns if column not in taken and column.values and not column.has_dates]
    wide = is_wide(sheet, ids)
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
        yield from _stocked(role, free)


def _stocked(role: Role, free: list[Column]) -> Iterator[Role]:
    """A list of what the sites stock, or a history whose rows repeat each one's capacity."""
    sheet, key = role.sheet, {name: role.columns[name] for name in ("site_id", "product")}
    own = by_words(sheet, *FIGURES) | sheet.known("sites", *FIGURES)
    own = {name: column for name, column in own.items() if column in free and column.numbers is not None}
    tanks = [column for column in free if column not in own.values()]
    if sheet.dates:
        tanks = [column for column in tanks if column.header in _parts(role, tanks)]
    else:
        # Ids that are all different may be what readings go by.
        listed = sheet.distinct(*sheet.columns)
        tanks = [each for each in tanks if sheet.distinct(*key.values(), each) == listed and not each.has_times]
        named = [column for column in tanks if {"code", "tank"} & set(column.meanings)]
        tanks = named or (tanks if sheet.distinct(*key.values()) < listed else [])
    if tanks:
        key["tank_id"] = max(tanks, key=lambda column: len(column.values))
    rows = sheet.distinct(*key.values())
    fixed = {name: each for name, each in own.items() if not sheet.dates or sheet.distinct(*key.values(), each) == rows}
    if "capacity" in fixed or not sheet.dates:
        yield replace(role, kind="site_products", columns=key | fixed, unused=tuple(own.keys() - fixed.keys()))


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
        unnamed = (
            column.numbers is None
            and not column.has_times
            and (set(column.meanings) <= {"name", "code"} or not sheet.dates)
        )
        likely = called or (
            unnamed and splits > 1.1 and len(column.values) <= splits * rows / (4 if sheet.dates else 2)
        )
        return likeness(column.values, products) > 0.3, called, round(splits, 2) * likely, column.numbers is None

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
