"""The stock balance on the ground: the one step by which the ledger, the dispatch and the backtest move stock.

A plan may ask for what cannot be done. The step does as much of it as it can, in the order of docs/model.md, and no
unit appears or vanishes on the way. Arrays are over nodes or sites, with a last axis for products.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.tolerances import TOLERANCE


@dataclass(frozen=True, eq=False)
class Storage:
    capacity: Floats
    """[site]. A site that opens with more may keep it, and takes no more."""
    min_stock: Floats | float = 0.0
    """[site]: neither sold nor lent."""
    sells_first: bool = False
    """Capacity bounds closing stock only, as in the paper's formulation."""

    @classmethod
    def of(cls, instance: Instance) -> Self:
        least = instance.sites.min_stock
        return cls(instance.sites.capacity, 0.0 if least is None else least, instance.formulation == "paper")

    def room(self, opening: Floats, demand: Floats) -> Floats:
        """[site]: what a driver can leave, if nothing is sent on."""
        return np.maximum(self.capacity - opening + (demand if self.sells_first else 0.0), 0.0)

    def overflow(self, opening: Floats, deliveries: Floats, demand: Floats, refused: Floats) -> Floats:
        """[site]: what of `refused` found no room. The rest was never loaded."""
        return np.clip(deliveries - self.room(opening, demand), 0.0, refused)


@dataclass(frozen=True, eq=False)
class Moves:
    """Booked transfers. Each array is [move]."""

    origin: Ints
    destination: Ints
    quantity: Floats


@dataclass(frozen=True, eq=False)
class StockStep:
    closing: Floats
    """[node], infinite for an unlimited depot."""
    delivered: Floats
    """[site]"""
    refused: Floats
    """[site]: what of a delivery stays at the depot, as it did not fit or was not there to load."""
    received: Floats
    """[node]"""
    sent: Floats
    """[node]"""
    moved: Floats
    """[move]: less than was booked where the origin did not have it."""
    sold: Floats
    """[site]"""
    lost: Floats
    """[site]. Also where lost sales are forbidden."""


def step(
    storage: Storage,
    opening: Floats,
    deliveries: Floats,
    demand: Floats,
    *,
    supply: Floats | float = 0.0,
    moves: Moves | None = None,
    arrived: Floats | float = 0.0,
) -> StockStep:
    """`opening` is [node], infinite for an unlimited depot; `deliveries`, `demand` and `arrived` are [site].

    What is known to have `arrived` counts in full, even if the depot's figure says that it had less. Of the other
    `deliveries` a driver leaves all that fits, and beyond that what is booked to be sent on.
    """
    if moves is None:
        moves = Moves(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, *opening.shape[1:])))
    booked = _by_node(moves.origin, moves.quantity, opening)

    delivered = arrived + np.zeros(deliveries.shape)
    at_depot = np.maximum(opening[DEPOT] + supply - delivered.sum(axis=0), 0.0)
    fits = np.minimum(deliveries, storage.room(opening[1:] + arrived, demand))
    for asked in (fits, np.minimum(deliveries - fits, booked[1:])):
        if asked.any():
            loaded = _shared_out(asked, at_depot)
            delivered = delivered + loaded
            at_depot = np.maximum(at_depot - loaded.sum(axis=0), 0.0)

    held = np.concatenate([[at_depot], opening[1:] + delivered])
    reserve = np.zeros(opening.shape)
    reserve[1:] = np.minimum(storage.min_stock, opening[1:])
    spare = held - reserve
    moved = moves.quantity.astype(float)
    for node in set(np.nonzero(booked > spare)[0].tolist()):
        moved[moves.origin == node] = _shared_out(moved[moves.origin == node], spare[node])
    sent = _by_node(moves.origin, moved, opening)
    received = _by_node(moves.destination, moved, opening)

    closing = np.maximum(held - sent, reserve) + received
    sold = np.minimum(demand, closing[1:] - reserve[1:])
    closing[1:] -= sold
    refused = np.maximum(arrived + deliveries - delivered, 0.0)
    return StockStep(closing, delivered, refused, received, sent, moved, sold, demand - sold)


def without_transfers(instance: Instance, storage: Storage, deliveries: Floats, demand: Floats) -> Iterator[StockStep]:
    """Period after period, from the instance's opening stock. Both tables are [site, period, product]."""
    stock = instance.opening_stock
    for t in range(deliveries.shape[1]):
        done = step(storage, stock, deliveries[:, t], demand[:, t], supply=instance.supply[t])
        stock = done.closing
        yield done


def is_whole(quantities: Floats) -> Flags:
    """But for rounding errors."""
    return np.abs(quantities - np.rint(quantities)) <= TOLERANCE


def _by_node(nodes: Ints, quantities: Floats, like: Floats) -> Floats:
    sums = np.zeros(like.shape)
    np.add.at(sums, nodes, quantities)
    return sums


def _shared_out(asked: Floats, available: Floats) -> Floats:
    """`asked`, cut in proportion where its sum is more than there is. Whole units stay whole."""
    total = asked.sum(axis=0)
    short = total > available
    if not short.any():
        return asked
    shares = asked * np.divide(available, total, out=np.ones(np.shape(total)), where=short)
    whole = short & is_whole(asked).all(axis=0) & is_whole(np.minimum(available, total))
    rounded = np.diff(np.rint(shares.cumsum(axis=0)), axis=0, prepend=0.0)
    return np.where(whole, np.minimum(rounded, asked), shares)
