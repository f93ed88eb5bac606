"""The evening of the daily loop: a period's demand is known, so book its transfers."""

import datetime as dt
import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from prefect import flow
from prefect.utilities.annotations import quote

from flows.network import Network
from flows.network.fitting import fit, some
from flows.network.instances import build_instance
from flows.network.stock import opening_stock
from flows.tasks import ingest, load_networks, step
from flows.workers.waiting import raise_if_cancelled
from schemas.errors import InputError
from sirp_core import Scenarios
from sirp_core.arrays import Floats
from sirp_core.checks.checker import deliveries_of
from sirp_core.simulation import dispatch
from sirp_core.simulation.network import after_demand
from warehouse.results.recording import record_dispatch
from warehouse.workspace import Workspace

__all__ = ["Dispatched", "dispatch_flow"]

log = logging.getLogger("sirp.flows")
_COLUMNS = {"region": "str", "from_site": "str", "to_site": "str", "quantity": "float", "cost": "float"}


@dataclass(frozen=True, eq=False)
class Dispatched:
    date: dt.date
    transfers: pd.DataFrame
    """region, from_site, to_site, quantity, cost"""


@flow(name="dispatch", flow_run_name="Dispatch")
def dispatch_flow(workspace: str, date: dt.date | None = None) -> Dispatched:
    """Choose and publish one period's transshipments, now that its demand is known.

    Args:
        workspace: The folder with sirp.toml.
        date: A date in that period. By default the newest with demand. Doing a period again replaces its transfers.
    """
    space = Workspace.open(workspace)
    ingest(space)
    networks = load_networks(space)
    date = _period_to_dispatch(networks, date)
    transfers = pd.concat([choose_transfers(network.region, quote(network), date) for network in networks])
    raise_if_cancelled()
    publish_transfers(space, date, quote(transfers))
    return Dispatched(date, transfers.reset_index(drop=True))


@step(name="Choose transfers", task_run_name="Dispatch {region}")
def choose_transfers(region: str, network: Network, date: dt.date) -> pd.DataFrame:
    """Meet the period's demand from the sites that can best spare the stock, later demand being still uncertain."""
    ids, demand = network.site_ids, network.demand(date, 1)[:, 0]
    if np.isnan(demand).all():
        log.warning("Region %s has no demand for %s, and gets no transfers.", region, date)
        return _frame([])
    if np.isnan(demand).any():
        log.warning("There is no demand for %s on %s; the forecast stands in.", some(ids, np.isnan(demand)), date)
        demand = np.where(np.isnan(demand), _stand_in(network, date), demand)
    later = _scenarios(network, network.calendar.shift(date, 1), max(network.settings.plan.horizon - 1, 1))
    instance = build_instance(network, date, after_demand(demand, later), opening_stock(network, date).quantity)
    deliveries = deliveries_of(instance, network.routes_in_force(date, instance.periods))
    if not network.is_committed(date):
        log.warning("No plan has committed deliveries for %s in region %s, so none are counted.", date, region)
        deliveries[:, 0] = 0

    done = dispatch(instance, deliveries, demand)
    if done.lost.any():
        log.warning("%g of demand goes unserved, at %s.", done.lost.sum(), some(ids, done.lost > 0))
    if done.refused.any():
        where = some(ids, done.refused > 0)
        log.warning("%g of the deliveries to %s cannot be made, and stays at the depot.", done.refused.sum(), where)
    moves = zip(done.transfers, done.costs, strict=True)
    return _frame([(region, move.from_site, move.to_site, move.quantity, cost) for move, cost in moves])


@step(name="Publish transfers")
def publish_transfers(space: Workspace, date: dt.date, transfers: pd.DataFrame) -> None:
    """Replace the period's rows of `dispatches`."""
    record_dispatch(space, date, transfers.reset_index(drop=True))
    log.info("Published %d transfers for %s, at a cost of %.2f.", len(transfers), date, transfers["cost"].sum())


def _period_to_dispatch(networks: list[Network], date: dt.date | None) -> dt.date:
    calendar, after = networks[0].calendar, networks[0].next_start
    if after is None:
        raise InputError("There is no demand yet, so there is nothing to dispatch.")
    newest = calendar.shift(after, -1)
    date = newest if date is None else date
    # Far dates are refused before the calendar is asked about them.
    if date < after and date.year > 1:
        date = calendar.floor(date)
        if any(np.isfinite(network.demand(date, 1)).any() for network in networks):
            return date
    raise InputError(f"There is no demand for {date}; the newest is of {newest}. Add that period's demand first.")


def _scenarios(network: Network, start: dt.date, periods: int) -> Scenarios:
    try:
        return fit(network, start, periods).scenarios
    except InputError:
        # The user's own scenarios were made for the plan, and may end before these periods do.
        records = replace(network.records, scenarios=network.records.scenarios.iloc[:0])
        return fit(replace(network, records=records), start, periods).scenarios


def _stand_in(network: Network, date: dt.date) -> Floats:
    earlier = np.isfinite(network.history(date).demand).any()
    return _scenarios(network, date if earlier else network.calendar.shift(date, 1), 1).mean[:, 0]


def _frame(rows: list[tuple[str, str, str, float, float]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
