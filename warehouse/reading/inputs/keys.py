"""Rows that share a key, found with whole numbers so that ten million take a second."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from warehouse.reading.tables.table import Table


def key_codes(frame: pd.DataFrame, key: Sequence[str]) -> np.ndarray:
    """[row]: one number for each combination of the key's values. A column that the frame lacks is the same in all."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for name in filter(frame.columns.__contains__, key):
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, count = column.cat.codes.to_numpy(), len(column.cat.categories)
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
    order = np.argsort(codes, kind="stable")
    same = codes[order[1:]] == codes[order[:-1]]
    earlier, later = order[:-1][same], order[1:][same]
    differs = np.zeros(len(earlier), dtype=bool)
    for name in frame.columns.difference(list(key)):
        values = frame[name].to_numpy()
        differs |= (values[earlier] != values[later]) & ~(pd.isna(values[earlier]) & pd.isna(values[later]))
    keep = np.ones(len(frame), dtype=bool)
    keep[earlier] = False
    return frame[keep], frame.index[earlier[differs]]


def keep_last(table: Table, frame: pd.DataFrame, key: Sequence[str], name: str) -> pd.DataFrame:
    frame, overruled = without_repeats(frame, key)
    same = " and ".join(filter(frame.columns.__contains__, key))
    table.warn(table.mask(overruled), name, f"a later row has the same {same}, and is used instead")
    return frame


def skip_copies(table: Table, names: Iterable[str]) -> None:
    """Set aside the entries that say the same in these columns as an earlier one."""
    rows = pd.DataFrame({name: table.cells[name].codes for name in names})
    table.skip(rows.assign(active=table.active).duplicated().to_numpy())


def first_of_each(table: Table, frame: pd.DataFrame, key: list[str]) -> pd.DataFrame:
    """Later rows with the same key are rejected, unless they are copies."""
    copies, again = frame.duplicated(), frame.duplicated(key)
    table.warn(table.mask(frame.index[copies]), key[0], "an exact duplicate of an earlier row; counted once")
    reason = f"an earlier row has this {' and '.join(['id', *key[1:]])}, with other values"
    table.reject(table.mask(frame.index[again & ~copies]), key[0], reason)
    return frame[~again]
