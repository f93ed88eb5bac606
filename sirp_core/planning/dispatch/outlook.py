"""What tonight's closing stock is worth to each node, in the periods to come.

Each further unit is held until the node would have run short without it, if that ever happens. It then saves the
cheaper of a lost sale and a transfer from a neighbour that then has stock in that scenario.
"""

from dataclasses import dataclass

import numpy as np

from sirp_core.model.arrays import Floats
from sirp_core.model.instance import Instance
from sirp_core.planning.dispatch.position import Position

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
class Worth:
    """Closing stock in tiers from the reserve up, each worth no more than the one below: [tier, node, product]."""

    size: Floats
    value: Floats
    """Of a unit, less what holding it costs."""


def worth_of_stock(instance: Instance, position: Position, deliveries: Floats) -> Worth:
    """`deliveries` are [site, period, product], from the known period on."""
    scenarios, axis = instance.scenarios, instance.with_product_axis
    chosen, probability = _some(scenarios.probability)
    # From here on, arrays are [scenario, later period, node, product], or what broadcasts to that.
    coming = deliveries[:, 1:].swapaxes(0, 1)
    demand = axis(scenarios.demand)[chosen, :, 1:].swapaxes(1, 2)
    loaded = np.broadcast_to(coming.sum(axis=1, keepdims=True), demand[:, :, :1].shape)
    leaving = np.concatenate([loaded, demand], axis=2)
    arriving = np.concatenate([axis(instance.supply)[1:, None], coming], axis=1)
    drawn = (leaving - arriving).cumsum(axis=1)
    # Stock that would only keep a later delivery from fitting serves nobody.
    useful = np.minimum.accumulate(np.where(arriving > 0, position.capacity + drawn - leaving, np.inf), axis=1)
    needed = np.maximum.accumulate(np.minimum(drawn, useful).clip(min=0), axis=1)
    price = _later_prices(instance, position, drawn, leaving, coming)

    tops = _tier_tops(position, needed)
    bottoms = np.concatenate([np.zeros_like(tops[:1]), tops[:-1]])
    holding, value = axis(instance.holding_cost), np.empty(tops.shape)
    for tier, level in enumerate(np.where(np.isfinite(tops), (bottoms + tops) / 2, np.inf)):
        gone = needed > level
        saved = (price * np.diff(gone, axis=1, prepend=False)).sum(axis=1)
        value[tier] = np.tensordot(probability, saved - holding * (1 + (~gone).sum(axis=1)), 1)
    size = tops - bottoms
    return Worth(size, np.minimum.accumulate(np.where(size > 0, value, np.inf), axis=0))


def _some(probability: Floats) -> tuple[np.ndarray, Floats]:
    """All the scenarios, or an even sample of too many, with their probabilities."""
    if len(probability) <= _SCENARIOS:
        return np.arange(len(probability)), probability
    chosen = np.searchsorted(probability.cumsum()[:-1], (np.arange(_SCENARIOS) + 0.5) / _SCENARIOS)
    return chosen, np.full(_SCENARIOS, 1 / _SCENARIOS)


def _tier_tops(position: Position, needed: Floats) -> Floats:
    """The value changes at the levels that some scenario needs. Only the last tier may be endless."""
    now, most = position.closing, np.maximum(position.capacity, position.closing)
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

    lane_cost, (nodes, products) = position.lane_cost, position.held.shape
    nearest = np.argpartition(lane_cost, min(_LENDERS, nodes) - 1, axis=0)[:_LENDERS]
    transfer = np.full(drawn.shape, np.inf)
    for lender in (np.zeros_like(nearest[0]), *nearest):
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
    missed = (coming * (price * runs_out)[:, :, 1:]).sum(axis=2)
    price[:, :, 0] = missed / np.maximum(coming.sum(axis=1), 1e-9)
    return price
