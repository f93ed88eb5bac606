"""A file or a workbook's sheet, and what its columns look like before it is known what they are."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from schemas.inputs import InputKind
from schemas.settings.reading import ReadingOptions
from sirp_ui.wizard.recognising.vocabulary import meanings
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables.headers import Headers
from warehouse.reading.values.cells import Cells
from warehouse.reading.values.dates import is_date, without_time
from warehouse.reading.values.degrees import degrees_in
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn
from warehouse.reading.values.words import NO_VALUE, TOTALS

NO_OPTIONS = ReadingOptions.model_validate({})
_ROWS, _COLUMNS, _TEXTS = 200_000, 200, 200
"""As much as is looked at."""
_MOST = 0.85


@dataclass(frozen=True, eq=False)
class Column:
    header: str
    cells: Cells

    @cached_property
    def meanings(self) -> list[str]:
        return meanings(self.header)

    @cached_property
    def values(self) -> set[str]:
        """The distinct ones."""
        used = ~self.cells.matching(f"|{NO_VALUE}|{TOTALS}")
        return set(self.cells.texts.filter(self.cells.counts(used) > 0).to_pylist()) - {self.header}

    @cached_property
    def numbers(self) -> np.ndarray | None:
        """[row], if it is a column of numbers."""
        filled = ~self.cells.matching(f"|{NO_VALUE}")
        column = NumberColumn.of(self.cells.texts, self.cells.counts(filled), QUANTITY_UNITS)
        values = column.values(column.proven_mark() or ".")[self.cells.codes]
        return values if filled.any() and np.isfinite(values[filled]).mean() >= _MOST else None

    @cached_property
    def has_dates(self) -> bool:
        # A postcode or an invoice number may pass for a date's serial number.
        digits = self._mostly(lambda text: re.fullmatch(r"(?!(19|20)[0-9]{4}([0-9]{2})?$)[0-9]+([.,][0-9]+)?", text))
        if self.numbers is not None and "date" not in self.meanings and (digits or self.meanings):
            return False
        return self._mostly(is_date)

    @property
    def has_times(self) -> bool:
        return self._mostly(lambda text: re.fullmatch(r"(?i)[0-9]{1,2}[:h][0-9:.]{2,12} ?([ap]m)?", text))

    @property
    def has_degree_pairs(self) -> bool:
        return self._mostly(lambda text: len(text) > 9 and degrees_in(text))

    @property
    def has_degrees(self) -> bool:
        return self._mostly(lambda text: re.fullmatch(r"-?1?[0-9]{1,2}[.,][0-9]{3,}", text))

    def _mostly(self, test: Callable[[str], object]) -> bool:
        texts = sorted(self.values)
        texts = texts[:: len(texts) // _TEXTS + 1]
        return bool(texts) and sum(bool(test(text)) for text in texts) >= _MOST * len(texts)


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    grid: Grid
    header: list[str]
    columns: list[Column]

    @property
    def name(self) -> str:
        return self.path.name + (f", sheet {self.grid.sheet!r}" if self.grid.sheet else "")

    @cached_property
    def meanings(self) -> list[str]:
        return meanings(self.grid.sheet or "") + meanings(self.path.stem)

    def known(self, kind: InputKind, *names: str) -> dict[str, Column]:
        """The columns that a load would take for these by their headers."""
        found = Headers(kind, NO_OPTIONS).assign([column.header for column in self.columns], names)
        return {name: self.columns[indices[0]] for name, indices in found.items()}

    @cached_property
    def dates(self) -> dict[str, Column]:
        """The column of dates, or those of their parts."""
        parts = self.known("demand", "year", "month", "week", "day")
        dated = [column for column in self.columns if column.has_dates]
        if not dated:
            return parts if "year" in parts and len(parts) > 1 else {}
        named = self.known("demand", "date").get("date")
        return {"date": max(dated, key=lambda column: (column is named, "date" in column.meanings))}

    def distinct(self, *columns: Column) -> int:
        """How many combinations the columns have. A timestamp counts as its date."""
        cells = [
            each.cells.rewrite(without_time(each.cells.texts)) if each.has_dates else each.cells for each in columns
        ]
        return len(pd.DataFrame({index: each.codes for index, each in enumerate(cells)}).drop_duplicates())


def sheets_of(path: Path) -> list[Sheet]:
    grids = read_grids(path, path.name, None, lambda text: bool(meanings(text)) and len(text) < 40)
    return [sheet for grid in grids if (sheet := _sheet(path, grid))]


def _sheet(path: Path, grid: Grid) -> Sheet | None:
    head = grid.head()
    filled = [sum(map(bool, row)) for row in head]
    if max(filled, default=0) < 2:
        return None
    top = next(index for index, count in enumerate(filled) if count >= max(2, 0.7 * max(filled)))
    columns = [
        Column(header, Cells.of(column.slice(top + 1, _ROWS)))
        for header, column in zip(head[top][:_COLUMNS], grid.columns, strict=False)
        if header
    ]
    if any(is_date(column.header) and column.has_dates and column.numbers is None for column in columns[:3]):
        raise ReadingError(
            f"{path.name}, line {grid.lines[top]}: the header is missing. Add a first line that names the columns."
        )
    return Sheet(path, grid, head[top], [Column(each.header, each.cells.rewrite(each.cells.texts)) for each in columns])
