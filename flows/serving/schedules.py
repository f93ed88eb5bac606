"""When runs fall due, and what becomes of those that did so, or were under way, during an outage or a suspend."""

import datetime as dt
import re
from uuid import UUID, uuid4

from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.filters import FlowRunFilter
from prefect.client.schemas.objects import FlowRun
from prefect.client.schemas.sorting import FlowRunSort
from prefect.server.schemas.schedules import CronSchedule
from prefect.states import Cancelled, Crashed, Scheduled

from flows import log
from flows.flow_runs import MADE_UP, is_scheduled

STOPPED_BY_THE_RUNNER = "Runner is shutting down."
"""Prefect's message."""
_LAST_OF_FIELD = (59, 23, 31, 12, 7)
_LOOKS_BACK = [dt.timedelta(days=days) for days in (1, 8, 32, 367)]


def prefect_cron(cron: str) -> str:
    """In terms that Prefect reads as cron does. It would take `1-1` for every value, and spells `5L` as `L5`."""
    fields = []
    for field, last in zip(cron.upper().split(), _LAST_OF_FIELD, strict=True):
        ranged = re.sub(r"(?<![^,])(\w+)/", rf"\1-{last}/", field)
        fields.append(re.sub(r"\b0*(\w+)-0*\1\b(/\d+)?", r"\1", ranged))
    fields[-1] = re.sub(r"(\d)L", r"L\1", fields[-1])
    return " ".join(fields)


async def last_due(cron: str, now: dt.datetime) -> dt.datetime | None:
    """By Prefect's own scheduler, which alone knows what it does when the clocks change. `now` has the time zone."""
    schedule = CronSchedule(cron=prefect_cron(cron), timezone=str(now.tzinfo))
    for span in _LOOKS_BACK:
        due = None
        start = now - span
        # Prefect gives only so many dates at a time.
        while dates := await schedule.get_dates(start=start, end=now):
            due = max(date.astimezone(dt.UTC) for date in dates)
            start = due + dt.timedelta(seconds=1)
        if due:
            return due
    return None


async def close_dead_runs(client: PrefectClient, deployments: list[UUID]) -> None:
    """For when `sirp serve` starts: whatever Prefect still takes to be at work died with the last one."""
    at_work = _filter(deployments, state={"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}})
    while runs := await client.read_flow_runs(flow_run_filter=at_work):
        for run in runs:
            end = Cancelled if run.state and run.state.is_cancelling() else Crashed
            await client.set_flow_run_state(run.id, end(message="`sirp serve` ended before the run did."), force=True)


async def catch_up(
    client: PrefectClient, deployment: UUID, cron: str | None, now: dt.datetime, since: dt.datetime, *, plans: bool
) -> None:
    """Of a deployment's missed runs only the last is wanted, and of earlier days only a plan.

    `now` is in the schedule's time zone. At `since` the service was known to be up.
    """
    midnight = now.replace(hour=0, minute=0, second=0, microsecond=0)
    due = await last_due(cron, now) if cron else None
    if due and due < midnight and not plans:
        due = None
    if due and await _is_owed(client, deployment, due, now, since):
        await client.create_flow_run_from_deployment(
            deployment, state=Scheduled(scheduled_time=due), idempotency_key=f"{MADE_UP} {uuid4()}"
        )
        name = (await client.read_deployment(deployment)).name
        log.info(
            "Making up for the run of %s that was due at %s.", name, f"{due.astimezone(now.tzinfo):%Y-%m-%d %H:%M}"
        )

    # A run that someone asked for today still starts.
    overdue = _filter([deployment], state={"type": {"any_": ["SCHEDULED"]}}, before=now)
    kept = 0
    while runs := await client.read_flow_runs(flow_run_filter=overdue, offset=kept, sort=FlowRunSort.ID_DESC):
        for run in runs:
            assert run.expected_start_time
            if run.expected_start_time >= (due if due and is_scheduled(run) else midnight):
                kept += 1
            else:
                await client.set_flow_run_state(run.id, Cancelled(message="Its time has gone by."), force=True)


async def _is_owed(
    client: PrefectClient, deployment: UUID, due: dt.datetime, now: dt.datetime, since: dt.datetime
) -> bool:
    """Prefect schedules only a few runs ahead, so after a long outage the last that fell due does not exist."""
    served = await client.read_deployment(deployment)
    if served.paused or not any(schedule.active for schedule in served.schedules):
        return False
    newest = FlowRunSort.EXPECTED_START_TIME_DESC
    runs = await client.read_flow_runs(flow_run_filter=_filter([deployment], before=now), sort=newest)
    runs = [run for run in runs if is_scheduled(run)]
    if own := [run for run in runs if run.expected_start_time and run.expected_start_time >= due]:
        return all(map(_was_cut_short, own))
    # A time that passed before the schedule was first served was not missed.
    return due > since or any(run.state and run.state.is_scheduled() for run in runs)


def _was_cut_short(run: FlowRun) -> bool:
    return run.state is not None and (run.state.is_crashed() or run.state.message == STOPPED_BY_THE_RUNNER)


def _filter(deployments: list[UUID], before: dt.datetime | None = None, **terms: object) -> FlowRunFilter:
    timing = {"expected_start_time": {"before_": before}} if before else {}
    return FlowRunFilter.model_validate({"deployment_id": {"any_": deployments}, **timing, **terms})
