"""Making a published run, as it is or as a planner has edited it, the plan that is driven."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd
from prefect import flow
from prefect.utilities.annotations import quote

from flows.commit.editing import Edit, Priced
from flows.history.state import tag_run
from flows.ledger import restate_ledger
from flows.planning.changes import Changes
from flows.planning.publishing import publish, tabulate
from flows.planning.regions import along_roads
from flows.planning.tracking import tracked
from flows.tasks import ingest, load_networks, step
from schemas.errors import FlowError, InputError
from schemas.outputs import COMMITTED_TABLES, Tables
from sirp_core import Plan
from sirp_core.planning.edits.draft import Draft, drafts_of
from sirp_core.planning.region import long_duties
from sirp_core.planning.service import fill_rates
from sirp_core.planning.tables import RegionOutcome, commitments, plan_tables
from sirp_ui.sheets.edits import EditedSheet, refuse
from warehouse.runs.stored import read_draft
from warehouse.workspace import Workspace

log = logging.getLogger("sirp.flows")


@dataclass(frozen=True)
class Committed:
    run_id: str
    """The new run."""
    based_on: str
    effect: str | None
    """What the edit costs, in a sentence. None without a file."""


@flow(name="commit", flow_run_name="Commit", on_running=[tag_run])
def commit_flow(
    workspace: str, run_id: str | None = None, file: str | None = None, label: str | None = None
) -> Committed:
    """Make a what-if, an earlier run or an edited sheet the plan that is driven. It becomes a run of its own.

    Args:
        workspace: The folder with sirp.toml.
        run_id: The run to commit. With a file, by default the run that it was exported from.
        file: An edited deliveries.csv or drivers.xlsx, relative to the workspace.
        label: A name for the new run, shown in the table `runs`.
    """
    # What is pasted into the form often comes with a space or a line break.
    run_id, file, label = ((text or "").strip() or None for text in (run_id, file, label))
    if not (run_id or file):
        raise InputError("Name the run to commit, or an edited file.")
    space = Workspace.open(workspace)
    sheet = EditedSheet.read(space.root / Path(file).expanduser()) if file else None
    if sheet and sheet.run_id and run_id and run_id != sheet.run_id:
        raise InputError(f"{sheet.name} was exported from run {sheet.run_id}, not {run_id}.")
    if sheet and not (run_id := run_id or sheet.run_id):
        raise InputError(f"{sheet.name} names no run. Give the id of the one that it is an edit of.")
    source = read_draft(space, run_id)
    was = source["runs"].iloc[0]
    label = label or (f"Edited in {sheet.name}" if sheet else was.label if pd.notna(was.label) else None)

    with tracked(space, Changes(), label=label, what_if=False, based_on=was.run_id) as (space, run):
        run.note(start_date=was.start_date.date(), period=was.period, settings=was.settings)
        run.note(horizon=int(was.horizon), commit_periods=int(was.commit_periods))
        with run.timing("ingest"):
            ingest(space)
            drafts = drafts_of(source, load_networks(space))
        outcomes, edited = check_edits(quote(drafts), quote(sheet), space)
        tables = tabulate(quote(run), quote(outcomes + _failed_regions(source)))
        effect = _effect(was, tables["runs"].iloc[0]) if edited else None
        if sheet and not edited:
            effect = f"{sheet.name} has the same stops and quantities as that run. If you edited it, was it saved?"
        publish(space, quote(run), quote(tables))
        restate_ledger(space)
    if effect:
        log.info(effect, extra={"in_summary": True})
    return Committed(run.id, was.run_id, effect)


@step(name="Check and price")
def check_edits(
    drafts: Sequence[Draft], sheet: EditedSheet | None, space: Workspace
) -> tuple[list[RegionOutcome], bool]:
    """Hold the sheet's routes to the rules of the run that they came from, and tell whether it changes any.

    A region that it leaves alone is copied.
    """
    edits, absent = {}, []
    if sheet:
        sites = {site for draft in drafts for site in draft.instance.sites.ids}
        products = {product.id for draft in drafts for product in draft.instance.declared.products}
        stops = sheet.stops(drafts[0].dates, sites, products, space.settings.reading)
        for draft in drafts:
            rows = stops[stops["site_id"].isin(draft.instance.sites.ids)]
            if rows.empty and len(stops) and draft.plan.routes:
                absent.append(draft)
            elif (edit := Edit.of(draft, rows)).changes_anything:
                edits[draft] = edit.priced()
        refuse([line for priced in edits.values() for line in priced.broken])
    outcomes = []
    for draft in drafts:
        outcome = along_roads(space, draft.network, _edited(draft, edits[draft])) if draft in edits else _copied(draft)
        kept = ["The file has no rows for this region, which keeps its routes."] * (draft in absent)
        # A plan that is unchanged has the faults that it had, and the first of those explains poor service.
        warnings = (*(() if draft in edits else draft.told), *draft.warnings(), *kept, *outcome.warnings)
        outcomes.append(replace(outcome, warnings=tuple(dict.fromkeys(warnings))))
    return outcomes, bool(edits)


def _copied(draft: Draft) -> RegionOutcome:
    tables = draft.tables | {"commitments": commitments(draft.network, draft.start)}
    for name in COMMITTED_TABLES:
        tables[name] = tables[name].assign(committed=tables[name]["date"].dt.date.isin(tables["commitments"]["date"]))
    # The new run has times of its own.
    metrics = tables["run_metrics"]
    tables["run_metrics"] = metrics[~metrics["metric"].str.startswith("seconds_")]
    return RegionOutcome(draft.network.region, tables)


def _edited(draft: Draft, priced: Priced) -> RegionOutcome:
    checked = priced.checked
    assert checked.costs is not None
    plan = Plan(
        "feasible",
        checked.costs.total,
        # A bound holds for every plan of its instance, and for no other instance.
        draft.plan.lower_bound if priced.instance is draft.instance else None,
        priced.routes,
        checked.transshipments,
        checked.lost_sales,
        checked.costs,
        checked.fill_rate,
        retains=checked.retains,
    )
    tables = plan_tables(draft.network, draft.start, draft.opening_now, priced.instance, plan, checked, {})
    tables["opening_stock"] = draft.tables["opening_stock"]
    if len(targets := draft.tables["service_targets"]):
        tables["service_targets"] = targets.assign(planned_fill_rate=fill_rates(priced.instance, plan))
    warnings = (
        *priced.warnings,
        *draft.network.worded(long_duties(draft.network, priced.instance, priced.routes), draft.start),
    )
    return RegionOutcome(draft.network.region, tables, warnings)


def _failed_regions(source: Tables) -> list[RegionOutcome]:
    """They keep the commitments that they have."""
    failed = source["run_regions"].query("status == 'failed'").to_dict("records")
    return [RegionOutcome(row["region"], error=FlowError(row["error"])) for row in failed]


def _effect(was: pd.Series, now: pd.Series) -> str:
    change = now.expected_cost - was.expected_cost
    return (
        f"The edit {'costs' if change >= 0 else 'saves'} {abs(change):,.2f}: the expected cost goes from "
        f"{was.expected_cost:,.2f} to {now.expected_cost:,.2f}, and the fill rate from {was.fill_rate:.2%} to "
        f"{now.fill_rate:.2%}."
    )
