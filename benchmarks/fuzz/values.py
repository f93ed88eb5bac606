"""The parsers of one cell. Each function asserts what must hold of a value, and says what kind of value it got."""

import math
import re
from contextlib import suppress

import numpy as np
import pyarrow as pa

from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.settings.hours import DAY_MINUTES, parse_days, parse_hours, parse_span
from warehouse.reading.values import Cells
from warehouse.reading.values.dates import DateColumn, clock_minutes, is_date, period_named, without_time
from warehouse.reading.values.numbers import QUANTITY_UNITS, NumberColumn, degrees_in
from warehouse.reading.values.words import plain

DATES = (
    *("2019-04-14\n2019-04-15", "14/04/19\n01/05/19\n4/14/2019", "14th April 2019\n14. avril 2019\nApr 14, 2019"),
    *("20190414\n14042019", "2019-04\nApr-19\n201904\n2019M04", "2019-W15\n2020W53", "43569\n43569,75\n1555243200"),
    *("2019-04-14T23:30:00-05:00", "4/14/2019 1:05 PM", "Sun 14 Apr 2019", "2019年4月14日", "20190414T101500Z"),
)
NUMBERS = (
    *("1,234.5\n987", "1.234,5\n0,5", "1 234,5\n1'234.5", "1e3\n1.5E+3\n.5", "(12)\n12-\n−2\n+2", "12 kg\n1,5kg\n3 t"),
    *("$1,200.00\n€ 3\n(£4)", "1,23,456.5", "１２\n10²", "3 pallets\n1 pallet", "12.5"),
)
TIMES = (
    *("14:30", "2:30 pm", "14.30", "1430", "14h30", "7 a.m.", "23:59:59.5", "0.75", "43569.75", "1555243200"),
    *("2019-04-14T23:30:00-05:00\n20190414T101500Z", "4/14/2019 1:05 PM"),
)
HOURS = (
    *("06:00-08:00, 10:00-13:00", "mon-fri 07:00-13:00; sat 07:00-10:00", "8am-5pm weekdays; sun closed", "24/7"),
    *("22:00-06:00", "Mo-Fr 8.30 bis 17 Uhr", "from noon till midnight", "0800-1700hrs", "sat, sun", "fri to mon"),
    *("open daily 9-5:30pm", "tue & thu: 14h-18h30\nweekends all day"),
)
COORDINATES = (
    *("45.76, 4.83", "45,76; 4,83", "(-33.9 151.2)", "POINT (4.83 45.76)", "45°45'36\"N 4°49'48\"E", "4.83W/45.76S"),
    "[45° 45.6′ N, 4° 49.8′ E]",
)


def dates(text: str) -> str:
    texts = without_time(_cells(text)).to_pylist()
    column = DateColumn.of(texts)
    for days in column.readings.values():
        years = days[~np.isnat(days)].astype("datetime64[Y]").astype(int) + 1970
        assert ((years >= FIRST_YEAR) & (years <= LAST_YEAR)).all(), "a year out of range"
        for written, day in zip(texts, days, strict=True):
            assert not re.fullmatch(r"\d{4}-\d\d-\d\d", written, re.ASCII) or str(day) in (written, "NaT"), "misread"
    orders = column.fitting_orders()
    doubts = column.contradictions(), column.half_converted(), column.allows(orders[0]), column.is_open()
    return f"{' '.join(orders)} {doubts} {period_named(texts[0])} {is_date(texts[0]) and _shape(texts[0])}"


def numbers(text: str) -> str:
    texts = _cells(text)
    column = NumberColumn.of(texts, np.ones(len(texts), dtype=int), QUANTITY_UNITS)
    point, comma = column.values("."), column.values(",")
    for written, value in zip(texts.to_pylist(), point, strict=True):
        if re.fullmatch(r"-?\d+(\.\d+)?(e-?\d{1,3})?", written, re.ASCII):
            assert value == float(written), "misread"
        digits = sum(letter.isdecimal() for letter in written)
        assert not abs(value) >= 10 ** min(digits, 15) or digits > 15 or "e" in plain(written), (
            "more digits than were written"
        )
    read = not np.isnan([point[0], comma[0]]).all()
    return f"{column.proven_mark()} {column.ambiguous.any()} {read and _shape(texts[0].as_py())}"


def times(text: str) -> str:
    texts, read = _cells(text), []
    for alone in (True, False):
        minutes = clock_minutes(texts, alone=alone)
        assert not ((minutes < 0) | (minutes > DAY_MINUTES)).any(), "not within a day"
        for written, minute in zip(texts.to_pylist(), minutes, strict=True):
            if (clock := re.fullmatch(r"(\d+):(\d+)(?: ?([ap])m)?", written, re.ASCII)) and not math.isnan(minute):
                hour = (
                    int(clock[1]) % 12 + 12 * (clock[3] == "p") if clock[3] and int(clock[1]) <= 12 else int(clock[1])
                )
                assert divmod(minute, 60) == (hour, int(clock[2])), "misread"
        read.append(not math.isnan(minutes[0]))
    return f"{read} {any(read) and _shape(texts[0].as_py())}"


def hours(text: str) -> str:
    text = _valid(text)
    week = parse_hours(text)
    days = None
    with suppress(ValueError):
        days = parse_days(text)
    for day in range(7):
        edges = [edge for span in week.windows(day, 2 * DAY_MINUTES) for edge in span]
        assert edges == sorted(set(edges)), "windows that are empty or overlap"
        assert all(0 <= start < DAY_MINUTES for start, _ in week.days[day]), "not within a day"
    return f"{days} {week.always} {week.on_any_day.always} {_shape(text)}"


def shifts(text: str) -> str:
    start, end = parse_span(_valid(text))
    assert 0 <= start < end <= start + DAY_MINUTES, "not within a day"
    return _shape(text)


def coordinates(text: str) -> str:
    if (pair := degrees_in(_valid(text))) is None:
        return "none"
    assert all(map(math.isfinite, pair)), "not finite"
    letters = re.findall("[NSEW]", text.upper().replace("POINT", ""))
    assert sum(letter in "NS" for letter in letters) <= 1, "two latitudes"
    assert sum(letter in "EW" for letter in letters) <= 1, "two longitudes"
    assert "S" not in letters or pair[0] <= 0, "south is north"
    assert "W" not in letters or pair[1] <= 0, "west is east"
    assert all(int(part) <= 60 for part in re.findall(r"[°'′] ?([0-9]+)[0-9.,]* ?['′\"″]", text)), "over 60 minutes"
    return _shape(text)


def _valid(text: str) -> str:
    """A cell has been decoded before its parser sees it."""
    return text.encode(errors="replace").decode()


def _cells(text: str) -> pa.Array:
    return Cells.of(pa.array(_valid(text).split("\n"))).texts


def _shape(text: str) -> str:
    return re.sub(r"[^\W\d]+", "a", re.sub(r"\d+", "9", text))[:16]
