"""Typed columns out of a table. Each function rejects the entries that it cannot read."""

import datetime as dt
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import product
from typing import Any, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from schemas.inputs import FIGURES, InputKind
from schemas.limits import FIRST_YEAR, LAST_YEAR, MAX_ID_CHARACTERS, MAX_LISTED_ISSUES, MAX_MAGNITUDE, MAX_SITES
from schemas.notices import Kind, Notice
from schemas.settings.hours import DAY_MINUTES
from schemas.settings.reading import DecimalMark
from warehouse.reading.issues import ReadingError, Remedy
from warehouse.reading.tables.table import NOT_WANTED, Table
from warehouse.reading.values import Cells, matches
from warehouse.reading.values.dates import DateColumn, clock_minutes, iso_dates, utc_offsets, without_time
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn, unit_named
from warehouse.reading.values.words import FLAGS, NO_VALUE, squash

_UNITS = {
    "latitude": "°",
    "longitude": "°",
    "x": "km",
    "y": "km",
    "km": "km",
    "minutes": "mins?",
    "service_minutes": "min(?:ute)?s?",
    "probability": "%",
    "value": "° ?[CFcf]?|%",
    "rest_hours": "h(?:ours|rs)?",
    "max_driving_hours": "h(?:ours|rs)?",
}
_NEVER_THOUSANDS = ("latitude", "longitude", "probability", "minutes_per_unit")
_NUMERIC = (*_UNITS, *FIGURES, "quantity", "at_most", "cost_per_hour")
_MOST_DATE_TEXTS = 200_000
_ROWS_LISTED_FOR_A_SITE = 20
_DAY = np.timedelta64(1, "D")
_STRAY_GAP = 100 * _DAY
_YEAR = 366 * _DAY
_CODE_PAGES = ("utf-8", "cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp850", "cp932", "gbk")

MISSING = Kind("missing_value", "rejected", "no {what}")
UNREADABLE = Kind("unreadable", "rejected", "not {what}")
OUT_OF_RANGE = Kind("out_of_range", "rejected", "must be {bounds}")
IGNORED = Kind("ignored_value", "warning", "not {what}; taken as empty")
UNKNOWN_SITE = Kind("unknown_site", "rejected", "not in the sites file")
MISSPELT_SITE = Kind(
    "misspelt_site", "rejected", "not in the sites file, which has {twin!r}. {cause}: write it alike, as text, in both"
)
_RESPELT_SITE = Kind(
    "respelt_site", "warning", "taken for {site!r} of the sites file, as were other ids written this way"
)
_AT_DEPOT = Kind("at_depot", "rejected", "a depot, which has no demand and takes no visits")
_POINT = Kind("assumed_decimal", "warning", 'read with a decimal point. If that is wrong, set [reading] decimal = ","')
_STRAY = Kind("stray_date", "rejected", "{where}; is its year a slip?")


def numbers(table: Table, name: str, *, signed: bool = False, among: np.ndarray | bool = True) -> np.ndarray:
    """NaN where the cell is empty or bad, where the entry is not `among` those wanted, or without such a column."""
    if name not in table.cells:
        return np.full(len(table.rows), np.nan)
    cells = table.cells[name]
    column = _number_column(table, name)
    mark = _decimal_mark(table, name, column)
    values = column.values(mark)
    unread = np.isnan(values)
    blank = np.zeros(len(values), dtype=bool)
    blank[unread] = matches(cells.texts.filter(unread), f"|{NO_VALUE}")
    other_mark = unread & column.fits["," if mark == "." else "."]
    table.warn(blank[cells.codes] & ~cells.empty & among, name, IGNORED(what="a number"))
    for bad, reason in (
        (unread & ~blank & ~other_mark, UNREADABLE(what="a number")),
        (other_mark, UNREADABLE(what=f"a number in a column whose decimal mark is {mark!r}")),
        (np.abs(values) > MAX_MAGNITUDE, OUT_OF_RANGE(bounds=f"within the limit of {MAX_MAGNITUDE:.0e}")),
        ((values < 0) & (not signed), OUT_OF_RANGE(bounds="0 or more")),
    ):
        if bad.any():
            table.reject(bad[cells.codes] & among, name, reason)
            values[bad] = np.nan
    return values[cells.codes] if among is True else np.where(among, values[cells.codes], np.nan)


def unit_of(table: Table, name: str, units: Mapping[str, float]) -> str | None:
    """Which of `units` the column is in, by the settings, its header, the corner of a matrix, or a % in its cells."""
    if name in ("km", "x", "y", "quantity") and (given := table.options.unit_of(table.kind)):
        return given if given in units else None
    if "%" in units and name in table.cells and table.cells[name].matching(".*[0-9] ?%").any():
        return "%"
    corner = table.layout.header[table.layout.spread[0] - 1] if table.layout.across and name in table.cells else ""
    return unit_named(table.headers.get(name, corner), units)


