"""Dates and clock times, in the forms that people and spreadsheets write."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.settings.hours import DAY_MINUTES
from schemas.settings.reading import DateOrder
from warehouse.reading.values.words import plain

ORDERS: tuple[DateOrder, ...] = ("day-first", "month-first", "year-first")

_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro janner",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_TIME = r"(?i)(?:[T_]|,?\s+)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?\s*(?:[ap]\.?m\.?)?\s*(?:[a-z]{1,4})?\s*(?:[-+][0-9]{2}:?(?:[0-9]{2})?)?$"  # noqa: E501
_FILLER = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|of|de)\b|(?<=\d)(?:st|nd|rd|th|er)\b"
    r"|[年月日년월일]|(?<=^\d{4})m(?=\d)|(?<=^\d{8})t?\d{6}z?$"
)
_WEEK = r"(\d{4})[- ]?w(\d{1,2})"
_SERIAL_ORIGIN = date(1899, 12, 30)
_UNIX_ORIGIN = date(1970, 1, 1)

_Readings = tuple[date | None, date | None, date | None]
"""One for each of `ORDERS`."""
_CLOCK = (
    r"(?i)(?:^|[T_\s])(?P<hour>[0-9]{1,2})[:h](?P<minute>[0-5][0-9])(?::(?P<second>[0-5][0-9])(?::[0-9]{3})?)?"
    r"(?:[.,][0-9]+)?(?:\s*(?P<half>[ap]\.?m\b)|[^0-9:]|$)"
)
_ALONE = (
    (r"^([0-9]{1,2})\.([0-5][0-9])$", r"\1:\2"),
    (r"^([0-9]{1,2})([0-5][0-9])$", r"\1:\2"),
    (r"(?i)^([0-9]{1,2}) ?h?$", r"\1:00"),
    (r"(?i)^([0-9]{1,2}) ?([ap]\.?m\.?)$", r"\1:00 \2"),
)
_OFFSET = (
    # 08:00-09:00 is a span of time, so an offset west of Greenwich needs seconds before it.
    r"(?i)(?:(?::[0-9]{2}|^[0-9]{8}t?[0-9]{6})(?:[.,][0-9]+)?\s*(?:[ap]m\s*)?(?:z|utc|gmt)|^[0-9]{10}(?:[0-9]{3})?"
    r"|(?::[0-9]{2}(?:[.,][0-9]+)?\s*(?:utc|gmt)?\s*\+|:[0-9]{2}:[0-9]{2}(?:[.,][0-9]+)?\s*(?:utc|gmt)?\s*(?P<west>-))"
    r"(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)$"
)


def without_time(texts: pa.Array) -> pa.Array:
    texts = pc.replace_substring_regex(texts, _TIME, "")
    # Looking is much quicker than replacing nothing.
    serial = r"^([0-9]{5}|[0-9]{8})[.,][0-9]+$"
    has_serials = pc.any(pc.match_substring_regex(texts, serial)).as_py()
    return pc.replace_substring_regex(texts, serial, r"\1") if has_serials else texts


def without_date(texts: pa.Array) -> pa.Array:
    """Millions of timestamps are a few thousand clock times. Any other text stays whole."""
    clock = r"^.*?[T_\s]([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?)(?:[.,][0-9]+)?"
    return pc.replace_substring_regex(texts, clock, r"\1", max_replacements=1)


def iso_dates(texts: pa.Array) -> np.ndarray:
    """[text]: the date that it begins with, if that is written like 2025-03-01, or else NaT."""
    starts = pc.utf8_slice_codeunits(texts, 0, 10).to_pandas()
    return pd.to_datetime(starts, format="%Y-%m-%d", errors="coerce").to_numpy("datetime64[ns]")


def is_date(text: str) -> bool:
    # On a run of spaces, Python would try every way of sharing it among the parts of a time.
    return any(_readings(re.sub(_TIME, "", " ".join(text.split()))))


def period_named(text: str) -> str | None:
    """`month` or `week`, if a date's text names one of those and no day."""
    text = _FILLER.sub(" ", plain(text)).strip(" ,.'")
    if re.fullmatch(_WEEK, text, re.ASCII):
        return "week"
    return "month" if len(re.findall("[0-9]+|[a-z]+", text)) == 2 or re.fullmatch("[0-9]{6}", text) else None


