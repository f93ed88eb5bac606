"""Replaying what happened to stock: the balance, period after period, put right wherever stock was counted or read.

Only a stock's last figure of a period bears on its close. So a period is two steps: up to that figure, and on from it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT
from sirp_core.planning.stock import Moves, StockStep, Storage, step

_ROUNDING_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Figures:
    """What stock is known to have been: at most one for a period, node and product. Each array is [figure]."""

    period: Ints
    """In order."""
    node: Ints
    product: Ints
    quantity: Floats
    closes: Flags
    """It follows all else in its period, transfers too. The arrays below say what came before any other."""
    reported: Floats
    """What was delivered. At a depot, its supply less what was loaded."""
    committed: Floats
    demand: Floats
    maybe_reported: Floats
    """Deliveries that may as well have come after it."""
    maybe_committed: Floats
    maybe_demand: Floats
    """The part of `demand` that rests on a day's sales being even."""

    def __getitem__(self, chosen: Flags | slice) -> Self:
        return type(self)(*[column[chosen] for column in vars(self).values()])


@dataclass(frozen=True, eq=False)
class Entries:
    """Arrays are [period, site, product]. The last period is under way, and has only the demand of its figures."""

    reported: Floats
    committed: Floats
    """The deliveries that no report speaks for."""
    demand: Floats
    supply: Floats
    """[period, product]"""
    drawn: Floats
    """[period, product]: what vehicles took from the depot, less all that they delivered."""
    moves: Mapping[int, Moves]
    figures: Figures
    capacity: Floats
    min_stock: Floats
    sells_first: bool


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

    def enter(self, period: int, done: StockStep) -> None:
        self.delivered[period, 1:] += done.delivered
        self.refused[period, 1:] += done.refused
        self.sold[period, 1:] += done.sold
        self.lost[period, 1:] += done.lost
        self.received[period] += done.received
        self.sent[period] += done.sent
        self.sent[period, DEPOT] += done.delivered.sum(axis=0)

    def close(self, period: int, opening: Floats, closing: Floats) -> None:
        change = self.delivered[period] + self.received[period] - self.sent[period] - self.sold[period]
        # A first figure has no books to differ from, so its period opens with whatever leads to it.
        opening = np.where(np.isinf(opening), np.maximum(closing - change, 0.0), opening)
        adjustment = np.subtract(closing, opening + change, out=np.zeros(change.shape), where=np.isfinite(closing))
        noise = _ROUNDING_NOISE * np.maximum(closing, 1.0)
        self.opening[period] = opening
        self.adjustment[period] = np.where(np.abs(adjustment) > noise, adjustment, 0.0)
        self.closing[period] = closing


def replay(entries: Entries) -> tuple[Ledger, Floats]:
    """The periods before the last, and the stock [node, product] as far as the last has come."""
    periods, sites, products = entries.demand.shape
    ledger = Ledger(*(np.zeros((periods, sites + 1, products)) for _ in fields(Ledger)))
    ledger.received[:, DEPOT] = entries.supply
    ledger.sent[:, DEPOT] = entries.drawn
    stock = np.full((sites + 1, products), np.inf)
    first_figure = np.searchsorted(entries.figures.period, np.arange(periods + 1))

    for t in range(periods):
        storage = Storage(entries.capacity[t], entries.min_stock[t], entries.sells_first)
        figures = entries.figures[first_figure[t] : first_figure[t + 1]]
        opening = stock
        supply = entries.supply[t] - entries.drawn[t]
        flows = np.array([entries.reported[t], entries.committed[t], entries.demand[t]])
        if not figures.closes.all():
            stock = _depot_at_the_opening(stock, figures[~figures.closes & (figures.node == DEPOT)])
            early = figures[~figures.closes & (figures.node != DEPOT)]
            before = _before(early, stock, storage)
            done = _step(storage, stock, before, supply)
            ledger.enter(t, done)
            stock = done.closing
            stock[early.node, early.product] = early.quantity
            figures = figures[figures.closes]
            flows = np.maximum(flows - before, 0.0)
            supply = np.zeros(products)
        done = _step(storage, stock, flows, supply, entries.moves.get(t))
        ledger.enter(t, done)
        stock = done.closing
        stock[figures.node, figures.product] = figures.quantity
        ledger.close(t, opening, stock)
    return Ledger(*(table[:-1] for table in vars(ledger).values())), stock


def _step(storage: Storage, stock: Floats, flows: Floats, supply: Floats, moves: Moves | None = None) -> StockStep:
    reported, committed, demand = flows
    # Until a stock's first figure, nothing says that a delivery did not fit.
    unchecked = np.where(np.isinf(stock[1:]), committed, 0.0)
    return step(storage, stock, committed - unchecked, demand, supply=supply, moves=moves, arrived=reported + unchecked)


def _before(figures: Figures, stock: Floats, storage: Storage) -> Floats:
    """[(reported, committed, demand), site, product]: what preceded the sites' figures.

    What may have come before a figure or after is put on the side that agrees better with the books.
    """
    place = figures.node - 1, figures.product
    capacity = storage.capacity[place]
    books = stock[1:][place] + figures.reported
    books += np.clip(capacity - books, 0.0, figures.committed)
    books = np.maximum(books - (figures.demand - figures.maybe_demand), 0.0)
    doubtful = figures.maybe_reported + np.clip(capacity - books, 0.0, figures.maybe_committed)
    has_risen = figures.quantity - books > (doubtful - figures.maybe_demand) / 2
    is_too_full = figures.quantity + figures.maybe_reported + figures.maybe_committed > capacity
    came = np.where(np.isinf(books), is_too_full, has_risen)
    # A shop that is counted before it opens has sold nothing yet, whatever the hour.
    gone = books + np.where(came, doubtful, 0.0) - figures.quantity
    unsold = np.where(gone > -_ROUNDING_NOISE, (figures.maybe_demand - gone).clip(0.0, figures.maybe_demand), 0.0)

    flows = np.zeros((3, *storage.capacity.shape))
    flows[:, *place] = (
        figures.reported + np.where(came, figures.maybe_reported, 0.0),
        figures.committed + np.where(came, figures.maybe_committed, 0.0),
        figures.demand - unsold,
    )
    return flows


def _depot_at_the_opening(stock: Floats, figures: Figures) -> Floats:
    """With the depot's figures taken back to the period's opening, as its stock limits all the period's loads."""
    books = stock[DEPOT, figures.product]
    without = figures.quantity - figures.reported - figures.committed
    with_them = without - figures.maybe_reported - figures.maybe_committed
    stock = stock.copy()
    stock[DEPOT, figures.product] = np.where(np.abs(with_them - books) < np.abs(without - books), with_them, without)
    return stock
