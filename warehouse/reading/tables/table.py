"""One file's entries, long whatever the file's shape, and the record of what became of them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from schemas.inputs import InputKind
from schemas.limits import MAX_LISTED_ISSUES
from schemas.notices import Notice
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import Context, KnownSites
from warehouse.reading.issues import ReadingError, Remedy, shorten
from warehouse.reading.tables.layouts import Layout
from warehouse.reading.values import Cells

Reason = Notice | Callable[[int], Notice]
"""The same for every entry, or one for each."""

LOADED = "loaded"
REPLACED = "replaced"
REPEATED = "repeated"
NOT_WANTED = "not_wanted"
"""Fates in an account. The others are the codes of notices."""
FLOWS = ("demand", "delivered", "orders", "forecast", "supply")
"""The inputs whose quantities add up to a volume."""
_ACCOUNT = {
    **dict.fromkeys(("file", "fate", "site_id", "product", "unit"), "str"),
    **{"rows": "Int64", "quantity": "float", "first_date": "datetime64[s]", "last_date": "datetime64[s]"},
}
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
    typed: dict[str, Any] = field(default_factory=dict)
    """The date, product and quantity of every entry, once they are read."""
    notices: list[Notice] = field(default_factory=list)
    refusals: list[ReadingError] = field(default_factory=list)
    proven: dict[str, str] = field(default_factory=dict)
    """Reading options that this file's values establish."""
    units: pd.DataFrame | None = None
    """Each product's units that the settings do not size."""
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
        self._fates = [LOADED]
        self._fate = np.zeros(len(self.rows), dtype=np.int8)

    @property
    def good(self) -> np.ndarray:
        return self.active & ~self.rejected

    @cached_property
    def spare_columns(self) -> set[int]:
        return self.layout.spare(self.sites)

    def spare(self, index: int) -> Cells:
        """[entry]: a grid column that stands for none of sirp's."""
        return Cells.of(self.layout.grid.columns[index]).take(self.rows)

    def remedy(self, key: str, *values: object) -> Remedy:
        """For this input alone."""
        return Remedy(f"reading.{self.kind}", key, values)

    def refuse(self, message: str, *remedies: Remedy) -> None:
        """The file cannot be loaded. Reading goes on, so that its other faults are found in the same pass."""
        self.refusals.append(ReadingError(message, *remedies))

    def limit_rows(self, most: int) -> None:
        if (rows := self.active.sum()) > most:
            raise ReadingError(f"{self.file} has {rows:,} rows; the limit is {most:,}.")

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
        entries = np.flatnonzero(mask & self.active & ~self.garbled)
        if len(entries):
            self.rejected[entries] = True
            self.book(entries, (reason if isinstance(reason, Notice) else reason(int(entries[0]))).kind.code)
            self.report(entries, name, reason, max(1, MAX_LISTED_ISSUES - len(self.notices)))

    def warn(self, mask: np.ndarray, name: str | None, reason: Reason) -> None:
        self.report(np.flatnonzero(mask & self.active & ~self.garbled), name, reason, _ALIKE_WARNINGS)

    def skip(self, mask: np.ndarray, name: str | None = None, reason: Notice | None = None) -> None:
        """Set aside entries that are not data, and so have no place in the account."""
        if reason:
            self.warn(mask, name, reason)
        self.active &= ~mask

    def drop(self, mask: np.ndarray, name: str | None, reason: Notice) -> None:
        """Set aside sound data, with a warning."""
        self.book(mask & self.active, reason.kind.code)
        self.skip(mask, name, reason)

    def book(self, entries: np.ndarray | pd.Index, fate: str) -> None:
        """Account for entries that are not loaded. The first reason stands."""
        if fate not in self._fates:
            self._fates.append(fate)
        self._fate[entries] = np.where(self._fate[entries], self._fate[entries], self._fates.index(fate))

    def note(self, notice: Notice, entry: int | None = None, name: str | None = None) -> None:
        """A warning about the whole file, perhaps with an entry as its example."""
        if entry is None:
            self.notices.append(notice.about(file=self.file))
        else:
            self.report(np.array([entry]), name, notice, 1)

    def report(self, entries: np.ndarray, name: str | None, reason: Reason, limit: int) -> None:
        if self.layout.across and (name is None or name in self.headers):
            # One fault of a wide row is not a fault for each of its cells.
            entries = entries[np.unique(self.rows[entries], return_index=True)[1]]
        elif name is not None and name == self.layout.across:
            entries = entries[np.unique(self.cells[name].codes[entries], return_index=True)[1]]
        for count, entry in enumerate(entries[:limit].tolist(), 1):
            notice = reason if isinstance(reason, Notice) else reason(entry)
            column = shorten(self.header(name, entry)) if name else None
            found = {
                "written": shorten(self._written(name, entry)),
                "more": len(entries) - limit if count == limit else 0,
            }
            place = replace(notice.subject, file=self.file, line=self._line_of(name, entry), column=column)
            self.notices.append(Notice(notice.kind, place, {**notice.values, **found}))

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

    def account(self) -> pd.DataFrame:
        """The entries by fate, as `load_accounts` has them. Those that were not loaded are told by site too."""
        loaded = self.active & (self._fate == 0)
        others = np.flatnonzero(self._fate)
        volume = self.typed.get("quantity") if self.kind in FLOWS else None
        product = self.typed.get("product")
        accounts: list[dict[Any, Any]] = []
        for code, name in enumerate([None] if product is None else [None, *product.categories], -1):
            if (own := loaded if product is None else loaded & (product.codes == code)).any():
                total = np.nan if volume is None else volume.sum(where=own)
                accounts.append({"fate": LOADED, "product": name, "rows": own.sum(), "quantity": total})
        if self.units is not None:
            accounts += self.units.assign(fate=LOADED).to_dict("records")
        if len(others):
            written = [name for name in ("site_id", "product") if name in self.cells]
            entries = pd.DataFrame({name: self.cells[name].take(others).labels() for name in written})
            entries["fate"] = pd.Categorical.from_codes(self._fate[others], pd.Index(self._fates))
            entries["quantity"] = np.nan if volume is None else volume[others]
            entries["date"] = self.typed["date"][others] if "date" in self.typed else pd.NaT
            groups = entries.groupby(["fate", *written], observed=True)
            sums = groups["date"].agg(rows="size", first_date="min", last_date="max")
            accounts += sums.assign(quantity=groups["quantity"].sum(min_count=1)).reset_index().to_dict("records")
        frame = pd.DataFrame(accounts, columns=list(_ACCOUNT)).assign(file=self.file).astype(_ACCOUNT)
        return frame.mask(frame.isin([""]))

    def _line_of(self, name: str | None, entry: int) -> int:
        in_header = name is not None and name == self.layout.across
        return int(self.layout.grid.lines[self.layout.header_row]) if in_header else self.line(entry)

    def _written(self, name: str | None, entry: int) -> str:
        if name in self.cells:
            return self.cells[name].text(entry)
        separator = self.layout.grid.separator or ","
        return separator.join(self.layout.grid.row(int(self.rows[entry]), 40)).strip(separator)


def unloaded(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows of an account that move each `quantity` from what was loaded to its `fate`."""
    sums = rows.groupby(list(rows.columns.drop("quantity")), as_index=False, dropna=False)[["quantity"]].sum()
    return pd.concat([sums, sums.assign(fate=LOADED, quantity=-sums["quantity"])])
