"""Options that several commands take."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

WorkspaceOption = Annotated[Path, typer.Option("-C", "--workspace", metavar="DIR", help="The workspace's folder.")]


def parse_date(text: str) -> dt.date:
    try:
        return dt.date.fromisoformat(text)
    except ValueError:
        raise typer.BadParameter(f"{text!r} is not a date like 2031-12-25") from None
