"""The service that the ledger shows was given, the price that follows from it, and what a run says of its target."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from schemas.wording import counted, percent, target_name
from sirp_core import Instance
from sirp_core.diagnosis.reach import Cause
from sirp_core.forecast.unknowns import known_mean, mean_beyond, ratio
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.tolerances import ROUNDING, at_most
from sirp_core.planning.ledger import books_of
from sirp_core.planning.network import Network
from sirp_core.planning.policy import Planned
from sirp_core.planning.service import RECENT_PERIODS, Feedback, PriceRange, at_price, fill_rates, lost_by_site, neglect

_ENOUGH_PERIODS = 7
"""To judge sites by what they were really served."""

_TARGET = "The target of {target}{product:? for %s} "
OUT_OF_REACH = Kind(
    "target_out_of_reach",
    "warning",
    _TARGET + "cannot be met: this plan serves {planned}, and the best found at any price {best}.{limit:? %s}",
)
BEING_MISSED = Kind(
    "target_missed",
    "warning",
    _TARGET + "is being missed: {served} was served in {when}, and the price is at its highest. See stock_ledger.lost "
    "for where.",
)
MAIN_LIMIT = Kind("main_limit", "warning", "Most of all, {cause.clause}; see {cause.settings}.")


@dataclass(frozen=True, eq=False)
class ServiceRecord:
    price: Floats
    """[product]: for the next plan."""
    found_on: dt.date
    """The start of the run that searched for the price."""
    found_price: Floats
    demand: Floats
    """[period, site, product], of the recent periods that were driven since then."""
    lost: Floats

    @classmethod
    def first(cls, start: dt.date, priced: Instance) -> "ServiceRecord":
        price = priced.sites.shortage_cost[0]
        nothing = np.zeros((0, *priced.stocked.shape))
        return cls(price, start, price, nothing, nothing)

    @property
    def fill_rates(self) -> Floats:
        """[product], NaN without demand."""
        return 1 - ratio(self.lost.sum(axis=(0, 1)), self.demand.sum(axis=(0, 1)), np.nan)


def service_record(network: Network, start: dt.date, instance: Instance, target: float) -> ServiceRecord | None:
    """None unless the plan in force had this target.

    The price is worked out afresh from the one that was found, so a late or corrected file counts like any other.
    """
    commitments = network.records.commitments
    earlier = commitments[commitments["start_date"] < pd.Timestamp(start)].sort_values("start_date")
    rows = _targets_of(network, earlier.tail(1))
    if rows is None or (rows["target"] != target).any():
        return None
    found_on = rows["found_on"].min().date()
    found_price = rows["found_price"].to_numpy(float)
    feedback = Feedback(target, found_price, PriceRange.of(instance, target), network.settings.plan.commit)
    demand, lost = _service_given(network, found_on, start)
    for period in zip(demand, lost, strict=True):
        feedback.observe(*period)
    return ServiceRecord(feedback.price, found_on, found_price, demand[-RECENT_PERIODS:], lost[-RECENT_PERIODS:])


def at_price_in_force(network: Network, date: dt.date, instance: Instance) -> Instance:
    """With the price that the plan for `date` put on a lost sale, if it had a target."""
    commitments = network.records.commitments
    target = network.settings.plan.fill_rate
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
    books = books_of(network, end)
    since = slice(int(np.searchsorted(np.array(books.dates), np.array(first))), None)
    ledger = books.ledger
    known = books.demand_known[since]
    dates = books.dates[since]
    sold, lost, closing = (table[since, 1:] for table in (ledger.sold, ledger.lost, ledger.closing))
    empty = closing <= network.figure("min_stock")[1:] + ROUNDING

    # Sales show no loss, so where stock ran out it is estimated. The periods before tell what is usual.
    recorded = network.recorded(network.calendar.shift(end, -len(dates) - RECENT_PERIODS), len(dates) + RECENT_PERIODS)
    sales, ran_out = (table.swapaxes(0, 1).copy() for table in (recorded.quantity, recorded.sold_out))
    # A dispatch, too, leaves a site with just nothing, and it knew the demand.
    ran_out[RECENT_PERIODS:] |= empty & (lost + ledger.received[since, 1:] + ledger.sent[since, 1:] == 0)
    unseen = np.nan_to_num(unseen_demand(sales, ran_out))[RECENT_PERIODS:]
    # If a count finds stock after a loss, the books were wrong and the sale was made.
    unseen = np.maximum(unseen, books.missed[since] - lost)
    demand = sold + lost + unseen
    lost = np.where(ran_out[RECENT_PERIODS:], unseen, np.where(empty, lost, 0.0))
    lost = np.maximum(lost, books.missed[since])

    committed = pd.DatetimeIndex(dates).isin(network.records.commitments["date"])
    driven = (committed | books.reported[since]) & (known & (demand > 0)).any(axis=(1, 2))
    return np.where(known, demand, 0.0)[driven], np.where(known, lost, 0.0)[driven]


def unseen_demand(sales: Floats, ran_out: Flags) -> Floats:
    """[period, site, product]: what probably went unserved where stock `ran_out`, and only the `sales` were recorded.

    Demand is taken to be normal, with the mean and deviation of the site's other periods, and at least what was sold.
    """
    mean = known_mean(np.where(ran_out, np.nan, sales), axis=0, default=np.nan)
    mean = np.where(np.isnan(mean), sales.max(axis=0, initial=0.0), mean)
    deviation = np.sqrt(known_mean(np.where(ran_out, np.nan, (sales - mean) ** 2), axis=0, default=0.0))
    deviation = np.maximum(deviation, 0.05 * mean)
    above = ratio(sales - mean, np.broadcast_to(deviation, sales.shape), 0.0)
    return np.where(ran_out, deviation * (mean_beyond(above) - above), 0.0)


def target_rows(target: float, record: ServiceRecord, planned: Planned) -> pd.DataFrame:
    """Of `service_targets`."""
    instance = planned.instance
    return pd.DataFrame(
        {
            "product": instance.product_ids if len(instance.products) > 1 else None,
            "target": target,
            "shortage_price": record.price,
            "planned_fill_rate": fill_rates(instance, planned.plan),
            "best_fill_rate": np.nan if planned.best_fill_rates is None else planned.best_fill_rates,
            "realised_fill_rate": record.fill_rates,
            "realised_periods": len(record.demand),
            "found_on": pd.Timestamp(record.found_on),
            "found_price": record.found_price,
        }
    )


def target_notices(
    network: Network, stated: Instance, target: float, record: ServiceRecord, planned: Planned, projection: pd.DataFrame
) -> Iterator[Notice]:
    """With the plan's own, whose advice cannot be a shortage cost that is not used."""
    instance = planned.instance
    best = np.ones(len(instance.products)) if planned.best_fill_rates is None else planned.best_fill_rates
    recent = f"the last {counted(len(record.demand), network.calendar.period)}"
    at_the_top = record.price >= PriceRange.of(stated, target).highest
    for p, served in enumerate(fill_rates(instance, planned.plan)):
        product = instance.product_ids[p] if len(instance.products) > 1 else None
        about = {"target": target_name(target), "product": product}
        if not at_most(target, best[p]):
            limit = _main_limit(projection[projection["product"] == product] if product else projection)
            yield OUT_OF_REACH(planned=percent(served, 2), best=percent(best[p], 2), limit=limit, **about)
        elif at_the_top[p] and record.fill_rates[p] < target:
            yield BEING_MISSED(served=percent(record.fill_rates[p], 2), when=recent, **about)
    for notice in planned.notices:
        is_a_matter_of_price = notice.values.get("cause") in (Cause.DETOUR, Cause.STOCK)
        yield notice.having(settings="plan.fill_rate") if is_a_matter_of_price else notice
    if not at_most(target, best).all():
        return
    if len(record.demand) >= _ENOUGH_PERIODS:
        yield from neglect(instance, record.demand.sum(axis=0), record.lost.sum(axis=0), target, recent)
    else:
        demand = instance.scenarios.mean.sum(axis=1)
        yield from neglect(instance, demand, lost_by_site(instance, planned.plan), target, "this plan")


def _main_limit(projection: pd.DataFrame) -> Notice | None:
    lost = projection.groupby("shortage_reason")["expected_lost"].sum()
    lost = lost.drop([Cause.DETOUR, Cause.STOCK], errors="ignore")
    return None if lost.empty else MAIN_LIMIT(cause=Cause(str(lost.idxmax())))
