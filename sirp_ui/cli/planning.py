"""The commands that make plans, commit them and try them on real demand."""

import datetime as dt
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from schemas.errors import FlowError, InputError, WarehouseError
from schemas.wording import money
from sirp_ui.cli.options import TimeLimitOption, WorkspaceOption, located
from sirp_ui.cli.printing import complain, console, print_backtest, print_frame, print_summary, printable

if TYPE_CHECKING:
    from warehouse.workspace import Workspace

_LEAST_FREE_BYTES = 2**21
_STANDS = "Whatever has been published stands."
_SHOWN_TRANSFERS = 40


def _date_option(meaning: str, *names: str) -> Any:
    def parse(text: str) -> dt.date:
        try:
            return dt.date.fromisoformat(text)
        except ValueError:
            raise typer.BadParameter(f"{text!r} is not a date like 2031-12-25") from None

    return typer.Option(*names, parser=parse, metavar="DATE", help=meaning)


def _moment(text: str) -> dt.datetime:
    if text == "now":
        return dt.datetime.now(dt.UTC).replace(second=0, microsecond=0)
    try:
        return dt.datetime.fromisoformat(re.sub(r" (?=\d:)", " 0", text))
    except ValueError:
        raise typer.BadParameter(f'{text!r} is neither now nor a time like "2025-03-03 12:00"') from None