def measures(table: Table, name: str, units: Mapping[str, float], **terms: Any) -> np.ndarray:
    """`numbers`, in the unit that sirp counts in."""
    return numbers(table, name, **terms) * units.get(unit_of(table, name, units) or "", 1)


def _number_column(table: Table, name: str) -> NumberColumn:
    cells = table.cells[name]
    units = _UNITS.get(name, QUANTITY_UNITS)
    if name in ("stock", "min_stock") or (name == "quantity" and table.kind in ("stock", "levels")):
        units += "|%"
    return NumberColumn.of(cells.texts, cells.counts(table.active & ~table.garbled), units)


def _decimal_mark(table: Table, name: str, column: NumberColumn) -> DecimalMark:
    """The column's own values decide; then the settings; then the file's other columns; then its separator."""
    chosen = table.options.decimal
    ambiguous = column.ambiguous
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
            table.note(_POINT(), entry, name)
        return "."
    if not any("decimal" in refusal.ambiguous for refusal in table.refusals):
        remedy = Remedy("reading", "decimal", (",", "."))
        table.refuse(
            f"{table.place(name, entry)}: the mark in {text!r} may part decimals or thousands, and no other value "
            f"tells. Name the decimal mark in sirp.toml: {remedy}.",
            remedy,
        )
    return written


def moments(table: Table) -> tuple[np.ndarray, np.ndarray | None]:
    """The date, and the minute if the file has clock times, in the workspace's time zone. NaT where a cell is bad."""
    date = _dates(table)
    name = "time" if "time" in table.cells else "date"
    cells = table.cells.get("time") or table.cells.get("clock") or table.cells["date"]
    table.typed["date"] = date
    if (minute := _minutes(table, cells)) is None:
        return date, None
    # A program that has only dates may write each as its last second.
    if _has_times(table, date, minute) and (minute < DAY_MINUTES - 1).any():
        make_local(table, name, cells, date, minute)
    return date, minute if _has_times(table, date, minute) else None


def _has_times(table: Table, date: np.ndarray, minute: np.ndarray) -> bool:
    """Programs write a bare date as midnight. But a single midnight after readings with clock times is one more."""
    if (minute[table.good] > 0).any():
        return True
    return table.context.is_timed and len(np.unique(date[table.good & np.isfinite(minute)])) == 1


