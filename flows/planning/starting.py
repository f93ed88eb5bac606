"""The date that a run plans from, and its name."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from prefect.runtime import flow_run

from flows import log
from flows.errors import OutdatedError
from flows.flow_runs import cancel, due_time, today
from schemas.errors import InputError
from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.wording import counted
from sirp_core.planning.ledger import default_start, first_open, is_past, outstanding
from sirp_core.planning.network import Network
from sirp_core.planning.periods import Calendar
from sirp_core.planning.replanning import from_now
from warehouse.database import connected
from warehouse.runs.journal import Run
from warehouse.sql import select
from warehouse.workspace import Workspace


def choose_start(
    space: Workspace, run: Run, networks: Sequence[Network], asked: dt.date | None, at: dt.datetime | None = None
) -> dt.date:
    """A start that is over makes the run a what-if."""
    if at and asked not in (None, at.date()):
        raise InputError(f"The moment to plan from, {at:%Y-%m-%d %H:%M}, is not on the start, {asked}. Give one.")
    asked = at.date() if at else asked
    calendar = networks[0].calendar
    plan = networks[0].settings.plan
    scheduled = None if asked else _scheduled_start(space, calendar)
    date = asked or scheduled or default_start(networks) or _first_own_date(networks)
    if not FIRST_YEAR <= date.year <= LAST_YEAR:
        raise InputError(f"The start, {date}, is not between the years {FIRST_YEAR} and {LAST_YEAR}.")
    start = calendar.floor(date)
    if asked and start != asked:
        hint = " Set plan.week_start to begin weeks on another day." if calendar.period == "week" else ""
        run.warnings.append(f"The plan starts on {start}, the first day of the period that {asked} is in.{hint}")
    if at and not run.row["what_if"] and is_past(networks, at):
        run.note(what_if=True)
        run.warnings.append(f"Records or plans have gone past {at:%Y-%m-%d %H:%M}, so this run is a what-if.")
    if asked and not at and not run.row["what_if"] and start < (present := first_open(networks) or start):
        run.note(what_if=True)
        run.warnings.append(f"{start} is over, so this run is a what-if. A plan to drive starts on {present} or later.")
    if not run.row["what_if"]:
        if plan.commit == plan.horizon > 1:
            run.warnings.append(
                "Every period is committed, so sites end nearly empty. Make horizon larger than commit."
            )
        if latest := _latest_after(space, start):
            way_back = f"To go back: sirp commit {latest.run_id}"
            run.warnings.append(f"This plan replaces one that starts later, on {latest.start_date.date()}. {way_back}")
    run.note(start_date=start)
    sites = sum(len(network.site_ids) for network in networks)
    log.info("Planning %s from %s, for %s.", counted(plan.horizon, calendar.period), start, counted(sites, "site"))
    return start


def as_they_stand(
    space: Workspace,
    run: Run,
    networks: Sequence[Network],
    start: dt.date,
    at: dt.datetime | None,
    without: Sequence[str],
    hurry: bool,
) -> tuple[list[Network], bool]:
    """As a plan from `start` sees them, and whether it is a replan, which may `hurry`.

    A schedule's second run of a day is one too.
    """
    present = dt.datetime.combine(networks[0].records.today, networks[0].records.time_of_day)
    is_planned = any((each.records.commitments["start_date"] == pd.Timestamp(start)).any() for each in networks)
    if not at and is_planned and due_time(space.settings) and start == present.date() and networks[0].can_go_by_clock:
        at = present
    networks = from_now(networks, start, at, without)
    is_replan = bool(at or without) and any(network.is_committed(start) for network in networks)
    if timed := [network for network in networks if network.now]:
        run.note(planned_from=timed[0].now)
        log.info("Planning by the clock, from %s.", f"{timed[0].now:%Y-%m-%d %H:%M}")
    if is_replan and hurry:
        settings = networks[0].settings
        solver = settings.solver.for_a_replan()
        networks = [replace(each, settings=settings.model_copy(update={"solver": solver})) for each in networks]
    return [outstanding(network, start) for network in networks], is_replan


def in_local_time(space: Workspace, moment: dt.datetime | None) -> dt.datetime | None:
    """The form in the Prefect UI gives a time with its zone."""
    if moment is None or moment.tzinfo is None:
        return moment
    return moment.astimezone(ZoneInfo(space.settings.schedule.timezone)).replace(tzinfo=None)


def confirm_start(space: Workspace, calendar: Calendar, start: dt.date) -> None:
    """Before a scheduled plan is published: the machine may have slept since it began."""
    if _scheduled_start(space, calendar) not in (None, start):
        raise OutdatedError(f"The plan from {start} was outdated before it was done, and is made afresh.")


def run_name() -> str:
    parameters = flow_run.parameters
    kind = "What-if" if parameters.get("what_if") else "Plan"
    start = parameters.get("at") or parameters.get("start")
    when = f"from {start}" if start else f"of {dt.datetime.now():%Y-%m-%d %H:%M}"
    label = f": {parameters['label']}" if parameters.get("label") else ""
    return f"{kind} {when}{label}"


def _scheduled_start(space: Workspace, calendar: Calendar) -> dt.date | None:
    """A late plan starts today. It is cancelled if all that it was to commit has gone by, or has been planned since."""
    due = due_time(space.settings)
    if due is None:
        return None
    was_due = f"The plan was due on {due:%Y-%m-%d}"
    meant = calendar.floor(due.date())
    now = calendar.floor(today(space.settings))
    if calendar.count(meant, now) >= space.settings.plan.commit:
        cancel(f"{was_due}, and the days that it was to commit have gone by.")
    if (latest := _latest_after(space, meant)) and latest.started_at.replace(tzinfo=dt.UTC) > due:
        cancel(f"{was_due}, and run {latest.run_id} has since planned from {latest.start_date:%Y-%m-%d}.")
    return max(meant, now)


def _latest_after(space: Workspace, date: dt.date) -> Any:
    """The row of the run that the latest_ views show, if it starts after `date`."""
    query = "SELECT run_id, start_date, started_at FROM runs JOIN state ON run_id = latest_run WHERE start_date > ?"
    with connected(space) as connection:
        return next(select(connection, query, date).itertuples(), None)


def _first_own_date(networks: Sequence[Network]) -> dt.date:
    """With no history, the user's own forecast or scenarios say when to start."""
    dates = pd.concat([rows["date"] for each in networks for rows in (each.records.forecast, each.records.scenarios)])
    if dates.empty:
        raise InputError("There is no demand history. Name its file as data.demand in sirp.toml, or ingest one.")
    return dates.min().date()
