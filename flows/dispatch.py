"""The evening of the daily loop: a period's demand is known, so book its transfers."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd
from prefect.utilities.annotations import quote

from flows import log
from flows.destinations import workspace_flow
from flows.flow_runs import cancel, due_time, raise_if_cancelled, today
from flows.ledger import restate_ledger
from flows.tasks import ingest, load_networks, step
from sirp_core.planning.evening import period_to_dispatch, transfers_of
from sirp_core.planning.network import Network
from warehouse.runs.recording import record_dispatch
from warehouse.workspace import Workspace

_LONGEST_RUN = dt.timedelta(hours=1)


@dataclass(frozen=True, eq=False)
class Dispatched:
    date: dt.date
    transfers: pd.DataFrame
    """region, from_site, to_site, quantity, cost, product"""


@workspace_flow("dispatch")
def dispatch_flow(workspace: str, date: dt.date | None = None) -> Dispatched:
    """Choose and publish one period's transshipments, now that its demand is known.

    Args:
        workspace: The folder with sirp.toml.
        date: A date in that period. By default the newest with demand. Doing a period again replaces its transfers.
    """
    space = Workspace.open(workspace)
    ingest(space)
    networks = load_networks(space)
    date = period_to_dispatch(networks, date)
    transfers = pd.concat([choose_transfers(network.region, quote(network), date) for network in networks])
    transfers = transfers.reset_index(drop=True)
    raise_if_cancelled()
    due = due_time(space.settings)
    if due and due.date() < today(space.settings) and dt.datetime.now(dt.UTC) > due + _LONGEST_RUN:
        cancel(f"The dispatch was due on {due:%Y-%m-%d}, and nobody can drive its transfers now.")
    publish_transfers(space, date, quote(transfers))
    return Dispatched(date, transfers)


@step(name="Choose transfers", task_run_name="Dispatch {region}")
def choose_transfers(region: str, network: Network, date: dt.date) -> pd.DataFrame:
    """Meet the period's demand from the sites that can best spare the stock, later demand being still uncertain."""
    transfers, notices = transfers_of(network, date)
    for notice in notices:
        log.warning("%s", notice)
    return transfers


@step(name="Publish transfers")
def publish_transfers(space: Workspace, date: dt.date, transfers: pd.DataFrame) -> None:
    """Replace the period's rows of `dispatches`, and restate the ledger."""
    record_dispatch(space, date, transfers)
    restate_ledger(space)
    message = "Published %d transfers for %s, at a cost of %.2f."
    log.info(message, len(transfers), date, transfers["cost"].sum(), extra={"in_summary": True})
