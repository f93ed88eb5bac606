"""The evening of the daily loop: a period's demand is known, so book its transfers."""

import datetime as dt
import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from prefect import flow
from prefect.utilities.annotations import quote

from flows.history.schedule import due_time, is_late, today
from flows.history.state import cancel, raise_if_cancelled, tag_run
from flows.ledger import restate_ledger
from flows.tasks import ingest, load_networks, step
from schemas.errors import InputError
from schemas.wording import some
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.routes import deliveries_of
from sirp_core.planning.dispatch import after_demand, dispatch
from sirp_core.planning.ledger import Books, books_of, opening_stock
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import Fitted, fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.service_record import at_price_in_force
from warehouse.runs.recording import record_dispatch
from warehouse.workspace import Workspace

__all__ = ["Dispatched", "dispatch_flow"]

log = logging.getLogger("sirp.flows")
_COLUMNS = {
    "region": "str",
    "from_site": "str",
    "to_site": "str",
    "quantity": "float",
    "cost": "float",
    "product": "str",
}


@dataclass(frozen=True, eq=False)
class Dispatched:
    date: dt.date
    transfers: pd.DataFrame
    """region, from_site, to_site, quantity, cost, product"""


@flow(name="dispatch", flow_run_name="Dispatch", on_running=[tag_run])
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
    if (due := due_time(space.settings)) and due.date() < today(space.settings) and is_late(due):
        cancel(f"The dispatch was due on {due:%Y-%m-%d}, and nobody can drive its transfers now.")
    publish_transfers(space, date, quote(transfers))
    return Dispatched(date, transfers.reset_index(drop=True))


@step(name="Choose transfers", task_run_name="Dispatch {region}")
def choose_transfers(region: str, network: Network, date: dt.date) -> pd.DataFrame:
    """Meet the period's demand from the sites that can best spare the stock, later demand being still uncertain."""
    axis, after = network.with_product_axis, network.calendar.shift(date, 1)
    recorded = network.demand(date, 1)[:, 0]
    if np.isnan(recorded[network.stocked[1:]]).all():
        log.warning("Region %s has no demand for %s, and gets no transfers.", region, date)
        return _frame([])
    evening, later = books_of(network, after), _fitted(network, after, max(network.settings.plan.horizon - 1, 1))
    whole = later.forecast.whole if later.forecast else np.zeros(len(network.sizes), bool)
    read = _known_by_level(network, date, evening)
    demand = np.where(read, 0.0, axis(recorded))
    if (unknown := np.isnan(demand)).any():
        log.warning("There is no demand for %s on %s; the forecast stands in.", _sites(network, unknown), date)
        forecast = axis(_stand_in(network, date))
        demand = np.where(unknown, np.where(whole, np.rint(forecast), forecast), demand)

    confirmed, today = bool(evening.entries.confirmed[-1]), evening.entries.deliveries[-1]
    if not (confirmed or network.is_committed(date)):
        log.warning("No plan has committed deliveries for %s in region %s, so none are counted.", date, region)
    # Where a reading closes the period, its deliveries and sales are behind it already.
    stock = axis(opening_stock(network, date).quantity)
    stock[1:][read] = evening.ledger.closing[-1, 1:][read]
    stock[0] -= (evening.ledger.delivered[-1, 1:] * read).sum(axis=0)
    demand, stock = network.as_declared(demand), network.as_declared(stock)

    instance = build_instance(network, date, after_demand(demand, later.scenarios), stock)
    instance = at_price_in_force(network, date, instance)
    deliveries = deliveries_of(instance, network.routes_in_force(date, instance.periods))
    deliveries[:, 0] = network.as_declared(today * ~read)
    done = dispatch(instance, deliveries, demand, whole=whole, confirmed=confirmed)

    lost, refused = (axis(table).round(6) for table in (done.stock.lost, done.stock.refused))
    if lost.any():
        log.warning("%g of demand goes unserved, at %s.", lost.sum(), _sites(network, lost > 0))
    if refused.any():
        where = _sites(network, refused > 0)
        log.warning("%g of the deliveries to %s cannot be made, and stays at the depot.", refused.sum(), where)
    several, moves = len(network.products) > 1, zip(done.transfers, done.costs, strict=True)
    return _frame(
        [(region, m.from_site, m.to_site, m.quantity, cost, m.product if several else None) for m, cost in moves]
    )


@step(name="Publish transfers")
def publish_transfers(space: Workspace, date: dt.date, transfers: pd.DataFrame) -> None:
    """Replace the period's rows of `dispatches`, and restate the ledger."""
    record_dispatch(space, date, transfers.reset_index(drop=True))
    restate_ledger(space)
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
        if any(np.isfinite(network.demand(date, 1)[:, 0][network.stocked[1:]]).any() for network in networks):
            return date
    raise InputError(f"There is no demand for {date}; the newest is of {newest}. Add that period's demand first.")


def _known_by_level(network: Network, date: dt.date, evening: Books) -> Flags:
    """[site, product]: the period has a count, and no sales of its own to say that any were missed."""
    rows = network.records.demand
    sales = network.with_product_axis(network.totals(rows[~rows["from_levels"]], date, 1))[1:, 0]
    return evening.counted[-1, 1:] & np.isnan(sales)


def _sites(network: Network, chosen: Flags) -> str:
    return some(network.site_ids, chosen.any(axis=1))


def _fitted(network: Network, start: dt.date, periods: int) -> Fitted:
    try:
        return fit(network, start, periods)
    except InputError:
        # The user's own scenarios were made for the plan, and may end before these periods do.
        records = replace(network.records, scenarios=network.records.scenarios.iloc[:0])
        return fit(replace(network, records=records), start, periods)


def _stand_in(network: Network, date: dt.date) -> Floats:
    earlier = np.isfinite(network.history(date).demand).any()
    return _fitted(network, date if earlier else network.calendar.shift(date, 1), 1).scenarios.mean[:, 0]


def _frame(rows: list[tuple[str, str, str, float, float, str | None]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
