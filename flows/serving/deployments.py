"""A workspace's deployments, and the forms that start them."""

import asyncio
from dataclasses import dataclass, field
from typing import Any
from uuid import UUID

from prefect import Flow, get_client
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.deployments.runner import EntrypointType
from prefect.runner import Runner
from prefect.schedules import Cron
from prefect.server.schemas.schedules import CronSchedule

from flows.backtest import backtest_flow
from flows.commit import commit_flow
from flows.dispatch import dispatch_flow
from flows.flow_runs import TAG
from flows.ingest import ingest_flow
from flows.planning import planning_flow
from flows.serving.schedules import prefect_cron
from schemas.errors import InputError
from schemas.settings.operations import PlanTimetable
from schemas.settings.sections import Settings
from warehouse.workspace import Workspace


@dataclass(frozen=True)
class Deployment:
    flow: Flow
    name: str
    about: str
    cron: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)

    def full_name(self, settings: Settings) -> str:
        return "-".join(filter(None, [settings.serve.prefix, self.name]))

    async def add_to(self, runner: Runner, space: Workspace) -> UUID:
        settings = space.settings
        described = await self.flow.ato_deployment(
            self.full_name(settings),
            description=self.about,
            schedules=[Cron(prefect_cron(self.cron), timezone=settings.schedule.timezone)] if self.cron else [],
            parameters={"workspace": str(space.root), **self.parameters},
            enforce_parameter_schema=False,
            tags=[TAG],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        deployment_id = await runner.aadd_deployment(described)
        async with get_client() as client:
            update = DeploymentUpdate(parameter_openapi_schema=_form(self.flow), enforce_parameter_schema=True)
            await client.update_deployment(deployment_id, update)
        return deployment_id


def deployments(space: Workspace) -> list[Deployment]:
    schedule = space.settings.schedule
    for name, timetable in schedule:
        if cron := getattr(timetable, "cron", None):
            _refuse_bad_cron(name, cron)
    daily = {"changes": _span(space.settings, schedule.daily, weekly=False)}
    weekly = {"changes": _span(space.settings, schedule.weekly, weekly=True)}
    what_if = {"what_if": True}
    return [
        Deployment(planning_flow, "daily-plan", "The plan for today.", schedule.daily.cron, daily),
        Deployment(planning_flow, "weekly-plan", "Commits a week, and looks further.", schedule.weekly.cron, weekly),
        Deployment(planning_flow, "ad-hoc-plan", "A what-if. Choose Run, then Custom run.", parameters=what_if),
        Deployment(commit_flow, "commit", "Makes a what-if or an edited sheet the plan. Use Custom run."),
        Deployment(ingest_flow, "ingest", "Loads new input files.", schedule.ingest.cron),
        Deployment(dispatch_flow, "dispatch", "The transfers to book once demand is known.", schedule.dispatch.cron),
        Deployment(
            backtest_flow,
            "backtest",
            "Tunes rival policies, and replays history. Takes minutes.",
            schedule.backtest.cron,
        ),
    ]


def _refuse_bad_cron(name: str, cron: str) -> None:
    """Prefect would accept one that never falls due, or that it fails on later."""
    try:
        asyncio.run(CronSchedule(cron=prefect_cron(cron)).get_dates())
    except ValueError:
        raise InputError(
            f"sirp.toml: schedule.{name}.cron: Prefect finds no time in {cron!r}. Write it like '0 5 * * *'."
        ) from None


def _form(flow: Flow) -> dict[str, Any]:
    """An optional field is a box that may be left empty, rather than a choice between a type and None."""
    form = flow.parameters.model_dump_for_openapi()
    for model in (form, *form.get("definitions", {}).values()):
        for name, box in model["properties"].items():
            box["title"] = name.replace("_", " ").capitalize()
            if box.get("default", "") is None:
                del box["default"]
                box |= box.pop("anyOf")[0]
    return form


def _span(settings: Settings, timetable: PlanTimetable, *, weekly: bool) -> dict[str, int]:
    """The horizon and commit that differ from `[plan]`."""
    commit = timetable.commit
    horizon = timetable.horizon
    if weekly and commit is None:
        week = 7 if settings.plan.period == "day" else 1
        commit = min(week, horizon or week)
    if commit and horizon is None and settings.plan.horizon < commit * (2 if weekly else 1):
        # A plan runs its stock down towards its horizon's end, which must lie well beyond what is driven.
        horizon = 2 * commit
    return {name: value for name, value in (("horizon", horizon), ("commit", commit)) if value}
