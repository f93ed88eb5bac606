"""Where the network stands in the evening, if nothing is transferred."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sirp_core.model.arrays import Flags, Floats, Ints
from sirp_core.model.instance import Instance
from sirp_core.model.prices import last_resort_price, shortage_prices
from sirp_core.planning.stock.step import StockStep, Storage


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
    def of(cls, instance: Instance, deliveries: Floats, demand: Floats, unaided: StockStep, whole: Flags) -> Self:
        def nodes(depot: Floats | float, sites: Floats) -> Floats:
            sites = instance.with_product_axis(sites)
            return np.concatenate([np.broadcast_to(depot, sites[:1].shape), sites])

        def down(quantities: Floats) -> Floats:
            return np.where(whole, np.floor(quantities + 1e-6), quantities).clip(min=0)

        sites, parts, storage = instance.sites, instance.by_product, Storage.of(instance)
        overflow = storage.overflow(sites.stock, deliveries, demand, unaided.refused)
        held, asked = nodes(unaided.closing[0], sites.stock + unaided.delivered - instance.reserve), nodes(0.0, demand)
        # In whole units, what a site can spare is rounded down, and what it lacks is rounded up.
        limited = np.nan_to_num(held, posinf=0)
        rounded = down(limited) - np.floor(limited - asked + 1e-6)
        return cls(
            held=down(held),
            capacity=down(nodes(np.inf, sites.capacity - instance.reserve)),
            overflow=down(nodes(0.0, overflow)),
            demand=np.where(whole, rounded.clip(min=0), asked),
            shortage_price=np.column_stack([np.r_[0.0, shortage_prices(part)] for part in parts]),
            lane_cost=np.stack([part.lane_cost for part in parts], axis=-1),
            whole=whole,
            refusal_price=2 * max(map(last_resort_price, parts))
            if instance.retain_cost is None
            else instance.retain_cost,
            sells_first=storage.sells_first,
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
