"""Typed columns out of a table. Each function rejects the entries that it cannot read."""

import datetime as dt
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from schemas.limits import FIRST_YEAR, LAST_YEAR, MAX_ID_CHARACTERS, MAX_LISTED_ISSUES, MAX_MAGNITUDE, MAX_SITES
from schemas.settings.reading import DecimalMark
from warehouse.reading.issues import ReadingError
from warehouse.reading.tables.table import Table
from warehouse.reading.values.cells import Cells, matches
from warehouse.reading.values.dates import DateColumn, without_time
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn
from warehouse.reading.values.times import clock_minutes
from warehouse.reading.values.words import NO_VALUE, squash

_UNITS = {
    "latitude": "°",
    "longitude": "°",
    "x": "km",
    "y": "km",
    "km": "km",
    "minutes": "mins?",
    "service_minutes": "min(?:ute)?s?",
    "probability": "%",
}
_NEVER_THOUSANDS = ("latitude", "longitude", "probability")
_NUMERIC = (*_UNITS, "quantity", "capacity", "stock", "holding_cost", "shortage_cost", "min_stock", "supply")
_MOST_DATE_TEXTS = 200_000
_ROWS_LISTED_FOR_A_SITE = 20
_STRAY_GAP, _YEAR = np.timedelta64(100, "D"), np.timedelta64(366, "D")


def numbers(table: Table, name: str, *, signed: bool = False, among: np.ndarray | bool = True) -> np.ndarray:
    """NaN where the cell is empty or bad, where the entry is not `among` those wanted, or without such a column."""
    if name not in table.cells:
        return np.full(len(table.rows), np.nan)
    cells, column = table.cells[name], _number_column(table, name)
    mark = _decimal_mark(table, name, column)
    values = column.values(mark)
    unread = np.isnan(values)
    blank = np.zeros(len(values), dtype=bool)
    blank[unread] = matches(cells.texts.filter(unread), f"|{NO_VALUE}")
    other_mark = unread & column.fits["," if mark == "." else "."]
    table.warn(blank[cells.codes] & ~cells.empty & among, name, "not a number; taken as empty")
    for bad, reason in (
        (unread & ~blank & ~other_mark, "not a number"),
        (other_mark, f"not a number in a column whose decimal mark is {mark!r}"),
        (np.abs(values) > MAX_MAGNITUDE, f"too large; the limit is {MAX_MAGNITUDE:.0e}"),
        ((values < 0) & (not signed), "cannot be negative"),
    ):
        if bad.any():
            table.reject(bad[cells.codes] & among, name, reason)
            values[bad] = np.nan
    return values[cells.codes] if among is True else np.where(among, values[cells.codes], np.nan)


def _number_column(table: Table, name: str) -> NumberColumn:
    cells = table.cells[name]
    return NumberColumn.of(cells.texts, cells.counts(table.active & ~table.garbled), _UNITS.get(name, QUANTITY_UNITS))


def _decimal_mark(table: Table, name: str, column: NumberColumn) -> DecimalMark:
    """The column's own values decide; then the settings; then the file's other columns; then its separator."""
    chosen, ambiguous = table.options.decimal, column.ambiguous
    if chosen and column.support(chosen):
        return chosen
    if proven := column.proven_mark():
        if name not in _NEVER_THOUSANDS:
            table.proven["decimal"] = proven
        return proven
    if not ambiguous.any():
        return chosen or "."
    entry = int((ambiguous[table.cells[name].codes] & table.active).argmax())
    text = table.cells[name].text(entry)
    written: DecimalMark = "." if "." in text else ","
    if chosen or name in _NEVER_THOUSANDS:
        return written if name in _NEVER_THOUSANDS else cast(DecimalMark, chosen)
    others = {_number_column(table, other).proven_mark() for other in _NUMERIC if other in table.cells} - {None}
    if len(others) == 1:
        return cast(DecimalMark, others.pop())
    # Programs set to a decimal comma do not part cells with commas; those that write tabs may do either.
    separator = table.layout.grid.separator
    if separator == "," or (separator == "\t" and written == "." and not column.counts[column.whole].any()):
        if separator != "," or written == ",":
            table.note('read with a decimal point. If that is wrong, set [reading] decimal = ","', entry, name)
        return "."
    if "decimal" not in table.ambiguous:
        table.ambiguous.add("decimal")
        table.refuse(
            f"{table.place(name, entry)}: the mark in {text!r} may part decimals or thousands, and no other value "
            'tells. Name the decimal mark in sirp.toml: [reading] decimal = "." or decimal = ",".'
        )
    return written


