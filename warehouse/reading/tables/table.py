"""One file's entries, long whatever the file's shape, and the record of what is wrong with them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from schemas.inputs import InputKind
from schemas.limits import MAX_LISTED_ISSUES
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import Context
from warehouse.reading.issues import Issue, Severity, shorten
from warehouse.reading.tables.known_sites import KnownSites
from warehouse.reading.tables.layouts import Layout
from warehouse.reading.values.cells import Cells

Reason = str | Callable[[int], str]
"""The same words for every entry, or words for each."""

_ALIKE_WARNINGS = 50


@dataclass(eq=False)
class Table:
    """An entry is a row of a long table or a cell of a wide one. Masks and values are arrays over entries."""

    file: str
    kind: InputKind
    options: ReadingOptions
    sites: KnownSites
    layout: Layout
    rows: np.ndarray
    """[entry]: its row of the grid."""
    cells: dict[str, Cells]
    headers: dict[str, str]
    """The file's own header for each column that has one."""
    context: Context
    only_file: bool = True
    """No other file is read for the same input."""
    problems: list[str] = field(default_factory=list)
    """Why the file cannot be loaded."""
    ambiguous: set[str] = field(default_factory=set)
    """The reading options that the file leaves open, which another file may settle."""
    issues: list[Issue] = field(default_factory=list)
    proven: dict[str, str] = field(default_factory=dict)
    """Reading options that this file's values establish."""

    lacks: str | None = None
    """Why the file has nothing to give, if it is about other products or sites only."""

    def __post_init__(self) -> None:
        self.active = np.ones(len(self.rows), dtype=bool)
        """Data, as opposed to an empty row, a total, or another product."""
        self.rejected = np.zeros(len(self.rows), dtype=bool)
        self.garbled = np.zeros(len(self.rows), dtype=bool)
        """Rejected as a whole line: its cells may be out of place, so they are no evidence and get no more blame."""
        self.left_out = np.zeros(len(self.rows), dtype=bool)
        """Rejected for being about some other network, which says nothing against the file."""

    @property
    def good(self) -> np.ndarray:
        return self.active & ~self.rejected

    @cached_property
    def spare_columns(self) -> set[int]:
        """The grid columns with a header that stand for none of sirp's, nor for a site, date or product."""
        layout = self.layout
        spread = {index for index in layout.spread if layout.across != "site_id" or layout.header[index] in self.sites}
        used = {found[0] for found in layout.columns.values()} | spread
        return {index for index, header in enumerate(layout.header) if header and index not in used}

    def refuse(self, message: str) -> None:
        """The file cannot be loaded. Reading goes on, so that its other faults are found in the same pass."""
        self.problems.append(message)

    def line(self, entry: int) -> int:
        return int(self.layout.grid.lines[self.rows[entry]])

    def header(self, name: str, entry: int) -> str:
        if name in self.headers or self.layout.across is None:
            return self.headers.get(name, name)
        return self.cells[self.layout.across].text(entry)

    def place(self, name: str, entry: int) -> str:
        return f"{self.file}, line {self._line_of(name, entry)}, column {self.header(name, entry)!r}"

    def reject(self, mask: np.ndarray, name: str | None, reason: Reason) -> None:
        """Leave entries out as bad. They stay active, so that their other faults are found in the same pass."""
        mask = mask & self.active & ~self.garbled
        self.rejected |= mask
        self.report(np.flatnonzero(mask), name, reason, "rejected", max(1, MAX_LISTED_ISSUES - len(self.issues)))

    def warn(self, mask: np.ndarray, name: str | None, reason: Reason) -> None:
        self.report(np.flatnonzero(mask & self.active & ~self.garbled), name, reason, "warning", _ALIKE_WARNINGS)

    def skip(self, mask: np.ndarray, name: str | None = None, reason: str | None = None) -> None:
        """Set aside entries that are not data."""
        if reason:
            self.warn(mask, name, reason)
        self.active &= ~mask

    def note(self, reason: str, entry: int | None = None, name: str | None = None) -> None:
        """A warning about the whole file, perhaps with an entry as its example."""
        if entry is None:
            self.issues.append(Issue(self.file, None, name, None, reason, "warning"))
        else:
            self.report(np.array([entry]), name, reason, "warning", 1)

    def report(self, entries: np.ndarray, name: str | None, reason: Reason, severity: Severity, limit: int) -> None:
        if self.layout.across and (name is None or name in self.headers):
            # One fault of a wide row is not a fault for each of its cells.
            entries = entries[np.unique(self.rows[entries], return_index=True)[1]]
        elif name is not None and name == self.layout.across:
            entries = entries[np.unique(self.cells[name].codes[entries], return_index=True)[1]]
        for count, entry in enumerate(entries[:limit].tolist(), 1):
            words = reason if isinstance(reason, str) else reason(entry)
            if count == limit < len(entries):
                words += f" (and {len(entries) - limit:,} more like it, not listed)"
            column = shorten(self.header(name, entry)) if name else None
            value = shorten(self._written(name, entry))
            self.issues.append(Issue(self.file, self._line_of(name, entry), column, value, words, severity))

    def frame(self, **columns: np.ndarray | pd.Categorical) -> pd.DataFrame:
        """The good entries, indexed by entry."""
        keep = np.flatnonzero(self.good)
        if len(keep) == len(self.rows):
            return pd.DataFrame(columns, copy=False)
        return pd.DataFrame({name: values[keep] for name, values in columns.items()}, index=keep, copy=False)

    def mask(self, entries: np.ndarray | pd.Index) -> np.ndarray:
        mask = np.zeros(len(self.rows), dtype=bool)
        mask[entries] = True
        return mask

    def _line_of(self, name: str | None, entry: int) -> int:
        in_header = name is not None and name == self.layout.across
        return int(self.layout.grid.lines[self.layout.header_row]) if in_header else self.line(entry)

    def _written(self, name: str | None, entry: int) -> str:
        if name in self.cells:
            return self.cells[name].text(entry)
        separator = self.layout.grid.separator or ","
        return separator.join(self.layout.grid.row(int(self.rows[entry]), 40)).strip(separator)
