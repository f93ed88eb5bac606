"""Which sheet is which input, and which of its columns is which."""

import re
from collections.abc import Iterator, Sequence

from schemas.errors import InputError
from schemas.inputs import FIGURES, InputKind
from sirp_ui.wizard.quantities import OTHER_FIGURES, kind_of_sheet, quantity_roles
from sirp_ui.wizard.sheets import NO_OPTIONS, Column, Role, Sheet, headers_of, likeness
from warehouse.reading.finding import kind_of
from warehouse.reading.tables.headers import SHAPES, meanings
from warehouse.reading.values.dates import is_date

_IN_OWN_WORDS = (
    "distances",
    "scenarios",
    "visits",
    "supply",
    "forecast",
    "events",
    "regressors",
    "drivers",
    "absences",
)
"""Inputs that are taken only with the headers that a load knows."""
_HISTORIES = ("demand", "levels")
_IN_PLACE_OF_SALES: dict[InputKind, InputKind] = {"stock": "levels", "orders": "demand", "delivered": "demand"}
_PLACES = ("latitude", "longitude", "x", "y", "coordinates")
_WORDS = {"site_id": {"site_id", "code", "tank"}, "tank_id": {"tank", "code"}}
"""What a header may mean to bear out a column, where that is more than its name."""
_NO_KEY = "no column of the sites' ids was found in it beside dates and quantities"
_HOURS_A_DAY = 24
_MOST_TANKS = 12
"""At one site."""
_SHARED = 0.3
"""The likeness from which two columns hold the same ids."""


def cast_roles(sheets: Sequence[Sheet]) -> tuple[list[Role], set[str], list[str]]:
    """The roles, with the sites' first if a sheet lists them; the sites' ids; and why other sheets are not used."""
    kinds = {each: kind_of([each.grid], f"{each.grid.sheet or ''} {each.path.name}", NO_OPTIONS) for each in sheets}
    roles = [Role(kinds[sheet], sheet) for sheet in sheets if kinds[sheet] in _IN_OWN_WORDS]
    rest = [sheet for sheet in sheets if kinds[sheet] not in _IN_OWN_WORDS]
    ids: set[str] = set()
    if sites := _list_of_sites(sorted(rest, key=lambda sheet: kinds[sheet] != "sites")):
        roles.insert(0, sites)
        ids = sites.columns["site_id"].values
    for sheet in () if sites else rest:
        if not (ids and sheet.site_column(ids)):
            ids |= sheet.own_ids()
    reasons = {sheet: _NO_KEY if any(each.values for each in sheet.columns) else "it has no rows" for sheet in sheets}
    # Lists come before histories, whose rows may name what they list.
    for sheet in sorted(rest, key=lambda sheet: bool(sheet.dates)):
        try:
            roles += list(_roles(sheet, ids, roles))
        except InputError as reason:
            reasons[sheet] = str(reason)
    _choose_history(roles)
    reasons |= _drop_second_accounts(roles)
    _name_products_by_file(roles)
    _match_products(roles)
    if not sites:
        named = [role.columns["site_id"].values for role in roles if "site_id" in role.columns]
        ids = ids.union(*named) - {name for role in roles for name in role.totals}
    for role in roles:
        _doubt_silent_headers(role)
        reasons.pop(role.sheet, None)
    return roles, ids, [f"{sheet.name} is not used: {reason}." for sheet, reason in reasons.items()]


def _list_of_sites(sheets: list[Sheet]) -> Role | None:
    """A sheet with places. Failing that, an undated one with the ids that the histories have."""
    histories = [sheet for sheet in sheets if sheet.dates or sheet.is_wide(set())]
    lists = [sheet for sheet in sheets if sheet.columns and (sheet.places or sheet not in histories)]
    for sheet in sorted(lists, key=lambda sheet: (not sheet.places, bool(sheet.dates))):
        role = _sites_role(sheet, [other for other in sheets if other is not sheet])
        site = role.columns["site_id"]
        shared = any(other.fit_to(site.values) > _SHARED or other.is_wide(site.values) for other in histories)
        if sheet.places or shared or not histories or site in sheet.known("sites", "site_id").values():
            return role
    return None


