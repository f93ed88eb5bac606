"""The `sirp` command. Each command imports what it needs when it runs, so that `--help` and `solve` stay light."""

import gc
import io
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from flows.errors import is_bad_input, is_foreseen
from flows.imports import COLLECT_AFTER
from schemas.errors import NoPlanError
from sirp_ui.cli.commands import committing, planning, replay, solving, tables, workspaces
from sirp_ui.cli.printing import complain

app = typer.Typer(
    help="Plan deliveries for vendor-managed inventory under uncertain demand.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    workspaces.demo,
    workspaces.init,
    workspaces.ingest,
    planning.run,
    committing.commit,
    planning.publish,
    replay.dispatch,
    replay.backtest,
    planning.serve,
    tables.query,
    tables.export,
    tables.compare,
    solving.solve,
    solving.evaluate,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"sirp {version('sirp')}")
        raise typer.Exit


@app.callback()
def _options(
    _: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input or settings, 3 for no plan and 1 for anything else."""
    gc.set_threshold(COLLECT_AFTER)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A site's name may have letters that the terminal's code page lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="sirp")
    except SystemExit as end:
        # Typer turns Ctrl-C into 130.
        sys.exit(1 if end.code == 130 else end.code)
    except Exception as error:
        if not is_foreseen(error):
            raise
        complain(str(error))
        sys.exit(2 if is_bad_input(error) else 3 if isinstance(error, NoPlanError) else 1)
