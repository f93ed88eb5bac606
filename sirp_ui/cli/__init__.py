"""The `sirp` command. Each command imports what it needs when it runs, so that `--help` and `solve` stay light."""

import gc
import sys
from collections.abc import Sequence
from importlib.metadata import version
from typing import Annotated

import typer

from flows import COLLECT_AFTER
from flows.errors import is_bad_input, is_foreseen
from schemas.errors import NoPlanError
from schemas.system import print_any_letter
from sirp_ui.cli import instance_files, planning, published, workspaces
from sirp_ui.cli.options import BAD_INPUT, NO_PLAN
from sirp_ui.cli.printing import complain, narrate

_FAILED = 1
_INTERRUPTED = 130
"""What Typer makes of Ctrl-C."""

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
    planning.commit,
    planning.publish,
    planning.dispatch,
    planning.backtest,
    planning.serve,
    planning.board,
    published.query,
    published.export,
    published.compare,
    instance_files.solve,
    instance_files.evaluate,
):
    app.command()(command)
app.command("compile")(workspaces.compile_solver)


@app.callback(invoke_without_command=True)
def _begin(show_version: Annotated[bool, typer.Option("--version", help="Show the version.")] = False) -> None:
    if show_version:
        print(f"sirp {version('sirp')}")
        raise typer.Exit
    narrate()


def main(arguments: Sequence[str] | None = None) -> None:
    """Exits with 0 when done, 2 for bad input or settings, 3 for no plan and 1 for anything else."""
    gc.set_threshold(COLLECT_AFTER)
    print_any_letter()
    try:
        app(arguments, prog_name="sirp")
    except SystemExit as end:
        sys.exit(_FAILED if end.code == _INTERRUPTED else end.code)
    except Exception as error:
        if not is_foreseen(error):
            raise
        complain(str(error))
        if is_bad_input(error):
            sys.exit(BAD_INPUT)
        sys.exit(NO_PLAN if isinstance(error, NoPlanError) else _FAILED)