def _sites_role(sheet: Sheet, others: list[Sheet]) -> Role:
    known = sheet.known("sites", *(name for name in SHAPES["sites"].columns if name not in _PLACES))
    places = list(sheet.places.values())
    count = sheet.distinct(*places) if places else max(len(column.values) for column in sheet.columns)

    def fit(column: Column) -> tuple[bool, float, bool, bool]:
        ids = column.values
        # The margins are for a stray row, and for sites that share a place.
        one_place = not places or sheet.distinct(column, *places) <= 1.2 * len(ids) + 2
        one_a_site = len(ids) >= 0.8 * (count - 2) and (len(ids) <= 2 * count or not sheet.dates)
        joins = sum(max(other.fit_to(ids), likeness(set(other.header), ids)) for other in others)
        called = column.meanings[:1] in (["site_id"], ["code"])
        return one_place and one_a_site, round(joins, 1), column is known.get("site_id"), called

    taken = [*places, *sheet.dates.values()]
    site = max([each for each in sheet.columns if each not in taken and not each.has_dates] or sheet.columns, key=fit)
    found = sheet.by_words("name", "address", "hours") | _figures(sheet) | known
    columns = {name: each for name, each in found.items() if each not in (site, *places) and name != "product"}
    # What changes from date to date is no fact about a site.
    unused = [name for name, each in columns.items() if sheet.dates and sheet.varies([site], each)]
    depots = columns["kind"].says("depot").sum() if "kind" in columns else 0
    if "region" in columns and depots < len(columns["region"].values):
        unused.append("region")
    columns = {name: each for name, each in columns.items() if name not in unused}
    return Role("sites", sheet, columns | sheet.places | {"site_id": site}, tuple(sorted(set(unused) - {"site_id"})))


def _figures(sheet: Sheet) -> dict[str, Column]:
    found = sheet.by_words(*FIGURES) | sheet.known("sites", *FIGURES)
    return {name: column for name, column in found.items() if column.numbers is not None}


def _roles(sheet: Sheet, sites: set[str], roles: list[Role]) -> Iterator[Role]:
    tanks = {name for role in roles if "tank_id" in role.columns for name in role.columns["tank_id"].values}
    products = {name for role in roles for name in role.products}
    by_tank = bool(tanks and sheet.dates) and sheet.fit_to(sites) < min(sheet.fit_to(tanks), 0.5)
    ids = tanks if by_tank else sites
    wide = sheet.is_wide(ids)
    site = None if wide and sheet.dates else sheet.site_column(ids)
    key = sheet.dates | ({"site_id": site} if site else {})
    taken = [*key.values(), *sheet.places.values()]
    free = [column for column in sheet.columns if column not in taken and column.values and not column.has_dates]
    if wide:
        free = [column for column in free if column.header not in ids and not is_date(column.header)]
    if product := _product_column(sheet, list(key.values()), free, products):
        key["product"] = product
        free.remove(product)
    role = Role("demand", sheet, key, products=tuple(sorted(product.values)) if product else ())
    texts = [column for column in free if column.numbers is None]
    if wide:
        role.kind, doubt = kind_of_sheet(sheet, key)
        role.doubt("input", doubt)
        yield role
        return
    if site and sheet.dates and len(texts) < len(free):
        yield from _quantity_roles(role, free, products)
    elif sheet.dates and texts and "events" in sheet.meanings:
        yield Role("events", sheet, key | {"event": texts[0]})
    if site and product:
        yield from _stocked(role, free)


