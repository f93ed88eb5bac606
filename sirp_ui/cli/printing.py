"""What the commands print. Users' text is never taken for markup, and no value is cut to fit the terminal."""

from __future__ import annotations

import logging
import re
import shlex
from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich.cells import cell_len
from rich.console import Console

if TYPE_CHECKING:
    import pandas as pd

console = Console(markup=False, emoji=False, highlight=False, soft_wrap=True)
notes = Console(markup=False, emoji=False, highlight=False, soft_wrap=True, stderr=True)
SHOWN_ISSUES = 5


def printable(text: object) -> str:
    """Users' text, without the characters that would steer a terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", str(text))


def complain(message: str) -> None:
    notes.print(f"Error: {printable(message)}", style="red")


def option_for(workspace: Path) -> str:
    """For a command that the user is told to run."""
    return "" if workspace == Path() else f" -C {shlex.quote(str(workspace))}"


def print_rows(names: Sequence[str], rows: Sequence[Sequence[Any]], number_format: str | None = None) -> None:
    columns = []
    for name, *values in zip(names, *rows, strict=True):
        numeric = any(isinstance(value, int | float | Decimal) and not isinstance(value, bool) for value in values)
        cells = [_cell(value, number_format) for value in (name, *values)]
        width = max(map(cell_len, cells))
        cells.insert(1, "-" * width)
        gaps = [" " * (width - cell_len(cell)) for cell in cells]
        columns.append([gap + cell if numeric else cell + gap for gap, cell in zip(gaps, cells, strict=True)])
    print("\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True)))


def print_frame(frame: pd.DataFrame) -> None:
    rows = frame.astype(object).mask(frame.isna(), None).to_numpy().tolist()
    print_rows(list(frame.columns), rows, ",.2f")


def print_issues(issues: pd.DataFrame, workspace: Path) -> None:
    """The first few, rejected rows before warnings."""
    if len(issues):
        command = f'sirp query{option_for(workspace)} "FROM data_issues"'
        console.print(f"Data issues: {len(issues):,}. See them all with: {command}", style="yellow")
        first = issues.sort_values("severity", kind="stable").head(SHOWN_ISSUES)
        print_frame(first[["severity", "file", "line", "column", "value", "reason"]])


def narrate() -> None:
    """Print sirp's own log lines."""
    logger = logging.getLogger("sirp")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    if not any(isinstance(handler, _Narrator) for handler in logger.handlers):
        logger.addHandler(_Narrator())


class _Narrator(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if not getattr(record, "in_summary", False):
            notes.print(printable(record.getMessage()), style="dim" if record.levelno <= logging.INFO else "yellow")


def _cell(value: object, number_format: str | None) -> str:
    if not isinstance(value, float):
        return "" if value is None else printable(value).replace("\n", " ")
    if number_format:
        return format(value, number_format)
    return f"{value:.4g}" if abs(value) < 1 else f"{value:.2f}".rstrip("0").rstrip(".")