@dataclass(frozen=True, eq=False)
class DateColumn:
    """The distinct texts of a column, read in each order. NaT where a text does not fit."""

    readings: dict[DateOrder, np.ndarray]

    @classmethod
    def of(cls, texts: list[str]) -> "DateColumn":
        table = np.array([_readings(text) for text in texts], dtype="datetime64[D]").reshape(-1, 3)
        return cls(dict(zip(ORDERS, table.T, strict=True)))

    def fitting_orders(self) -> list[DateOrder]:
        """The orders that read the most texts, leaving out any that only repeats another's dates."""
        orders = [order for order in ORDERS if order not in self._scattered()]
        most = max(self._read(order).sum() for order in orders)
        best: dict[bytes, DateOrder] = {}
        for order in orders:
            if self._read(order).sum() == most:
                best.setdefault(self.readings[order].tobytes(), order)
        return list(best.values())

    def allows(self, order: DateOrder) -> bool:
        """Whether a setting of `order` stands: it does unless the texts plainly speak against it."""
        most = max(self._read(other).sum() for other in ORDERS)
        return bool(self._read(order).sum() >= 0.9 * most or (order != "year-first" and self.contradictions()))

    def is_open(self) -> bool:
        """Whether the order matters at all."""
        return len({dates.tobytes() for dates in self.readings.values()}) > 1

    def contradictions(self) -> tuple[int, int] | None:
        """A day-first and a month-first text, if both kinds are too common to be slips."""
        day, month = self._read("day-first"), self._read("month-first")
        only_day, only_month = day & ~month, month & ~day
        fewer, more = sorted((only_day.sum(), only_month.sum()))
        return (int(only_day.argmax()), int(only_month.argmax())) if fewer * 5 > more else None

    def half_converted(self) -> int | None:
        """A text with a day past the 12th, if all of those are still text and all the others are certain."""
        day, month = self._read("day-first"), self._read("month-first")
        certain = self.readings["day-first"] == self.readings["year-first"]
        dates = self.readings["day-first"][certain]
        early = dates - dates.astype("datetime64[M]") < np.timedelta64(12, "D")
        late = day ^ month
        suspicious = len(dates) > 1 and early.all() and late.any() and not (day & month & ~certain).any()
        return int(late.argmax()) if suspicious and len(np.unique(dates.astype("datetime64[M]"))) > 1 else None

    def _read(self, order: DateOrder) -> np.ndarray:
        return ~np.isnat(self.readings[order])

    def _scattered(self) -> set[DateOrder]:
        """With two-digit years, taking days for years strews a run of dates over decades, or into the future."""
        year_last = self.readings[max(ORDERS[:2], key=lambda order: self._read(order).sum())]
        both = ~np.isnat(year_last) & self._read("year-first")
        if not both.any():
            return set()
        last = year_last[both]
        first = self.readings["year-first"][both]
        gap_last, gap_first = (np.diff(np.sort(dates)).astype(int).max(initial=0) for dates in (last, first))
        # Year first is the rare form, so it wins only as a plain run of days or weeks.
        if len(first) >= 7 and gap_first <= 7 < 28 <= gap_last and self._read("year-first")[~np.isnat(year_last)].all():
            return {"day-first", "month-first"}
        soon = np.datetime64(date.today() + timedelta(800))
        return {"year-first"} if gap_first > 2 * gap_last or first.max() > soon >= last.max() else set()


def _readings(text: str) -> _Readings:
    if len(text) > 60:
        return None, None, None
    text = _FILLER.sub(" ", plain(text)).strip(" ,.'")
    if week := re.fullmatch(_WEEK, text, re.ASCII):
        try:
            monday = date.fromisocalendar(int(week[1]), int(week[2]), 1)
        except ValueError:
            return None, None, None
        return _certain(_date(week[1], 1, 1) and monday)
    if not re.fullmatch(r"[0-9a-z][-0-9a-z/., ']*", text):
        return None, None, None
    parts = re.findall(r"[0-9]+|[a-z]+", text)
    numbers = [part for part in parts if part.isdigit()]
    if len(numbers) < len(parts):
        return _certain(_with_month_name(text, parts, numbers))
    match numbers:
        case [digits]:
            return _without_separators(digits)
        case [year, month] if len(year) == 4:
            return _certain(_date(year, month, 1))
        case [month, year] if len(year) == 4:
            return _certain(_date(year, month, 1))
        case [first, second, third] if len(first) == 4:
            return _certain(_date(first, second, third))
        case [first, second, third]:
            return _date(third, second, first), _date(third, first, second), _date(first, second, third)
    return None, None, None


