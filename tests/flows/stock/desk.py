"""The daily loop on a real warehouse, without Prefect or the solver: a test says what its plans deliver."""

from dataclasses import replace

import numpy as np
import pandas as pd

from flows.dispatch import choose_transfers, publish_transfers
from flows.ledger import restate_ledger
from flows.planning.publishing import tabulate
from sirp_core import Costs, Evaluation, Plan, Route, Scenarios, Stop
from sirp_core.planning.ledger import opening_stock
from sirp_core.planning.network import split_into_networks
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.outcome import RegionOutcome
from sirp_core.planning.tables import plan_tables
from tests.workspaces import rows
from warehouse.ingest import ingest_files
from warehouse.records import read_records
from warehouse.runs.journal import new_run

FLOWS = "opening, delivered, received, sent, sold, adjustment, closing"


def load(space):
    ingest_files(space)
    return split_into_networks(read_records(space), space.settings)


def ledger(space, site, columns=FLOWS):
    return rows(space, f"SELECT {columns} FROM stock_ledger WHERE site_id = ? ORDER BY date, product", site)


def plan(space, deliveries, start=None, what_if=False):
    """Publish a run whose first period leaves `deliveries`, a quantity or one for each product, by site."""
    (network,) = load(space)
    start = start or network.next_start
    opening = opening_stock(network.as_of(start), start)
    nothing = np.zeros((1, len(network.site_ids), 1, *opening.quantity.shape[1:]))
    instance = build_instance(network, start, Scenarios(nothing, np.ones(1)), opening.quantity)
    stops = tuple(Stop.of(site, network.product_ids, np.atleast_1d(amount)) for site, amount in deliveries.items())
    made = Plan("feasible", 0.0, routes=(Route(1, 1, stops),) if stops else ())
    checked = Evaluation((), Costs(0, 0, 0, 0, 0), 1.0, scenario_costs=np.zeros(1), closing_stock=nothing, lost=nothing)
    rows = plan_tables(network, start, opening, instance, made, replace(checked, retained=nothing), {})
    terms, settings = space.settings.plan, space.settings.model_dump_json()
    row = {"period": terms.period, "horizon": terms.horizon, "commit_periods": terms.commit, "settings": settings}
    with new_run(space, what_if=what_if, start_date=start, **row) as run:
        run.keep(tabulate.fn(run, [RegionOutcome(network.region, rows)]))
        run.publish(space)
    restate_ledger(space)
    return run.id, opening


def dispatch(space, date):
    transfers = pd.concat([choose_transfers.fn(network.region, network, date) for network in load(space)])
    publish_transfers.fn(space, date, transfers)
    return transfers
