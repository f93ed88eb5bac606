"""What each site stocks, and which product each row is about. Products are never added up."""

import json
import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from schemas.errors import suggestion
from schemas.inputs import FIGURES
from schemas.limits import MAX_PRODUCTS, MAX_SITE_PRODUCTS
from schemas.notices import Kind
from warehouse.reading.inputs.keys import first_of_each, skip_copies
from warehouse.reading.issues import ReadingError, Remedy, quoted, shorten
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import NOT_WANTED, Table
from warehouse.reading.values.numbers import SHARES
from warehouse.reading.values.words import plain

_LISTED = 20
_UNLIMITED = r"unlimited|inf|infinite|infinity|∞"
_EXAMPLES = {
    "capacity": "capacity_periods = 7",
    "stock": "stock_share = 0.5",
    "holding_cost": "holding_cost = 0.01",
    "shortage_cost": "shortage_cost = 5    # or a target in its place: fill_rate = 0.99, under [plan]",
}
_IF_EMPTY = {"stock": "0", "holding_cost": "0", "shortage_cost": "no sale may be lost there"}

UNKNOWN_PRODUCT = Kind("unknown_product", "rejected", "not a product in {source}{hint}")
NOT_STOCKED = Kind("not_stocked", "rejected", "site_products does not list {product!r} for site {site!r}")
NEGATIVE_STOCK = Kind("negative_stock", "warning", "below 0, as when a sale is booked before a receipt; taken as 0")
_NOT_PICKED = Kind(
    "other_product", "warning", 'has no row for [reading] product = "{product}"; its products are {others}'
)
_NAMED_FOR = Kind(
    "product_from_name", "warning", "has no product column, so is taken to be about {product!r}, as named"
)
_BARE_SITES = Kind("nothing_stocked", "warning", "lists nothing for {sites:listed}, which get no deliveries")
_EMPTY_FIGURE = Kind("empty_figure", "warning", "no {name} is given here or under [sites], which means {meaning}")


def written_products(table: Table) -> list[str]:
    return table.cells["product"].distinct(table.good) if "product" in table.cells else []


def pick_product(table: Table) -> None:
    """Set aside the rows of other products than `reading.product`."""
    wanted = table.options.product
    products = written_products(table)
    if wanted is None or not products:
        return
    cells = table.cells["product"]
    others = cells.lookup(lambda text: text not in (wanted, ""), bool) & table.active
    table.book(others, NOT_WANTED)
    table.skip(others)
    if wanted not in products and table.kind not in ("events", "regressors"):
        notice = _NOT_PICKED(product=wanted, others=quoted(products), column=table.headers.get("product"))
        table.note(notice)
        table.lacks = str(notice)
    if len(products) > 1 and table.kind not in ("sites", "events", "regressors"):
        table.reject(cells.empty, "product", fields.MISSING(what="product"))


def product_column(table: Table, *, optional: bool = False) -> dict[str, pd.Categorical]:
    """`product` for a frame, or nothing if the workspace names no products. With `optional`, a row may have none."""
    planned = table.context.products
    written = written_products(table)
    if not planned:
        if len(written) > 1 and not optional:
            _ask_for_products(table, written)
        return {}
    categories = pd.Index(planned, dtype="str")
    if not written:
        code = -1 if optional else _implied(table, planned)
        table.typed["product"] = pd.Categorical.from_codes(np.full(len(table.rows), code, np.int16), categories)
        return {"product": table.typed["product"]}
    cells = table.cells["product"]
    codes = cells.lookup(lambda text: planned.index(text) if text in planned else -1, np.int16)
    if not optional and len(planned) == len(written) == 1:
        codes[cells.empty] = 0
    elif not optional:
        table.reject(cells.empty & ~table.rejected, "product", fields.MISSING(what="product"))
    source = "[products] of sirp.toml" if table.context.settings.products else "site_products"
    unknown = np.unique(cells.codes[(codes < 0) & ~cells.empty & table.active]).tolist()
    texts = {code: cells.texts[code].as_py() for code in unknown}
    reasons = {
        code: UNKNOWN_PRODUCT(source=source, hint=suggestion(text, planned) if len(texts) <= _LISTED else "")
        for code, text in texts.items()
    }
    fields.skip_unwanted(table, "product", codes < 0)
    fields.leave_out(table, "product", cells.codes, reasons)
    fields.check_encoding(table, "product", set(written), planned, "site_products")
    table.typed["product"] = pd.Categorical.from_codes(codes, categories)
    return {"product": table.typed["product"]}


