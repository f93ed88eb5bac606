"""The date that a run plans from, and its name."""

import datetime as dt
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import pandas as pd
from prefect.context import FlowRunContext
from prefect.runtime import flow_run

from flows.network import Network
from schemas.errors import InputError
from schemas.limits import FIRST_YEAR, LAST_YEAR
from schemas.settings.sections import Settings
from warehouse.runs.journal import Run


def scheduled_date(settings: Settings) -> dt.date | None:
    """The local date for which a schedule started this flow run, if one did."""
    context = FlowRunContext.get()
    if context and context.flow_run and context.flow_run.auto_scheduled and context.flow_run.expected_start_time:
        return context.flow_run.expected_start_time.astimezone(ZoneInfo(settings.schedule.timezone)).date()
    return None


def choose_start(run: Run, networks: Sequence[Network], asked: dt.date | None) -> dt.date:
    network = networks[0]
    date = asked or scheduled_date(network.settings) or network.next_start or _first_own_date(networks)
    if not FIRST_YEAR <= date.year <= LAST_YEAR:
        raise InputError(f"The start, {date}, is not between the years {FIRST_YEAR} and {LAST_YEAR}.")
    start = network.calendar.floor(date)
    if asked and start != asked:
        hint = " Set plan.week_start to begin weeks on another day." if network.calendar.period == "week" else ""
        run.warnings.append(f"The plan starts on {start}, the first day of the period that {asked} is in.{hint}")
    if network.settings.plan.commit == network.settings.plan.horizon > 1 and not run.row["what_if"]:
        run.warnings.append("Every period is committed, so sites end nearly empty. Make horizon larger than commit.")
    run.note(start_date=start)
    return start


def run_name() -> str:
    parameters = flow_run.parameters
    kind = "What-if" if parameters.get("what_if") else "Plan"
    when = f"from {parameters['start']}" if parameters.get("start") else f"of {dt.datetime.now():%Y-%m-%d %H:%M}"
    label = f": {parameters['label']}" if parameters.get("label") else ""
    return f"{kind} {when}{label}"


def _first_own_date(networks: Sequence[Network]) -> dt.date:
    """With no history, the user's own forecast or scenarios say when to start."""
    dates = pd.concat([rows["date"] for each in networks for rows in (each.records.forecast, each.records.scenarios)])
    if dates.empty:
        raise InputError("There is no demand history. Name its file as data.demand in sirp.toml, or ingest one.")
    return dates.min().date()
