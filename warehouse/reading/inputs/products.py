"""Which product each row is about. Products are never added up."""

import json
import re
from pathlib import PurePath

import numpy as np
import pandas as pd

from schemas.settings.base import suggestion
from warehouse.reading.issues import shorten
from warehouse.reading.tables import fields
from warehouse.reading.tables.headers import without_unit
from warehouse.reading.tables.table import Table
from warehouse.reading.values.words import plain

_LISTED = 20


def written_products(table: Table) -> list[str]:
    cells = table.cells.get("product")
    return [] if cells is None else sorted(set(cells.texts.filter(cells.counts(table.good) > 0).to_pylist()) - {""})


def pick_product(table: Table) -> None:
    """Set aside the rows of other products than `reading.product`."""
    wanted, products = table.options.product, written_products(table)
    if wanted is None or not products:
        return
    cells = table.cells["product"]
    chosen = {wanted} if wanted in products else {name for name in products if name.casefold() == wanted.casefold()}
    table.skip(~cells.lookup(chosen.__contains__, bool) & ~cells.empty)
    if not chosen and table.kind != "events":
        table.lacks = f'has no row for [reading] product = "{wanted}"; its products are {_listed(products)}'
        table.note(table.lacks, name=table.headers.get("product"))
    if len(products) > 1 and table.kind not in ("sites", "events"):
        table.reject(cells.empty, "product", "no product")


def product_column(table: Table, *, optional: bool = False) -> dict[str, pd.Categorical]:
    """`product` for a frame, or nothing if the workspace names no products. With `optional`, a row may have none."""
    planned, written = table.context.products, written_products(table)
    if not planned:
        if len(written) > 1 and not optional:
            _ask_for_products(table, written)
        return {}
    categories = pd.Index(planned, dtype="str")
    if not written:
        code = -1 if optional else _implied(table, planned)
        return {"product": pd.Categorical.from_codes(np.full(len(table.rows), code, np.int16), categories)}
    cells, in_header = table.cells["product"], table.layout.across == "product"
    meant = table.context.product_meant_by
    codes = cells.lookup(
        lambda text: planned.index(name) if (name := meant(text) or (in_header and meant(without_unit(text)))) else -1,
        np.int16,
    )
    if not optional and len(planned) == len(written) == 1:
        codes[cells.empty] = 0
    elif not optional:
        table.reject(cells.empty & ~table.rejected, "product", "no product")
    source = "[products] of sirp.toml" if table.context.settings.products else "site_products"
    unknown = np.unique(cells.codes[(codes < 0) & ~cells.empty & table.active]).tolist()
    texts = {code: cells.texts[code].as_py() for code in unknown}
    reasons = {
        code: f"not a product in {source}{suggestion(text, planned) if len(texts) <= _LISTED else ''}"
        for code, text in texts.items()
    }
    fields.leave_out(table, "product", cells.codes, reasons)
    return {"product": pd.Categorical.from_codes(codes, categories)}


def stocked_product(table: Table, site_id: pd.Categorical, quantity: np.ndarray) -> dict[str, pd.Categorical]:
    """The same, leaving out the rows about what a site does not stock."""
    column, listed = product_column(table), table.context.site_products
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
    pairs = site_id.codes.astype(np.int64) * len(products) + product
    reasons = {
        pair: f"site_products does not list {products[pair % len(products)] if column else table.options.product!r} "
        f"for site {site_id.categories[pair // len(products)]!r}"
        for pair in np.unique(pairs[absent & table.active]).tolist()
    }
    fields.leave_out(table, "product" if "product" in table.cells else "site_id", pairs, reasons)
    return column


def products_setting(products: list[str]) -> str:
    """TOML that plans them together."""
    return "\n".join(["[products]", *(f"{json.dumps(name, ensure_ascii=False)} = {{ size = 1 }}" for name in products)])


def _ask_for_products(table: Table, products: list[str]) -> None:
    setting = products_setting([shorten(name) for name in products[:_LISTED]]).replace("\n", "\n    ")
    table.refuse(
        f"{table.place('product', int(table.good.argmax()))}: there are {len(products):,} products "
        f"({_listed(products)}), which are never added up. Pick one in sirp.toml, as [reading] "
        f'product = "{products[0]}", '
        f"or plan them together:\n    {setting}"
    )


def _implied(table: Table, planned: tuple[str, ...]) -> int:
    """The product of a file that has no such column: the only one, or the one that the file is named for."""
    if len(planned) == 1 or not table.active.any():
        return 0
    words = f" {' '.join(_words(PurePath(table.file).stem))} "
    named = [name for name in planned if not name.isdigit() and f" {' '.join(_words(name))} " in words]
    if len(named) == 1:
        table.note(f"has no product column, and is taken to be about {named[0]!r}, as its name says")
        return planned.index(named[0])
    table.refuse(
        f"{table.file} has no column for product, and there are {len(planned):,} ({_listed(list(planned))}). Add one, "
        f'or name your header in sirp.toml: [reading.{table.kind}.columns] product = "your header".'
    )
    return 0


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", plain(text))


def _listed(products: list[str]) -> str:
    return shorten(", ".join(map(repr, products[:_LISTED])), 300)
