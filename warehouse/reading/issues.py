"""What is wrong with an input: notices about its rows, or an error that stops the load and says what mends it."""

import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import pandas as pd

from schemas.errors import InputError
from schemas.notices import Notice

_SHOWN_FILES = 20


class Issue(NamedTuple):
    """A notice, worded as a row of `data_issues`."""

    file: str | None
    line: int | None
    column: str | None
    value: str | None
    reason: str
    severity: str
    code: str

    @classmethod
    def of(cls, notice: Notice) -> Self:
        where = notice.subject
        kind = notice.kind
        reason = notice.text()
        if more := notice.values.get("more"):
            reason += f" (and {more:,} more like it, not listed)"
        return cls(where.file, where.line, where.column, notice.values.get("written"), reason, kind.severity, kind.code)

    def __str__(self) -> str:
        place = [self.file, f"line {self.line}" if self.line else None, self.column and f"column {self.column!r}"]
        value = f"{self.value!r}: " if self.value else ""
        return f"{', '.join(filter(None, place))}: {value}{self.reason}"


def issue_frame(notices: Iterable[Notice]) -> pd.DataFrame:
    types = dict.fromkeys(Issue._fields, "str") | {"line": "Int64"}
    return pd.DataFrame(list(map(Issue.of, notices)), columns=list(types)).astype(types)


def shorten(text: str, limit: int = 120) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


def quoted(names: Iterable[str]) -> str:
    return shorten(", ".join(map(repr, names)), 300)


@dataclass(frozen=True)
class Remedy:
    """A line of sirp.toml that settles a refusal."""

    section: str
    key: str
    values: tuple[object, ...]
    """Each would settle it. The likeliest is first."""

    def __str__(self) -> str:
        key = self.key if re.fullmatch(r"[\w-]+", self.key, re.ASCII) else json.dumps(self.key, ensure_ascii=False)
        choices = (f"{key} = {json.dumps(value, ensure_ascii=False)}" for value in self.values)
        return f"[{self.section}] {' or '.join(choices)}"


class ReadingError(InputError):
    """An input cannot be loaded. The message names the file, the place and the cause."""

    def __init__(self, message: str, *remedies: Remedy, notices: Iterable[Notice] = ()) -> None:
        super().__init__(message)
        self.remedies = remedies
        """Those that the message gives, the likeliest first."""
        self.notices = tuple(notices)
        self.ids: list[str] = []
        """Those of a sites file that was refused, against which the other files can still be checked."""

    @property
    def issues(self) -> pd.DataFrame:
        return issue_frame(self.notices)

    @property
    def ambiguous(self) -> set[str]:
        """The forms that the file leaves open, and that another file may settle."""
        return {remedy.key for remedy in self.remedies} & {"decimal", "date_order"}

    @classmethod
    def of_all(cls, refusals: Sequence["ReadingError"]) -> "ReadingError":
        if len(refusals) == 1:
            return refusals[0]
        messages = list(dict.fromkeys(map(str, refusals)))
        if (more := len(messages) - _SHOWN_FILES) > 0:
            messages[_SHOWN_FILES:] = [f"And {more:,} more files."]
        remedies = dict.fromkeys(remedy for refusal in refusals for remedy in refusal.remedies)
        return cls("\n".join(messages), *remedies, notices=(each for refusal in refusals for each in refusal.notices))
