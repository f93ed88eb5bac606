"""The stops of an exported sheet that a planner has edited, held against the run that it came from."""

import datetime as dt
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from schemas.errors import InputError
from schemas.limits import MAX_MAGNITUDE
from schemas.notices import Notice
from schemas.settings.reading import ReadingOptions
from warehouse.reading.context import KnownSites
from warehouse.reading.exports import read_export
from warehouse.reading.issues import shorten
from warehouse.reading.values.dates import DateColumn, without_time
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn

LISTED_FAULTS = 30
_LARGEST_NUMBER = 10**6


@dataclass(frozen=True, eq=False)
class EditedSheet:
    name: str
    cells: pd.DataFrame
    """As written, a row for each stop and product."""

    @classmethod
    def read(cls, path: Path) -> "EditedSheet":
        if not path.is_file():
            raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
        cells = read_export(path)
        if cells is None:
            raise InputError(f"{path} is no deliveries.csv or drivers.xlsx of `sirp export`, or has lost its headers.")
        return cls(path.name, cells.reset_index(drop=True))

    def exported_from(self, asked: str | None) -> str:
        """The run that it names, which must be the one `asked` for, if any is."""
        named = sorted(set(self.cells["run_id"]) - {""})
        if len(named) > 1:
            raise InputError(f"{self.name} has rows of several runs: {shorten(', '.join(named))}. Keep those of one.")
        if named and asked and named != [asked]:
            raise InputError(f"{self.name} was exported from run {named[0]}, not {asked}.")
        if not (named or asked):
            raise InputError(f"{self.name} names no run. Give the id of the one that it is an edit of.")
        return asked or named[0]

    def effect(self, was: pd.Series, now: pd.Series | None) -> str:
        """From two rows of `runs`, of which the second is None if the sheet changes nothing."""
        if now is None:
            return f"{self.name} has the same stops and quantities as that run. If you edited it, was it saved?"
        change = now.expected_cost - was.expected_cost
        return (
            f"The edit {'costs' if change >= 0 else 'saves'} {abs(change):,.2f}: the expected cost goes from "
            f"{was.expected_cost:,.2f} to {now.expected_cost:,.2f}, and the fill rate from {was.fill_rate:.2%} to "
            f"{now.fill_rate:.2%}."
        )

    def stops(
        self,
        dates: Sequence[dt.date],
        sites: Collection[str],
        products: Collection[str],
        options: ReadingOptions,
        revisited: Collection[str] = (),
    ) -> pd.DataFrame:
        """place, line, period (from 1), vehicle, trip, site_id, product and quantity, in the order of driving.

        A row with no trip is on the first, and one with no stop number follows the row above it. Only the sites
        that may be `revisited` can have several stops on a trip.
        """
        cells = self.cells
        rows = pd.DataFrame(
            {
                "place": [", ".join(filter(None, [self.name, place])) for place in cells["place"]],
                "line": cells["line"].astype(int),
                "period": _periods(cells["date"], dates, options),
                "site_id": _ids(cells["site_id"], sites),
                "product": _ids(cells["product"], products) if products else None,
                **{name: self._numbers(name, options) for name in ("vehicle", "trip", "stop_number", "quantity")},
            }
        )
        rows["trip"] = rows["trip"].mask(cells["trip"] == "", 1)

        def counts(name: str) -> pd.Series:
            return rows[name].between(1, _LARGEST_NUMBER) & (rows[name] % 1 == 0)

        key = ["period", "vehicle", "trip", "site_id", "product"]
        rules = (
            ("date", rows["period"] > 0, f"is not a date of the plan, {dates[0]} to {dates[-1]}"),
            ("vehicle", counts("vehicle"), "is not a vehicle's number"),
            ("trip", counts("trip"), "is not a trip's number"),
            ("stop_number", rows["stop_number"].notna() | (cells["stop_number"] == ""), "is not a number"),
            ("site_id", rows["site_id"].notna(), "is not a site of the plan"),
            ("product", rows["product"].notna() | (not products), "is not a product of the plan"),
            ("quantity", rows["quantity"].between(0, MAX_MAGNITUDE), "is not a quantity. Write 0 to drop the stop"),
        )
        faults = [(row, name, reason) for name, kept, reason in rules for row in np.flatnonzero(~kept)]
        twice = rows.duplicated([*key, "stop_number"]) | (rows.duplicated(key) & ~rows["site_id"].isin(revisited))
        faults = faults or [(row, "site_id", "is already on this trip") for row in np.flatnonzero(twice)]
        refuse(
            f"{_where(rows.iloc[row : row + 1])}: {name} {shorten(cells[name][row])!r} {reason}."
            for row, name, reason in sorted(faults)
        )
        rows = rows.astype({"vehicle": int, "trip": int})
        rows["stop_number"] = rows.groupby(key[:3])["stop_number"].ffill().fillna(-np.inf)
        return rows.sort_values([*key[:3], "stop_number"], kind="stable").drop(columns="stop_number")

    def _numbers(self, name: str, options: ReadingOptions) -> np.ndarray:
        texts = pa.array(self.cells[name].tolist(), pa.string())
        column = NumberColumn.of(texts, np.ones(len(texts), np.int64), QUANTITY_UNITS)
        # A spreadsheet that is set to a decimal comma parts its cells with semicolons.
        if (self.cells["separator"] == ";").any():
            return column.values(column.proven_mark() or options.decimal or ",")
        return column.values(column.proven_mark() or ".")


