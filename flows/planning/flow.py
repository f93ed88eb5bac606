"""Files, tables, instance, plan, tables."""

import datetime as dt
from contextlib import suppress

from prefect.utilities.annotations import quote

from flows.destinations import workspace_flow
from flows.errors import OutdatedError
from flows.flow_runs import typed_name
from flows.ledger import restate_ledger
from flows.planning.publishing import prune_old_runs, publish, tabulate
from flows.planning.regions import along_roads, plan_regions
from flows.planning.starting import as_they_stand, choose_start, confirm_start, in_local_time, run_name
from flows.planning.tracking import tracked
from flows.tasks import ingest, load_networks
from schemas.settings.changes import Changes
from sirp_core.planning.ledger import ledger_end
from warehouse.runs.journal import Run
from warehouse.workspace import Workspace


@workspace_flow("plan", run_name)
def planning_flow(
    workspace: str,
    label: str | None = None,
    what_if: bool = False,
    start: dt.date | None = None,
    changes: Changes = Changes(),  # noqa: B008 - frozen
    at: dt.datetime | None = None,
    without: list[str] | None = None,
) -> str:
    """Plan deliveries: ingest, validate, fit scenarios, solve, check and publish. Returns the run's id.

    Args:
        workspace: The folder with sirp.toml.
        label: A name for this run, shown in the table `runs`. By default the name that you give the flow run.
        what_if: Keep this run apart: it has its own rows, but replaces neither the latest_ views nor committed
            deliveries. Turn this off to make it the plan that is driven.
        start: The first date to plan. By default the period after the newest demand, or the scheduled date.
        changes: Settings for this run only. Whatever is left empty is as in sirp.toml.
        at: Plan from this moment, in place of a start. What has been driven stands.
        without: Drivers, or vehicles by their numbers, to leave out of the committed periods.
    """
    label = label or typed_name()
    while True:
        space = Workspace.open(workspace)
        at = in_local_time(space, at)
        with (
            suppress(OutdatedError),
            tracked(space, changes, label=label, what_if=what_if, start_date=start) as (space, run),
        ):
            _plan(space, run, changes, start, at, without or [])
            break
    if days := space.settings.warehouse.keep_days:
        prune_old_runs(space, days)
    return run.id


def _plan(
    space: Workspace, run: Run, changes: Changes, asked: dt.date | None, at: dt.datetime | None, without: list[str]
) -> None:
    with run.timing("ingest"):
        ingest(space)
        networks = [network.without(changes.overruled_columns) for network in load_networks(space)]
    regions = [network.region for network in networks]
    run.warnings += map(str, (*networks[0].records.notes, *changes.notes(space.settings, regions)))
    start = choose_start(space, run, networks, asked, at)
    what_if = run.row["what_if"]
    with run.timing("ledger"):
        restate_ledger(space, networks, None if what_if else start)
    begun, is_replan = as_they_stand(space, run, networks, start, at, without, hurry=changes.time_limit is None)
    outcomes = plan_regions(run, begun, start, space.settings.plan.horizon, is_replan)
    outcomes = [along_roads(space, *each) for each in zip(networks, outcomes, strict=True)]
    tables = tabulate(quote(run), quote(outcomes))
    if not (asked or at):
        confirm_start(space, networks[0].calendar, start)
    publish(space, quote(run), quote(tables))
    if not what_if and ledger_end(networks, start) != start:
        # The plan took over dates that the ledger already covers.
        restate_ledger(space)
