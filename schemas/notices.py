"""What a user is told: a broken rule, a warning about a plan, a problem in a file.

A rule declares a `Kind` beside itself, and calls it with the facts:

    OVERLOADED = Kind("overloaded", "violation", "{period}, vehicle {vehicle}: carries {load:exact}")
    notice = OVERLOADED(period=2, vehicle=1, load=120.0)

Code decides by `notice.kind`, `notice.subject` and `notice.values`. Only what shows or stores a notice words it.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from string import Formatter
from typing import Any, Literal, Self

from schemas import wording

Severity = Literal["violation", "rejected", "warning"]
"""A plan breaks a rule, or any would; a row of a file is left out; or the result stands, and the user should know."""
PeriodName = Callable[[int], str]


def numbered(period: int) -> str:
    """The name of a period that has no date."""
    return f"period {period}"


def clock(minutes: float) -> str:
    """A time that has no date, from the minutes after its period's midnight."""
    days, rest = divmod(math.ceil(round(minutes, 6)), 24 * 60)
    return f"{rest // 60:02}:{rest % 60:02}" + (f" on day {days + 1}" if days else "")


@dataclass(frozen=True)
class Subject:
    """What a notice is about. Numbers count from 1, and a part that does not apply is None."""

    region: str | None = None
    site: str | None = None
    product: str | None = None
    scenario: int | None = None
    period: int | None = None
    vehicle: int | None = None
    duty: int | None = None
    """Its place in a plan by the clock."""
    trip: int | None = None
    stop: int | None = None
    file: str | None = None
    line: int | None = None
    column: str | None = None


_SUBJECT_PARTS = frozenset(part.name for part in fields(Subject))


@dataclass(frozen=True)
class Kind:
    code: str
    severity: Severity
    template: str
    """As for `str.format`, over the subject and the values, with the formats of `_Wording`."""

    def __call__(self, **facts: Any) -> "Notice":
        subject = {name: fact for name, fact in facts.items() if name in _SUBJECT_PARTS}
        values = {name: fact for name, fact in facts.items() if name not in _SUBJECT_PARTS}
        return Notice(self, Subject(**subject), values)


@dataclass(frozen=True)
class Notice:
    kind: Kind
    subject: Subject = Subject()
    values: Mapping[str, Any] = field(default_factory=dict, hash=False)

    def about(self, **parts: Any) -> Self:
        """With more of its subject, as a caller knows it."""
        return replace(self, subject=replace(self.subject, **parts))

    def having(self, **values: Any) -> Self:
        """With more values, or others."""
        return replace(self, values={**self.values, **values})

    def text(self, period_name: PeriodName = numbered) -> str:
        facts = {**vars(self.subject), **self.values}
        if self.subject.period is not None:
            facts["period"] = period_name(self.subject.period)
        return _Wording(period_name).vformat(self.kind.template, (), facts)

    def __str__(self) -> str:
        return self.text()


def texts(notices: Iterable[Notice], period_name: PeriodName = numbered) -> tuple[str, ...]:
    """Each different message once."""
    return tuple(dict.fromkeys(notice.text(period_name) for notice in notices))


class _Wording(Formatter):
    """Adds `{rows:counted row}`, `{until:period}`, `{product:of}` and the formats of `wording` to Python's own.

    `{product:? (%r)}` is left out for None, and is otherwise a new word. `{sizes:each %g}` is a list with commas, and
    `{sites:named site}` reads "sites 'a', 'b'". Formats that are joined by ` | ` apply in turn.
    A value that is itself a notice, such as a cause, is worded in place.
    """

    def __init__(self, period_name: PeriodName) -> None:
        self._period_name = period_name
        self._formats: dict[str, Callable[..., str]] = {
            "?": lambda value, pattern: ("" if pattern[0] in ",:" else " ") + pattern % value,
            "clock": clock,
            "counted": wording.counted,
            "day": wording.day,
            "each": lambda values, pattern: ", ".join(pattern % value for value in values),
            "exact": wording.exact,
            "listed": wording.listed,
            "named": lambda ids, noun: f"{noun}{'' if len(ids) == 1 else 's'} {wording.listed(map(repr, ids))}",
            "number": wording.number,
            "of": lambda product: "" if product is None else f" of {product!r}",
            "percent": wording.percent,
            "period": period_name,
            "scenario": lambda number: "under the forecast" if number is None else f"scenario {number}",
            "trip": lambda number: "" if number in (None, 1) else f", trip {number}",
        }

    def format_field(self, value: Any, format_spec: str) -> str:
        if value is None and "?" in format_spec:
            return ""
        if isinstance(value, Notice):
            value = value.text(self._period_name)
        for step in format_spec.split(" | "):
            name, *arguments = step.split(" ", maxsplit=1)
            value = self._formats[name](value, *arguments) if name in self._formats else format(value, step)
        return str(value)
