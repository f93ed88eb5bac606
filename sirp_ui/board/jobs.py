"""What takes too long to wait for: replanning, and committing. Each runs in a process of its own."""

import subprocess
import sys
from contextlib import suppress
from functools import partial
from typing import Any

from flows import child
from flows.errors import CancelledError
from flows.processes import watch_in_child
from schemas.errors import FlowError, NoPlanError
from schemas.files import write_file
from schemas.system import locked
from sirp_core import Progress
from sirp_core.engines.api import driven_in
from sirp_core.planning.sketches.locks import replan_of
from sirp_ui.board.plans import Job, Plans, Shown
from sirp_ui.board.store import BoardDraft
from sirp_ui.sheets.sketches import SUFFIX, Sketches

_WORTH_A_CHANGE = 1e-6
"""The share of the cost that a new plan must save."""


def replan(plans: Plans, shown: Shown, job: Job) -> str:
    """One that is stopped keeps the best plan so far."""
    desk = shown.desk
    settings = desk.draft.network.settings
    solver = settings.solver.for_a_replan()
    job.limit = solver.time_limit
    problem = replan_of(desk, shown.sketch)
    found: list[Any] = []

    def note(progress: Progress) -> None:
        driven = progress.duties if desk.by_clock else progress.routes
        if driven is not None and progress.upper_bound is not None:
            found[:] = [driven]
            job.cost = progress.upper_bound + problem.offset

    def listen() -> None:
        if job.stopping.is_set():
            raise CancelledError

    commit = settings.plan.commit if solver.focus else problem.instance.periods
    call = partial(child.solve_and_report, problem.instance, commit=commit, start=problem.start or None)
    with suppress(CancelledError):
        plan = watch_in_child(partial(call, **solver.options), settings.solver.patience, note, listen)
        if plan.objective is None:
            cause = desk.worded(plan.notices[0]) if plan.status == "infeasible" else "the time ran out"
            raise NoPlanError(f"No plan was found around what is locked: {cause.rstrip('.')}. Unlock some of it.")
        found.insert(0, driven_in(problem.instance, plan))
    before = shown.verdict
    for sketch in map(problem.sketch_of, found):
        after = shown.opened.verdict(desk, sketch)
        if before.broken or (not after.broken and after.cost < before.cost * (1 - _WORTH_A_CHANGE)):
            plans.store.add(shown.draft, shown.region, sketch, "Replanned around what is locked")
            return "Stopped, with the best plan so far." if job.stopping.is_set() else "Replanned."
    return "Stopped. Nothing was changed." if job.stopping.is_set() else "The solver found nothing better."


def commit(plans: Plans, draft: BoardDraft, label: str | None, job: Job) -> str:
    """By `sirp commit`, which checks all again."""
    store = plans.store
    file = store.folder / draft.key / f"commit{SUFFIX}"
    sketches = Sketches(run_id=draft.run_id, replaces=draft.seen, regions=store.sketches(draft))
    write_file(file, sketches.model_dump_json().encode())
    command = [sys.executable, "-P", "-m", "sirp_ui.cli", "commit", f"--workspace={plans.root}", f"--file={file}"]
    with locked(store.folder / "commit.lock"):
        done = subprocess.run([*command, f"--label={label or ''}"], capture_output=True, check=False)
        if done.returncode:
            said = done.stderr.decode(errors="replace")
            raise FlowError(said.rpartition("Error: ")[2].strip() or "The commit was cut short.")
        runs = plans.runs()
        with store.changing(store.read(draft.key)) as changed:
            changed.committed_as = runs.loc[runs["based_on"] == draft.run_id, "run_id"].iloc[0]
    return f"Committed as run {changed.committed_as}."
