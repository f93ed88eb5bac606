"""The stock that a plan starts from, and how far it can be trusted."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from schemas.notices import Kind, Notice
from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import DEPOT
from sirp_core.planning.ledger.books import Books, books_of
from sirp_core.planning.ledger.replay import Ledger
from sirp_core.planning.network import Network
from sirp_core.planning.network.arrivals import day_number, moments, times_of
from sirp_core.planning.network.levels import ENOUGH_OF_A_DAY

UNCONFIRMED = Kind(
    "unconfirmed_stock",
    "warning",
    "Opening stock is estimated for {sites:listed}: no count has confirmed it since {since}. Add one to data.stock.",
)
DRIFTING = Kind(
    "drifting_stock",
    "warning",
    "Stock is drifting at {sites:listed}: recent counts found {side} than the ledger, by {amount:,.6g}"
    "{product:? of %s} at {site}. Look for {causes} that were not recorded; see stock_ledger.adjustment.",
)
STUCK = Kind(
    "stuck_gauge",
    "warning",
    "The level has not moved for days at {sites:listed}, so the gauge is taken to be stuck, and the stock to have "
    "fallen as usual. Check it, or add a count to data.stock.",
)
UNREPORTED = Kind(
    "unreported_deliveries",
    "warning",
    "Some deliveries of {date} are reported, but none of those to {sites:listed}, which count as committed. If one was "
    "not made, give it a row of 0 in data.delivered.",
)
_UNCONFIRMED_DAYS = 21
_UNCONFIRMED_PERIODS = 2
"""Stock has gone unconfirmed for long once its newest figure is older than both."""
_DRIFT_DAYS = 28
_RECENT_DAYS = 7


@dataclass(frozen=True, eq=False)
class OpeningStock:
    """Each array is [place, product]."""

    quantity: Floats
    """NaN for an unlimited depot."""
    estimated: Flags
    counted: Flags
    """Whether the figure it comes from is a count, rather than the sites file's."""
    source_date: np.ndarray
    source_quantity: Floats
    delivered: Floats
    """What the first period's trucks have reported already, and `quantity` includes. NaN where they have not."""
    notices: tuple[Notice, ...] = ()


def opening_stock(network: Network, start: dt.date) -> OpeningStock:
    """The newest that is known: the close before `start`, and since then the deliveries, counts and readings.

    By the clock it is the stock at the network's `now`, and a depot's has the day's supply in it.
    """
    books = books_of(network, start)
    further = zip(network.further, books.further, strict=True)
    parts = [
        _opening(network, start, books),
        *(_opening(depot, start, own) if own else _unlimited(depot) for depot, own in further),
    ]
    names = [field.name for field in fields(OpeningStock) if field.name != "notices"]
    tables = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    return OpeningStock(**tables, notices=tuple(notice for part in parts for notice in part.notices))


def _unlimited(depot: Network) -> OpeningStock:
    unknown = np.full(depot.stocked.shape, np.nan)
    return OpeningStock(unknown, unknown > 0, unknown > 0, unknown.astype("datetime64[D]"), unknown, unknown)


def _opening(network: Network, start: dt.date, books: Books) -> OpeningStock:
    newest = books.figures.drop_duplicates(["node", "product"], keep="last")

    def source(column: str, otherwise: float) -> np.ndarray:
        table = np.full(books.now.shape, otherwise)
        table[newest["node"], newest["product"]] = newest[column]
        return table

    day = day_number(start)
    stock = books.now.copy()
    delivered = _delivered(books, start)
    if network.now:
        stock[DEPOT] += books.entries.supply[-1]
        # The stops that were driven stay in the plan, and their reports speak for them.
        rows = network.records.deliveries
        driven = rows[rows["committed"] & (times_of(rows["arrival_time"]) < network.time_now)]
        delivered[np.isfinite(network.totals(driven, start, 1)[:, 0])] = np.nan
    quantity = np.where(np.isinf(stock), np.nan, stock.clip(min=0))
    figure = source("quantity", np.nan)
    date = source("day", day - 1).astype("datetime64[D]")
    notices = (
        *_unconfirmed(network, start, date),
        *_stuck(network, start, np.where(quantity == figure, np.inf, source("time", np.inf))),
        *_unreported(network, books),
        *_drifting(network, start, books),
    )
    estimated = (source("time", np.inf) < day - 1 + ENOUGH_OF_A_DAY) | (np.abs(quantity - figure) > 0)
    return OpeningStock(quantity, estimated, source("counted", False), date, figure, delivered, notices)


