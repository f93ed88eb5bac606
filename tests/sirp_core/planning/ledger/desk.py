"""The daily loop on a real warehouse, without a flow run or the solver: a test says what its plans deliver."""

import datetime as dt
from contextlib import contextmanager

import numpy as np
import pandas as pd

from flows.ledger import restate_ledger
from flows.planning.publishing import tabulate
from flows.planning.starting import as_they_stand, choose_start
from sirp_core import Costs, Evaluation, Plan, Route, Scenarios, Stop, evaluate
from sirp_core.planning.drafts import drafts_of
from sirp_core.planning.edits import review
from sirp_core.planning.evening import period_to_dispatch, transfers_of
from sirp_core.planning.ledger import ledger_end, opening_stock, outstanding
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.tables import RegionOutcome, plan_tables
from tests.regions import planned_outcome
from tests.workspaces import rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.runs.journal import new_run
from warehouse.runs.recording import record_dispatch
from warehouse.runs.stored import read_draft

FLOWS = "opening, delivered, received, sent, sold, adjustment, closing"


def load(space):
    ingest_files(space)
    return split_into_networks(read_records(space), space.settings)


def ingest(space):
    restate_ledger(space, load(space))


def ledger(space, site, columns=FLOWS):
    return rows(space, f"SELECT {columns} FROM stock_ledger WHERE site_id = ? ORDER BY date, product", site)


def opens_with(space, run_id):
    return dict(rows(space, "SELECT site_id, quantity FROM opening_stock WHERE run_id = ?", run_id))


def plan(space, *trucks, start=None, what_if=False):
    """Publish a run, and give its id. In each committed period, each truck leaves its quantities, by site."""
    networks = load(space)
    with _run(space, what_if=what_if) as run:
        start = choose_start(space, run, networks, start)
        restate_ledger(space, networks, None if run.row["what_if"] else start)
        _publish(space, run, [_outcome(outstanding(network, start), start, trucks) for network in networks])
    if not run.row["what_if"] and ledger_end(networks, start) != start:
        restate_ledger(space)
    return run.id


def solved(space, at=None, without=(), start=None, what_if=False, solving=None):
    """Publish a run as the flow makes it, with the solver, and give its id."""
    networks = load(space)
    at = at and dt.datetime.fromisoformat(at)
    with _run(space, what_if=what_if) as run:
        run.note(horizon=networks[0].settings.plan.horizon)
        start = choose_start(space, run, networks, start, at)
        restate_ledger(space, networks, None if run.row["what_if"] else start)
        networks, steady = as_they_stand(space, run, networks, start, at, without, hurry=False)
        _publish(space, run, [planned_outcome(network, start, steady, solving=solving) for network in networks])
    return run.id


def commit(space, run_id, *trucks):
    """Commit a run, or else with these trucks in its first period. Gives the new run's id, if any, and the notices."""
    source = read_draft(space, run_id)
    networks = load(space)
    restate_ledger(space, networks)
    drafts = drafts_of(source, networks)
    reviews = [review(draft, stops_of(trucks) if trucks else None, evaluate) for draft in drafts]
    notices = [notice for found in reviews for notice in found.notices]
    if not all(found.tables for found in reviews):
        return None, notices
    with _run(space, what_if=False, based_on=run_id, start_date=drafts[0].start) as run:
        regions = [draft.network.region for draft in drafts]
        _publish(space, run, list(map(RegionOutcome, regions, [found.tables for found in reviews])))
    restate_ledger(space)
    return run.id, notices


def stops_of(trucks):
    """As a sheet gives them, for the first period."""
    listed = [(1, number, 1, site, None, q) for number, truck in enumerate(trucks, 1) for site, q in truck.items()]
    return pd.DataFrame(listed, columns=["period", "vehicle", "trip", "site_id", "product", "quantity"])


def dispatch(space, date):
    """The transfers, and the notices."""
    transfers, notices = transfers_in(load(space), date)
    record_dispatch(space, date, transfers)
    restate_ledger(space)
    return transfers, notices


def transfers_in(networks, date):
    date = period_to_dispatch(networks, date)
    found = [transfers_of(network, date) for network in networks]
    transfers = pd.concat([rows for rows, _ in found], ignore_index=True)
    return transfers, [notice for _, notices in found for notice in notices]


@contextmanager
def _run(space, **row):
    terms = space.settings.plan
    row |= {"period": terms.period, "horizon": terms.commit, "commit_periods": terms.commit}
    with new_run(space, settings=space.settings.model_dump_json(), **row) as run:
        yield run


def _publish(space, run, outcomes):
    run.keep(tabulate.fn(run, outcomes))
    run.publish(space)


def _outcome(network, start, trucks):
    opening = opening_stock(network, start)
    periods = network.settings.plan.commit
    nothing = np.zeros((1, len(network.site_ids), periods, len(network.product_ids)))
    instance = build_instance(network, start, Scenarios(nothing, np.ones(1)), opening.quantity)
    routes = []
    for period in range(1, periods + 1):
        for vehicle, truck in enumerate(trucks, 1):
            own = [site for site in truck if site in network.site_ids]
            stops = tuple(Stop.of(site, network.product_ids, np.atleast_1d(truck[site])) for site in own)
            routes += [Route(period, vehicle, stops)] if stops else []
    tables = dict.fromkeys(["closing_stock", "lost", "retained"], nothing)
    checked = Evaluation((), Costs(0, 0, 0, 0, 0), 1.0, scenario_costs=np.zeros(1), **tables)
    made = Plan("feasible", 0.0, routes=tuple(routes))
    return RegionOutcome(
        network.region, plan_tables(network, start, opening, instance, made, checked, {}), (f"Of {network.region}.",)
    )
