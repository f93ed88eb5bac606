"""A workspace's deployments, and their schedules."""

from typing import Any, cast

from prefect import Flow
from prefect.deployments.runner import EntrypointType, RunnerDeployment
from prefect.schedules import Cron

from flows.backtest import backtest_flow
from flows.dispatch import dispatch_flow
from flows.ingest import ingest_flow
from flows.planning import planning_flow
from schemas.settings import PlanTimetable, Settings, Timetable
from warehouse.workspace import Workspace


def deployments(space: Workspace) -> list[RunnerDeployment]:
    settings, schedule = space.settings, space.settings.schedule

    def deploy(flow: Flow, name: str, about: str, timetable: Timetable, **parameters: Any) -> RunnerDeployment:
        deployment = flow.to_deployment(
            "-".join(filter(None, [settings.serve.prefix, name])),
            description=about,
            schedules=[Cron(timetable.cron, timezone=schedule.timezone)] if timetable.cron else [],
            parameters={"workspace": str(space.root), **parameters},
            tags=["sirp"],
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        return cast(RunnerDeployment, deployment)

    daily, weekly = _span(settings, schedule.daily, weekly=False), _span(settings, schedule.weekly, weekly=True)
    what_if = {"label": "What-if", "what_if": True}
    return [
        deploy(planning_flow, "daily-plan", "The plan for today.", schedule.daily, changes=daily),
        deploy(planning_flow, "weekly-plan", "Commits a week, and looks further.", schedule.weekly, changes=weekly),
        deploy(planning_flow, "ad-hoc-plan", "A what-if. Choose Run, then Custom run.", Timetable(), **what_if),
        deploy(ingest_flow, "ingest", "Loads new input files.", schedule.ingest),
        deploy(dispatch_flow, "dispatch", "The transfers to book once demand is known.", schedule.dispatch),
        deploy(backtest_flow, "backtest", "Replays history under several policies.", schedule.backtest),
    ]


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
