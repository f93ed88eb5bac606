"""Commands that plan."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.options import WorkspaceOption, parse_date
from flows.cli.printing import console, narrate
from flows.cli.session import flow_session
from flows.cli.summary import print_summary

TimeLimitOption = Annotated[float | None, typer.Option(metavar="S", help="Seconds for the solver.")]


def run(
    workspace: WorkspaceOption = Path(),
    start: Annotated[
        dt.date | None,
        typer.Option(parser=parse_date, metavar="DATE", help="By default the period after the newest demand."),
    ] = None,
    time_limit: TimeLimitOption = None,
    horizon: Annotated[int | None, typer.Option(metavar="N", help="Periods to plan.")] = None,
    commit: Annotated[int | None, typer.Option(metavar="N", help="Periods to commit.")] = None,
    vehicles: Annotated[int | None, typer.Option(metavar="N", help="Vehicles at each depot.")] = None,
    demand_uplift: Annotated[float | None, typer.Option(metavar="SHARE", help="0.1 plans for 10% more.")] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="A name for the run.")] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Replace neither the latest_ views nor committed deliveries.")
    ] = False,
    value_of_planning: Annotated[
        bool, typer.Option("--value-of-planning", help="Also measure what scenarios and transshipment are worth.")
    ] = False,
) -> None:
    """Plan: ingest, validate, fit scenarios, solve, check and publish."""
    with flow_session(workspace, {"solver.time_limit": time_limit, "fleet.vehicles": vehicles}) as space:
        from flows.planning import Changes, planning_flow

        changes = Changes(
            horizon=horizon,
            commit=commit,
            vehicles=vehicles,
            demand_uplift=demand_uplift,
            time_limit=time_limit,
            value_of_planning=value_of_planning or None,
        )
        run_id = planning_flow(str(space.root), label=label, what_if=what_if, start=start, changes=changes)
    print_summary(space, run_id, workspace)


def publish(
    run_id: Annotated[str | None, typer.Argument(metavar="[RUN_ID]", help="By default the newest.")] = None,
    workspace: WorkspaceOption = Path(),
) -> None:
    """Publish a plan that was solved but could not be published then."""
    from warehouse.report import report_run
    from warehouse.results.journal import kept_run
    from warehouse.workspace import Workspace

    narrate()
    space = Workspace.open(workspace)
    with kept_run(space, run_id) as kept:
        kept.publish(space)
    report_run(space, kept.id)
    print_summary(space, kept.id, workspace)


def serve(
    workspace: WorkspaceOption = Path(),
    port: Annotated[int | None, typer.Option(min=1, max=65535, metavar="N", help="By default serve.port.")] = None,
) -> None:
    """Start the Prefect UI and the scheduled deployments, until stopped."""
    from flows.serving.service import serve_workspace
    from warehouse.workspace import Workspace

    narrate()
    serve_workspace(Workspace.open(workspace), port, announce=console.print)
