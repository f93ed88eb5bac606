"""Orders that cannot be met, and what of them can."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sirp_core.checker.violation import of_product, quantity_slack
from sirp_core.diagnosis.causes import Cause
from sirp_core.diagnosis.reach import Reach, lanes_of, whole_lots
from sirp_core.diagnosis.trial_routes import left_out
from sirp_core.model.instance import Instance


@dataclass(frozen=True)
class UnmetOrder:
    site: str
    period: int
    product: str | None
    ordered: float
    possible: float
    reason: str

    def __str__(self) -> str:
        gets = f"at most {self.possible:g}" if self.possible else "nothing"
        ordered = f"ordered {self.ordered:g}{of_product(self.product)} for period {self.period}"
        return f"site {self.site!r} {ordered}, but can get {gets}: {self.reason}"


def feasible_orders(instance: Instance) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    """The instance with each order cut to what can be brought, and the orders that were cut.

    Where orders compete for the depot's stock or the fleet's room, the earlier and then the smaller come first. Whether
    they can all be driven together is left to the solver, and failing that to `drivable_orders`.
    """
    return _without(instance, tuple(cut_orders(Reach(instance), proven=False)))


def drivable_orders(instance: Instance) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    """The instance without the orders that simple routes leave out, for when the solver finds no plan with them all."""
    reach, orders = Reach(instance), instance.with_product_axis(instance.orders)
    reason = "with the other orders, no vehicle was found that has the room and the time"
    unmet = (
        UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], float(orders[i, t, p]), 0.0, reason)
        for t in np.flatnonzero(orders.any(axis=(0, 2))).tolist()
        for i in left_out(reach, t)
        for p in np.flatnonzero(orders[i, t])
    )
    return _without(instance, tuple(unmet))


def _without(instance: Instance, unmet: tuple[UnmetOrder, ...]) -> tuple[Instance, tuple[UnmetOrder, ...]]:
    if not unmet:
        return instance, ()
    orders = instance.with_product_axis(instance.orders).astype(float)
    for one in unmet:
        orders[instance.node_of[one.site] - 1, one.period - 1, instance.product_ids.index(one.product)] = one.possible
    return replace(instance, visits=replace(instance.visits, orders=instance.as_declared(orders))), unmet


def cut_orders(reach: Reach, proven: bool) -> Iterator[UnmetOrder]:
    """With `proven`, the first proves the instance infeasible.

    Otherwise an order is also cut if it could be met only by moving goods that were ordered back out of some site.
    """
    instance, by_product = reach.instance, reach.instance.with_product_axis
    if not (orders := by_product(instance.orders)).any():
        return
    sizes, slack, demand = instance.sizes, quantity_slack(instance), by_product(instance.scenarios.demand)
    retains = instance.retain_cost is not None
    exits = [lanes_of(instance, p)[1:] for p in range(len(sizes))]
    returns = np.stack([lanes[:, 0] for lanes in exits], axis=1)
    # What leaves a site again takes no room there, and what returns to the depot can be loaded twice.
    drains = retains | (np.stack([lanes.any(axis=1) for lanes in exits], axis=1) if proven else returns)
    reloads = (retains | returns.any(axis=0)) & proven
    opening, reserve = by_product(instance.opening_stock), by_product(instance.reserve)
    at_depot = opening[0] + (opening[1:].sum(axis=0) * returns.any(axis=0) if proven else 0.0)
    least_stock = np.tile(opening[1:].astype(float), (len(demand), 1, 1))

    for t in range(instance.periods):
        at_depot = at_depot + by_product(instance.supply)[t]
        free = np.maximum(by_product(instance.sites.capacity) - least_stock.max(axis=0), 0.0)
        free, brought = np.where(drains, np.inf, free), np.zeros(free.shape)
        for i, p in sorted(np.argwhere(orders[:, t]).tolist(), key=lambda at: orders[at[0], t, at[1]] * sizes[at[1]]):
            too_small = (free[i] + slack) @ sizes < instance.least_delivery[i, t]
            stops = f"vehicles can bring no more with max_stops of {instance.max_stops[i]}"
            obstacle, loaded = reach.obstacle(i, t), brought.sum(axis=0)
            limits = {
                obstacle.clause if obstacle else stops: min(
                    reach.most[i, t, p], (reach.room[i, t] - brought[i] @ sizes) / sizes[p]
                ),
                Cause.SITE_FULL.clause: 0.0 if too_small else free[i, p],
                Cause.DEPOT_EMPTY.clause: at_depot[p] - loaded[p],
                "with the other orders, every vehicle is full": (reach.fleet_room[t] - loaded @ sizes) / sizes[p],
            }
            reason = min(limits, key=limits.__getitem__)
            possible, ordered = float(whole_lots(instance, np.maximum(limits[reason], 0.0))), float(orders[i, t, p])
            least = instance.least_delivery[i, t] / sizes[p] if len(sizes) == 1 else 0.0
            needed = -float(whole_lots(instance, -np.maximum(ordered, least)))
            if needed > possible + slack[p]:
                needed = possible = possible if possible >= least else 0.0
                yield UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], ordered, possible, reason)
            brought[i, p] = needed
        at_depot = at_depot - brought.sum(axis=0) * ~reloads
        least_stock = np.maximum(least_stock + brought - demand[:, :, t], reserve)