def _product_column(sheet: Sheet, key: list[Column], free: list[Column], products: set[str]) -> Column | None:
    """One that has another file's products, or is called so, or splits a site's date into several rows."""
    if not key:
        return None
    rows = sheet.distinct(*key)
    known = sheet.known("demand", "product").get("product")

    def fit(column: Column) -> tuple[bool, bool, float, bool]:
        is_text = column.numbers is None
        called = column is known or "product" in (column.meanings if is_text else column.meanings[:1])
        unnamed = not column.has_times and (set(column.meanings) <= {"name", "code"} or (is_text and not sheet.dates))
        split_rows = sheet.distinct(*key, column)
        if is_text:
            # Unlike a receipt's number, a product comes again and again.
            splits = split_rows > 1.1 * rows and len(column.values) <= split_rows / (4 if sheet.dates else 2)
        else:
            # Small numbers may as well be hours.
            splits = bool(sheet.dates) and sheet.crosses(key, column) and column.amounts.max() > _HOURS_A_DAY
        strength = round(split_rows / rows, 2) if called or (unnamed and splits) else 0
        return likeness(column.values, products) > _SHARED, called, strength, is_text

    best = max((column for column in free if len(column.values) > 1), key=fit, default=None)
    return best if best and any(fit(best)[:3]) else None


def _quantity_roles(keyed: Role, free: list[Column], products: set[str]) -> list[Role]:
    """Levels and counts also get their time of day, and are added up over a site's tanks. Orders get a window."""
    window = keyed.sheet.known("orders", "from", "until", "at_most")
    roles = quantity_roles(keyed, [column for column in free if column is not window.get("at_most")], products)
    used = {header for role in roles for header in (*role.products, *(each.header for each in role.columns.values()))}
    spare = [column for column in free if column.header not in used]
    times = [column for column in spare if column.has_times]
    time = {"time": times[0]} if times else {}
    for role in roles:
        if role.kind == "orders":
            role.columns |= {name: column for name, column in window.items() if column in spare}
        if role.kind in ("levels", "stock"):
            role.columns |= time
            role.add_up = tuple(column.header for column in _tank_column(role.sheet, keyed.columns | time, spare))
    return roles


def _tank_column(sheet: Sheet, key: dict[str, Column], spare: list[Column]) -> list[Column]:
    """The one, if any, that tells a site's tanks of one product apart."""
    return [
        column
        for column in spare
        if {"money", *OTHER_FIGURES}.isdisjoint(column.meanings)
        and not column.has_times
        and sheet.distinct(key["site_id"], column) <= _MOST_TANKS * sheet.distinct(key["site_id"])
        and sheet.varies(list(key.values()), column)
    ][:1]


def _stocked(role: Role, free: list[Column]) -> Iterator[Role]:
    """A list of what the sites stock, or a history whose rows repeat each one's capacity."""
    sheet = role.sheet
    key = {name: role.columns[name] for name in ("site_id", "product")}
    figures = {name: column for name, column in _figures(sheet).items() if column in free}
    spare = [column for column in free if column not in figures.values()]
    if sheet.dates:
        tanks = _tank_column(sheet, role.columns, spare)
    else:
        # Ids that are all different may be what readings go by.
        rows = sheet.distinct(*sheet.columns)
        unique = [each for each in spare if sheet.distinct(*key.values(), each) == rows and not each.has_times]
        tanks = [column for column in unique if {"code", "tank"} & set(column.meanings)]
        if not tanks and sheet.distinct(*key.values()) < rows:
            tanks = unique
    if tanks:
        key["tank_id"] = max(tanks, key=lambda column: len(column.values))
    changing = tuple(name for name, each in figures.items() if sheet.dates and sheet.varies(list(key.values()), each))
    fixed = {name: each for name, each in figures.items() if name not in changing}
    if "capacity" in fixed or not sheet.dates:
        yield Role("site_products", sheet, key | fixed, changing, role.products)


