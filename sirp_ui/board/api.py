"""The board's addresses. A plan's `key` is a run's id, or a draft's name; a run's first change makes a draft of it."""

from dataclasses import replace
from functools import partial
from importlib.metadata import version
from importlib.resources import files
from typing import Annotated, Literal

from fastapi import APIRouter, Body, Depends, FastAPI, HTTPException, Request, Response
from fastapi import Path as InPath
from fastapi.responses import FileResponse, HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, Field

from flows.errors import is_bad_input
from flows.login import login_of
from schemas.errors import FlowError, InputError, WarehouseError
from sirp_core.planning.sketches.steps import Add, Move, Step
from sirp_ui.board import jobs
from sirp_ui.board.commits import carry_over, changes_of
from sirp_ui.board.guard import guard
from sirp_ui.board.plans import Job, Plans, Shown
from sirp_ui.board.store import CHANGED_ELSEWHERE, BoardDraft, ConflictError
from sirp_ui.board.views import Json, offers_view, plan_view, stock_view
from sirp_ui.board.words import step_name
from sirp_ui.report.page import PALETTE
from sirp_ui.sheets.workbook import drivers_workbook
from warehouse.workspace import Workspace

router = APIRouter(prefix="/api")
_WORKBOOK = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
Name = Annotated[str, InPath(pattern=r"^[\w-]+$")]


def make_app(plans: Plans) -> FastAPI:
    space = plans.space
    app = FastAPI(
        title="sirp board", version=version("sirp"), openapi_url="/api/openapi.json", docs_url=None, redoc_url=None
    )
    app.state.plans = plans
    app.middleware("http")(guard(login_of(space.private), space.settings.board.tiles))
    app.include_router(router)
    for kind in (InputError, FlowError, WarehouseError, OSError):
        app.add_exception_handler(kind, _refusal)
    app.get("/reports/{name}.html", include_in_schema=False)(partial(_report, space))
    app.mount("/plotly", StaticFiles(directory=str(files("plotly") / "package_data")))
    app.mount("/report", StaticFiles(packages=[("sirp_ui.report", "assets")]))
    app.mount("/", StaticFiles(packages=[("sirp_ui.board", "assets")], html=True))
    return app


def _refusal(request: Request, error: Exception) -> Response:
    status = 409 if isinstance(error, ConflictError) else 400 if is_bad_input(error) else 503
    return JSONResponse({"detail": str(error)}, status)


def _report(space: Workspace, name: Name) -> Response:
    path = space.reports / f"{name}.html"
    return FileResponse(path) if path.is_file() else HTMLResponse("There is no such report. It may be pruned.", 404)


def _plans(request: Request) -> Plans:
    return request.app.state.plans


ThePlans = Annotated[Plans, Depends(_plans)]


def _draft(plans: ThePlans, key: Name) -> BoardDraft:
    return plans.draft(key)


TheDraft = Annotated[BoardDraft, Depends(_draft)]


def _shown(plans: ThePlans, draft: TheDraft, region: str | None = None) -> Shown:
    return plans.shown(draft, region)


TheRegion = Annotated[Shown, Depends(_shown)]


def _unchanged(plans: ThePlans, draft: TheDraft, version: int) -> None:
    """A change names the `version` that it is meant for."""
    if draft.committed_as:
        raise ConflictError(f"This draft has been committed, as run {draft.committed_as}.")
    if (job := plans.jobs.get(draft.key)) and job.outcome is None:
        raise ConflictError(f"Wait until the {job.kind} has ended.")
    if version != draft.version:
        raise ConflictError(CHANGED_ELSEWHERE)


change = partial(router.post, dependencies=[Depends(_unchanged)])


class Commit(BaseModel):
    label: str | None = Field(default=None, max_length=200, pattern=r"^[^\x00]*$")
    replaces: str | None = None
    """The run that the planner has compared it with, which must still be in force."""


@router.get("/plans")
def list_plans(plans: ThePlans) -> Json:
    """The newest runs, the drafts that are not committed, and how the page is to draw."""
    runs = plans.runs()[["run_id", "label", "what_if", "start_date"]].astype({"start_date": "str", "label": object})
    drafts = [draft for draft in plans.store.all() if draft.steps and not draft.committed_as]
    return {
        "workspace": plans.root.name,
        "in_force": plans.in_force,
        "runs": runs.where(runs.notna(), None).to_dict("records"),
        "drafts": [{"key": each.key, "last": each.steps[-1].what, "changed_at": each.changed_at} for each in drafts],
        "board": plans.space.settings.board,
        "palette": PALETTE,
    }


