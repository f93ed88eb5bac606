"""Before a commit: what it would change, and catching up with a plan that was committed meanwhile."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from schemas.wording import listed
from sirp_core.planning.sketches.carrying import carried_over
from sirp_ui.board.plans import Plans
from sirp_ui.board.store import BoardDraft
from sirp_ui.results.comparison import compare_runs
from sirp_ui.results.run_tables import RunTables
from warehouse.runs.stored import read_run


def changes_of(plans: Plans, draft: BoardDraft) -> dict[str, Any]:
    """Of all regions, against the plan in force. There is no comparison if a rule is broken."""
    opened = plans.opened(draft.run_id)
    sketches = plans.store.sketches(draft)
    tables = dict(opened.tables)
    told: dict[str, list[str]] = {"violation": [], "warning": []}
    for region, desk in opened.desks.items():
        found = desk.review(sketches.get(region, desk.base))
        for notice in found.notices:
            told[notice.kind.severity].append(f"{region}: " * (len(opened.desks) > 1) + desk.worded(notice))
        for name in found.tables.keys() & tables.keys():
            others = tables[name][tables[name]["region"] != region]
            tables[name] = pd.concat([others, found.tables[name].assign(region=region)], ignore_index=True)
    comparison = None
    if not told["violation"]:
        demand, lost = tables["stock_projection"][["expected_demand", "expected_lost"]].sum()
        cost = tables["run_regions"]["expected_cost"].sum()
        tables["runs"] = tables["runs"].assign(expected_cost=cost, fill_rate=1 - lost / demand if demand else 1.0)
        in_force = read_run(plans.space, plans.in_force or draft.run_id)
        comparison = asdict(compare_runs(RunTables(tables), RunTables(in_force)))
    return {"broken": told["violation"], "warnings": told["warning"], "comparison": comparison}


def carry_over(plans: Plans, draft: BoardDraft, in_force: str) -> BoardDraft:
    """A new draft of the plan in force, with this one's changes. This one stays as it is."""
    old = plans.opened(draft.run_id)
    carried = plans.draft(in_force)
    for region, sketch in plans.store.sketches(draft).items():
        changed, clashes = carried_over(old.desks[region], sketch, plans.shown(carried, region).desk)
        both = f". Both of you changed {listed(sorted(clashes))}, and yours stands" if clashes else ""
        carried = plans.store.add(carried, region, changed, f"Put your changes on the newer plan{both}")
    return carried
