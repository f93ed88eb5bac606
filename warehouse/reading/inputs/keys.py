"""Rows that share a key, and the column that tells them apart. Keys are whole numbers, so ten million take a second."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from schemas.notices import Kind
from warehouse.reading.issues import Remedy, quoted
from warehouse.reading.tables.headers import meanings
from warehouse.reading.tables.table import REPLACED, Table
from warehouse.reading.values import Cells, matches
from warehouse.reading.values.words import plain, squash

BY_SITE = ["date", "site_id", "product"]
BY_TIME = [*BY_SITE, "minute", "opens", "closes"]

_GROUPS, _ROWS = 20_000, 200_000
"""As much as is looked at."""
_NO_PRODUCT = re.compile(
    r"(?<![a-z])(?:cashier|payment|tender|card|time|hour|order|line|vehicle|truck|driver|trip|stop|by|price|amount|total"
    r"|value|revenue|cost|tax|vat|discount|till|pump)s?(?:id|no|nr|number)?(?![a-z])"
)
_MEASURE = r"|[-+]?[0-9]*[.,:][0-9.,: ]+.{0,4}"

_REPLACED = Kind(REPLACED, "warning", "a later row has the same {key}{cause}, and is used instead")
COPY = Kind("duplicate", "warning", "an exact duplicate of an earlier row; counted once")
_CONFLICT = Kind("conflict", "rejected", "an earlier row has this {key}, with other values")


def key_codes(frame: pd.DataFrame, key: Sequence[str]) -> np.ndarray:
    """[row]: one number for each combination of the key's values. A column that the frame lacks is the same in all."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for name in filter(frame.columns.__contains__, key):
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = column.cat.codes.to_numpy()
            count = len(column.cat.categories)
        else:
            codes, values = pd.factorize(column)
            count = len(values)
        # A null has the code -1.
        combined *= count + 1
        combined += codes
    return combined


def group_numbers(frame: pd.DataFrame, key: Sequence[str]) -> np.ndarray:
    """[row]: its key's number, in order of appearance."""
    return pd.factorize(key_codes(frame, key), size_hint=100_000)[0].astype(np.int32)


def repeats(codes: np.ndarray) -> np.ndarray:
    """Each code, once for each time that it comes again."""
    ordered = np.sort(codes)
    return ordered[1:][ordered[1:] == ordered[:-1]]


def without_repeats(frame: pd.DataFrame, key: Sequence[str]) -> tuple[pd.DataFrame, pd.Index]:
    """The last row of each key, and the index of the earlier rows that say something else."""
    codes = key_codes(frame, key)
    if not len(repeats(codes)):
        return frame, frame.index[:0]
    earlier = pd.Index(codes).duplicated(keep="last")
    return frame[~earlier], frame.index[earlier & ~frame.duplicated(keep="last")]


def keep_last(table: Table, frame: pd.DataFrame, key: Sequence[str], name: str, cause: str = "") -> pd.DataFrame:
    kept, overruled = without_repeats(frame, key)
    if len(kept) < len(frame):
        table.book(frame.index.difference(kept.index), REPLACED)
        same = " and ".join(name for name in key if name in frame and name != "minute")
        table.warn(table.mask(overruled), name, _REPLACED(key=same, cause=cause))
    return kept


def skip_copies(table: Table, names: Iterable[str]) -> None:
    """Set aside the entries that say the same in these columns as an earlier one."""
    rows = pd.DataFrame({name: table.cells[name].codes for name in names})
    table.skip(rows.assign(active=table.active).duplicated().to_numpy())


def first_of_each(table: Table, frame: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Later rows with the same key are rejected, unless they are copies."""
    copies = frame.duplicated()
    again = frame.duplicated(key)
    table.drop(table.mask(frame.index[copies]), key[0], COPY())
    table.reject(table.mask(frame.index[again & ~copies]), key[0], _CONFLICT(key=" and ".join(["id", *key[1:]])))
    return frame[~again]


@dataclass(frozen=True)
class Splitter:
    """A column that splits a site's date into several rows. It may be a till, a receipt or the product."""

    header: str
    values: list[str]
    splits: int
    """The rows that it tells from an earlier one with the same key."""
    recurs: bool
    """Its values are labels that come again on other dates, unlike receipt numbers and sums of money."""
    like_products: bool


def splitting_column(table: Table, entries: pd.Index, groups: np.ndarray) -> Splitter | None:
    """The column that best tells apart `entries` of one group. Refuses what may be products.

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
    if best.like_products and "product" not in table.cells:
        as_product, as_parts = (
            Remedy("reading.columns", "product", (best.header,)),
            Remedy("reading", "add_up", (best.header,)),
        )
        table.refuse(
            f"{table.file}, line {table.layout.grid.lines[table.layout.header_row]}: column {best.header!r} "
            f"({quoted(best.values)}) splits a site's date into several rows. If those are products, say so in "
            f"sirp.toml: {as_product}. If they add up: {as_parts}.",
            as_product,
            as_parts,
        )
    return best


def summed_columns(table: Table) -> list[int]:
    """Those that `reading.add_up` names."""
    names = {squash(name) for name in table.options.add_up}
    return [index for index in sorted(table.spare_columns) if squash(table.layout.header[index]) in names]


def _splitter(header: str, cells: Cells, groups: np.ndarray) -> Splitter:
    cells = cells.rewrite(cells.texts)
    pairs = len(np.unique(groups.astype(np.int64) * len(cells.texts) + cells.codes))
    count = len(np.unique(groups))
    names = cells.texts.filter(~matches(cells.texts, _MEASURE))
    recurs = 1 < len(names) <= pairs / 2 and len(names) >= 0.6 * len(cells.texts)
    # Unlike small sums of money, the codes of products come once a date.
    like_products = (
        recurs
        and pairs >= 1.1 * count
        and (pairs >= 0.95 * len(groups) or not matches(names, "[0-9]{1,2}").all())
        and not _NO_PRODUCT.search(plain(header))
        and {"till", "receipt"}.isdisjoint(meanings(header))
    )
    return Splitter(header, sorted(names.to_pylist())[:10], pairs - count, recurs, like_products)
