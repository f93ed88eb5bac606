"""Orders give way where no plan keeps them all, in a run and in a backtest alike."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sirp_core.diagnosis import UnmetOrder, drivable_orders, feasible_orders
from sirp_core.model.instance import Instance


@dataclass(frozen=True, eq=False)
class Attempt:
    instance: Instance
    unmet: tuple[UnmetOrder, ...] = ()
    """The orders that the instance has cut or left out."""


def with_ever_fewer_orders(instance: Instance) -> Iterator[Attempt]:
    instance, cut = feasible_orders(instance)
    yield Attempt(instance, cut)
    if instance.orders.any():
        instance, undriven = drivable_orders(instance)
        if undriven:
            yield Attempt(instance, cut := cut + undriven)
    if instance.orders.any():
        orders, reason = instance.with_product_axis(instance.orders), "no plan was found that keeps the orders"
        dropped = tuple(
            UnmetOrder(instance.sites.ids[i], t + 1, instance.product_ids[p], float(orders[i, t, p]), 0.0, reason)
            for i, t, p in np.argwhere(orders).tolist()
        )
        yield Attempt(replace(instance, visits=replace(instance.visits, orders=None)), cut + dropped)