def _choose_history(roles: list[Role]) -> None:
    """Something has to tell of demand."""
    kinds = {role.kind for role in roles}
    found = next((kind for kind in _IN_PLACE_OF_SALES if kind in kinds), None)
    has_tanks = any(role.kind in ("sites", "site_products") and "capacity" in role.columns for role in roles)
    for role in roles:
        if role.kind == found == "delivered" and has_tanks and "regressors" in kinds and kinds.isdisjoint(_HISTORIES):
            role.doubt("input", "no file has sales or levels, so each delivery is taken to fill its tank")
        elif role.kind == found and kinds.isdisjoint(_HISTORIES):
            role.kind = _IN_PLACE_OF_SALES[role.kind]
            role.doubt("input", f"no file has sales, so what looks like {found} stands in")


def _drop_second_accounts(roles: list[Role]) -> dict[Sheet, str]:
    """A summary and its details would count everything twice. Files with equal headers are parts of one export."""
    kept: list[Role] = []
    reasons = {}
    dated = [role for role in roles if role.sheet.dates and role.kind in ("demand", "delivered", "orders")]
    for role in sorted(dated, key=lambda role: ("input" in role.doubts, not role.products, len(role.doubts))):
        if first := next((other for other in kept if other.kind == role.kind and _overlap(role, other)), None):
            roles.remove(role)
            reasons[role.sheet] = f"{first.sheet.name} has {role.kind} for the same sites and dates"
        else:
            kept.append(role)
    return reasons


def _overlap(role: Role, other: Role) -> bool:
    if role.sheet.header == other.sheet.header:
        return False
    if role.products and other.products and not likeness(set(role.products), set(other.products)):
        return False
    sites = [
        each.columns["site_id"].values if "site_id" in each.columns else set(each.sheet.header)
        for each in (role, other)
    ]
    return likeness(*sites) > _SHARED and likeness(role.sheet.days, other.sheet.days) > _SHARED


def _name_products_by_file(roles: list[Role]) -> None:
    """Such as "sales diesel.csv" and "sales petrol.csv". A load then finds each product in its file's name."""
    histories = [role for role in roles if role.kind in _HISTORIES and not role.products]
    words = [re.findall(r"[^\W_]+", role.sheet.path.stem) for role in histories]
    names = [" ".join(word for word in own if not all(word in other for other in words)) for own in words]
    if all(names) and any("goods" in meanings(name) for name in names):
        for role, name in zip(histories, names, strict=True):
            role.products = (name,)
            role.doubt("products", "each file is taken to be named for its product")


def _match_products(roles: list[Role]) -> None:
    """Where demand is not by product, what splits the other files, such as a supplier, is no product either."""
    histories = [role for role in roles if role.kind in _HISTORIES]
    tanks = [role for role in roles if role.kind == "site_products" and "capacity" in role.columns]
    if not histories or tanks or any(role.products for role in histories):
        return
    for role in [role for role in roles if role.products]:
        if role.kind == "site_products":
            roles.remove(role)
        elif "product" in role.columns:
            role.add_up += (role.columns.pop("product").header,)
            role.unused = ("product",)
        else:
            rivals = [column for column in role.sheet.columns if column.header in role.products]
            role.columns["quantity"] = max(rivals, key=lambda column: len(column.values))
            role.doubt("quantity", f"it varies most of {headers_of(rivals)}")
        role.products = ()


def _doubt_silent_headers(role: Role) -> None:
    """Quantities have been judged, and a sheet's only column of dates can be nothing else."""
    sheet = role.sheet
    known = sheet.known(role.kind, *role.columns)
    rivals = [column for column in sheet.columns if column.has_dates and column is not role.columns.get("date")]
    for name, column in role.columns.items():
        said = column is known.get(name) or not _WORDS.get(name, {name}).isdisjoint(column.meanings)
        if name == "date" and rivals:
            role.doubt(name, f"{sheet.name} also has dates in {headers_of(rivals)}")
        elif not said and name not in ("date", "quantity"):
            role.doubt(name, f"only its values in {sheet.name} suggest it")
