"""One period's transfers, once its demand is known and while later demand is not."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from sirp_core.model.arrays import Flags, Floats
from sirp_core.model.instance import Instance, Scenarios
from sirp_core.model.plan import Transfer
from sirp_core.planning.dispatch.position import Position, worth_of_stock
from sirp_core.planning.dispatch.programme import best_flows
from sirp_core.planning.stock import Moves, StockStep, Storage, is_whole, step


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
    arrived: Floats | float = 0.0,
) -> Dispatch:
    """The best transfers in `instance`'s first period, in which demand [site, product] turned out to be `demand`.

    `deliveries` [site, period, product] are that period's, beside what has `arrived`, and those expected later. Later
    periods decide who lends: a site that will need its stock before its next delivery is spared. A product moves in
    `whole` units by default if its later demand is in them, or with none of that, today's.
    """
    storage = Storage.of(instance)
    today = deliveries[:, 0]
    live = partial(step, storage, instance.opening_stock, today, demand, supply=instance.supply[0], arrived=arrived)
    overflow = partial(storage.overflow, instance.sites.stock + arrived, today, demand)
    done = live()
    retain_cost = instance.retain_cost or 0.0
    if instance.transshipment is None:
        return Dispatch((), (), done, retain_cost * float(overflow(done.refused).sum()), 0)

    if whole is None:
        later = instance.scenarios.demand[:, :, 1:].reshape(-1, len(instance.sizes))
        whole = np.where(later.any(axis=0), is_whole(later).all(axis=0), is_whole(demand).all(axis=0))
    position = Position.of(instance, done, overflow(done.refused), np.broadcast_to(whole, instance.sizes.shape))
    call_out = instance.transshipment.fixed_cost
    flows = best_flows(position, worth_of_stock(instance, position, deliveries[:, : instance.periods]), call_out)
    origin, destination = np.nonzero(flows.any(axis=2))
    done = live(moves=Moves(origin, destination, flows[origin, destination]))

    lane, product = np.nonzero(done.moved)
    quantity = done.moved[lane, product]
    costs = quantity * (instance.lane_cost[origin[lane], destination[lane]] + call_out / done.moved[lane].sum(axis=1))
    transfers = tuple(
        Transfer(1, 1, instance.node_ids[i], instance.node_ids[j], float(amount), instance.product_ids[number])
        for i, j, amount, number in zip(origin[lane], destination[lane], quantity, product, strict=True)
    )
    taken_back = float(overflow(done.refused).sum())
    return Dispatch(transfers, tuple(costs.tolist()), done, retain_cost * taken_back, len(set(lane)))