def outstanding(network: Network, start: dt.date) -> Network:
    """As a plan from `start` sees it: what has been delivered is not ordered, pinned, announced or supplied again."""
    network = network if network.now else network.as_of(start)
    books = books_of(network, start)
    delivered = np.nan_to_num(_delivered(books, start, or_committed=bool(network.now)))
    supply_gone = np.maximum(-books.now[DEPOT], 0.0)
    if not (delivered.any() or supply_gone.any()):
        return network

    def of_first_period(rows: pd.DataFrame) -> Flags:
        return network.calendar.locate(rows["date"], start, 1) == 0

    def unvisited(rows: pd.DataFrame, chosen: pd.Series) -> pd.DataFrame:
        visited = delivered.sum(axis=1)[network.node_of(rows["site_id"])] > 0
        return rows[~(chosen & of_first_period(rows) & visited)]

    records = network.records
    visits = unvisited(records.visits, records.visits["rule"] == "pinned")
    if network.now:
        return network.with_records(visits=visits)
    orders = records.orders.sort_values("date")
    has_come = np.where(
        of_first_period(orders), delivered[network.node_of(orders["site_id"]), network.product_of(orders)], 0
    )
    so_far = orders["quantity"].where(has_come > 0, 0.0).groupby(records.stock_of(orders)).cumsum()
    orders["quantity"] = orders["quantity"].where(has_come == 0, (so_far - has_come).clip(0.0, orders["quantity"]))
    planned = unvisited(records.deliveries, records.deliveries["start_date"] < pd.Timestamp(start))
    left = {"quantity": books.entries.supply[-1] - supply_gone, "product": records.products or None}
    first = pd.DataFrame(left).assign(date=pd.Timestamp(start), site_id=network.node_ids[DEPOT])
    supply = pd.concat([records.supply[~of_first_period(records.supply)], first], ignore_index=True)
    return network.with_records(orders=orders, visits=visits, deliveries=planned, supply=supply)


def _delivered(books: Books, start: dt.date, or_committed: bool = False) -> Floats:
    rows = books.deliveries[
        (books.deliveries["reported"] | or_committed) & (books.deliveries["duty"] == day_number(start))
    ]
    sums = rows.groupby(["node", "product"], as_index=False)[["quantity"]].sum()
    table = np.full(books.now.shape, np.nan)
    table[sums["node"], sums["product"]] = sums["quantity"]
    return table


def _names(network: Network, chosen: Flags) -> list[str]:
    """`chosen` is [node, product]."""
    return [network.node_ids[node] for node in np.flatnonzero(chosen.any(axis=1))]


def _unconfirmed(network: Network, start: dt.date, source_date: np.ndarray) -> Iterator[Notice]:
    limit = min(start - dt.timedelta(_UNCONFIRMED_DAYS), network.calendar.shift(start, -_UNCONFIRMED_PERIODS))
    old = (source_date + 1 < np.datetime64(limit)) & network.stocked & np.isnan(network.margin)
    if old.any():
        yield UNCONFIRMED(sites=_names(network, old), since=source_date[old].max())


def _stuck(network: Network, start: dt.date, source_time: Floats) -> Iterator[Notice]:
    """The gauges that are still stuck, and whose stock has changed in the books and not been counted since."""
    rows = network.records.levels[network.records.levels["stuck"]]
    figure_time = source_time[network.node_of(rows["site_id"]), network.product_of(rows)]
    sites = rows.loc[(figure_time < moments(rows)) & (figure_time < day_number(start) - 1), "site_id"]
    if len(sites):
        yield STUCK(sites=sorted(set(sites)))


def _unreported(network: Network, books: Books) -> Iterator[Notice]:
    made = books.deliveries[books.deliveries["duty"] == day_number(books.dates[-1])]
    if made["reported"].any() and not made["reported"].all():
        nodes = np.unique(made.loc[~made["reported"], "node"])
        yield UNREPORTED(date=books.dates[-1], sites=[network.node_ids[node] for node in nodes])


def _drifting(network: Network, start: dt.date, books: Books) -> Iterator[Notice]:
    days = len(network.calendar.days(start))
    # Before any delivery is on record, stock that comes from nowhere is no surprise.
    on_record = np.arange(len(books.dates)) >= books.deliveries["period"].to_numpy().min(initial=len(books.dates))
    counted = books.counted & (on_record[:, None, None] | (books.ledger.adjustment <= 0))
    found = _drift(books.ledger, counted, math.ceil(_DRIFT_DAYS / days), math.ceil(_RECENT_DAYS / days))
    for amounts, side, causes in (
        (-found, "less", "deliveries that were not made, or sales or losses"),
        (found, "more", "deliveries or returns"),
    ):
        if (amounts > 0).any():
            node, product = np.unravel_index(amounts.argmax(), amounts.shape)
            notice = DRIFTING(sites=_names(network, amounts > 0), side=side, amount=amounts.max(), causes=causes)
            yield notice.about(site=network.node_ids[node], product=network.product_ids[product])


def _drift(ledger: Ledger, counted: Flags, window: int, recent: int) -> Floats:
    """[node, product]: what the counts of the last `window` periods found above the books, where that is telling.

    `counted` [period, node, product] are the counts to go by. Their adjustments are telling if they come to a tenth of
    what the node handled since the count before them, and a count in the last `recent` periods still adds to them.
    """
    period = np.arange(len(counted))[:, None, None]
    inside = counted & (period >= len(counted) - window)
    total = ledger.adjustment.sum(axis=0, where=inside)
    last = np.where(inside, period, 0).max(axis=0)
    since = np.where(counted & ~inside, period, -1).max(axis=0)
    between = (period > since) & (period <= last) & np.isfinite(ledger.closing)
    handled = (ledger.sold + ledger.sent).sum(axis=0, where=between)
    latest, held = (np.take_along_axis(table, last[None], axis=0)[0] for table in (ledger.adjustment, ledger.closing))
    goes_on = (last >= len(counted) - recent) & (2 * inside.sum(axis=0) * latest * total >= total**2)
    return np.where(goes_on & (np.abs(total) > 0.1 * (handled + held)), total, 0.0)