def located(notice: Notice, rows: pd.DataFrame | None, dates: Sequence[dt.date]) -> str:
    """With dates for periods, after those of `EditedSheet.stops` that it is about."""
    text = notice.text(lambda period: str(dates[period - 1]))
    subject = notice.subject
    if rows is None or subject.period is None:
        return text
    about = {
        "period": subject.period,
        "vehicle": subject.vehicle,
        "trip": subject.trip,
        "site_id": subject.site,
        "product": subject.product,
    }
    rows = rows[np.all([rows[name] == value for name, value in about.items() if value is not None], axis=0)]
    return f"{_where(rows)}: {text}" if len(rows) else text


def refuse(faults: Iterable[str]) -> None:
    if lines := list(faults):
        if len(lines) > LISTED_FAULTS:
            lines[LISTED_FAULTS:] = [f"And {len(lines) - LISTED_FAULTS:,} more."]
        raise InputError("\n".join(["Nothing was committed.", *lines]))


def _where(rows: pd.DataFrame) -> str:
    return "; ".join(
        f"{place}, {'lines' if len(lines) > 1 else 'line'} {', '.join(_ranges(sorted(lines)))}"
        for place, lines in rows.groupby("place", sort=False)["line"]
    )


def _ranges(lines: Sequence[int]) -> Iterator[str]:
    for run in np.split(np.array(lines), np.flatnonzero(np.diff(lines) > 1) + 1):
        yield f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0])


def _periods(texts: pd.Series, dates: Sequence[dt.date], options: ReadingOptions) -> np.ndarray:
    """From 1, and 0 for another date. Days and months are read in the order that puts the most rows inside the plan."""
    readings = DateColumn.of(without_time(pa.array(texts.tolist(), pa.string())).to_pylist()).readings
    known = pd.Index(np.array(dates, dtype="datetime64[D]"))
    periods = {order: known.get_indexer(pd.Index(days)) + 1 for order, days in readings.items()}
    return periods[max(periods, key=lambda order: (np.count_nonzero(periods[order]), order == options.date_order))]


def _ids(texts: pd.Series, known: Collection[str]) -> pd.Series:
    """A spreadsheet turns 007 into 7, which is undone where only one id can have been meant."""
    ids = KnownSites(frozenset(known))

    def meant(text: str) -> str | None:
        if text in known:
            return text
        twin = ids.lookalike(text) if text else None
        return None if twin is None or KnownSites(frozenset(known) - {twin}).lookalike(text) else twin

    return texts.map({text: meant(text) for text in set(texts)})
