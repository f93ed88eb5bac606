"""The service that the ledger shows was given, and the price of a lost sale that follows from it."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from sirp_core import Instance
from sirp_core.model.arrays import Floats
from sirp_core.planning.ledger.books import books_of
from sirp_core.planning.network.network import Network
from sirp_core.planning.service.feedback import RECENT_PERIODS, Feedback, unseen_demand
from sirp_core.planning.service.pricing import PriceRange, at_price


@dataclass(frozen=True, eq=False)
class Standing:
    """Where the pursuit of a target stands. Arrays have a last axis for products, even if there is one."""

    price: Floats
    found_on: dt.date
    """The start of the run that searched for the price."""
    found_price: Floats
    demand: Floats
    """[period, site, product], of the recent periods that were driven since then."""
    lost: Floats


def standing(network: Network, start: dt.date, instance: Instance, target: float) -> Standing | None:
    """None unless the plan in force had this target.

    The price is worked out afresh from the one that was found, so a late or corrected file counts like any other.
    """
    commitments = network.records.commitments
    earlier = commitments[commitments["start_date"] < pd.Timestamp(start)].sort_values("start_date")
    rows = _targets_of(network, earlier.tail(1))
    if rows is None or (rows["target"] != target).any():
        return None
    found_on, found_price = rows["found_on"].min().date(), rows["found_price"].to_numpy(float)
    feedback = Feedback(target, found_price, PriceRange.of(instance, target), network.settings.plan.commit)
    demand, lost = _service_given(network, found_on, start)
    for period in zip(demand, lost, strict=True):
        feedback.observe(*period)
    return Standing(feedback.price, found_on, found_price, demand[-RECENT_PERIODS:], lost[-RECENT_PERIODS:])


def at_price_in_force(network: Network, date: dt.date, instance: Instance) -> Instance:
    """With the price that the plan for `date` put on a lost sale, if it had a target."""
    commitments, target = network.records.commitments, network.settings.plan.fill_rate
    rows = _targets_of(network, commitments[commitments["date"] == pd.Timestamp(date)])
    if rows is not None:
        return at_price(instance, rows["shortage_price"].to_numpy(float))
    return at_price(instance, PriceRange.of(instance, target).likely) if target else instance


def _targets_of(network: Network, commitments: pd.DataFrame) -> pd.DataFrame | None:
    """Their run's rows of `service_targets`, in the order of the products. None unless every product has one."""
    rows = network.records.service_targets
    if rows.empty:
        return None
    rows = rows[rows["run_id"].isin(commitments["run_id"])]
    product = network.product_of(rows)
    return rows.iloc[product.argsort()] if sorted(product) == list(range(len(network.product_ids))) else None


def _service_given(network: Network, first: dt.date, end: dt.date) -> tuple[Floats, Floats]:
    """[period, site, product]: demand, and what of it was lost, where deliveries and demand are known."""
    books, calendar, axis = books_of(network, end), network.calendar, network.with_product_axis
    since = slice(int(np.searchsorted(np.array(books.dates), np.array(first))), None)
    ledger, known, dates = books.ledger, books.demand_known[since], books.dates[since]
    sold, lost, closing = (table[since, 1:] for table in (ledger.sold, ledger.lost, ledger.closing))
    empty = closing <= axis(network.figure("min_stock"))[1:] + 1e-9

    # Sales show no loss, so where stock ran out it is estimated. The periods before tell what is usual.
    recorded = network.recorded(calendar.shift(end, -len(dates) - RECENT_PERIODS), len(dates) + RECENT_PERIODS)
    sales, ran_out = (axis(table).swapaxes(0, 1).copy() for table in (recorded.quantity, recorded.sold_out))
    # A dispatch, too, leaves a site with just nothing, and it knew the demand.
    ran_out[RECENT_PERIODS:] |= empty & (lost + ledger.received[since, 1:] + ledger.sent[since, 1:] == 0)
    unseen = np.nan_to_num(unseen_demand(sales, ran_out))[RECENT_PERIODS:]
    # A loss is only in the books if a count then finds stock.
    lost, demand = np.where(ran_out[RECENT_PERIODS:], unseen, lost * empty), sold + lost + unseen

    committed = pd.DatetimeIndex(dates).isin(network.records.commitments["date"])
    driven = (committed | books.entries.confirmed[since]) & (known & (demand > 0)).any(axis=(1, 2))
    return np.where(known, demand, 0.0)[driven], np.where(known, lost, 0.0)[driven]
