"""Commands that make a workspace and fill it."""

from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

from sirp_ui.cli import planning
from sirp_ui.cli.options import TimeLimitOption, WorkspaceOption, located
from sirp_ui.cli.printing import console, option_for, print_issues, printable

_DEMO_SITES = 18


def demo(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to make it.")] = Path("sirp-demo"),
    time_limit: TimeLimitOption = None,
    kind: Annotated[Literal["drinks", "fuel"], typer.Option(help="fuel is planned by the clock.")] = "drinks",
) -> None:
    """Make an example workspace with synthetic demand, and plan it."""
    from sirp_core.engines.loader import in_background, load_engines

    # The first time, the solver is compiled while the workspace is made and Prefect starts.
    with in_background(partial(load_engines, ["clock" if kind == "fuel" else "periodic"], _DEMO_SITES)):
        from sirp_ui.templates import write_demo
        from sirp_ui.templates.fuel import write_fuel_demo

        if kind == "fuel":
            write_fuel_demo(folder, sites=_DEMO_SITES)
            content = "synthetic fuel stations with hourly gauges, terminals and drivers"
        else:
            write_demo(folder, sites=_DEMO_SITES, rich=True)
            content = "synthetic demand for three drinks, a truck and a van"
        console.print(f"Made a workspace in {folder}: {content}.")
        planning.run(folder, time_limit=time_limit)


def compile_solver() -> None:
    """Compile the solver now, so that no first run has to. That is done once."""
    from sirp_core.engines.loader import load_engines

    load_engines(["periodic", "clock"])
    console.print("The solver is compiled.")


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to make it.")],
    more: Annotated[list[Path] | None, typer.Argument(metavar="[--from FILE...]", hidden=True)] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Your own files, or their folder. They are not changed."),
    ] = None,
    work_pool: Annotated[
        str | None, typer.Option(metavar="NAME", help="Write a prefect.yaml for this pool. A sirp.toml is kept.")
    ] = None,
) -> None:
    """Write a commented sirp.toml and templates of the input files, or with --from a sirp.toml for your own files."""
    if more and not files:
        raise typer.BadParameter("put --from before your files")
    if files:
        from sirp_ui.cli.onboarding import init_from

        init_from(folder, [*files, *(more or ())])
    elif not (work_pool and (folder / "sirp.toml").exists()):
        from sirp_ui.templates import write_templates

        for path in write_templates(folder):
            console.print(f"Wrote {path}")
        console.print(f"Put your own sites, demand and fleet in those, then: sirp run{option_for(folder)}")
    if work_pool:
        from flows.serving.work_pools import write_prefect_yaml
        from warehouse.workspace import Workspace

        path = write_prefect_yaml(Workspace.open(folder), work_pool)
        console.print(f"Wrote {path}. In its folder, with PREFECT_API_URL set: prefect deploy --all")


def ingest(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE...]", help="By default those that sirp.toml names.")
    ] = None,
    workspace: WorkspaceOption = Path(),
    replace: Annotated[
        bool, typer.Option("--replace", help="Keep only what sirp.toml's files now say, and forget earlier input.")
    ] = False,
) -> None:
    """Load and validate new input, and publish demand_history, sites and data_issues."""
    from flows.ledger import restate_ledger
    from warehouse.destinations import push
    from warehouse.ingest import ingest_files
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    planning.fetch_secrets(space)
    found = [located(file, space.root) for file in files or ()]
    ingested = ingest_files(space, found, replace=replace)
    restate_ledger(space)
    console.print(ingested.summary())
    print_issues(ingested.issues, workspace)
    for failure in push(space).values():
        console.print(f"Warning: {printable(failure)}", style="yellow")
