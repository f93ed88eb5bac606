"""The stock that a plan starts from, and how far it can be trusted."""

import datetime as dt
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from schemas.wording import some
from sirp_core.model.arrays import Flags, Floats
from sirp_core.planning.ledger.books import Books, books_of
from sirp_core.planning.network.network import Network
from sirp_core.planning.stock.ledger import drift

UNCONFIRMED_DAYS, UNCONFIRMED_PERIODS = 21, 2
"""Stock has gone unconfirmed for long once its newest figure is older than both."""
DRIFT_DAYS, RECENT_DAYS = 28, 7


@dataclass(frozen=True, eq=False)
class OpeningStock:
    """Each array is [node, product], with the last axis only where the network names products."""

    quantity: Floats
    """NaN for an unlimited depot."""
    estimated: Flags
    counted: Flags
    """Whether the figure it comes from is a count, rather than the sites file's."""
    source_date: np.ndarray
    source_quantity: Floats
    warnings: tuple[str, ...] = ()


def opening_stock(network: Network, start: dt.date) -> OpeningStock:
    """The ledger's closing stock on the eve of `start`."""
    books, now = books_of(network, start), int(np.datetime64(start).astype(np.int64))
    closing = books.ledger.closing[-1]
    newest = books.figures.drop_duplicates(["node", "product"], keep="last")

    def source(column: str, otherwise: float) -> np.ndarray:
        table = np.full(closing.shape, otherwise)
        table[newest["node"], newest["product"]] = newest[column]
        return table

    date, declared = source("day", now - 1).astype("datetime64[D]"), network.as_declared
    return OpeningStock(
        quantity=declared(np.where(np.isinf(closing), np.nan, closing)),
        estimated=declared(source("time", float(now)) < now),
        counted=declared(source("counted", False)),
        source_date=declared(date),
        source_quantity=declared(source("quantity", np.nan)),
        warnings=(*_unconfirmed(network, start, date), *_drifting(network, start, books)),
    )


def _unconfirmed(network: Network, start: dt.date, source_date: np.ndarray) -> Iterator[str]:
    limit = min(start - dt.timedelta(UNCONFIRMED_DAYS), network.calendar.shift(start, -UNCONFIRMED_PERIODS))
    old = (source_date + 1 < np.datetime64(limit)) & network.with_product_axis(network.stocked)
    if old.any():
        yield (
            f"Opening stock is estimated for {some(network.node_ids, old.any(axis=1))}: no count has confirmed it "
            f"since {source_date[old].max()}. Add one to data.stock."
        )


def _drifting(network: Network, start: dt.date, books: Books) -> Iterator[str]:
    days = len(network.calendar.days(start))
    # Before any delivery is on record, stock that comes from nowhere is no surprise.
    on_record = np.logical_or.accumulate(books.entries.confirmed | books.entries.deliveries.any(axis=(1, 2)))
    counted = books.counted & (on_record[:, None, None] | (books.ledger.adjustment <= 0))
    found = drift(books.ledger, counted, math.ceil(DRIFT_DAYS / days), math.ceil(RECENT_DAYS / days))
    causes = {"less": "deliveries that were not made, or sales or losses", "more": "deliveries or returns"}
    for (word, cause), amounts in zip(causes.items(), (-found, found), strict=True):
        if (amounts > 0).any():
            node, product = np.unravel_index(amounts.argmax(), amounts.shape)
            what = f" of {network.product_ids[product]}" if network.names_products else ""
            yield (
                f"Stock is drifting at {some(network.node_ids, (amounts > 0).any(axis=1))}: recent counts found {word} "
                f"than the ledger, by {amounts.max():,.6g}{what} at {network.node_ids[node]}. Look for {cause} that "
                "were not recorded; see stock_ledger.adjustment."
            )