def dates(table: Table) -> np.ndarray:
    """NaT where the cell is bad."""
    written = table.cells["date"]
    cells = written.rewrite(without_time(written.texts))
    used = np.flatnonzero(cells.counts(table.active & ~table.garbled))
    if len(used) > _MOST_DATE_TEXTS:
        raise ReadingError(
            f"{table.place('date', 0)}: with {len(used):,} different values, this is no column of dates."
        )
    column = DateColumn.of(cells.texts.take(used).to_pylist())

    def example(text: int) -> int:
        return int(((cells.codes == used[text]) & table.active).argmax())

    orders, order = column.fitting_orders(), table.options.date_order
    if order is None and (clash := column.contradictions()):
        day, month = map(example, clash)
        raise ReadingError(
            f"{table.place('date', day)}: {written.text(day)!r} has the day first, but {written.text(month)!r} on line "
            f"{table.line(month)} has the month first. Write all dates one way, or set [reading] date_order."
        )
    if table.layout.grid.sheet and (text := column.half_converted()) is not None:
        raise ReadingError(
            f"{table.place('date', example(text))}: {written.text(example(text))!r} is text, while the dates up to the "
            "12th are stored as dates. Excel does that when it has mistaken days for months. Export the file afresh."
        )
    if order is None and len(orders) > 1:
        first, second = (column.readings[each] for each in orders[:2])
        text = int((first.view(np.int64) != second.view(np.int64)).argmax())
        table.ambiguous.add("date_order")
        table.refuse(
            f"{table.place('date', example(text))}: {written.text(example(text))!r} may be {first[text]} or "
            f"{second[text]}, and no other date tells. Name the order in sirp.toml: [reading] "
            + " or ".join(f'date_order = "{each}"' for each in orders)
            + "."
        )
    if order is None or not column.allows(order):
        order = orders[0]
        if len(orders) == 1 and column.is_open():
            table.proven["date_order"] = order
    days = np.full(len(cells.texts), np.datetime64("NaT"), dtype="datetime64[ns]")
    days[used] = column.readings[order]
    form = f" in a column of {order} dates" if column.is_open() else ""
    table.reject(written.empty, "date", "no date")
    table.reject(
        np.isnat(days)[cells.codes] & ~written.empty,
        "date",
        f"not a real date between {FIRST_YEAR} and {LAST_YEAR}{form}",
    )
    return days[cells.codes]


def reject_stray_dates(table: Table, date: np.ndarray) -> None:
    """A slip in a year, such as 2052 for 2025, would otherwise move the start of the next plan."""
    counts = pd.Series(date[table.good], copy=False).value_counts().sort_index()
    days, rows = counts.index.to_numpy(), counts.to_numpy()
    if len(days) > 1:
        stretch = np.r_[0, np.cumsum(np.diff(days) > _STRAY_GAP)]
        sizes = np.bincount(stretch, rows)
        main = sizes.argmax()
        away = np.maximum(days - days[stretch == main][-1], days[stretch == main][0] - days)
        few = (np.bincount(stretch) <= 3) & (sizes < np.where(np.arange(len(sizes)) > main, 0.5, 0.01) * sizes.max())
        # Within a year, only a date with far fewer rows than the others is a slip: a whole one starts a season.
        stray = few[stretch] & ((away > _YEAR) | ((stretch > main) & (rows <= np.median(rows) / 2)))
        table.reject(np.isin(date, days[stray]), "date", "far from the file's other dates; is its year a slip?")
    if (newest := table.context.newest) is not None:
        latest = np.datetime64(max(newest, dt.date.today())) + _YEAR
        table.reject((date > latest) & ~table.rejected, "date", "over a year after today and all earlier input")


def minutes(table: Table) -> np.ndarray:
    """The clock time after midnight, from a column of times or from the date's own cell. NaN where there is none."""
    alone = "time" in table.cells
    cells = table.cells["time"] if alone else table.cells.get("timestamp", table.cells["date"])
    found = clock_minutes(cells.texts, alone=alone)[cells.codes]
    if alone:
        table.warn(np.isnan(found) & ~cells.empty, "time", "not a time like 14:30; taken as the close of the date")
    # Programs write a bare date as midnight, and a workbook gives midnight as a bare date.
    if not (found[table.good] > 0).any():
        return np.full(len(found), np.nan)
    timed = table.layout.grid.sheet and not alone and np.isnan(found[table.good]).mean() <= 0.5
    return np.nan_to_num(found) if timed else found