def run(
    workspace: WorkspaceOption = Path(),
    start: Annotated[dt.date | None, _date_option("By default the period after the newest demand.")] = None,
    at: Annotated[
        dt.datetime | None,
        typer.Option(
            parser=_moment, metavar="TIME", help='Plan from "2025-03-03 12:00", or now. What was driven stands.'
        ),
    ] = None,
    without: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Leave out a driver, or a vehicle by its number.")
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
    with _flow_session(workspace, checked) as space:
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
        run_id = planning_flow(str(space.root), label, what_if, start, changes, at, without)
    print_summary(space, run_id, workspace)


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
    with _flow_session(workspace) as space:
        from flows.commit import commit_flow

        sheet = str(located(file, workspace).absolute()) if file else None
        done = commit_flow(str(space.root), run_id, sheet, label)
    print_summary(space, done.run_id, workspace)
    source = f" from {file.name}" if file else ""
    console.print(printable(f"\nRun {done.based_on} is committed{source}, as run {done.run_id}."))
    if done.effect:
        console.print(printable(done.effect))


def publish(
    run_id: Annotated[str | None, typer.Argument(metavar="[RUN_ID]", help="By default the newest.")] = None,
    workspace: WorkspaceOption = Path(),
    replace: Annotated[
        bool, typer.Option("--replace", help="Write the destinations anew, even over another workspace's tables.")
    ] = False,
) -> None:
    """Publish a plan that was solved but could not be published then, and bring each destination up to date."""
    from flows.ledger import restate_ledger
    from sirp_ui.report import report_run
    from warehouse.destinations import push
    from warehouse.runs.journal import kept_run
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    try:
        with kept_run(space, run_id) as kept:
            kept.publish(space)
    except InputError as error:
        if run_id or not space.settings.publish:
            raise
        console.print(printable(error))
    else:
        restate_ledger(space)
        report_run(space, kept.id)
        print_summary(space, kept.id, workspace)
    fetch_secrets(space)
    if failures := push(space, replace=replace):
        raise FlowError("\n".join(failures.values()))
    for destination in space.settings.publish:
        console.print(printable(f"{destination.name} is up to date."))


def dispatch(
    workspace: WorkspaceOption = Path(),
    date: Annotated[dt.date | None, _date_option("By default the newest with demand.", "--date")] = None,
) -> None:
    """Choose and publish one period's transshipments, once its demand is known."""
    with _flow_session(workspace) as space:
        from flows.dispatch import dispatch_flow

        done = dispatch_flow(str(space.root), date)
    transfers = done.transfers
    if transfers.empty:
        console.print(f"No transfers to book for {done.date}.")
        return
    console.print(f"Transfers to book for {done.date}: {len(transfers):,}, costing {money(transfers['cost'].sum(), 2)}")
    print_frame(transfers.head(_SHOWN_TRANSFERS).drop(columns="region").dropna(axis=1, how="all"))
    if len(transfers) > _SHOWN_TRANSFERS:
        console.print(f"{len(transfers) - _SHOWN_TRANSFERS:,} more are in the table latest_dispatches.")


def backtest(
    workspace: WorkspaceOption = Path(),
    periods: Annotated[int | None, typer.Option(metavar="N", help="By default backtest.periods.")] = None,
    time_limit: Annotated[float | None, typer.Option(metavar="S", help="Seconds for each solve.")] = None,
    fill_rate: Annotated[
        list[str] | None,
        typer.Option(metavar="SHARE", help="A target, such as 0.99. With 0.9,0.95,0.99: cost against service."),
    ] = None,
) -> None:
    """Replay the last periods of history under sirp's plans and under rival policies."""
    try:
        targets = [float(part) for option in fill_rate or [] for part in option.split(",")]
    except ValueError:
        raise typer.BadParameter("give shares, such as 0.99 or 0.95,0.99", param_hint="--fill-rate") from None
    with _flow_session(workspace, {"plan.fill_rate": max(targets, default=None)}) as space:
        from flows.backtest import backtest_flow

        done = backtest_flow(str(space.root), periods, time_limit, targets)
    print_backtest(done.results, done.savings, done.curve)
    if done.report:
        console.print(f"Report: {printable(workspace / done.report.relative_to(space.root))}")


def serve(
    workspace: WorkspaceOption = Path(),
    port: Annotated[int | None, typer.Option(min=1, max=65535, metavar="N", help="By default serve.port.")] = None,
) -> None:
    """Start the Prefect UI, the board and the scheduled deployments, until stopped."""
    from flows.links import board_port
    from flows.serving import serve_workspace
    from sirp_ui.board import start_beside
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    start_board = partial(start_beside, space, board_port(port or space.settings.serve.port))
    serve_workspace(space, port, console.print, start_board)


def board(
    workspace: WorkspaceOption = Path(),
    port: Annotated[int | None, typer.Option(min=0, max=65535, metavar="N", help="By default serve.port + 1.")] = None,
) -> None:
    """Serve the planner's board, on which a plan is seen, changed and committed, until stopped."""
    from flows.links import board_port
    from flows.server import listen
    from sirp_ui.board import serve_board
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    serve_board(space, listen(board_port(space.settings.serve.port) if port is None else port), console.print)


def fetch_secrets(space: "Workspace") -> None:
    """For a command that is no flow, and so has a Prefect server only if it needs one for this."""
    if space.settings.secrets:
        from flows.server import use_prefect_server

        use_prefect_server(space.private)
        from flows.destinations import load_secrets

        load_secrets(space)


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


@contextmanager
def _flow_session(workspace: Path, changes: Mapping[str, object] | None = None) -> Iterator["Workspace"]:
    """A Prefect server: import and call a flow inside this. Bad settings are refused before it is started."""
    from flows.server import use_prefect_server
    from schemas.settings.file import override
    from warehouse.workspace import Workspace

    space = Workspace.open(workspace)
    override(space.settings, changes or {})
    _refuse_full_disk(space.root)
    logging.raiseExceptions = False  # or Prefect prints each log line that it fails to deliver
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    os.environ.setdefault("PREFECT_LOGGING_INTERNAL_LEVEL", "CRITICAL")
    # Prefect's own five would make a minute of each call to a server that has died.
    os.environ.setdefault("PREFECT_CLIENT_MAX_RETRIES", "3")
    use_prefect_server(space.private, meanwhile=lambda: _get_ready(space))
    import httpx
    from prefect.exceptions import Abort, TerminationSignal

    try:
        yield space
    except (Abort, KeyboardInterrupt, TerminationSignal):
        complain("The run was cancelled.")
        raise typer.Exit(1) from None
    except httpx.TransportError as error:
        complain(str(_cause_of(error, space.root)))
        # At an orderly exit Prefect would try each unsent event for ten seconds.
        os._exit(1)
    except httpx.HTTPError as error:
        raise _cause_of(error, space.root) from None


def _get_ready(space: "Workspace") -> None:
    """Whatever can be done without the server."""
    import flows.planning  # noqa: F401
    from flows.processes import warm_up
    from warehouse.database import connected

    with connected(space):
        warm_up(space.settings)


def _refuse_full_disk(root: Path) -> None:
    if shutil.disk_usage(root).free < _LEAST_FREE_BYTES:
        raise OSError(f"No space is left on the disk of {root}. Free some, and try again.")


def _cause_of(error: Exception, root: Path) -> BaseException:
    """What to tell the user when Prefect's server fails: what the flow was reporting to it, if that is known."""
    import httpx

    cause: BaseException | None = error
    while cause := cause and cause.__context__:
        if isinstance(cause, FlowError | WarehouseError):
            return cause
    _refuse_full_disk(root)
    if not isinstance(error, httpx.HTTPStatusError):
        return FlowError(f"Prefect's server failed: {str(error) or type(error).__name__}. {_STANDS}")
    answer = error.response
    advice = "If it asks for a login, set PREFECT_API_AUTH_STRING." if answer.status_code == 401 else _STANDS
    return FlowError(f"Prefect's server failed: {answer.status_code} {answer.reason_phrase}. {advice}")
