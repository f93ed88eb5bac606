"""What every file format is turned into."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest

import numpy as np
import pyarrow as pa

from schemas.limits import MAX_COLUMNS
from schemas.notices import Notice
from warehouse.reading.issues import ReadingError

HEAD_ROWS = 100
"""The header must lie within this many rows of the top."""
UNDECODABLE = "\ufffd"
"""Stands for bytes that are no letter in the encoding."""
LIKE_THOUSANDS = r"(\.[0-9]{3})([eE]|$)"
"""A stored number with three decimals is given a fourth, so that no setting can take its point for another mark."""


@dataclass(frozen=True, eq=False)
class Grid:
    """A rectangle of text, with its title, header and empty rows still in it."""

    columns: list[pa.ChunkedArray]
    lines: np.ndarray
    """[row]: its line in the file, from 1."""
    widths: np.ndarray | None = None
    """[row]: how many cells its line had; 0 where a quote is never closed. Only text files can be ragged."""
    separator: str | None = None
    sheet: str | None = None
    undecodable: bool = False
    """Some of its bytes are no text in the encoding that it was read in."""
    merged: Sequence[tuple[tuple[int, int], tuple[int, int]]] = ()
    """The first and last (row, column) of each merged cell. Only the first holds the text."""
    remark: Notice | None = None
    """What was assumed in making it."""

    def head(self) -> list[list[str]]:
        columns = [column.slice(0, HEAD_ROWS).to_pylist() for column in self.columns]
        return [[cell.strip() for cell in row] for row in zip(*columns, strict=True)]

    def row(self, index: int, width: int | None = None) -> list[str]:
        return [column[index].as_py().strip() for column in self.columns[:width]]


def transpose(rows: Sequence[Sequence[str]], width: int) -> list[pa.Array]:
    """The rows as `width` columns; short rows are padded."""
    columns = [pa.array(cells, pa.string()) for cells in zip_longest(*rows, fillvalue="")]
    return columns + [pa.repeat("", len(rows))] * (width - len(columns))


def check_size(file: str, rows: int, columns: int, max_cells: int) -> None:
    if columns > MAX_COLUMNS:
        raise ReadingError(f"{file} has {columns:,} columns; the limit is {MAX_COLUMNS:,}.")
    if rows * columns > max_cells:
        raise ReadingError(
            f"{file} reaches over {rows:,} rows and {columns:,} columns; the limit is {max_cells:,} cells. "
            "Delete stray cells and unused columns, or split the file."
        )
