"""Choosing a period's transfers, and pricing them."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.plan import Transfer
from sirp_core.planning.dispatch.lanes import best_flows
from sirp_core.planning.dispatch.outlook import worth_of_stock
from sirp_core.planning.dispatch.position import Position
from sirp_core.planning.stock.step import Moves, StockStep, Storage, is_whole, step


@dataclass(frozen=True, eq=False)
class Dispatch:
    transfers: tuple[Transfer, ...]
    costs: tuple[float, ...]
    """Of each transfer. Products on one lane share its call-out by quantity."""
    stock: StockStep
    retain_cost: float
    """Of what drivers took back."""
    call_outs: int
    """The lanes on which anything moves."""


def after_demand(demand: Floats, later: Scenarios) -> Scenarios:
    """A period whose `demand` [site, product] is known, followed by `later`."""
    known = np.broadcast_to(demand[:, None], (len(later), *demand[:, None].shape))
    return Scenarios(np.concatenate([known, later.demand], axis=2), later.probability)


def dispatch(
    instance: Instance,
    deliveries: Floats,
    demand: Floats,
    *,
    whole: Flags | bool | None = None,
    confirmed: bool = False,
) -> Dispatch:
    """The best transfers in `instance`'s first period, in which demand [site, product] turned out to be `demand`.

    `deliveries` [site, period, product] are that period's, which may be `confirmed`, and those expected later. Later
    periods decide who lends: a site that will need its stock before its next delivery is spared. A product moves in
    `whole` units by default if its later demand is in them, or with none of that, today's.
    """
    axis, today = instance.with_product_axis, deliveries[:, 0]
    storage, opening = Storage.of(instance), instance.opening_stock
    live = partial(step, storage, opening, today, demand, supply=instance.supply[0], confirmed=confirmed)
    done, terms = live(), instance.transshipment
    transfers: tuple[Transfer, ...] = ()
    costs, call_outs = np.zeros(0), 0
    if terms is not None:
        if whole is None:
            later, each = axis(instance.scenarios.demand)[:, :, 1:], (0, 1, 2)
            whole = np.where(later.any(axis=each), is_whole(later).all(axis=each), is_whole(axis(demand)).all(axis=0))
        position = Position.of(instance, today, demand, done, np.broadcast_to(whole, instance.sizes.shape))
        worth = worth_of_stock(instance, position, axis(deliveries)[:, : instance.periods])
        flows = best_flows(position, worth, terms.fixed_cost)
        origin, destination = np.nonzero(flows.any(axis=2))
        done = live(moves=Moves(origin, destination, instance.as_declared(flows[origin, destination])))

        moved, ids = axis(done.moved), instance.node_ids
        lane, product = np.nonzero(moved)
        quantity, origin, destination = moved[lane, product], origin[lane], destination[lane]
        costs = quantity * (position.lane_cost[origin, destination, product] + terms.fixed_cost / moved[lane].sum(1))
        call_outs = len(set(lane))
        transfers = tuple(
            Transfer(1, 1, ids[i], ids[j], float(amount), instance.product_ids[number])
            for i, j, amount, number in zip(origin, destination, quantity, product, strict=True)
        )
    taken_back = storage.overflow(opening[1:], today, demand, done.refused)
    retain_cost = (instance.retain_cost or 0.0) * float(taken_back.sum())
    return Dispatch(transfers, tuple(costs.tolist()), done, retain_cost, call_outs)
