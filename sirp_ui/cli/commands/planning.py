"""Commands that plan."""

import datetime as dt
from pathlib import Path
from typing import Annotated

import typer

from sirp_ui.cli.options import WorkspaceOption, parse_date
from sirp_ui.cli.printing import console, narrate
from sirp_ui.cli.session import flow_session
from sirp_ui.cli.summary import print_summary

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
    vehicles: Annotated[
        list[str] | None, typer.Option(metavar="N", help="Vehicles at each depot; or of one type, as in van=3.")
    ] = None,
    demand_uplift: Annotated[float | None, typer.Option(metavar="SHARE", help="0.1 plans for 10% more.")] = None,
    fill_rate: Annotated[
        float | None, typer.Option(metavar="SHARE", help="0.99 serves 99% of demand, in place of shortage costs.")
    ] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="A name for the run.")] = None,
    what_if: Annotated[
        bool, typer.Option("--what-if", help="Replace neither the latest_ views nor committed deliveries.")
    ] = False,
    value_of_planning: Annotated[
        bool, typer.Option("--value-of-planning", help="Also measure what scenarios and transshipment are worth.")
    ] = False,
    forget_roads: Annotated[
        bool, typer.Option("--forget-roads", help="Ask the routing server afresh, as after a change of its map.")
    ] = False,
) -> None:
    """Plan: ingest, validate, fit scenarios, solve, check and publish."""
    total, by_type = _vehicle_counts(vehicles or [])
    counts = {f"fleet.types.{name}.vehicles": count for name, count in by_type.items()}
    checked = {"solver.time_limit": time_limit, "plan.fill_rate": fill_rate, "fleet.vehicles": total, **counts}
    with flow_session(workspace, checked) as space:
        from flows.planning import Changes, planning_flow
        from warehouse.roads import cache as roads

        if forget_roads:
            roads.forget_roads(space)
        changes = Changes(
            horizon=horizon,
            commit=commit,
            vehicles=total,
            vehicles_by_type=by_type or None,
            demand_uplift=demand_uplift,
            fill_rate=fill_rate,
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
    from flows.ledger import restate_ledger
    from sirp_ui.report import report_run
    from warehouse.runs.journal import kept_run
    from warehouse.workspace import Workspace

    narrate()
    space = Workspace.open(workspace)
    with kept_run(space, run_id) as kept:
        kept.publish(space)
    restate_ledger(space)
    report_run(space, kept.id)
    print_summary(space, kept.id, workspace)


def serve(
    workspace: WorkspaceOption = Path(),
    port: Annotated[int | None, typer.Option(min=1, max=65535, metavar="N", help="By default serve.port.")] = None,
) -> None:
    """Start the Prefect UI and the scheduled deployments, until stopped."""
    from flows.serving.serve import serve_workspace
    from warehouse.workspace import Workspace

    narrate()
    serve_workspace(Workspace.open(workspace), port, announce=console.print)


def _vehicle_counts(options: list[str]) -> tuple[int | None, dict[str, int]]:
    """The number of all vehicles, and the numbers by type."""
    counts = {}
    for part in (part for option in options for part in option.split(",")):
        name, _, count = part.rpartition("=")
        try:
            counts[name.strip()] = int(count)
        except ValueError:
            raise typer.BadParameter(f"{part!r} is not like 3 or van=3", param_hint="--vehicles") from None
    return counts.pop("", None), counts
