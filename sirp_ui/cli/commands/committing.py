"""The command by which a planner chooses the plan that is driven."""

from pathlib import Path
from typing import Annotated

import typer

from sirp_ui.cli.options import WorkspaceOption
from sirp_ui.cli.printing import console, printable
from sirp_ui.cli.session import flow_session
from sirp_ui.cli.summary import print_summary


def commit(
    run_id: Annotated[str | None, typer.Argument(metavar="[RUN_ID]", help="A what-if, or an earlier run.")] = None,
    workspace: WorkspaceOption = Path(),
    file: Annotated[
        Path | None, typer.Option("--file", metavar="FILE", help="An edited deliveries.csv or drivers.xlsx.")
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="A name for the new run.")] = None,
) -> None:
    """Make a what-if, an earlier run or an edited sheet the plan that is driven."""
    if not (run_id or file):
        raise typer.BadParameter("name the run to commit, or give an edited sheet with --file")
    if file and not file.exists() and (workspace / file).exists():
        file = workspace / file
    with flow_session(workspace) as space:
        from flows.commit import commit_flow

        done = commit_flow(str(space.root), run_id, str(file.absolute()) if file else None, label)
    print_summary(space, done.run_id, workspace)
    console.print()
    console.print(
        printable(f"Run {done.based_on} is committed{f' from {file.name}' if file else ''}, as run {done.run_id}.")
    )
    if done.effect:
        console.print(printable(done.effect))
