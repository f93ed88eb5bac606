"""What was fetched of a query, and where the next fetch begins."""

import datetime as dt
from dataclasses import dataclass
from glob import escape
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from warehouse.reading.inputs.products import NOT_STOCKED, UNKNOWN_PRODUCT
from warehouse.reading.tables.fields import UNKNOWN_SITE
from warehouse.sql import scratch_connection

ISO_DATE = "____-__-__%"
"""A pattern for LIKE. Such texts are in the order of their dates."""
_COMPARABLE = ("DATE", "TIMESTAMP", "TIMESTAMP WITH TIME ZONE", "VARCHAR")
_NOT_OURS = (UNKNOWN_SITE.code, UNKNOWN_PRODUCT.code, NOT_STOCKED.code)


class Bookmark(NamedTuple):
    """Where a history's last load ended. Its fields are columns of `loads`."""

    definition: str
    date_type: str
    newest: dt.date


def window_start(newest: dt.date, overlap_days: int) -> dt.date:
    """A day before the overlap. Time zones may cut that day short, so its rows are not stored."""
    return newest - dt.timedelta(days=overlap_days + 1)


@dataclass(frozen=True)
class Extract:
    path: Path
    definition: str
    """A digest of the database, the query and its columns."""
    date: int | None
    """The place of the date among the columns, in a history."""
    after: Bookmark | None
    """None if everything was fetched."""
    overlap_days: int

    @property
    def first(self) -> dt.date | None:
        return window_start(self.after.newest, self.overlap_days) if self.after else None

    def bookmark(self, loaded: pd.Series, today: dt.date) -> Bookmark | None:
        """After the dates that were `loaded`. None if the database cannot tell the newer rows from the older."""
        if self.date is None or loaded.empty:
            return self.after
        newest = min(loaded.max().date(), today)
        date_type = self._answer(f"DESCRIBE SELECT #{self.date + 1} FROM fetched")[0][1]
        return Bookmark(self.definition, date_type, newest) if date_type in _COMPARABLE else None

    def digest(self, bookmark: Bookmark | None = None) -> str:
        """Of all the rows, in any order; or of those that the next fetch will bring, if nothing changes."""
        rows = "FROM fetched"
        if bookmark:
            rows += f" WHERE coalesce({self._day} >= '{window_start(bookmark.newest, self.overlap_days)}', true)"
        return str(self._answer(f"SELECT sum(hash(*COLUMNS(*))) {rows}")[0][0])

    def dated(self, issues: pd.DataFrame) -> pd.DataFrame:
        """With the `day` of each bad row, which keeps it listed when that day is no longer fetched."""
        bad = issues.loc[(issues["severity"] == "rejected") & ~issues["code"].isin(_NOT_OURS), "line"].dropna()
        if self.date is None or bad.empty:
            return issues
        # The header is line 1.
        numbered = f"SELECT row_number() OVER () + 1 AS line, {self._day} FROM fetched"
        days = self._answer(f"FROM ({numbered}) WHERE line IN (SELECT unnest(?))", bad.tolist())
        return issues.assign(day=bad.map(dict(days)).astype("str"))

    @property
    def _day(self) -> str:
        """SQL: a row's date as the database compares it, or null."""
        text = f"#{(self.date or 0) + 1}::VARCHAR"
        return f"if({text} LIKE '{ISO_DATE}', left({text}, 10), NULL)"

    def _answer(self, query: str, *parameters: object) -> list[tuple[Any, ...]]:
        with scratch_connection() as connection:
            connection.execute("SET TimeZone = 'UTC'")
            connection.read_parquet(escape(str(self.path)), hive_partitioning=False).create_view("fetched")
            return connection.execute(query, parameters).fetchall()
