"""Where the network stands in the evening if nothing is transferred, and what its closing stock is worth.

Each further unit is held until the node would have run short without it, if that ever happens. It then saves the
cheaper of a lost sale and a transfer from a neighbour that then has stock in that scenario.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import DEPOT, Instance
from sirp_core.model.prices import last_resort_price, shortage_prices
from sirp_core.model.tolerances import TOLERANCE
from sirp_core.planning.stock import StockStep

_LATER_TRANSFER = 0.8
"""A later transfer counts for less than its cost, as the next plan may well make it needless. So, unless a transfer
must leave now, it waits until the demand is known."""
_LATER_SALE = 0.999
"""Of two equal sales, the one in hand is served."""
_LENDERS = 10
"""The nearest nodes, which with the depot are those that a site may borrow from later."""
_TIERS = 16
_SCENARIOS = 60


@dataclass(frozen=True, eq=False)
class Position:
    """Arrays are [node, product] unless they say otherwise. Stock is counted above the reserve."""

    held: Floats
    """After the deliveries. Infinite for an unlimited depot."""
    capacity: Floats
    overflow: Floats
    """What a driver brought and could not leave."""
    demand: Floats
    shortage_price: Floats
    lane_cost: Floats
    """[origin, destination, product]"""
    whole: Flags
    """[product]: it moves in whole units. Its figures above are then whole too, and so is the best flow."""
    refusal_price: float
    """Of overflow that is not sent on, and that the driver takes back."""
    sells_first: bool

    @classmethod
    def of(cls, instance: Instance, unaided: StockStep, overflow: Floats, whole: Flags) -> Self:
        """`unaided` is the period without transfers."""

        def nodes(depot: Floats | float, sites: Floats) -> Floats:
            return np.concatenate([np.broadcast_to(depot, sites[:1].shape), sites])

        def down(quantities: Floats) -> Floats:
            return np.where(whole, np.floor(quantities + TOLERANCE), quantities).clip(min=0)

        held = nodes(unaided.closing[DEPOT], instance.sites.stock + unaided.delivered - instance.reserve)
        asked = nodes(0.0, unaided.sold + unaided.lost)
        # In whole units, what a site can spare is rounded down, and what it lacks is rounded up.
        limited = np.nan_to_num(held, posinf=0)
        rounded = down(limited) - np.floor(limited - asked + TOLERANCE)
        stocked = np.pad(instance.stocked, ((1, 0), (0, 0)), constant_values=True)
        return cls(
            held=down(held),
            capacity=down(nodes(np.inf, instance.sites.capacity - instance.reserve)),
            overflow=down(nodes(0.0, overflow)),
            demand=np.where(whole, rounded.clip(min=0), asked),
            shortage_price=nodes(0.0, shortage_prices(instance)),
            lane_cost=np.where(stocked[:, None] & stocked, instance.lane_cost[..., None], np.inf),
            whole=whole,
            refusal_price=2 * last_resort_price(instance) if instance.retain_cost is None else instance.retain_cost,
            sells_first=instance.formulation == "paper",
        )

    @property
    def closing(self) -> Floats:
        return np.maximum(self.held - self.demand, 0.0)

    @property
    def short(self) -> Floats:
        return np.maximum(self.demand - self.held, 0.0)

    def after(self, sent: Floats, received: Floats) -> Self:
        sent_on = np.minimum(sent, self.overflow)
        return replace(self, held=(self.held + sent_on - sent + received).clip(min=0), overflow=self.overflow - sent_on)

    def among(self, nodes: Ints) -> Self:
        """Of some nodes, the depot first."""
        tables = {
            name: getattr(self, name)[nodes] for name in ("held", "capacity", "overflow", "demand", "shortage_price")
        }
        return replace(self, lane_cost=self.lane_cost[np.ix_(nodes, nodes)], **tables)


@dataclass(frozen=True, eq=False)
class Worth:
    """Closing stock in tiers from the reserve up, each worth no more than the one below: [tier, node, product]."""

    size: Floats
    value: Floats
    """Of a unit, less what holding it costs."""


def worth_of_stock(instance: Instance, position: Position, deliveries: Floats) -> Worth:
    """`deliveries` are [site, period, product], from the known period on."""
    chosen, probability = _sample(instance.scenarios.probability)
    # From here on, arrays are [scenario, later period, node, product], or what broadcasts to that.
    coming = deliveries[:, 1:].swapaxes(0, 1)
    demand = instance.scenarios.demand[chosen, :, 1:].swapaxes(1, 2)
    loaded = np.broadcast_to(coming.sum(axis=1, keepdims=True), demand[:, :, :1].shape)
    leaving = np.concatenate([loaded, demand], axis=2)
    arriving = np.concatenate([instance.supply[1:, None], coming], axis=1)
    drawn = (leaving - arriving).cumsum(axis=1)
    # Stock that would only keep a later delivery from fitting serves nobody.
    useful = np.minimum.accumulate(np.where(arriving > 0, position.capacity + drawn - leaving, np.inf), axis=1)
    needed = np.maximum.accumulate(np.minimum(drawn, useful).clip(min=0), axis=1)
    price = _later_prices(instance, position, drawn, leaving, coming)

    tops = _tier_tops(position, needed)
    bottoms = np.concatenate([np.zeros_like(tops[:1]), tops[:-1]])
    value = np.empty(tops.shape)
    for tier, level in enumerate(np.where(np.isfinite(tops), (bottoms + tops) / 2, np.inf)):
        gone = needed > level
        saved = price.sum(axis=1, where=np.diff(gone, axis=1, prepend=False))
        value[tier] = np.tensordot(probability, saved - instance.holding_cost * (1 + (~gone).sum(axis=1)), 1)
    size = tops - bottoms
    return Worth(size, np.minimum.accumulate(np.where(size > 0, value, np.inf), axis=0))


def _sample(probability: Floats) -> tuple[np.ndarray, Floats]:
    """All the scenarios, or an even sample of too many, with their probabilities."""
    if len(probability) <= _SCENARIOS:
        return np.arange(len(probability)), probability
    chosen = np.searchsorted(probability.cumsum()[:-1], (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)
    return chosen, np.full(_SCENARIOS, 1 / _SCENARIOS)


def _tier_tops(position: Position, needed: Floats) -> Floats:
    """The value changes at the levels that some scenario needs. Only the last tier may be endless."""
    now = position.closing
    most = np.maximum(position.capacity, now)
    levels = np.sort(needed.reshape(-1, *now.shape), axis=0)
    levels = levels[np.linspace(len(levels) - 1, 0, min(_TIERS, len(levels))).astype(int)]
    levels = np.concatenate([np.where(position.whole, np.rint(levels), levels), [np.nan_to_num(now, posinf=0), most]])
    return np.sort(np.minimum(levels, most), axis=0)


def _later_prices(instance: Instance, position: Position, drawn: Floats, leaving: Floats, coming: Floats) -> Floats:
    """What it costs to be a unit short in a later period."""
    if not drawn.size:
        return drawn
    lacking = np.maximum.accumulate((drawn - position.closing).clip(min=0), axis=1)
    stock = position.closing - drawn + lacking
    lends = stock > 1e-9 * leaving.mean()

    lane_cost = position.lane_cost
    nodes, products = position.held.shape
    nearest = np.argpartition(lane_cost, min(_LENDERS, nodes) - 1, axis=0)[:_LENDERS]
    transfer = np.full(drawn.shape, np.inf)
    for lender in (np.full_like(nearest[0], DEPOT), *nearest):
        cost = np.take_along_axis(lane_cost, lender[None], axis=0)[0]
        transfer = np.minimum(transfer, np.where(lends[:, :, lender, np.arange(products)], cost, np.inf))
    if instance.transshipment and instance.transshipment.fixed_cost:
        # One call-out would bring all that the site lacks, of every product, and is not made for less than a period.
        brought = np.maximum(lacking[:, -1:].sum(axis=3, keepdims=True), leaving.mean(axis=(0, 1)))
        transfer += instance.transshipment.fixed_cost / np.maximum(brought, 1e-9)
    later = np.arange(1, drawn.shape[1] + 1)[:, None, None]
    price = np.minimum(_LATER_TRANSFER * transfer, position.shortage_price * _LATER_SALE**later)

    # What the depot lacks is taken off all of that period's deliveries, and is missed by the sites with none to spare.
    runs_out = np.logical_or.accumulate(~lends[:, ::-1], axis=1)[:, ::-1]
    missed = (coming * np.where(runs_out, price, 0.0)[:, :, 1:]).sum(axis=2)
    price[:, :, DEPOT] = missed / np.maximum(coming.sum(axis=1), 1e-9)
    return price
