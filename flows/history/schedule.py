"""When a flow run was due, and how late it is."""

import datetime as dt
from zoneinfo import ZoneInfo

from prefect.client.schemas.objects import FlowRun
from prefect.context import FlowRunContext

from schemas.settings.sections import Settings

MADE_UP = "missed"
"""Begins the idempotency key of a run that stands in for a scheduled one."""


def is_scheduled(run: FlowRun) -> bool:
    return run.auto_scheduled or (run.idempotency_key or "").startswith(f"{MADE_UP} ")


def due_time(settings: Settings) -> dt.datetime | None:
    """The local time for which a schedule started this flow run, if one did."""
    context = FlowRunContext.get()
    if context and (run := context.flow_run) and is_scheduled(run) and run.expected_start_time:
        return run.expected_start_time.astimezone(ZoneInfo(settings.schedule.timezone))
    return None


def is_late(due: dt.datetime) -> bool:
    """By more than a run on time would take."""
    return dt.datetime.now(dt.UTC) - due > dt.timedelta(hours=1)


def today(settings: Settings) -> dt.date:
    return dt.datetime.now(ZoneInfo(settings.schedule.timezone)).date()