def _with_month_name(text: str, parts: list[str], numbers: list[str]) -> date | None:
    names = [part for part in parts if not part.isdigit()]
    if len(names) > 1 or (month := _MONTHS.get(names[0])) is None:
        return None
    match numbers:
        case [year, day] if len(year) == 4:
            return _date(year, month, day)
        case [day, year]:
            return _date(year, month, day)
        # Excel shows a month as Apr-19. "Apr 19" and "19-Apr" are days with no year.
        case [year] if len(year) == 4 or re.fullmatch(r"[a-z]+(?:-| ?')\d\d", text):
            return _date(year, month, 1)
    return None


def _without_separators(digits: str) -> _Readings:
    match len(digits):
        case 5:
            return _certain(_within_years(_SERIAL_ORIGIN + timedelta(int(digits))))
        case 6:
            return _certain(_date(digits[:4], digits[4:], 1))
        case 8 if year_first := _date(digits[:4], digits[4:6], digits[6:]):
            return _certain(year_first)
        case 8:
            return _date(digits[4:], digits[2:4], digits[:2]), _date(digits[4:], digits[:2], digits[2:4]), None
        case 10 | 13:
            return _certain(_within_years(_UNIX_ORIGIN + timedelta(seconds=int(digits[:10]))))
    return None, None, None


def _certain(day: date | None) -> _Readings:
    return day, day, day


def _date(year: str, month: str | int, day: str | int) -> date | None:
    if len(year) not in (2, 4) or len(str(month)) > 2 or len(str(day)) > 2:
        return None
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    try:
        return _within_years(date(century + int(year), int(month), int(day)))
    except ValueError:
        return None


def _within_years(day: date) -> date | None:
    return day if FIRST_YEAR <= day.year <= LAST_YEAR else None


def clock_minutes(texts: pa.Array, *, alone: bool) -> np.ndarray:
    """[text]: minutes after midnight, or NaN. `alone` says that the texts hold no date."""
    for pattern, replacement in (
        _ALONE if alone else ((r"^([0-9]{8})[tT]?([0-9]{2})([0-9]{2})([0-9]{2})[zZ]?$", r"\1 \2:\3:\4"),)
    ):
        texts = pc.replace_substring_regex(texts, pattern, replacement)
    *numbers, half = pc.extract_regex(texts, _CLOCK).flatten()
    hour, minute, second = (_numbers(pc.utf8_lpad(part, 1, "0")) for part in numbers)
    letter = np.array(pc.utf8_lower(pc.utf8_slice_codeunits(half.fill_null(""), 0, 1)))
    hour = np.where((letter == "") | (hour > 12), hour, hour % 12 + 12 * (letter == "p"))
    minutes = np.where((letter == "a") & (hour > 12), np.nan, 60 * hour + minute + second / 60)
    # A spreadsheet's serial number, and a Unix time.
    fraction = _found(pc.replace_substring(texts, ",", "."), r"^(?:[0-9]{5}|0)(?P<part>\.[0-9]+)$")
    seconds = _found(texts, r"^(?P<part>[0-9]{10})(?:[0-9]{3})?$")
    minutes = np.fmin(minutes, np.fmin((fraction * 86400).round(), seconds % 86400) / 60)
    return np.where(minutes <= DAY_MINUTES, minutes, np.nan)


def utc_offsets(texts: pa.Array) -> np.ndarray:
    """[text]: the minutes by which its clock is ahead of UTC, or NaN if it does not say. A Unix time is in UTC."""
    west, hours, minutes = pc.extract_regex(texts, _OFFSET).flatten()
    ahead = 60 * _numbers(pc.utf8_lpad(hours, 1, "0")) + _numbers(pc.utf8_lpad(minutes, 1, "0"))
    return np.where(np.array(pc.equal(west, "-").fill_null(False)), -ahead, ahead)


def _found(texts: pa.Array, pattern: str) -> np.ndarray:
    return _numbers(pc.extract_regex(texts, pattern).flatten()[0])


def _numbers(texts: pa.Array) -> np.ndarray:
    return np.asarray(texts.cast(pa.float64()).to_numpy(zero_copy_only=False))
