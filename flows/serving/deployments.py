"""A workspace's deployments, and their schedules."""

import re
from typing import Any

from prefect import Flow
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron

from flows.backtest import backtest_flow
from flows.commit import commit_flow
from flows.dispatch import dispatch_flow
from flows.history.state import TAG
from flows.ingest import ingest_flow
from flows.planning import planning_flow
from schemas.settings.cron import plain_cron
from schemas.settings.sections import PlanTimetable, Settings, Timetable
from warehouse.workspace import Workspace


def deployments(space: Workspace) -> list[tuple[RunnerDeployment, Timetable]]:
    settings, schedule = space.settings, space.settings.schedule

    def deploy(
        flow: Flow, name: str, about: str, timetable: Timetable, **parameters: Any
    ) -> tuple[RunnerDeployment, Timetable]:
        deployment = flow.to_deployment(
            "-".join(filter(None, [settings.serve.prefix, name])),
            description=about,
            schedules=[Cron(prefect_cron(timetable.cron), timezone=schedule.timezone)] if timetable.cron else [],
            parameters={"workspace": str(space.root), **parameters},
            enforce_parameter_schema=False,
            tags=[TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        assert isinstance(deployment, RunnerDeployment)
        form = deployment._parameter_openapi_schema
        for model in (form.properties, *(part["properties"] for part in form.definitions.values())):
            _simplify(model)
        return deployment, timetable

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


def prefect_cron(cron: str) -> str:
    """Prefect writes a month's last Friday as L5, not 5L."""
    return re.sub(r"(\d)L", r"L\1", plain_cron(cron))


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