def labels(table: Table, name: str, *, optional: bool = False) -> pd.Categorical:
    """Ids and other text, exactly as written but for the space around them."""
    cells = table.cells[name]
    table.reject(cells.empty & (not optional), name, f"no {name}")
    too_long = (pc.utf8_length(cells.texts).to_numpy() > MAX_ID_CHARACTERS)[cells.codes]
    table.reject(too_long, name, f"longer than {MAX_ID_CHARACTERS} characters")
    merged = cells.rewrite(cells.texts)
    return pd.Categorical.from_codes(merged.codes, pd.Index(merged.texts.to_pandas(), dtype="str"), validate=False)


def site_ids(table: Table, name: str, *, depots: bool = True, optional: bool = False) -> pd.Categorical:
    """Entries about ids that the sites file lacks are left out."""
    cells = table.cells[name]
    used = np.flatnonzero(cells.counts(table.active & ~table.garbled))
    if len(used) > 10 * MAX_SITES:
        raise ReadingError(f"{table.file} names {len(used):,} sites; a network may have {MAX_SITES:,}.")
    texts, codes = cells.texts.take(used).to_pylist(), used.tolist()
    in_header = name == table.layout.across
    meant = [text if text in table.sites else table.sites.meant_by(text, in_header=in_header) or text for text in texts]
    if meant != texts:
        first = next(index for index, text in enumerate(texts) if text != meant[index])
        entry = int((cells.codes == codes[first]).argmax())
        table.note(f"taken for {meant[first]!r} of the sites file, as were other ids written this way", entry, name)
        respelt = pc.replace_with_mask(cells.texts, np.isin(np.arange(len(cells.texts)), used), pa.array(meant))
        table.cells[name] = Cells(respelt, cells.codes)
    ids = labels(table, name, optional=optional)
    mangled, foreign = {}, {}
    for code, text in zip(codes, meant, strict=True):
        if not depots and text in table.sites.depots:
            foreign[code] = "a depot, which has no demand and takes no visits"
        elif text and text not in table.sites and len(text) <= MAX_ID_CHARACTERS:
            if twin := table.sites.lookalike(text):
                zeros = twin.lstrip("0") == text.lstrip("0")
                cause = "A spreadsheet may have dropped leading zeros" if zeros else "Ids must match exactly"
                mangled[code] = f"not in the sites file, which has {twin!r}. {cause}: write it alike, as text, in both"
            else:
                foreign[code] = "not in the sites file"
    if mangled:
        table.reject(np.isin(cells.codes, list(mangled)), name, lambda entry: mangled[cells.codes[entry]])
    leave_out(table, name, cells.codes, foreign)
    return ids.remove_categories([""]) if optional and "" in ids.categories else ids


def leave_out(table: Table, name: str, codes: np.ndarray, reasons: dict[int, str]) -> None:
    """Entries whose code has a reason are about something that is not planned, which says nothing against the file."""
    if not reasons or not (mask := np.isin(codes, list(reasons)) & table.active & ~table.garbled).any():
        return
    entries = np.flatnonzero(mask)
    entries = entries[np.argsort(codes[entries], kind="stable")]
    limit = _ROWS_LISTED_FOR_A_SITE if len(reasons) <= 1000 else 1
    for group in np.split(entries, np.flatnonzero(np.diff(codes[entries])) + 1)[:MAX_LISTED_ISSUES]:
        table.report(group, name, reasons[codes[group[0]]], "rejected", limit)
    table.left_out |= mask
    table.active &= ~mask


def keywords(table: Table, name: str, words: dict[str, str], *, empty: str | None = None) -> pd.Categorical:
    """The meaning of each cell among `words`. An empty cell means `empty`, or is bad if that is None."""
    meanings = list(dict.fromkeys(words.values()))
    codes_of = {word: meanings.index(meaning) for word, meaning in (words | ({"": empty} if empty else {})).items()}
    codes = table.cells[name].lookup(lambda text: codes_of.get(squash(text), -1), np.int8)
    table.reject(codes < 0, name, f"must be {' or '.join(meanings)}")
    return pd.Categorical.from_codes(codes, pd.Index(meanings, dtype=object).astype("str"))