def stocked_product(table: Table, site_id: pd.Categorical, quantity: np.ndarray) -> dict[str, pd.Categorical]:
    """The same, leaving out the rows about what a site does not stock."""
    column = product_column(table)
    listed = table.context.site_products
    if listed is None or listed.empty:
        return column
    products = column["product"].categories if column else pd.Index([None], dtype="str")
    stocked = np.zeros((len(site_id.categories) + 1, len(products) + 1), dtype=bool)
    places = site_id.categories.get_indexer(pd.Index(listed["site_id"]))
    stocked[places, products.get_indexer(pd.Index(listed["product"])) if column else 0] = True
    stocked[site_id.categories.get_indexer(pd.Index(table.sites.depots))] = True
    product = column["product"].codes if column else np.zeros(len(quantity), np.int16)
    absent = ~stocked[site_id.codes, product] & (product >= 0) & table.good
    table.skip(absent & (np.nan_to_num(quantity) == 0))
    if "product" in table.cells:
        fields.skip_unwanted(table, "product", absent)
    pairs = site_id.codes.astype(np.int64) * len(products) + product
    reasons = {
        pair: NOT_STOCKED(
            site=site_id.categories[pair // len(products)],
            product=products[pair % len(products)] if column else table.options.product,
        )
        for pair in np.unique(pairs[absent & table.active]).tolist()
    }
    fields.leave_out(table, "product" if "product" in table.cells else "site_id", pairs, reasons)
    return column


def _ask_for_products(table: Table, products: list[str]) -> None:
    names = [shorten(name) for name in products[:_LISTED]]
    together = "".join(f"\n    {json.dumps(name, ensure_ascii=False)} = {{ size = 1 }}" for name in names)
    table.refuse(
        f"{table.place('product', int(table.good.argmax()))}: there are {len(products):,} products ({quoted(names)}), "
        f"which are never added up. Pick one in sirp.toml, as {Remedy('reading', 'product', (names[0],))}, or plan "
        f"them together:\n    [products]{together}"
    )


def _implied(table: Table, planned: tuple[str, ...]) -> int:
    """The product of a file that has no such column: the only one, or the one that the file is named for."""
    if len(planned) == 1 or not table.active.any():
        return 0
    words = f" {' '.join(_words(PurePath(table.file).stem))} "
    named = [name for name in planned if not name.isdigit() and f" {' '.join(_words(name))} " in words]
    if len(named) == 1:
        table.note(_NAMED_FOR(product=named[0]))
        return planned.index(named[0])
    table.refuse(
        f"{table.file} has no column for product, and there are {len(planned):,} ({quoted(planned)}). Add one, "
        f'or name your header in sirp.toml: [reading.{table.kind}.columns] product = "your header".'
    )
    return 0


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(text))


def read_site_products(table: Table) -> pd.DataFrame:
    if table.context.has_history:
        skip_copies(table, table.cells)
    table.limit_rows(MAX_SITE_PRODUCTS)
    site_id = fields.site_ids(table, "site_id")
    depot = np.asarray(site_id.isin(table.sites.depots))
    table.skip(depot & table.cells["product"].empty)
    settings = table.context.settings
    product = np.full(len(depot), None)
    if settings.products or table.options.product:
        product = np.asarray(product_column(table).get("product", product))
    elif (count := len(written_products(table))) > MAX_PRODUCTS:
        raise ReadingError(
            f"{table.file} has {count:,} products; the limit is {MAX_PRODUCTS:,}. List those to plan under [products]."
        )
    else:
        product = np.asarray(fields.labels(table, "product"))
    general = table.sites.figures.reindex(np.asarray(site_id), columns=list(FIGURES))
    figures = read_figures(table, depot, general["capacity"].to_numpy(float))
    if "stock" in table.cells:
        # Not NaN, in whose place the stock of the depot's row in the sites file would stand.
        figures["stock"][depot & table.cells["stock"].matching(_UNLIMITED)] = np.inf
    check_figures(
        table,
        {name: np.where(np.isnan(own), general[name], own) for name, own in figures.items()},
        ~depot & table.active,
    )
    tank = table.cells["tank_id"].lookup(lambda text: text or None, object) if "tank_id" in table.cells else None
    frame = table.frame(site_id=np.asarray(site_id), product=product, tank_id=np.full(len(depot), tank), **figures)
    key = ["site_id", "product", "tank_id"]
    frame = first_of_each(table, frame.astype(dict.fromkeys(key, "str")), key[: 2 if tank is None else 3])
    bare = sorted((table.sites.ids or set()) - set(table.sites.depots) - set(frame["site_id"]))
    if bare and table.only_file:
        table.note(_BARE_SITES(sites=bare))
    return frame


