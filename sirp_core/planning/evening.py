"""The evening of the daily loop: a network's books and the period's demand, as the transfers to book."""

import datetime as dt
from collections.abc import Sequence

import numpy as np
import pandas as pd

from schemas import wording
from schemas.errors import InputError
from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT
from sirp_core.model.routes import deliveries_of
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.dispatch import after_demand, dispatch
from sirp_core.planning.ledger import books_of, first_open
from sirp_core.planning.network import Network
from sirp_core.planning.network.fitting import Fitted, fit
from sirp_core.planning.network.instances import build_instance
from sirp_core.planning.service_record import at_price_in_force

NO_DEMAND = Kind("no_demand", "warning", "Region {region} has no demand for {date}, and gets no transfers.")
STAND_IN = Kind(
    "demand_stands_in", "warning", "There is no demand for {sites:listed} on {date}; the forecast stands in."
)
NO_PLAN = Kind(
    "no_plan", "warning", "No plan has committed deliveries for {date} in region {region}, so none are counted."
)
UNSERVED = Kind("unserved", "warning", "Demand for {amount} goes unserved, at {sites:listed}.")
REFUSED = Kind("refused", "warning", "Deliveries of {amount} to {sites:listed} cannot be made, and stay at the depot.")
_COLUMNS = {"region": "str", "from_site": "str", "to_site": "str", "quantity": "f8", "cost": "f8", "product": "str"}


def period_to_dispatch(networks: Sequence[Network], date: dt.date | None) -> dt.date:
    """The one that `date` is in, or the newest with demand. It must not have closed."""
    calendar = networks[0].calendar
    after = networks[0].next_start
    if after is None:
        raise InputError("There is no demand yet, so there is nothing to dispatch.")
    newest = calendar.shift(after, -1)
    date = date or newest
    # Far dates are refused before the calendar is asked about them.
    if date < after and date.year > 1:
        date = calendar.floor(date)
        if any(_has_demand(network, date) for network in networks):
            _refuse_if_closed(networks, date)
            return date
    raise InputError(f"There is no demand for {date}; the newest is of {newest}. Add that period's demand first.")


def _refuse_if_closed(networks: Sequence[Network], date: dt.date) -> None:
    after = networks[0].calendar.shift(date, 1)
    every = [network.records for network in networks]
    is_booked = any((records.dispatches["date"] == pd.Timestamp(date)).any() for records in every)
    is_planned_from = any((records.commitments["start_date"] >= pd.Timestamp(after)).any() for records in every)
    if (first_open(networks) or after) > after:
        reason = "the next period is over too, and no transfer can reach it"
    elif is_booked and is_planned_from and every[0].today >= after:
        reason = "its transfers are booked, and a plan has opened from them"
    else:
        return
    raise InputError(f"{date} has closed: {reason}. Add newer demand to dispatch, or a count to correct the stock.")


def transfers_of(network: Network, date: dt.date) -> tuple[pd.DataFrame, list[Notice]]:
    """Rows of `dispatches`, by which the sites that can best spare stock meet the period's demand."""
    if not _has_demand(network, date):
        return _frame([]), [NO_DEMAND(region=network.region, date=date)]
    records = network.records
    after = network.calendar.shift(date, 1)
    earlier_moves = records.dispatches[records.dispatches["date"] != pd.Timestamp(date)]
    books = books_of(network.with_records(dispatches=earlier_moves), after)
    ledger = books.ledger
    today = len(books.dates) - 1
    later = _fitted(network, after, max(network.settings.plan.horizon - 1, 1))
    whole = later.forecast.whole if later.forecast else np.zeros(len(network.sizes), bool)
    notices = []
    if not (books.reported[today] or network.is_committed(date)):
        notices.append(NO_PLAN(region=network.region, date=date))

    # A site with a count and no sales of its own has its sales behind it, and none are known to have been missed.
    sales = network.totals(records.demand[~records.demand["from_levels"]], date, 1)[1:, 0]
    by_level = books.counted[today, 1:] & np.isnan(sales)
    demand = np.where(by_level, 0.0, network.demand(date, 1)[:, 0])
    if (unknown := np.isnan(demand)).any():
        notices.append(STAND_IN(sites=_sites(network, unknown), date=date))
        earlier = np.isfinite(network.history(date).demand).any()
        forecast = _fitted(network, date if earlier else after, 1).scenarios.mean[:, 0]
        demand = np.where(unknown, np.where(whole, np.rint(forecast), forecast), demand)

    # Where a figure precedes the transfers, the deliveries are in it.
    figures = books.entries.figures[(books.entries.figures.period == today) & ~books.entries.figures.closes]
    settled = np.zeros(ledger.closing.shape[1:], bool)
    settled[figures.node, figures.product] = True
    morning = books_of(network, date).ledger.closing[-1]
    stock = np.where(settled, ledger.opening[today] + ledger.adjustment[today], morning)
    settled = settled[1:]
    before_sales = ledger.closing[today, 1:] + np.where(by_level, 0.0, ledger.sold[today, 1:])
    stock[1:] = np.where(settled, before_sales, stock[1:])
    stock[DEPOT] -= ledger.delivered[today, 1:].sum(axis=0, where=settled) + books.entries.drawn[today]

    instance = build_instance(network, date, after_demand(demand, later.scenarios), stock)
    instance = at_price_in_force(network, date, instance)
    deliveries = deliveries_of(instance, network.routes_in_force(date, instance.periods))
    # By the clock, the ledger knows what fitted at the hour of each delivery.
    arrived = ledger.delivered[today, 1:] if network.by_clock else books.entries.reported[today]
    to_come = ledger.refused[today, 1:] if network.by_clock else books.entries.committed[today]
    deliveries[:, 0] = np.where(settled, 0.0, to_come)
    arrived = np.where(settled, 0.0, arrived)
    done = dispatch(instance, deliveries, demand, whole=whole, arrived=arrived)

    for kind, amounts in ((UNSERVED, done.stock.lost), (REFUSED, done.stock.refused)):
        if (amounts > TOLERANCE).any():
            notices.append(kind(amount=_worded(network, amounts), sites=_sites(network, amounts > TOLERANCE)))
    several = len(network.product_ids) > 1
    rows = [
        (network.region, move.from_site, move.to_site, move.quantity, cost, move.product if several else None)
        for move, cost in zip(done.transfers, done.costs, strict=True)
    ]
    return _frame(rows), notices


def _has_demand(network: Network, date: dt.date) -> bool:
    return bool(np.isfinite(network.demand(date, 1)[:, 0][network.stocked[1:]]).any())


def _sites(network: Network, chosen: Flags) -> list[str]:
    return [network.site_ids[site] for site in np.flatnonzero(chosen.any(axis=1))]


def _worded(network: Network, amounts: Floats) -> str:
    """`amounts` are [site, product]."""
    totals = zip(network.product_ids, amounts.sum(axis=0), strict=True)
    named = {product or wording.ONE_PRODUCT: total for product, total in totals if total > TOLERANCE}
    return wording.amounts(named, {name: network.settings.product(name).unit or "" for name in named if name})


def _fitted(network: Network, start: dt.date, periods: int) -> Fitted:
    try:
        return fit(network, start, periods)
    except InputError:
        # The user's own scenarios were made for the plan, and may end before these periods do.
        return fit(network.with_records(scenarios=network.records.scenarios.iloc[:0]), start, periods)


def _frame(rows: list[tuple[str, str, str, float, float, str | None]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS)
