"""The ledger: the stock step, period after period, put right wherever stock was counted.

Arrays here always have a last axis for products.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from sirp_core.forecast.unknowns import known_mean
from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.planning.stock.step import Moves, Storage, is_whole, step

USUAL_PERIODS = 8
"""Unknown demand is taken to be the mean of up to this many like periods before it."""


@dataclass(frozen=True, eq=False)
class Figures:
    """What stock is known to have been: at most one for a period, node and product, in the order of the periods."""

    period: Ints
    node: Ints
    product: Ints
    quantity: Floats
    change: Floats
    """What came and went in the rest of the period."""
    doubtful: Floats
    """A delivery that may have come before the figure or after it."""


@dataclass(frozen=True, eq=False)
class Entries:
    deliveries: Floats
    """[period, site, product]"""
    confirmed: Flags
    """[period]: its deliveries are known to have arrived."""
    supply: Floats
    """[period, product]"""
    demand: Floats
    """[period, site, product]"""
    moves: Mapping[int, Moves]
    figures: Figures


@dataclass(frozen=True, eq=False)
class Ledger:
    """Each array is [period, node, product]: opening + delivered + received - sent - sold + adjustment = closing.

    The depot receives its supply, and sends what the fleet delivers. Stock is infinite before a node's first figure,
    and so always at an unlimited depot.
    """

    opening: Floats
    delivered: Floats
    received: Floats
    sent: Floats
    sold: Floats
    adjustment: Floats
    closing: Floats
    refused: Floats
    lost: Floats


def keep_ledger(storage: Storage, entries: Entries) -> Ledger:
    periods, sites, products = entries.demand.shape
    book = Ledger(*(np.zeros((periods, sites + 1, products)) for _ in fields(Ledger)))
    figures, stock = entries.figures, np.full((sites + 1, products), np.inf)
    first_figure = np.searchsorted(figures.period, np.arange(periods + 1))
    capacity, least = np.full(stock.shape, np.inf), np.zeros(stock.shape)
    capacity[1:], least[1:] = storage.capacity, storage.min_stock

    for t in range(periods):
        supply, moves, confirmed = entries.supply[t], entries.moves.get(t), entries.confirmed[t] | np.isinf(stock[1:])
        done = step(
            storage, stock, entries.deliveries[t], entries.demand[t], supply=supply, moves=moves, confirmed=confirmed
        )
        book.opening[t], book.received[t], book.sent[t] = stock, done.received, done.sent
        book.delivered[t, 1:], book.sold[t, 1:] = done.delivered, done.sold
        book.refused[t, 1:], book.lost[t, 1:] = done.refused, done.lost
        book.received[t, 0] += supply
        book.sent[t, 0] += done.delivered.sum(axis=0)
        book.adjustment[t, 0], stock = done.found, done.closing

        if first_figure[t] < first_figure[t + 1]:
            these = slice(first_figure[t], first_figure[t + 1])
            place = figures.node[these], figures.product[these]
            closing = _at_the_close(figures, these, stock[place], least[place], capacity[place])
            # A first figure has no books to differ from, so its period opens with whatever leads to it.
            change = (book.delivered[t] + book.received[t] - book.sent[t] - book.sold[t])[place]
            opening = np.where(np.isinf(stock[place]), np.maximum(closing - change, 0.0), book.opening[t][place])
            book.opening[t][place], book.adjustment[t][place] = opening, closing - opening - change
            stock[place] = closing
        book.closing[t] = stock
    book.adjustment[np.abs(book.adjustment) < 1e-9] = 0.0
    return book


def _at_the_close(figures: Figures, these: slice, booked: Floats, least: Floats, capacity: Floats) -> Floats:
    """A doubtful delivery is put on the side of the figure that agrees better with the books."""
    quantity, change, doubtful = figures.quantity[these], figures.change[these], figures.doubtful[these]
    still_to_come = booked - (quantity + change) > doubtful / 2
    arrives = still_to_come * np.clip(capacity - quantity, 0.0, doubtful)
    return np.maximum(quantity + change + arrives, np.minimum(least, quantity))


def or_usual(demand: Floats, cycle: int) -> Floats:
    """`demand` [period, ...] with the usual in place of each NaN. Like periods are a `cycle` apart."""
    filled = demand.reshape(len(demand), -1).copy()
    gappy = np.flatnonzero(np.isnan(filled).any(axis=0))
    series = filled[:, gappy]
    unknown, overall, usual = np.isnan(series), known_mean(series, axis=0, default=0.0), np.empty(series.shape)
    for phase in range(cycle):
        absent = unknown[phase::cycle]
        packed = np.take_along_axis(series[phase::cycle], np.argsort(absent, axis=0, kind="stable"), axis=0)
        sums = np.concatenate([np.zeros((1, len(gappy))), packed.cumsum(axis=0)])
        seen = (~absent).cumsum(axis=0)
        used = np.minimum(seen, USUAL_PERIODS)
        total = np.take_along_axis(sums, seen, axis=0) - np.take_along_axis(sums, seen - used, axis=0)
        usual[phase::cycle] = np.where(used > 0, total / np.maximum(used, 1), overall)
    # Whole units stay whole, and a slow seller's fractions still add up.
    rounded = np.diff(np.rint(np.where(unknown, usual, 0.0).cumsum(axis=0)), axis=0, prepend=0.0)
    usual = np.where((unknown | is_whole(series)).all(axis=0), rounded, usual)
    filled[:, gappy] = np.where(unknown, usual, series)
    return filled.reshape(demand.shape)


def drift(ledger: Ledger, counted: Flags, window: int, recent: int) -> Floats:
    """[node, product]: what the counts of the last `window` periods found above the books, where that is telling.

    `counted` [period, node, product] are the counts to go by. Their adjustments are telling if they come to a tenth of
    what the node handled since the count before them, and a count in the last `recent` periods still adds to them.
    """
    period = np.arange(len(counted))[:, None, None]
    inside = counted & (period >= len(counted) - window)
    total, last = (ledger.adjustment * inside).sum(axis=0), (period * inside).max(axis=0)
    since = np.where(counted & ~inside, period, -1).max(axis=0)
    handled = (ledger.sold + ledger.sent).sum(
        axis=0, where=(period > since) & (period <= last) & np.isfinite(ledger.closing)
    )
    latest, held = (np.take_along_axis(table, last[None], axis=0)[0] for table in (ledger.adjustment, ledger.closing))
    goes_on = (last >= len(counted) - recent) & (2 * inside.sum(axis=0) * latest * total >= total**2)
    return np.where(goes_on & (np.abs(total) > 0.1 * (handled + held)), total, 0.0)
