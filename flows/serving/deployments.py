"""A workspace's deployments, and their schedules."""

import datetime as dt
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from prefect import Flow, get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron
from prefect.states import Cancelled

from flows.backtest import backtest_flow
from flows.commit import commit_flow
from flows.dispatch import dispatch_flow
from flows.ingest import ingest_flow
from flows.planning import planning_flow
from schemas.settings.sections import PlanTimetable, Settings, Timetable
from warehouse.workspace import Workspace


def deployments(space: Workspace) -> list[RunnerDeployment]:
    settings, schedule = space.settings, space.settings.schedule

    def deploy(flow: Flow, name: str, about: str, timetable: Timetable, **parameters: Any) -> RunnerDeployment:
        deployment = flow.to_deployment(
            "-".join(filter(None, [settings.serve.prefix, name])),
            description=about,
            schedules=[Cron(timetable.cron, timezone=schedule.timezone)] if timetable.cron else [],
            parameters={"workspace": str(space.root), **parameters},
            enforce_parameter_schema=False,
            tags=["sirp"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, RunnerDeployment)
        form = deployment._parameter_openapi_schema
        for model in (form.properties, *(part["properties"] for part in form.definitions.values())):
            _simplify(model)
        return deployment

    daily, weekly = _span(settings, schedule.daily, weekly=False), _span(settings, schedule.weekly, weekly=True)
    what_if = {"label": "What-if", "what_if": True}
    return [
        deploy(planning_flow, "daily-plan", "The plan for today.", schedule.daily, changes=daily),
        deploy(planning_flow, "weekly-plan", "Commits a week, and looks further.", schedule.weekly, changes=weekly),
        deploy(planning_flow, "ad-hoc-plan", "A what-if. Choose Run, then Custom run.", Timetable(), **what_if),
        deploy(commit_flow, "commit", "Makes a what-if or an edited sheet the plan. Use Custom run.", Timetable()),
        deploy(ingest_flow, "ingest", "Loads new input files.", schedule.ingest),
        deploy(dispatch_flow, "dispatch", "The transfers to book once demand is known.", schedule.dispatch),
        deploy(backtest_flow, "backtest", "Replays history under several policies.", schedule.backtest),
    ]


async def drop_missed_runs(ids: list[UUID], timezone: str) -> None:
    """After an outage, a plan for a day gone by would commit deliveries that nobody drove."""
    midnight = dt.datetime.now(ZoneInfo(timezone)).replace(hour=0, minute=0, second=0, microsecond=0)
    missed = FlowRunFilter.model_validate(
        {
            "deployment_id": {"any_": ids},
            "state": {"type": {"any_": ["SCHEDULED"]}},
            "expected_start_time": {"before_": midnight - dt.timedelta(seconds=1)},
        }
    )
    async with get_client() as client:
        while runs := await client.read_flow_runs(flow_run_filter=missed):
            for run in runs:
                await client.set_flow_run_state(run.id, Cancelled(message="Its day has gone by."), force=True)


def _simplify(fields: dict[str, Any]) -> None:
    """Show an optional field as a box that may be left empty, rather than as a choice between a type and None."""
    for name, field in fields.items():
        field["title"] = name.replace("_", " ").capitalize()
        if field.get("default", "") is None:
            del field["default"]
            field |= field.pop("anyOf")[0]


def _span(settings: Settings, timetable: PlanTimetable, *, weekly: bool) -> dict[str, int]:
    """The horizon and commit that differ from `[plan]`."""
    commit, horizon = timetable.commit, timetable.horizon
    if weekly and commit is None:
        week = 7 if settings.plan.period == "day" else 1
        commit = min(week, horizon or week)
    if commit and horizon is None and settings.plan.horizon < commit * (2 if weekly else 1):
        # A plan runs its stock down towards its horizon's end, which must lie well beyond what is driven.
        horizon = 2 * commit
    return {name: value for name, value in (("horizon", horizon), ("commit", commit)) if value}
