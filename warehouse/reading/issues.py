"""What is wrong with an input: a list of rows, or an error that stops the load."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import pandas as pd

from schemas.errors import InputError

Severity = Literal["rejected", "warning"]

_SHOWN_FILES = 20


class Issue(NamedTuple):
    file: str
    line: int | None
    column: str | None
    value: str | None
    reason: str
    severity: Severity

    def __str__(self) -> str:
        place = [self.file, f"line {self.line}" if self.line else None, self.column and f"column {self.column!r}"]
        value = f"{self.value!r}: " if self.value else ""
        return f"{', '.join(filter(None, place))}: {value}{self.reason}"


ISSUE_COLUMNS = list(Issue._fields)


def issue_frame(issues: Iterable[Issue]) -> pd.DataFrame:
    types = dict.fromkeys(ISSUE_COLUMNS, "str") | {"line": "Int64"}
    return pd.DataFrame(list(issues), columns=ISSUE_COLUMNS).astype(types)


def shorten(text: str, limit: int = 120) -> str:
    return text if len(text) <= limit else text[: limit - 1] + "…"


class ReadingError(InputError):
    """An input cannot be loaded. The message names the file, the place and the cause."""

    def __init__(self, message: str, issues: Iterable[Issue] = ()) -> None:
        super().__init__(message)
        self.issues = issue_frame(issues)
        self.ambiguous: set[str] = set()
        """The reading options that the files leave open."""
        self.ids: list[str] = []
        """Those of a sites file that was refused, against which the other files can still be checked."""

    @classmethod
    def of_all(cls, refusals: Sequence["ReadingError"]) -> "ReadingError":
        if len(refusals) == 1:
            return refusals[0]
        messages = list(dict.fromkeys(map(str, refusals)))
        more = [f"And {len(messages) - _SHOWN_FILES:,} more files."] * (len(messages) > _SHOWN_FILES)
        error = cls("\n".join([*messages[:_SHOWN_FILES], *more]))
        error.issues = pd.concat([refusal.issues for refusal in refusals], ignore_index=True)
        error.ambiguous = {name for refusal in refusals for name in refusal.ambiguous}
        return error
