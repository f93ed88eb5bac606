"""Demand, deliveries and orders: rows of one site, product and date add up. Returns are netted off demand."""

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse.reading.inputs.dated.facts import BY_SITE, quantities
from warehouse.reading.inputs.dated.splitting import MERGED, splitting_column, summed_columns
from warehouse.reading.inputs.keys import group_numbers, key_codes, repeats
from warehouse.reading.inputs.products import stocked_product
from warehouse.reading.tables import fields
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.words import FLAGS

_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLICE = 100_000


def read_demand(table: Table) -> pd.DataFrame:
    options = table.options
    site_id, date = fields.site_ids(table, "site_id", depots=False), fields.dates(table)
    quantity = fields.numbers(table, "quantity", signed=options.negative != "reject")
    sold_out = np.zeros(len(quantity), dtype=bool)
    if "sold_out" in table.cells:
        sold_out = np.asarray(fields.keywords(table, "sold_out", FLAGS, empty="no") == "yes")
    product = stocked_product(table, site_id, quantity)
    fields.reject_stray_dates(table, date)
    if options.missing == "zero":
        quantity[table.cells["quantity"].empty] = 0
    table.skip(np.isnan(quantity) & ~table.rejected)
    if options.negative == "ignore":
        table.warn(quantity < 0, "quantity", "negative, so taken for a return and left out")
        quantity[quantity < 0] = 0
    table.warn(quantity < 0, "quantity", "negative, so taken for a return and netted off that date's demand, down to 0")

    frame = table.frame(date=date, site_id=site_id, quantity=quantity, sold_out=sold_out, **product)
    del date, quantity
    frame = _added_up(table, frame)
    _note_if_levels(table, frame)
    return frame.assign(quantity=frame["quantity"].clip(lower=0))


def read_deliveries(table: Table) -> pd.DataFrame:
    """Each drop keeps its clock time."""
    site_id = fields.site_ids(table, "site_id", depots=False)
    return _added_up(table, quantities(table, site_id, minute=fields.minutes(table)))


def read_orders(table: Table) -> pd.DataFrame:
    return _added_up(table, quantities(table, fields.site_ids(table, "site_id", depots=False)))


def like_levels(frame: pd.DataFrame) -> bool:
    """Demand falls about as often as it rises. A tank's level falls most of the time, and then leaps."""
    recent = frame.tail(_SLICE)
    series = group_numbers(recent, ["site_id", "product"])
    order = np.lexsort((recent["date"].to_numpy(), series))
    within = np.diff(series[order]) == 0
    steps = np.diff(recent["quantity"].to_numpy()[order])[within]
    falls, rises = (steps < 0).sum(), (steps > 0).sum()
    return bool(falls > 1.8 * rises and falls - rises > 3 * np.sqrt(falls + rises))


def _note_if_levels(table: Table, frame: pd.DataFrame) -> None:
    if like_levels(frame):
        table.note(
            "mostly falls from one date to the next, as stock levels do between refills. If these are levels and not "
            "sales, name the file as data.levels in sirp.toml, and run `sirp ingest --replace`",
            name=table.headers.get("quantity"),
        )


def _added_up(table: Table, frame: pd.DataFrame) -> pd.DataFrame:
    if not len(repeats(key_codes(frame, BY_SITE))):
        return frame
    groups = group_numbers(frame, BY_SITE)
    first = _firsts(groups)
    quantity = frame["quantity"].to_numpy()
    copies = _exact_copies(table, frame.index, groups, quantity)
    if copies.any():
        dropped = table.options.duplicates == "drop"
        fate = "each was counted once" if dropped else 'they were added up. To drop them: [reading] duplicates = "drop"'
        count = f"{copies.sum():,} exact duplicate{'s' * int(copies.sum() > 1)}"
        table.note(f"{count} of an earlier row, the first here; {fate}", int(frame.index[copies][0]))
        quantity = np.where(copies, 0, quantity) if dropped else quantity
    if (others := ~first & ~copies).any():
        header = splitting_column(table, frame.index, groups)
        if header or not summed_columns(table):
            told = f", and differ in {header!r}," if header else ""
            reason = f"{MERGED} with an earlier one{told} were added to it: {others.sum():,}, the first here"
            table.note(reason, int(frame.index[others][0]))
    if "minute" in frame:
        groups = group_numbers(frame, [*BY_SITE, "minute"])
        first = _firsts(groups)
    sums: dict[str, np.ndarray] = {"quantity": np.bincount(groups, quantity)}
    if "sold_out" in frame:
        sums["sold_out"] = np.bincount(groups, frame["sold_out"].to_numpy()) > 0
    return frame[first].assign(**sums)


def _firsts(groups: np.ndarray) -> np.ndarray:
    """[row]: the first of its group, where groups are numbered in order of appearance."""
    return np.r_[True, groups[1:] > np.maximum.accumulate(groups)[:-1]]


def _exact_copies(table: Table, entries: pd.Index, groups: np.ndarray, quantity: np.ndarray) -> np.ndarray:
    """[row]: alike in every cell to an earlier one. A receipt number or a time of day tells two sales apart."""
    layout = table.layout
    # Text is slow to compare, so only that of rows with the same site, date and quantity is.
    hashes = groups.astype(np.uint64)
    hashes *= _MIX
    hashes += quantity.view(np.uint64)
    suspects = np.flatnonzero(pd.Index(hashes, copy=False).isin(repeats(hashes)))
    hashes, rows = hashes[suspects], table.rows[entries[suspects]]
    wanted = np.zeros(len(layout.grid.lines), dtype=bool)
    wanted[rows] = True
    places, spread = wanted.cumsum(dtype=np.int32)[rows] - 1, set(layout.spread)
    for index, column in enumerate(layout.grid.columns):
        if layout.header[index] and index not in spread:
            hashes = hashes * _MIX + _hashed(column.filter(wanted))[places]
    copies = np.zeros(len(entries), dtype=bool)
    copies[suspects] = pd.Index(hashes).duplicated()
    return copies


def _hashed(column: pa.ChunkedArray) -> np.ndarray:
    """64 bits a cell, a slice at a time, which needs far less memory than telling all the texts apart."""
    hashes = np.empty(len(column), dtype=np.uint64)
    for start in range(0, len(column), _SLICE):
        cells = Cells.of(column.slice(start, _SLICE))
        hashes[start : start + _SLICE] = pd.util.hash_array(np.asarray(cells.texts), categorize=False)[cells.codes]
    return hashes