@router.get("/plans/{key}")
def see(shown: TheRegion) -> Response:
    """A region's routes, sites, figures, broken rules and warnings."""
    return JSONResponse(plan_view(shown))


@router.get("/plans/{key}/status")
def status(plans: ThePlans, key: Name) -> Json:
    """Whether anything has changed, and how a replan or a commit is going. It is cheap to ask often."""
    # The job is read first, so that what it has done is there if it has ended.
    job = plans.jobs[key].state() if key in plans.jobs else None
    draft = plans.draft(key)
    in_force = plans.in_force
    return {
        "version": draft.version,
        "revision": plans.revision,
        "in_force": in_force,
        "outdated": draft.seen != in_force,
        "committed_as": draft.committed_as,
        "job": job,
    }


@router.get("/plans/{key}/stock")
def stock(shown: TheRegion, site: str) -> list[Json]:
    """A site's stock, past and projected."""
    if site not in shown.desk.instance.site_of:
        raise HTTPException(404, f"There is no site {site!r} in this region.")
    return stock_view(shown, site)


@router.post("/plans/{key}/offers")
def offers(shown: TheRegion, step: Annotated[Move | Add, Body(discriminator="kind")]) -> list[Json]:
    """The best places for a stop, the cheapest first, each as a step to take. Nothing is changed."""
    return offers_view(shown, step)


@change("/plans/{key}/steps")
def take_step(plans: ThePlans, shown: TheRegion, step: Annotated[Step, Body(discriminator="kind")]) -> Response:
    """Change the plan, and see it."""
    sketch = step.applied(shown.desk, shown.sketch)
    draft = plans.store.add(shown.draft, shown.region, sketch, step_name(shown.desk, shown.sketch, step))
    return see(replace(shown, draft=draft, sketch=sketch))


@change("/plans/{key}/history/{way}")
def undo_or_redo(plans: ThePlans, draft: TheDraft, way: Literal["undo", "redo"]) -> Response:
    """Gives the region that the step was in."""
    if not (draft.steps if way == "undo" else draft.undone):
        raise ConflictError(f"There is nothing to {way}.")
    with plans.store.changing(draft) as changed:
        source, target = (changed.steps, changed.undone) if way == "undo" else (changed.undone, changed.steps)
        target.append(source.pop())
    return see(plans.shown(changed, target[-1].region))


@change("/plans/{key}/replan")
def replan(plans: ThePlans, shown: TheRegion) -> Json:
    """Start planning the region around what is locked."""
    draft = plans.store.named(shown.draft)
    plans.jobs[draft.key] = Job("replan").start(partial(jobs.replan, plans, replace(shown, draft=draft)))
    return {"key": draft.key}


@router.delete("/plans/{key}/replan")
def stop_replanning(plans: ThePlans, draft: TheDraft) -> None:
    """The best plan so far is kept."""
    if job := plans.jobs.get(draft.key):
        job.stopping.set()


@router.get("/plans/{key}/changes")
def changes(plans: ThePlans, draft: TheDraft) -> Json:
    """What a commit would change against the plan in force, or the rules that stand in its way."""
    return changes_of(plans, draft)


@change("/plans/{key}/commit")
def commit(plans: ThePlans, draft: TheDraft, body: Commit) -> Json:
    """Start committing every region."""
    if {draft.seen, body.replaces or draft.seen} != {plans.in_force}:
        raise ConflictError(f"Run {plans.in_force} was committed meanwhile. Look at the changes again.")
    if any(plans.shown(draft, region).verdict.broken for region in plans.store.sketches(draft)):
        raise ConflictError("A plan that breaks a rule cannot be committed.")
    draft = plans.store.named(draft)
    plans.jobs[draft.key] = Job("commit").start(partial(jobs.commit, plans, draft, body.label))
    return {"key": draft.key}


@change("/plans/{key}/catch-up/{way}")
def catch_up(plans: ThePlans, draft: TheDraft, way: Literal["merge", "replace"], in_force: str) -> Json:
    """After another commit: put this draft's changes on that plan, or let this draft replace it. Gives the draft."""
    if way == "merge":
        return {"key": carry_over(plans, draft, in_force).key}
    with plans.store.changing(draft) as changed:
        changed.seen = in_force
    return {"key": changed.key}


@router.delete("/plans/{key}")
def discard(plans: ThePlans, draft: TheDraft) -> None:
    """Of a draft."""
    plans.store.remove(draft.key)


@router.get("/plans/{key}/drivers.xlsx", response_class=Response)
def workbook(plans: ThePlans, draft: TheDraft) -> Response:
    """The drivers' sheets of the run, without a draft's changes."""
    return Response(drivers_workbook(plans.opened(draft.run_id).run), media_type=_WORKBOOK)
