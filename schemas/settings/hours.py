"""Opening hours and shifts, as people type them. Times are minutes after a day's midnight."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache

from schemas.settings.base import WEEKDAYS

DAY_MINUTES = 1440.0
MAX_CHARACTERS = 500

Span = tuple[float, float]
"""From and to. One that runs overnight ends after 1440."""

_ALL_DAY: Span = (0.0, DAY_MINUTES)
_WEEK = frozenset(range(7))
_EXAMPLES = "write hours like 08:00-12:00, 14:00-18:00 or mon-fri 8am-5pm; sat closed"

_TIME = r"noon|midday|midnight|\d{1,2}(?:[:.h]\d\d(?::00)?|\d\d)?(?: ?(?:[ap]\.?m\b\.?|[ap]\b|hrs\b|h\b|uhr\b))?"
_TO = r" ?(?:-|to|till|until|bis) ?"
_DAY = r"(?:mo|tu|we|th|fr|sa|su)[a-z]*\.?"
_TOKEN = re.compile(
    r" ?(?:(?P<always>24 ?[/x] ?7|24 ?/ ?24|24 ?h(?:ours|rs)?(?! ?-|\d)|all day|always|any ?time)"
    rf"|(?:from )?(?P<span>(?P<start>{_TIME}){_TO}(?P<end>{_TIME}))(?![\d:])"
    r"|(?P<closed>closed|off\b|shut)"
    r"|(?P<days>daily|every ?day|weekdays?|weekends?)"
    rf"|(?P<range>(?P<first>{_DAY})(?:(?:{_TO}| through | thru )(?P<last>{_DAY}))?)"
    r"|(?P<comma>[,/&+]|and\b)|(?P<semicolon>[;|])|open\b|on\b|:)"
)
# A text is matched as one letter a token: d for days, t for times, c for closed, and its commas and semicolons.
_DAYS = r"(?P<days>d(?:,*d)*)"
_WHEN = r"(?P<when>t(?:[,;]*t)*|c)"
_RULES = [re.compile(pattern) for pattern in (_DAYS + _WHEN, _WHEN + _DAYS, "^" + _WHEN, f"^{_DAYS}$")]


@dataclass(frozen=True)
class Hours:
    days: tuple[tuple[Span, ...], ...]
    """The spans that begin on each weekday, Monday first."""

    def windows(self, weekday: int, until: float = DAY_MINUTES) -> tuple[Span, ...]:
        """When it is open from that weekday's midnight on: last night's rest, and all that opens before `until`."""
        spans = [
            (max(0.0, start + day * DAY_MINUTES), end + day * DAY_MINUTES)
            for day in range(-1, 1 + int(until // DAY_MINUTES))
            for start, end in self.days[(weekday + day) % 7]
        ]
        return _merged(span for span in spans if span[1] > 0 and span[0] < until)

    @property
    def on_any_day(self) -> "Hours":
        """Open every day whenever this is on one."""
        return Hours((_merged(span for spans in self.days for span in spans),) * 7)

    @property
    def always(self) -> bool:
        return all(self.windows(day) and _covers_a_day(self.windows(day)[0]) for day in _WEEK)


@lru_cache(maxsize=4096)
def parse_hours(text: str) -> Hours:
    """Raises ValueError with the cause.

    A day that is not named is closed, unless the text names only closed days. A later rule replaces an earlier one on
    its days, but adds to one for the very same days.
    """
    rules = list(_rules(_tidy(text)))
    only_closures = not any(spans for _, spans in rules)
    week: list[tuple[Span, ...]] = [(_ALL_DAY,) if only_closures else ()] * 7
    named: list[frozenset[int] | None] = [None] * 7
    for days, spans in rules:
        for day in days:
            week[day] = _merged((*week[day], *spans) if spans and named[day] == days else spans)
            named[day] = days
    return Hours(tuple(week))


def parse_span(text: str) -> Span:
    """One span, such as a shift. Raises ValueError with the cause."""
    found = _TOKEN.fullmatch(_tidy(text))
    if not found or not (found["span"] or found["always"]):
        raise ValueError(f"{text[:60]!r} is not a span of time like 05:00-14:00")
    return _span(found)


def parse_days(text: str) -> list[int]:
    """Such as "sat-sun" or "saturday, sunday", from Monday's 0. Raises ValueError for any other text."""
    tokens = [(letter, found) for letter, found in _tokens(_tidy(text)) if letter not in ",;"]
    if {letter for letter, _ in tokens} != {"d"}:
        raise ValueError(f"{text[:60]!r} is not a list of weekdays")
    return sorted({day for _, found in tokens for day in _days(found)})


def without_days(spans: Iterable[Span], days: Iterable[int]) -> list[Span]:
    """`days` count from the midnight that the spans do. A span that is cut short ends a minute before the day."""
    left = list(spans)
    for day in days:
        last_minute = day * DAY_MINUTES - 1
        next_day = (day + 1) * DAY_MINUTES
        before = [(start, min(end, last_minute)) for start, end in left if start <= last_minute]
        left = before + [(max(start, next_day), end) for start, end in left if end > next_day]
    return left


