"""A file or a workbook's sheet, and what its columns look like before it is known what they are."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import get_args

import numpy as np
import pandas as pd

from schemas.inputs import InputKind
from schemas.settings.reading import DecimalMark, ReadingOptions
from schemas.wording import listed
from warehouse.reading.formats import Grid, read_grids
from warehouse.reading.inputs.sites import look_like_degrees
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables.headers import Headers, meanings
from warehouse.reading.values import Cells
from warehouse.reading.values.dates import DateColumn, is_date, without_time
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn, degrees_in
from warehouse.reading.values.words import NO_VALUE, TOTALS

_SOUND_LIKE_OTHERS = ("min_delivery", "trading_hours")
NO_OPTIONS = ReadingOptions.model_validate({})
_DEGREES = ("latitude", "longitude")
_ROWS_LOOKED_AT = 200_000
_COLUMNS_LOOKED_AT = 200
_TEXTS_LOOKED_AT = 200
_MOST = 0.85
"""The share of a column's values that decides what it holds."""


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
        values = self._read_with(".")
        return values if filled.any() and np.isfinite(values[filled]).mean() >= _MOST else None

    @cached_property
    def amounts(self) -> np.ndarray:
        """[row], and 0 where there is none. A doubtful 1.234 is taken for 1234, so that columns add up either way."""
        readings = [np.nan_to_num(self._read_with(mark), posinf=0, neginf=0) for mark in get_args(DecimalMark)]
        return max(readings, key=lambda values: np.abs(values).sum())

    @cached_property
    def codes(self) -> np.ndarray:
        """[row]: equal for equal values. A timestamp counts as its date."""
        return (self.cells.rewrite(without_time(self.cells.texts)) if self.has_dates else self.cells).codes

    @property
    def is_whole(self) -> bool:
        return not (self.amounts % 1).any()

    @property
    def numbers_rows(self) -> bool:
        """Like the numbers of invoices: they are whole, and count up or down the file or lie close for their size."""
        numbers = self.amounts[self.amounts != 0]
        if len(self.values) < 3 or not self.is_whole:
            return False
        counts = (np.abs(np.diff(numbers)) == 1).mean() >= _MOST and len(self.values) >= _MOST * len(numbers)
        return bool(counts or (numbers.min() >= 10_000 and np.ptp(numbers) < 0.2 * numbers.min()))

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
    def may_be_degrees(self) -> bool:
        return not self.is_whole and bool(np.median(np.abs(self.amounts)) <= 180)

    @property
    def has_degrees(self) -> bool:
        return self._mostly(lambda text: re.fullmatch(r"-?1?[0-9]{1,2}[.,][0-9]{3,}", text))

    def says(self, meaning: str) -> np.ndarray:
        """[row]"""
        return self.cells.lookup(lambda text: meaning in meanings(text), bool)

    def _read_with(self, mark: DecimalMark) -> np.ndarray:
        """[row]: with this decimal mark, unless the values prove the other."""
        column = NumberColumn.of(self.cells.texts, self.cells.counts(~self.cells.empty), QUANTITY_UNITS)
        return column.values(column.proven_mark() or mark)[self.cells.codes]

    def _mostly(self, test: Callable[[str], object]) -> bool:
        texts = sorted(self.values)
        texts = texts[:: len(texts) // _TEXTS_LOOKED_AT + 1]
        return bool(texts) and sum(bool(test(text)) for text in texts) >= _MOST * len(texts)


@dataclass(frozen=True, eq=False)
class Sheet:
    path: Path
    grid: Grid
    header: list[str]
    columns: list[Column]
    encoding: str | None
    """A guess, for text that is not UTF-8."""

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

    @cached_property
    def days(self) -> set[str]:
        """Its dates, in each order in which they can be read."""
        texts = without_time(self.dates["date"].cells.texts).to_pylist() if "date" in self.dates else []
        return {str(day) for days in DateColumn.of(texts).readings.values() for day in days} - {"NaT"}

    @cached_property
    def places(self) -> dict[str, Column]:
        """The columns of coordinates."""
        known = {name: each for name, each in self.by_words(*_DEGREES).items() if each.may_be_degrees}
        known |= self.known("sites", *_DEGREES, "x", "y")
        if known.keys() >= set(_DEGREES):
            return {name: known[name] for name in _DEGREES}
        if known.keys() >= {"x", "y"}:
            x, y = (known[name].numbers for name in ("x", "y"))
            if x is not None and y is not None and look_like_degrees(x, y):
                return {"longitude": known["x"], "latitude": known["y"]}
            return {name: known[name] for name in ("x", "y")}
        if pair := next((column for column in self.columns if column.has_degree_pairs), None):
            return {"coordinates": pair}
        unnamed = [column for column in self.columns if column.has_degrees and not column.meanings]
        lacking = [name for name in _DEGREES if name not in known]
        if len(unnamed) != len(lacking) or self.dates:
            return {}
        known |= dict(zip(lacking, unnamed, strict=True))
        return {name: known[name] for name in _DEGREES}

    @cached_property
    def filled_rows(self) -> int:
        return int(np.any([~column.cells.empty for column in self.columns], axis=0).sum())

    def by_words(self, *names: str) -> dict[str, Column]:
        """For each of `names`, the first column whose header means that above all, and is not another's."""
        known = self.known("sites", *_SOUND_LIKE_OTHERS).values()
        columns = [column for column in reversed(self.columns) if column.meanings and column not in known]
        return {column.meanings[0]: column for column in columns if column.meanings[0] in names}

    def distinct(self, *columns: Column) -> int:
        """How many combinations of values the columns have."""
        groups = np.zeros(len(columns[0].codes), np.int64)
        for column in columns:
            groups = pd.factorize(groups * (column.codes.max(initial=0) + 1) + column.codes)[0]
        return int(groups.max(initial=-1)) + 1

    def varies(self, key: Sequence[Column], column: Column) -> bool:
        """Rows that agree in `key` differ in `column`."""
        return self.distinct(*key, column) > self.distinct(*key)

    def recur(self, key: Sequence[Column]) -> bool:
        return 2 * self.distinct(*key) <= self.filled_rows

    def decides(self, key: Sequence[Column], column: Column) -> bool:
        """`column` follows from `key`, but for a slip here and there."""
        return self.recur(key) and self.distinct(*key, column) <= 1.1 * self.distinct(*key)

    def crosses(self, key: Sequence[Column], column: Column) -> bool:
        """Each value of `key` comes with nearly every value of `column`, as a date does with sites or with hours."""
        count = len(column.values)
        return count > 1 and self.distinct(*key, column) >= _MOST * self.distinct(*key) * count

    def is_wide(self, ids: set[str]) -> bool:
        """It has a column for each site, or for each date."""
        labels = sum(text in ids or (not text.isdigit() and is_date(text)) for text in self.header)
        return labels >= max(2, len(self.columns) / 2)

    def site_column(self, ids: set[str]) -> Column | None:
        best = max(self.columns, key=lambda column: self._fit(column, ids), default=None)
        return best if best and self._fit(best, ids) else None

    def fit_to(self, ids: set[str]) -> float:
        """How surely one of its columns holds these sites."""
        return max((self._fit(column, ids) for column in self.columns), default=0)

    def own_ids(self) -> set[str]:
        """The sites that a history seems to name, judged without a list of them."""
        if not (self.dates or self.is_wide(set())):
            return set()
        free = [each for each in self.columns if each not in self.dates.values() and not each.has_dates]
        texts = [each for each in free if each.numbers is None and not each.has_times and each.values]
        labels = [
            each for each in texts if set(each.meanings) <= {"name", "code"} and (self.recur([each]) or not self.dates)
        ]
        if self.dates:
            labels = labels or [each for each in free if self.crosses(list(self.dates.values()), each)]
        called = [self._known_site, *(each for each in free if "site_id" in each.meanings[:1])]
        if site := next(filter(None, called), None) or max(labels, key=lambda each: len(each.values), default=None):
            return site.values
        headers = {each.header for each in free if each.numbers is not None and "total" not in each.meanings}
        return headers if len(headers) > 1 and self.dates and not self.recur(list(self.dates.values())) else set()

    @cached_property
    def _known_site(self) -> Column | None:
        return self.known("demand", "site_id").get("site_id")

    def _fit(self, column: Column, ids: set[str]) -> float:
        """The likeness of its values to `ids`, weighed by its header. 0 if that is too little to go by."""
        shared = 0 if column.has_dates else likeness(column.values, ids)
        if column is self._known_site:
            return 2 * shared if shared > 0.01 else 0
        if "site_id" in column.meanings:
            shared *= 1.5
        elif set(column.meanings) - {"code", "name", "tank"}:
            shared *= 0.3
        return shared if shared > 0.1 else 0


@dataclass(eq=False)
class Role:
    """A sheet as one of sirp's inputs. It may have several."""

    kind: InputKind
    sheet: Sheet
    columns: dict[str, Column] = field(default_factory=dict)
    unused: tuple[str, ...] = ()
    """sirp's columns that a load must not look for."""
    products: tuple[str, ...] = ()
    add_up: tuple[str, ...] = ()
    totals: tuple[str, ...] = ()
    """A product or a site whose rows are the totals of the others'."""
    doubts: dict[str, str] = field(default_factory=dict)
    """Why the `input` or the `products` are a guess, or the column of this name."""

    def doubt(self, name: str, why: str) -> None:
        if why:
            self.doubts[name] = why


def likeness(one: set[str], other: set[str]) -> float:
    """Of two sets of ids, of which a spreadsheet may have spoilt one."""
    one, other = ({text.casefold().lstrip("0").removesuffix(".0") for text in each} for each in (one, other))
    return len(one & other) / max(len(one | other), 1)


def headers_of(columns: Sequence[Column]) -> str:
    return listed(repr(column.header) for column in columns)


def sheets_of(path: Path, code_page: str) -> list[Sheet]:
    """`code_page` is for text that is not Unicode."""

    def read(encoding: str | None) -> list[Grid]:
        return read_grids(path, path.name, encoding, lambda text: len(text) < 40 and bool(meanings(text)))

    grids = read(None)
    encoding = code_page if any(grid.undecodable for grid in grids) else None
    return [sheet for grid in (read(encoding) if encoding else grids) if (sheet := _sheet(path, grid, encoding))]


def _sheet(path: Path, grid: Grid, encoding: str | None) -> Sheet | None:
    head = grid.head()
    filled = [sum(map(bool, row)) for row in head]
    if max(filled, default=0) < 2:
        return None
    top = next(index for index, count in enumerate(filled) if count >= max(2, 0.7 * max(filled)))
    cells = (Cells.of(column.slice(top + 1, _ROWS_LOOKED_AT)) for column in grid.columns[:_COLUMNS_LOOKED_AT])
    columns = [Column(name, each.rewrite(each.texts)) for name, each in zip(head[top], cells, strict=False) if name]
    if any(is_date(column.header) and column.has_dates and column.numbers is None for column in columns[:3]):
        raise ReadingError(
            f"{path.name}, line {grid.lines[top]}: the header is missing. Add a first line that names the columns."
        )
    return Sheet(path, grid, head[top], columns, encoding)
