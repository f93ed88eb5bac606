"""The column that splits a site's date into several rows. It may be a till, and it may be the product."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from warehouse.reading.issues import shorten
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells, matches
from warehouse.reading.values.words import plain, squash

MERGED = "rows that share a site and date"
"""How the warning begins."""

_GROUPS, _ROWS = 20_000, 200_000
"""As much as is looked at."""
_NO_PRODUCT = re.compile(
    r"(?<![a-z])(?:till|register|cashier|pump|shift|channel|payment|tender|card|time|hour|receipt|invoice|ticket|order"
    r"|transaction|line|vehicle|truck|driver|trip|stop|by|price|amount|total|value|revenue|cost|tax|vat|discount)s?"
    r"(?:id|no|nr|number)?(?![a-z])"
)
_MEASURE = r"|[-+]?[0-9]*[.,:][0-9.,: ]+.{0,4}"


@dataclass(frozen=True)
class _Splitter:
    header: str
    values: list[str]
    splits: int
    """The rows that it tells from an earlier one with the same key."""
    like_products: bool


def splitting_column(table: Table, entries: pd.Index, groups: np.ndarray) -> str | None:
    """The header of the column that best tells apart `entries` of one group. Refuses what may be products.

    Groups are numbered in order of appearance.
    """
    sample = np.flatnonzero(groups < _GROUPS)[:_ROWS]
    rows, places = np.unique(table.rows[entries[sample]], return_inverse=True)
    wanted = np.zeros(len(table.layout.grid.lines), dtype=bool)
    wanted[rows] = True
    found = [
        _splitter(table.layout.header[index], Cells.of(column.filter(wanted)).take(places), groups[sample])
        for index, column in enumerate(table.layout.grid.columns)
        if index in table.spare_columns and index not in summed_columns(table)
    ]
    best = max(found, key=lambda each: (each.like_products, each.splits), default=None)
    if best is None or not best.splits:
        return None
    if best.like_products and "product" not in table.cells and not table.context.merged_before:
        table.refuse(
            f"{table.file}, line {table.layout.grid.lines[table.layout.header_row]}: column {best.header!r} "
            f"({shorten(', '.join(map(repr, best.values)), 200)}) splits a site's date into several rows. If those are "
            f'products, say so in sirp.toml: [reading.columns] product = "{best.header}". If they add up: '
            f'[reading] add_up = "{best.header}".'
        )
    return best.header


def summed_columns(table: Table) -> list[int]:
    """Those that `reading.add_up` names."""
    names = {squash(name) for name in table.options.add_up}
    return [index for index in sorted(table.spare_columns) if squash(table.layout.header[index]) in names]


def _splitter(header: str, cells: Cells, groups: np.ndarray) -> _Splitter:
    cells = cells.rewrite(cells.texts)
    pairs = len(np.unique(groups.astype(np.int64) * len(cells.texts) + cells.codes))
    count = len(np.unique(groups))
    names = cells.texts.filter(~matches(cells.texts, _MEASURE))
    # Unlike receipt numbers, products come again on other dates. Unlike sums of money, their codes come once a date.
    like_products = (
        1 < len(names) <= pairs / 2
        and len(names) >= 0.6 * len(cells.texts)
        and pairs >= 1.1 * count
        and (pairs >= 0.95 * len(groups) or not matches(names, "[0-9]{1,2}").all())
        and not _NO_PRODUCT.search(plain(header))
    )
    return _Splitter(header, sorted(names.to_pylist())[:10], pairs - count, like_products)