def read_figures(table: Table, depot: np.ndarray, usual_capacity: np.ndarray | float = np.nan) -> dict[str, np.ndarray]:
    """NaN where a cell is empty."""
    limited = ~depot | ~table.cells["stock"].matching(_UNLIMITED) if "stock" in table.cells else True
    among = {"stock": limited, "holding_cost": True, "supply": depot, "unit_cost": depot}
    figures = {
        name: fields.numbers(table, name, among=among.get(name, ~depot), signed=name == "stock") for name in FIGURES
    }
    table.warn(figures["stock"] < 0, "stock", NEGATIVE_STOCK())
    figures["stock"] = figures["stock"].clip(min=0)
    capacity = np.where(np.isnan(figures["capacity"]), usual_capacity, figures["capacity"])
    for name in ("stock", "min_stock"):
        if unit := fields.unit_of(table, name, SHARES):
            figures[name] = of_capacity(table, name, figures[name] * SHARES[unit], capacity)
    return figures


def of_capacity(table: Table, name: str, share: np.ndarray, capacity: np.ndarray) -> np.ndarray:
    capacity = np.nan_to_num(capacity, nan=table.context.settings.sites.capacity or np.nan)
    if (unknown := np.isnan(capacity) & ~np.isnan(share) & table.good).any():
        table.refuse(
            f"{table.place(name, int(unknown.argmax()))} is in percent of a capacity that no file gives. Add that, or "
            "write quantities."
        )
    return (share * capacity).round(9)


def check_figures(table: Table, figures: dict[str, np.ndarray], site: np.ndarray) -> None:
    """Name what neither the files nor `[sites]` give."""
    data = table.context.settings.data
    defaults = table.context.settings.sites
    assumed = {
        "capacity": defaults.capacity_periods or defaults.capacity,
        "stock": defaults.stock_share,
        "holding_cost": defaults.holding_cost,
        "shortage_cost": defaults.shortage_cost,
    }
    lacking = {name: site & np.isnan(figures[name]) for name, value in assumed.items() if value is None}
    if (data.stock or data.levels or (data.delivered and not data.demand)) and "stock" not in table.cells:
        lacking.pop("stock", None)
    if table.context.settings.plan.fill_rate:
        lacking.pop("shortage_cost", None)
    absent = [name for name, rows in lacking.items() if name not in table.cells and site.any() and rows[site].all()]
    # A sites file with no column for a cost has more likely misnamed it than meant 0.
    if refused := [name for name in absent if table.kind == "sites" or name == "capacity"]:
        table.refuse(
            f"{table.file} has no column for {', '.join(refused)}. Name your header in sirp.toml, as "
            f'[reading.{table.kind}.columns] {refused[0]} = "your header", or give all sites the same, such as:\n'
            + "\n".join(f"    {line}" for line in ("[sites]", *(_EXAMPLES[name] for name in refused)))
        )
    for name, rows in lacking.items():
        if name in absent:
            if name not in refused:
                table.note(_EMPTY_FIGURE(name=name, meaning=_IF_EMPTY[name]))
        elif name == "capacity":
            table.reject(
                rows & ~table.rejected, name, fields.MISSING(what="capacity, here or under [sites] in sirp.toml")
            )
        else:
            table.warn(rows & table.good, name, _EMPTY_FIGURE(name=name, meaning=_IF_EMPTY[name]))
    capacity = np.nan_to_num(figures["capacity"], nan=np.inf if defaults.capacity is None else defaults.capacity)
    table.reject(figures["min_stock"] > capacity, "min_stock", fields.OUT_OF_RANGE(bounds="within the site's capacity"))