def _tidy(text: str) -> str:
    if len(text) > MAX_CHARACTERS:
        raise ValueError(f"hours may have at most {MAX_CHARACTERS} characters")
    text = re.sub(r"[‐-―−~〜]", "-", unicodedata.normalize("NFKC", text).casefold())
    if re.match(r"\s*(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})", text):
        raise ValueError("this is a date; a spreadsheet makes one of 8-12, so write 08:00-12:00")
    return " ".join(re.sub(r"[\r\n]+", ";", text.strip()).split()).strip(",;. ")


def _tokens(text: str) -> Iterator[tuple[str, re.Match[str]]]:
    letters = {"always": "t", "span": "t", "closed": "c", "days": "d", "range": "d", "comma": ",", "semicolon": ";"}
    position = 0
    while position < len(text):
        if not (found := _TOKEN.match(text, position)):
            raise ValueError(f"{text[position:].strip()[:30]!r} is neither days nor a span of time; {_EXAMPLES}")
        if found.lastgroup:
            yield letters[found.lastgroup], found
        position = found.end()


def _rules(text: str) -> Iterator[tuple[frozenset[int], list[Span]]]:
    tokens = list(_tokens(text))
    shape = "".join(letter for letter, _ in tokens)
    position = 0
    if not shape.strip(",;"):
        raise ValueError(f"there are neither days nor times; {_EXAMPLES}")
    while position < len(shape):
        if shape[position] in ",;":
            position += 1
            continue
        rule = next(filter(None, (pattern.match(shape, position) for pattern in _RULES)), None)
        if rule is None:
            rest = text[tokens[position][1].start() :].strip()[:30]
            raise ValueError(f"it is not clear which days and times go together at {rest!r}; {_EXAMPLES}")
        part = tokens[position : rule.end()]
        position = rule.end()
        days = frozenset(day for letter, found in part if letter == "d" for day in _days(found))
        spans = _spans([found for letter, found in part if letter == "t"])
        yield days or _WEEK, spans if spans or "c" in rule[0] else [_ALL_DAY]


def _days(found: re.Match[str]) -> Iterable[int]:
    if word := found["days"]:
        return range(5) if word.startswith("weekday") else (5, 6) if word.startswith("weekend") else _WEEK
    first = _weekday(found["first"])
    last = _weekday(found["last"] or found["first"])
    return ((first + step) % 7 for step in range((last - first) % 7 + 1))


def _weekday(word: str) -> int:
    for day, name in enumerate(WEEKDAYS):
        if f"{name}s".startswith(word.rstrip(".")) or word.rstrip(".") == f"{name[:3]}s":
            return day
    raise ValueError(f"{word!r} is not a weekday; {_EXAMPLES}")


def _spans(tokens: list[re.Match[str]]) -> list[Span]:
    spans = [_span(found) for found in tokens]
    for found, before, span in zip(tokens[1:], spans, spans[1:], strict=False):
        if span[0] < before[0] < DAY_MINUTES / 2 and found["span"] and _could_be_afternoon(found["start"]):
            raise ValueError(f"{found['span']!r} could be in the morning or the afternoon; use the 24-hour clock")
    return spans


def _span(found: re.Match[str]) -> Span:
    if found["always"]:
        return _ALL_DAY
    start, start_half = _time(found["start"])
    end, end_half = _time(found["end"])
    noon = DAY_MINUTES / 2
    if end_half and not start_half and _could_be_afternoon(found["start"]):
        start = (end - ((end - start) % noon or noon)) % DAY_MINUTES
    elif start_half and not end_half and _could_be_afternoon(found["end"]):
        end = (start + ((end - start) % noon or noon)) % DAY_MINUTES
    elif end <= start < noon + 60 and not end_half and _could_be_afternoon(found["end"]):
        raise ValueError(f"{found['span']!r} could end in the afternoon or the next morning; write 9-17 or 9am-5pm")
    start %= DAY_MINUTES
    if start == end != 0:
        raise ValueError(f"{found['span']!r} ends when it begins; write 24/7 for all day")
    return start, end if end > start else end + DAY_MINUTES


def _time(text: str) -> tuple[float, bool]:
    """The minutes, and whether the text says which half of the day it means."""
    if text[0].isalpha():
        return (0.0 if text == "midnight" else DAY_MINUTES / 2), True
    parts = re.match(r"(\d\d??)(?:[:.h]?(\d\d))?(?::00)?(?!\d) ?([ap])?", text)
    assert parts is not None
    hour = int(parts[1])
    minute = int(parts[2] or 0)
    half = parts[3]
    if minute > 59 or 60 * hour + minute > DAY_MINUTES or (half and not 1 <= hour <= 12):
        raise ValueError(f"{text!r} is not a time of day")
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    return 60.0 * hour + minute, bool(half)


def _could_be_afternoon(text: str) -> bool:
    """Such as 5 or 5:30. A leading zero, or an hour above 12, is of the 24-hour clock."""
    return bool(re.fullmatch(r"(?:[1-9]|1[0-2])(?:[:.]\d\d)?", text))


def _covers_a_day(span: Span) -> bool:
    return span[0] == 0 and span[1] >= DAY_MINUTES


def _merged(spans: Iterable[Span]) -> tuple[Span, ...]:
    merged: list[Span] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(merged[-1][1], end))
        else:
            merged.append((start, end))
    return tuple(merged)
