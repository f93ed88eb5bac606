"""Demand history: transactions add up, and returns are netted off."""

import numpy as np
import pandas as pd
import pyarrow as pa

from warehouse.reading import fields
from warehouse.reading.inputs.keys import key_codes, repeats
from warehouse.reading.table import Table
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.words import FLAGS

_STRAY_GAP = np.timedelta64(366, "D")
_STRAY_SHARE = 0.01
_MIX = np.uint64(0x9E3779B97F4A7C15)
_SLICE = 100_000


def read_demand(table: Table) -> pd.DataFrame:
    options = table.options
    site_id, date = fields.site_ids(table, "site_id", depots=False), fields.dates(table)
    quantity = fields.numbers(table, "quantity", signed=options.negative != "reject")
    sold_out = np.zeros(len(quantity), dtype=bool)
    if "sold_out" in table.cells:
        sold_out = np.asarray(fields.keywords(table, "sold_out", FLAGS, empty="no") == "yes")
    _reject_stray_dates(table, date)
    if options.missing == "zero":
        quantity[table.cells["quantity"].empty] = 0
    table.skip(np.isnan(quantity) & ~table.rejected)
    if options.negative == "ignore":
        table.warn(quantity < 0, "quantity", "negative, so taken for a return and left out")
        quantity[quantity < 0] = 0
    table.warn(quantity < 0, "quantity", "negative, so taken for a return and netted off that date's demand, down to 0")

    frame = table.frame(date=date, site_id=site_id, quantity=quantity, sold_out=sold_out)
    del date, quantity
    codes = key_codes(frame, ["date", "site_id"])
    if len(repeats(codes)):
        codes = pd.factorize(codes, size_hint=_SLICE)[0].astype(np.int32)
        frame = _add_up(table, frame, codes)
    return frame.assign(quantity=frame["quantity"].clip(lower=0))


def _reject_stray_dates(table: Table, date: np.ndarray) -> None:
    """A slip in a year, such as 2091 for 2019, would otherwise move the start of the next plan."""
    counts = pd.Series(date[table.good], copy=False).value_counts().sort_index()
    days = counts.index.to_numpy()
    if len(days) < 2:
        return
    stretch = np.concatenate([[0], np.cumsum(np.diff(days) > _STRAY_GAP)])
    sizes = np.bincount(stretch, counts.to_numpy())
    stray = (sizes < _STRAY_SHARE * sizes.max())[stretch] & (np.bincount(stretch) <= 3)[stretch]
    if stray.any():
        table.reject(np.isin(date, days[stray]), "date", "over a year away from the file's other dates")


def _add_up(table: Table, frame: pd.DataFrame, groups: np.ndarray) -> pd.DataFrame:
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
        reason = (
            f"rows that share a site and date with an earlier one were added to it: {others.sum():,}, the first here"
        )
        table.note(reason, int(frame.index[others][0]))
    return frame[first].assign(
        quantity=np.bincount(groups, quantity), sold_out=np.bincount(groups, frame["sold_out"].to_numpy()) > 0
    )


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