def make_local(table: Table, name: str, cells: Cells, date: np.ndarray, minute: np.ndarray) -> None:
    """Turn `date` and `minute` to the workspace's time zone, where `cells` or their header name another."""
    in_utc = re.search(r"(?i)(?<![a-z])(?:utc|gmt)(?![-+a-z])", table.headers.get(name, ""))
    if np.isnan(offsets := np.nan_to_num(utc_offsets(cells.texts), nan=0 if in_utc else np.nan)).all():
        return
    offset = offsets[cells.codes]
    stamped = np.isfinite(offset + minute) & ~np.isnat(date)
    schedule = table.context.settings.schedule
    longitude = table.sites.figures.get("longitude", pd.Series()).median()
    if schedule.timezone != "UTC":
        # The column of dates beside a whole timestamp may be of another zone.
        own = iso_dates(cells.texts)[cells.codes]
        day = np.where(np.abs(own - date) <= _DAY, own, date)
        universal = day[stamped] + (60 * (minute - offset)[stamped]).round().astype("timedelta64[s]")
        local = pd.DatetimeIndex(universal, tz="UTC").tz_convert(schedule.timezone).tz_localize(None)
        date[stamped] = local.normalize()
        minute[stamped] = (local - local.normalize()).total_seconds() / 60
    elif "timezone" not in schedule.model_fields_set and pd.notna(longitude) and not offset[stamped].any():
        hours = round(longitude / 15)
        if ((minute[stamped] + 60 * hours) // DAY_MINUTES != 0).sum() > 0.1 * stamped.sum():
            remedy = Remedy("schedule", "timezone", (f"Etc/GMT{-hours:+}",))
            table.refuse(
                f"{table.place('date', int(stamped.argmax()))}: the times are in UTC, and many fall on another date "
                f"where the sites are. Name their time zone in sirp.toml, such as Europe/Athens or {remedy}.",
                remedy,
            )


def _dates(table: Table) -> np.ndarray:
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

    orders = column.fitting_orders()
    order = table.options.date_order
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
        remedy = Remedy("reading", "date_order", tuple(orders))
        table.refuse(
            f"{table.place('date', example(text))}: {written.text(example(text))!r} may be {first[text]} or "
            f"{second[text]}, and no other date tells. Name the order in sirp.toml: {remedy}.",
            remedy,
        )
    if order is None or not column.allows(order):
        order = orders[0]
        if len(orders) == 1 and column.is_open():
            table.proven["date_order"] = order
    days = np.full(len(cells.texts), np.datetime64("NaT"), dtype="datetime64[ns]")
    days[used] = column.readings[order]
    form = f" in a column of {order} dates" if column.is_open() else ""
    table.reject(written.empty, "date", MISSING(what="date"))
    unreal = UNREADABLE(what=f"a real date between {FIRST_YEAR} and {LAST_YEAR}{form}")
    table.reject(np.isnat(days)[cells.codes] & ~written.empty, "date", unreal)
    return days[cells.codes]


def reject_stray_dates(table: Table, date: np.ndarray) -> None:
    """A slip in a year, such as 2052 for 2025, would otherwise move the start of the next plan."""
    counts = pd.Series(date[table.good], copy=False).value_counts().sort_index()
    days = counts.index.to_numpy()
    rows = counts.to_numpy()
    if len(days) > 1:
        stretch = np.r_[0, np.cumsum(np.diff(days) > _STRAY_GAP)]
        sizes = np.bincount(stretch, rows)
        main = sizes.argmax()
        away = np.maximum(days - days[stretch == main][-1], days[stretch == main][0] - days)
        few = (np.bincount(stretch) <= 3) & (sizes < np.where(np.arange(len(sizes)) > main, 0.5, 0.01) * sizes.max())
        # Within a year, only a date with far fewer rows than the others is a slip: a whole one starts a season.
        stray = few[stretch] & ((away > _YEAR) | ((stretch > main) & (rows <= np.median(rows) / 2)))
        table.reject(np.isin(date, days[stray]), "date", _STRAY(where="far from the file's other dates"))
    if (newest := table.context.newest) is not None:
        latest = np.datetime64(max(newest, dt.date.today())) + _YEAR
        table.reject(
            (date > latest) & ~table.rejected, "date", _STRAY(where="over a year after today and all earlier input")
        )


def _minutes(table: Table, cells: Cells) -> np.ndarray | None:
    alone = "time" in table.cells
    if np.isnan(clock := clock_minutes(cells.texts, alone=alone)).all() and table.kind == "demand":
        return None
    found = clock[cells.codes]
    if alone:
        table.warn(np.isnan(found) & ~cells.empty, "time", IGNORED(what="a time like 14:30"))
    # A workbook gives midnight as a bare date.
    timed = table.layout.grid.sheet and not alone and 2 * np.isnan(found[table.good]).sum() <= table.good.sum()
    return np.nan_to_num(found) if timed else found


def labels(table: Table, name: str, *, optional: bool = False) -> pd.Categorical:
    """Ids and other text, exactly as written but for the space around them."""
    cells = table.cells[name]
    table.reject(cells.empty & (not optional), name, MISSING(what=name))
    too_long = (pc.utf8_length(cells.texts).to_numpy() > MAX_ID_CHARACTERS)[cells.codes]
    table.reject(too_long, name, OUT_OF_RANGE(bounds=f"at most {MAX_ID_CHARACTERS} characters long"))
    return cells.labels()


def site_ids(table: Table, name: str, *, depots: bool = True, optional: bool = False) -> pd.Categorical:
    """Entries about ids that the sites file lacks are left out."""
    if optional and name not in table.cells:
        return pd.Categorical.from_codes(np.full(len(table.rows), -1), pd.Index([], dtype="str"))
    cells = table.cells[name]
    used = np.flatnonzero(cells.counts(table.active & ~table.garbled))
    if len(used) > 10 * MAX_SITES:
        raise ReadingError(f"{table.file} names {len(used):,} sites; a network may have {MAX_SITES:,}.")
    texts = cells.texts.take(used).to_pylist()
    codes = used.tolist()
    meant = [text if text in table.sites else table.sites.meant_by(text) or text for text in texts]
    if meant != texts:
        first = next(index for index, text in enumerate(texts) if text != meant[index])
        entry = int((cells.codes == codes[first]).argmax())
        table.note(_RESPELT_SITE(site=meant[first]), entry, name)
        respelt = pc.replace_with_mask(cells.texts, np.isin(np.arange(len(cells.texts)), used), pa.array(meant))
        table.cells[name] = Cells(respelt, cells.codes)
    ids = labels(table, name, optional=optional)
    mangled, foreign = {}, {}
    for code, text in zip(codes, meant, strict=True):
        if not depots and text in table.sites.depots:
            foreign[code] = _AT_DEPOT()
        elif text and text not in table.sites and len(text) <= MAX_ID_CHARACTERS:
            if twin := table.sites.lookalike(text):
                zeros = twin.lstrip("0") == text.lstrip("0")
                cause = "A spreadsheet may have dropped leading zeros" if zeros else "Ids must match exactly"
                mangled[code] = MISSPELT_SITE(twin=twin, cause=cause)
            else:
                foreign[code] = UNKNOWN_SITE()
    check_encoding(table, name, set(meant), table.sites.ids or (), "sites")
    skip_unwanted(table, name, np.isin(cells.codes, [*mangled, *foreign]))
    if mangled:
        table.reject(np.isin(cells.codes, list(mangled)), name, lambda entry: mangled[cells.codes[entry]])
    leave_out(table, name, cells.codes, foreign)
    return ids.remove_categories([""]) if optional and "" in ids.categories else ids


def check_encoding(table: Table, name: str, written: set[str], known: Iterable[str], source: InputKind) -> None:
    """Refuse the file if an id fails to match only because it, or the input that lists it, is in another encoding."""
    known = set(known)
    ours = {text for text in written - known if not text.isascii()}
    theirs = {text for text in known - written if not text.isascii()}
    for kind, misread, right in ((table.kind, ours, theirs), (source, theirs, ours)):
        encoding = table.context.settings.reading.of(kind).encoding if kind == source else table.options.encoding
        for page, text in product(_CODE_PAGES, sorted(right) if misread else ()):
            with suppress(UnicodeError):
                if (found := text.encode(page).decode(encoding, "replace")) in misread:
                    remedy = Remedy(f"reading.{kind}", "encoding", (page,))
                    table.refuse(
                        f"{table.file}, column {table.headers.get(name, name)!r}: {found!r} is {text!r} in a wrong "
                        f"encoding. Name the right one in sirp.toml: {remedy}.",
                        remedy,
                    )
                    return


def skip_unwanted(table: Table, name: str, unmatched: np.ndarray) -> None:
    """Set aside, with no complaint, those of the entries that `reading.leave_out` names."""
    if patterns := table.options.leave_out:
        named = table.cells[name].lookup(
            lambda text: bool(text) and any(fnmatchcase(text, each) for each in patterns), bool
        )
        table.book(named & unmatched & table.active, NOT_WANTED)
        table.skip(named & unmatched)


def leave_out(table: Table, name: str, codes: np.ndarray, reasons: dict[int, Notice]) -> None:
    """Entries whose code has a reason are about something that is not planned, which says nothing against the file."""
    if not reasons or not (mask := np.isin(codes, list(reasons)) & table.active & ~table.garbled).any():
        return
    entries = np.flatnonzero(mask)
    entries = entries[np.argsort(codes[entries], kind="stable")]
    limit = _ROWS_LISTED_FOR_A_SITE if len(reasons) <= 1000 else 1
    for number, group in enumerate(np.split(entries, np.flatnonzero(np.diff(codes[entries])) + 1)):
        table.book(group, reasons[codes[group[0]]].kind.code)
        if number < MAX_LISTED_ISSUES:
            table.report(group, name, reasons[codes[group[0]]], limit)
    table.left_out |= mask
    table.active &= ~mask


def keywords(table: Table, name: str, words: dict[str, str], *, empty: str | None = None) -> pd.Categorical:
    """The meaning of each cell among `words`. An empty cell means `empty`, or is bad if that is None."""
    meanings = list(dict.fromkeys(words.values()))
    codes_of = {word: meanings.index(meaning) for word, meaning in (words | ({"": empty} if empty else {})).items()}
    codes = table.cells[name].lookup(lambda text: codes_of.get(squash(text), -1), np.int8)
    table.reject(codes < 0, name, UNREADABLE(what=" or ".join(meanings)))
    return pd.Categorical.from_codes(codes, pd.Index(meanings, dtype=object).astype("str"))


def flags(table: Table, name: str) -> np.ndarray:
    """False where the cell is empty, or without such a column."""
    if name not in table.cells:
        return np.zeros(len(table.rows), bool)
    return np.asarray(keywords(table, name, FLAGS, empty="no") == "yes")


def texts(table: Table, name: str) -> np.ndarray:
    """None where the cell is empty, or without such a column."""
    if name not in table.cells:
        return np.full(len(table.rows), None)
    return table.cells[name].lookup(lambda text: text or None, object)
