"""Rows that share a key, found with whole numbers so that ten million take a second."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from warehouse.reading.table import Table


def key_codes(frame: pd.DataFrame, key: Sequence[str]) -> np.ndarray:
    """[row]: one number for each combination of the key's values."""
    combined = np.zeros(len(frame), dtype=np.int64)
    for name in key:
        column = frame[name]
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes, count = column.cat.codes.to_numpy(), len(column.cat.categories)
        else:
            codes, values = pd.factorize(column)
            count = len(values)
        combined *= count
        combined += codes
    return combined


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
    table.warn(table.mask(overruled), name, f"a later row has the same {' and '.join(key)}, and is used instead")
    return frame
