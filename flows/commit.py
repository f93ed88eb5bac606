"""Making a published run, as it is or as a planner has edited it, the plan that is driven."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
from prefect.utilities.annotations import quote

from flows import log
from flows.destinations import workspace_flow
from flows.flow_runs import typed_name
from flows.ledger import restate_ledger
from flows.planning.publishing import publish, tabulate
from flows.planning.regions import along_roads
from flows.planning.tracking import tracked
from flows.processes import run_in_child
from flows.tasks import ingest, load_networks, step
from schemas.errors import FlowError, InputError
from schemas.files import make_folder
from schemas.outputs import Tables
from schemas.settings.changes import Changes
from sirp_core import evaluate
from sirp_core.planning.drafts import Draft, drafts_of
from sirp_core.planning.edits import review
from sirp_core.planning.network import Network
from sirp_core.planning.sketches.desk import Desk
from sirp_core.planning.tables import About, RegionOutcome
from sirp_ui.sheets.edits import EditedSheet, located, refuse
from sirp_ui.sheets.sketches import SUFFIX, Sketches
from warehouse.reading.exports import write_csv
from warehouse.runs.stored import read_draft, recent_runs
from warehouse.workspace import Workspace

_PHONED = "phoned"
"""The workspace's folder for orders that were taken on the board."""


@dataclass(frozen=True)
class Committed:
    run_id: str
    """The new run."""
    based_on: str
    effect: str | None
    """What the edit costs, in a sentence. None without a file."""


@workspace_flow("commit")
def commit_flow(
    workspace: str, run_id: str | None = None, file: str | None = None, label: str | None = None
) -> Committed:
    """Make a what-if, an earlier run or an edited sheet the plan that is driven. It becomes a run of its own.

    Args:
        workspace: The folder with sirp.toml.
        run_id: The run to commit: its id, or the address of its page here. With a file, by default the run that
            it was exported from.
        file: An edited deliveries.csv or drivers.xlsx, relative to the workspace.
        label: A name for the new run, shown in the table `runs`.
    """
    # What is pasted into the form often comes with a space or a line break.
    run_id, file, label = ((text or "").strip() or None for text in (run_id, file, label))
    if not (run_id or file):
        raise InputError("Name the run to commit, or an edited file.")
    space = Workspace.open(workspace)
    path = space.root / Path(file).expanduser() if file else None
    board = Sketches.read(path) if path and path.suffix == SUFFIX else None
    sheet = EditedSheet.read(path) if path and not board else None
    label = label or typed_name()
    if board:
        run_id = board.run_id
        label = label or ("Edited on the board" if board.regions else None)
    if sheet:
        run_id = sheet.exported_from(run_id)
        label = label or f"Edited in {sheet.name}"
    source = read_draft(space, run_id)
    was = source["runs"].iloc[0]
    label = label or (was.label if pd.notna(was.label) else None)

    with tracked(space, Changes(), label=label, what_if=False, based_on=was.run_id) as (space, run):
        run.note(start_date=was.start_date.date(), period=was.period, settings=was.settings)
        run.note(horizon=int(was.horizon), commit_periods=int(was.commit_periods))
        run.note(planned_from=was.planned_from.to_pydatetime() if pd.notna(was.planned_from) else None)
        with run.timing("ingest"):
            ingest(space)
            networks = load_networks(space)
            if board:
                networks = _with_phoned_orders(space, board, source, networks, run.id)
        run.warnings += map(str, networks[0].records.notes)
        restate_ledger(space, networks)
        outcomes, edited = check_edits(quote(drafts_of(source, networks)), quote(sheet or board), space)
        # A region that failed keeps the commitments that it has.
        for region in source["run_regions"].query("status == 'failed'").to_dict("records"):
            outcomes.append(RegionOutcome(region["region"], error=FlowError(region["error"])))
        tables = tabulate(quote(run), quote(outcomes))
        effect = sheet.effect(was, tables["runs"].iloc[0] if edited else None) if sheet else None
        publish(space, quote(run), quote(tables))
        restate_ledger(space)
    if effect:
        log.info(effect, extra={"in_summary": True})
    return Committed(run.id, was.run_id, effect)


def _with_phoned_orders(
    space: Workspace, board: Sketches, source: Tables, networks: list[Network], run_id: str
) -> list[Network]:
    """They become an input file, so that later runs keep them. A draft that is behind the plan in force is refused."""
    in_force = next(iter(recent_runs(space).query("in_force")["run_id"]), None)
    if in_force != board.replaces:
        raise InputError(f"Nothing was committed: run {in_force} was committed meanwhile.")
    if not any(sketch.orders for sketch in board.regions.values()):
        return networks
    make_folder(space.root / _PHONED)
    write_csv(board.orders(drafts_of(source, networks)), file := space.root / _PHONED / f"orders-{run_id}.csv")
    ingest(space, [file])
    return load_networks(space)


@step(name="Check and price")
def check_edits(
    drafts: Sequence[Draft], edit: EditedSheet | Sketches | None, space: Workspace
) -> tuple[list[RegionOutcome], bool]:
    """Hold the routes to the plan in force and to their run's rules, and tell whether a sheet has changed any."""
    stops = None
    if isinstance(edit, EditedSheet):
        sites = {site for draft in drafts for site in draft.instance.sites.ids}
        products = {product.id for product in drafts[0].instance.declared.products}
        revisited = {site for draft in drafts if draft.instance.by_clock for site in draft.instance.sites.ids}
        stops = edit.stops(drafts[0].dates, sites, products, space.settings.reading, revisited)
    outcomes = []
    faults = []
    in_child = partial(run_in_child, evaluate)
    if isinstance(edit, Sketches):
        desks = map(Desk, drafts)
        reviews = [desk.review(edit.regions.get(desk.draft.network.region, desk.base), in_child) for desk in desks]
    else:
        reviews = [review(draft, stops, in_child) for draft in drafts]
    for draft, found in zip(drafts, reviews, strict=True):
        rows = None if stops is None else stops[stops["site_id"].isin(draft.instance.sites.ids)]
        lines = [located(notice, rows, draft.dates) for notice in found.notices]
        # A plan that is unchanged has the faults that it had, and the first of those explains poor service.
        warnings = lines if found.edited else dict.fromkeys([*draft.told, *lines])
        about = (About.of(notice, draft.instance.node_of) for notice in found.notices)
        subjects = {**draft.subjects, **dict(zip(lines, about, strict=True))}
        outcome = RegionOutcome(draft.network.region, found.tables, tuple(warnings), subjects=subjects)
        outcomes.append(along_roads(space, draft.network, outcome) if found.edited else outcome)
        if not found.tables:
            faults += lines
    refuse(faults)
    return outcomes, any(found.edited for found in reviews)
