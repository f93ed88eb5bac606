"""What several commands share: options, and exit statuses."""

from pathlib import Path
from typing import Annotated

import typer

BAD_INPUT = 2
NO_PLAN = 3

WorkspaceOption = Annotated[Path, typer.Option("-C", "--workspace", metavar="DIR", help="The workspace's folder.")]
TimeLimitOption = Annotated[float | None, typer.Option(metavar="S", help="Seconds for the solver.")]


def located(file: Path, workspace: Path) -> Path:
    """A file is looked for in the current folder, and then in the workspace."""
    return workspace / file if not file.exists() and (workspace / file).exists() else file
